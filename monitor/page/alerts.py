"""Present the alert log: as JSON for programs, as a list for people, and as an Atom feed."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple
from urllib.parse import urlencode
from uuid import NAMESPACE_URL, uuid5

import msgspec

from stormdepth.connectors.errors import Unavailable
from stormdepth.connectors.storage.alert_log import KEPT_ALERTS, AlertLog, Cursor, Filter, Logged
from stormdepth.core.model import PRIORITIES, Time
from stormdepth.core.storms.basins import BASINS
from stormdepth.core.times import to_iso
from stormdepth.monitor.words import notices

from .rendering import render

_DEFAULT_LIMIT = 100
_LARGEST_LIMIT = 1000
_PER_PAGE = 50  # of the list and of the feed


class BadQuery(ValueError):
    """A parameter of a request is wrong. The text names the parameter and what it takes."""


class Row(NamedTuple):
    """One alert of the list or the feed."""

    notice: notices.Notice
    logged: str | None
    time: Time | None  # The time of the curve's last sample.
    entry: Logged
    group_name: str  # A basin's name, or else the group.
    uuid: str  # An id that no other alert has, even if the curve's id has been forgotten and used again.


def _logged(entry: Logged) -> str | None:
    return None if entry.logged is None else to_iso(round(entry.logged, 3))


def rows_of(entries: list[Logged]) -> list[Row]:
    rows = []
    for entry in entries:
        heading = entry.heading()
        uuid = uuid5(NAMESPACE_URL, f"{heading.alert_id} {entry.partition} {entry.offset} {entry.logged}")
        rows.append(
            Row(
                notices.notice_of(heading),
                _logged(entry),
                heading.time,
                entry,
                BASINS.get(heading.group, notices.plain(heading.group)),
                uuid.urn,
            )
        )
    return rows


def _number(query: Mapping[str, str], name: str, default: int, least: int) -> int:
    text = query.get(name, str(default))
    if not re.fullmatch("[0-9]{1,9}", text) or int(text) < least:
        raise BadQuery(f"{name} takes a whole number from {least} on")
    return int(text)


def _filter(query: Mapping[str, str]) -> Filter:
    names = query["priority"].lower().split(",") if "priority" in query else []
    if not set(names) <= set(PRIORITIES):
        raise BadQuery("priority takes high, normal or low, or several of them with commas between")
    return Filter(query.get("group", ""), [priority for priority in PRIORITIES if priority in names])


def _cursor(query: Mapping[str, str]) -> Cursor:
    try:
        return Cursor.parse(query.get("after", "0"))
    except ValueError:
        raise BadQuery("after takes the value of next from an earlier answer") from None


def latest_rows(log: AlertLog, limit: int, wanted: Filter) -> list[Row] | None:
    """Return the end of the alert log, the newest first, or None while the log cannot be read."""
    try:
        return None if log.fault else rows_of(log.latest(limit, wanted))
    except Unavailable:
        return None


def as_json(log: AlertLog, query: Mapping[str, str]) -> dict[str, Any]:
    """Return the content of /api/alerts."""
    cursor = _cursor(query)
    entries = log.read(cursor, min(_number(query, "limit", _DEFAULT_LIMIT, 1), _LARGEST_LIMIT), _filter(query))
    for entry in entries:
        cursor = cursor.beyond(entry.partition, entry.offset)
    return {"alerts": [msgspec.Raw(entry.with_fields(logged=_logged(entry))) for entry in entries], "next": str(cursor)}


def _url(path: str, query: Mapping[str, str], **changes: object) -> str:
    """Return a relative URL that keeps a request's filters. A parameter with an empty value is left out."""
    parameters = {name: query.get(name) for name in ("group", "priority", "after")} | changes
    return f"{path}?{urlencode({name: value for name, value in parameters.items() if value})}".rstrip("?")


def list_values(log: AlertLog, query: Mapping[str, str]) -> dict[str, Any]:
    """Return the values for the template of /alerts."""
    wanted = _filter(query)
    skip = _number(query, "from", 0, 0)
    rows = rows_of(log.latest(_PER_PAGE, wanted, skip, _cursor(query)))
    total = sum(backlog.size for backlog in log.backlogs(_cursor(query), wanted))
    choices = {"Every priority": "", "High and normal": "high,normal", "High": "high"}
    return {
        "rows": rows,
        "first": skip + 1,
        "total": total,
        "kept": KEPT_ALERTS,
        "group": wanted.group,
        "choices": [
            (label, _url("alerts", query, priority=value), value == query.get("priority", ""))
            for label, value in choices.items()
        ],
        "only_new": "after" in query,
        "all_times": _url("alerts", query, after=""),
        "all_groups": _url("alerts", query, group=""),
        "newer": _url("alerts", query, **{"from": max(skip - _PER_PAGE, 0)}) if skip else None,
        "older": _url("alerts", query, **{"from": skip + _PER_PAGE}) if skip + len(rows) < total else None,
        "feed": _url("alerts.atom", query, after=""),
    }


def as_feed(log: AlertLog, query: Mapping[str, str], page_url: str) -> str:
    """Return the Atom feed of the latest alerts."""
    limit = min(_number(query, "limit", _PER_PAGE, 1), _LARGEST_LIMIT)
    rows = rows_of(log.latest(limit, _filter(query)))
    return render(
        "alerts.atom",
        rows=rows,
        page_url=page_url,
        feed=_url("alerts.atom", query),
        page=_url("alerts", query),
        unknown_time=to_iso(0),
    )
