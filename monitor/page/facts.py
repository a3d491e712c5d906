"""What the pages say, as plain data. The JSON routes serve it as it is."""

from collections.abc import Sequence
from typing import Any
from urllib.parse import quote, urlencode

from stormdepth.core.times import to_iso
from stormdepth.monitor import words
from stormdepth.monitor.scoring.group import GroupView
from stormdepth.monitor.state.views import Entry
from stormdepth.monitor.telemetry.snapshots import Snapshots, by_urgency, position

Facts = dict[str, Any]

_STYLES = ("normal", "unusual", "outlier")
_ROWS, _ALERTS = 200, 20
_ENDED_ON_MAP, _ENDED_FOR = 3, 7 * 86400


def curve_url(group: str, identifier: str) -> str:
    """Relative, to work behind a proxy. The id is in the query, where even ".." is only text."""
    return "curve?" + urlencode({"group": group, "id": identifier}, quote_via=quote)


def found(entry: Entry) -> Facts:
    curve = entry.curve
    link = curve_url(curve.group, curve.id)
    return {"group": curve.group, "id": curve.id, "name": curve.name, "title": words.title(curve), "link": link}


def brief(entry: Entry) -> Facts:
    return found(entry) | {
        "episode": _STYLES[entry.record.episode.level],
        "findings": entry.record.episode.open_findings,
        "position": position(entry),
        "score": entry.score,
    }


def live(view: GroupView) -> list[Entry]:
    return sorted((entry for entry in view.entries.values() if not entry.curve.final), key=by_urgency)


def lately_ended(view: GroupView, now: float) -> list[Entry]:
    """The last few finished curves that are in an episode."""
    ended = [e for e in view.entries.values() if e.curve.final and e.record.episode.level and e.record.detail]
    recent = [entry for entry in ended if entry.record.detail and now - entry.record.detail.seen < _ENDED_FOR]
    return sorted(recent, key=lambda entry: -entry.record.order)[:_ENDED_ON_MAP]


def _past_alerts(entry: Entry) -> list[Facts]:
    alerts = entry.record.detail.past_alerts if entry.record.detail else ()
    return [{"event": alert.event, "at": to_iso(round(alert.at)), "time": alert.time} for alert in reversed(alerts)]


def recent_alerts(views: Sequence[GroupView]) -> list[Facts]:
    alerted = [
        (e.record.detail.past_alerts[-1].at, e.record.order, e)
        for view in views
        for e in view.entries.values()
        if e.record.detail and e.record.detail.past_alerts
    ]
    return [
        brief(entry) | _past_alerts(entry)[0]
        for *_, entry in sorted(alerted, key=lambda row: row[:2], reverse=True)[:_ALERTS]
    ]


def health(snapshots: Snapshots) -> Facts:
    now = snapshots.health
    return {
        "problems": now.not_ready(),
        "sources": now.sources,
        "feed": now.feed and {"state": now.feed.state, "detail": now.feed.detail, "unreadable": now.feed.unreadable},
        "lag": sum(now.lag.values()) if "kafka" in now.sources else None,
        "last_message": now.last_message and to_iso(round(now.last_message)),
    }


def group(view: GroupView) -> Facts:
    growing = live(view)
    return {
        "group": view.name,
        "geometry": view.geometry.name,
        "reference_size": len(view.references),
        "warming": view.statistics is None,
        "budget": view.rules.budget_for(view.geometry),
        "boxplots": {kind: plot._asdict() for kind, plot in view.boxplots.items()},
        "live_count": len(growing),
        "live": [brief(entry) for entry in growing[:_ROWS]],
        "alerts": recent_alerts([view]),
    }


def curve(view: GroupView, entry: Entry, judged: Entry) -> Facts:
    """`standing` is where a member is now. A `score` is from its last change, and history has only a `verdict`."""
    one, detail, standing = entry.curve, entry.record.detail, None
    if view.statistics and entry.record.position is not None:
        at = view.references.index(one.id)
        standing = {
            "amplitude_depth": float(view.statistics.amplitude[at]),
            "phase_depth": float(view.statistics.phase[at]),
        }
    return brief(entry) | {
        "verdict": judged.score,
        "geometry": view.geometry.name,
        "final": one.final,
        "standing": standing,
        "times": [one.time(time) for time in one.samples.times.tolist()],
        "samples": one.samples.values.tolist(),
        "life": [
            {"time": past.time, "p_value": past.p_value, "depth": past.depth}
            for past in (detail.past_scores if detail else ())
            if past.p_value is not None
        ],
        "alerts": _past_alerts(entry),
    }
