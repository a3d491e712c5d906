"""Serve the read-only HTTP routes. They read only committed snapshots, so no client can hold up scoring."""

import errno
import gzip
import logging
import re
import socket
import socketserver
import sys
import threading
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any, NamedTuple
from urllib.parse import parse_qsl

from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from stormdepth.connectors.errors import Missing, Unavailable, Unusable, system_fault
from stormdepth.connectors.messages.codec import encode
from stormdepth.connectors.outputs.geodata import WRITERS
from stormdepth.monitor.drawing import features
from stormdepth.monitor.scoring.group import GroupView
from stormdepth.monitor.scoring.on_demand import OnDemandScores
from stormdepth.monitor.state.views import Entry
from stormdepth.monitor.telemetry.snapshots import Snapshots

from . import alerts, facts, pages, search
from .addresses import page_url
from .curve_page import curve_page

log = logging.getLogger("stormdepth.http")

_MOST_CLIENTS = 128  # Each client that is being served takes a thread.
_COMPRESS_ABOVE = 10_000  # A reply of more bytes than this is compressed, if the client accepts gzip.
_SECURITY_POLICY = "default-src 'none'; style-src 'unsafe-inline'; script-src 'self'; connect-src 'self'; img-src data:"
_DOWNLOAD_TYPES = {"geojson": "application/geo+json", "kml": "application/vnd.google-earth.kml+xml"}

# Pages are built one at a time, so that many readers take no more of the GIL from scoring than a single reader does.
_page_lock = threading.Lock()
_on_demand = OnDemandScores()  # This is used only while `_page_lock` is held.


class Reply(NamedTuple):
    """The answer to a request, before it is encoded."""

    body: str | bytes
    content_type: str = "text/html; charset=utf-8"
    status: HTTPStatus = HTTPStatus.OK
    filename: str = ""  # If this is given, the browser saves the reply under this name.


def route(snapshots: Snapshots, target: str) -> Reply:
    """Return the reply to a GET of `target`, which is a path and a query. Metrics and probes never wait for a page."""
    path, _, query = target.partition("?")
    match path:
        case "/metrics":
            return Reply(generate_latest(snapshots.metrics.registry), CONTENT_TYPE_PLAIN_0_0_4)
        case "/-/healthy":
            return _probe_reply([f"{loop} is stuck" for loop in snapshots.health.stuck()], "healthy")
        case "/-/ready":
            return _probe_reply(snapshots.health.not_ready(), "ready")
        case "/refresh.js":
            return Reply(pages.script(), "text/javascript; charset=utf-8")
        case "/api/alerts" | "/alerts" | "/alerts.atom":
            with _page_lock:
                return _alerts_reply(snapshots, path, dict(parse_qsl(query)))
    with _page_lock:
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


class _Handler(BaseHTTPRequestHandler):
    """Answer one GET or HEAD request."""

    server: "_Server"
    server_version = "stormdepth"
    sys_version = ""
    timeout = 10  # A client that is silent for this many seconds is disconnected.

    def do_GET(self) -> None:
        reply = route(self.server.snapshots, self.path)
        data = reply.body.encode(errors="replace") if isinstance(reply.body, str) else reply.body
        self.send_response(reply.status)
        if len(data) > _COMPRESS_ABOVE and "gzip" in self.headers.get("Accept-Encoding", ""):
            data = gzip.compress(data, compresslevel=3)
            self.send_header("Content-Encoding", "gzip")
        if reply.filename:
            self.send_header("Content-Disposition", f'attachment; filename="{reply.filename}"')
        self.send_header("Content-Type", reply.content_type)
        self.send_header("Content-Length", str(len(data)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("Content-Security-Policy", _SECURITY_POLICY)
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(data)

    do_HEAD = do_GET

    def log_message(self, format: str, *args: Any) -> None:
        """Log no requests, because a scrape every few seconds would fill the log."""


class _Server(socketserver.ThreadingTCPServer):
    """Serve each client in a thread of its own. Beyond `_MOST_CLIENTS`, a client waits for a thread or is dropped."""

    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = _MOST_CLIENTS

    def __init__(self, host: str, port: int, snapshots: Snapshots) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.snapshots = snapshots
        self._free_threads = threading.BoundedSemaphore(_MOST_CLIENTS)
        super().__init__((host, port), _Handler)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._free_threads.acquire(timeout=_Handler.timeout)

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self._free_threads.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # A client that hangs up is not a fault of the daemon.
            log.exception("A request failed")


def serve(address: str, snapshots: Snapshots, public_url: str | None = None) -> str:
    """Serve the routes at HOST:PORT from a thread, until the process ends. Return the URL of the front page.

    Port 0 means any free port. Links from outside the pages begin with `public_url`, if that is given. If the address
    cannot be used, raise one of the errors of `connectors.errors`.
    """
    host, _, port = address.rpartition(":")
    try:
        server = _Server(host.strip("[]"), int(port), snapshots)
    except (OSError, UnicodeError, TypeError) as error:
        message = f"cannot listen on {address}: {getattr(error, 'strerror', error)}; choose another with --listen"
        if not isinstance(error, OSError):  # The host is not a valid name.
            raise Unusable(message) from None
        if isinstance(error, socket.gaierror) or error.errno == errno.EADDRNOTAVAIL:
            raise Missing(message) from None
        raise system_fault(error, message) from None
    url = f"http://{host or '127.0.0.1'}:{server.server_address[1]}/"
    snapshots.page_url = page_url(public_url, url)
    threading.Thread(target=server.serve_forever, name="http", daemon=True).start()
    return url
