"""The read-only HTTP routes. They read only committed snapshots, so no client can hold up scoring."""

import re
from http import HTTPStatus
from typing import NamedTuple
from urllib.parse import parse_qsl

from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from stormdepth.connectors.errors import Unavailable
from stormdepth.connectors.messages.codec import encode
from stormdepth.connectors.outputs.geodata import WRITERS
from stormdepth.monitor.drawing import features
from stormdepth.monitor.scoring.group import GroupView
from stormdepth.monitor.scoring.on_demand import OnDemandScores
from stormdepth.monitor.state.views import Entry
from stormdepth.monitor.telemetry.snapshots import Snapshots

from . import alerts, facts, pages, search
from .curve_page import curve_page

PROBES = ("/-/healthy", "/-/ready")
_DOWNLOAD_TYPES = {"geojson": "application/geo+json", "kml": "application/vnd.google-earth.kml+xml"}

_on_demand = OnDemandScores()


class Reply(NamedTuple):
    """The answer to a request, before it is encoded."""

    body: str | bytes
    content_type: str = "text/html; charset=utf-8"
    status: HTTPStatus = HTTPStatus.OK
    filename: str = ""  # If this is given, the browser saves the reply under this name.


def route(snapshots: Snapshots, target: str) -> Reply:
    """Return the reply to a GET of `target`, which is a path and a query.

    Any thread may ask for the metrics or a probe. Only one thread at a time may ask for anything else.
    """
    path, _, query = target.partition("?")
    match path:
        case "/metrics":
            return Reply(snapshots.metrics.as_text(), CONTENT_TYPE_PLAIN_0_0_4)
        case "/-/healthy":
            return _probe_reply(snapshots.health.stuck(), "healthy")
        case "/-/ready":
            return _probe_reply(snapshots.health.not_ready(), "ready")
        case "/refresh.js":
            return Reply(pages.script(), "text/javascript; charset=utf-8")
        case "/api/alerts" | "/alerts" | "/alerts.atom":
            return _alerts_reply(snapshots, path, dict(parse_qsl(query)))
    return _route_page(snapshots, path, dict(parse_qsl(query)))


def _route_page(snapshots: Snapshots, path: str, query: dict[str, str]) -> Reply:
    """Return a page, or its JSON. The parameter `group` narrows any of them to one group."""
    views = snapshots.groups()
    group = query.get("group", "")
    if group:
        chosen = search.find_group(views, group)
        views = [chosen] if chosen else []
    match path:
        case "/api/overview":
            health = facts.daemon_health(snapshots)
            return _json_reply({"health": health, "groups": [facts.group_overview(view) for view in views]})
        case "/api/search":
            matches = search.matching(views, query.get("q", ""))
            return _json_reply([facts.curve_identity(entry) for _, entry in matches])
        case "/" | "/search" if group and not views:
            return _missing_reply(snapshots, path, "group")
        case "/":
            return Reply(pages.overview_page(snapshots, views, query))
        case "/search":
            return Reply(pages.search_page(snapshots, views, query, _on_demand))
        case "/curve" | "/api/curve" | "/api/curve.geojson" | "/api/curve.kml":
            if view_and_entry := search.find_curve(views, query.get("id", "")):
                if path == "/curve":
                    return Reply(curve_page(snapshots, *view_and_entry, query, _on_demand))
                return _curve_data(path, *view_and_entry)
            return _missing_reply(snapshots, path, "curve")
    return _missing_reply(snapshots, path, "page")


def _alerts_reply(snapshots: Snapshots, path: str, query: dict[str, str]) -> Reply:
    """Return the alert log in one of its forms. A log that may be incomplete is not served."""
    if group := search.find_group(snapshots.groups(), query.get("group", "")):
        query["group"] = group.name  # The log may also hold groups that this daemon does not have.
    try:
        if snapshots.alerts.fault:
            raise Unavailable(snapshots.alerts.fault)
        if path == "/api/alerts":
            return _json_reply(alerts.as_json(snapshots.alerts, query))
        if path == "/alerts":
            return Reply(pages.alerts_page(snapshots, query))
        return Reply(alerts.as_feed(snapshots.alerts, query, snapshots.page_url), "application/atom+xml; charset=utf-8")
    except (alerts.BadQuery, Unavailable) as error:
        status = HTTPStatus.SERVICE_UNAVAILABLE if isinstance(error, Unavailable) else HTTPStatus.BAD_REQUEST
        if path == "/alerts":
            return Reply(pages.missing_page(snapshots, "alerts", str(error)), status=status)
        return _json_reply({"error": str(error)}, status)


def _curve_data(path: str, view: GroupView, entry: Entry) -> Reply:
    scored = _on_demand.with_score(view, entry)
    if path == "/api/curve":
        return _json_reply(facts.curve_details(view, entry, scored))
    if not view.geometry.geographic:
        return _json_reply({"error": "only a track has a map"}, HTTPStatus.NOT_FOUND)
    extension = path.rpartition(".")[2]
    body = WRITERS[extension](features.of_storm(view, scored))
    safe_name = re.sub(r"[^\w-]", "_", entry.curve.id, flags=re.ASCII)[:60]
    return Reply(body, _DOWNLOAD_TYPES[extension], filename=f"{safe_name}.{extension}")


def _missing_reply(snapshots: Snapshots, path: str, missing: str) -> Reply:
    """Return 404 for a missing "group", "curve" or "page", or 503 if the restore may yet bring the group or curve."""
    is_starting = snapshots.health.starting and missing != "page"
    status = HTTPStatus.SERVICE_UNAVAILABLE if is_starting else HTTPStatus.NOT_FOUND
    if path.startswith("/api/"):
        return _json_reply({"error": "starting" if is_starting else "not found"}, status)
    return Reply(pages.missing_page(snapshots, "starting" if is_starting else missing), status=status)


def _probe_reply(problems: list[str], success: str) -> Reply:
    """Return 503 with one problem on each line, or 200 with the word `success` if there are no problems."""
    status = HTTPStatus.SERVICE_UNAVAILABLE if problems else HTTPStatus.OK
    return Reply("\n".join(problems or [success]) + "\n", "text/plain; charset=utf-8", status)


def _json_reply(content: object, status: HTTPStatus = HTTPStatus.OK) -> Reply:
    return Reply(encode(content), "application/json", status)
