"""Gather what the pages say as plain data. The JSON routes serve these dicts unchanged, so their keys must stay."""

from collections.abc import Sequence
from typing import Any

from stormdepth.core.times import to_iso
from stormdepth.monitor import words
from stormdepth.monitor.judges.machines.degradation import describe
from stormdepth.monitor.scoring.group import GroupView
from stormdepth.monitor.state.views import Entry
from stormdepth.monitor.telemetry.snapshots import Snapshots, by_urgency, last_position
from stormdepth.monitor.words.notices import curve_url

Facts = dict[str, Any]

EPISODE_NAMES = ("normal", "unusual", "outlier")  # By the episode's level.
_MOST_LIVE_CURVES = 200  # For each group.
_MOST_ALERTS = 20
# The overview keeps showing this many finished curves that alerted, for this long after their last message.
_MOST_FINISHED = 3
_FINISHED_SECONDS = 7 * 86400


def live_curves(view: GroupView) -> list[Entry]:
    """Return a group's live curves, the most urgent first."""
    return sorted((entry for entry in view.entries.values() if not entry.curve.final), key=by_urgency)


def recently_finished(view: GroupView, snapshots: Snapshots) -> list[Entry]:
    """Return the finished curves with open alerts, the most urgent first, and then the last few others that alerted."""
    is_open = []
    others = []
    for entry in view.entries.values():
        detail = entry.record.detail
        if entry.record.episode.level and entry.curve.final and detail:
            if snapshots.has_open_alert(entry):
                is_open.append(entry)
            elif snapshots.clock() - detail.seen < _FINISHED_SECONDS:
                others.append(entry)
    return sorted(is_open, key=by_urgency) + sorted(others, key=lambda entry: -entry.record.order)[:_MOST_FINISHED]


def curve_identity(entry: Entry) -> Facts:
    """Return a curve's names and its link, as /api/search lists them."""
    curve = entry.curve
    return {
        "group": curve.group,
        "id": curve.id,
        "name": curve.name,
        "title": words.title(curve),
        "link": curve_url(curve.group, curve.id),
    }


def curve_summary(entry: Entry) -> Facts:
    """Return a curve's identity, the state of its alert, its last position and its latest score."""
    return curve_identity(entry) | {
        "episode": EPISODE_NAMES[entry.record.episode.level],
        "findings": entry.record.episode.open_findings,
        "priority": entry.priority,
        "position": last_position(entry),
        "score": entry.score,
    }


def curve_details(view: GroupView, entry: Entry, scored: Entry) -> Facts:
    """Return all that /api/curve says of a curve.

    Parameters
    ----------
    view : GroupView
        The curve's group.
    entry : Entry
        The curve as it is stored. Its score, under the key `score`, is from its last message. History has none.
    scored : Entry
        The same entry, or for history a copy that was scored on demand. Its score goes under the key `verdict`.

    Returns
    -------
    dict
        Among the other keys, `standing` holds a reference's depths in today's window, and `life` the past scores.
    """
    curve = entry.curve
    past_scores = entry.record.detail.past_scores if entry.record.detail else ()
    return curve_summary(entry) | {
        "verdict": scored.score,
        "geometry": view.geometry.name,
        "final": curve.final,
        "standing": current_depths(view, entry),
        "times": [curve.time(time) for time in curve.samples.times.tolist()],
        "samples": curve.samples.values.tolist(),
        "life": [
            {"time": past.time, "p_value": past.p_value, "depth": past.depth}
            for past in past_scores
            if past.p_value is not None
        ],
        "alerts": _past_alerts(entry),
    }


def current_depths(view: GroupView, entry: Entry) -> Facts | None:
    """Return a reference's depths in the window as it is now. Return None for other curves, and while warming."""
    if view.statistics is None or entry.record.position is None:
        return None
    index = view.references.index(entry.curve.id)
    return {
        "amplitude_depth": float(view.statistics.amplitude[index]),
        "phase_depth": float(view.statistics.phase[index]),
    }


def _past_alerts(entry: Entry) -> list[Facts]:
    """Return a curve's alerts, the latest first."""
    alerts = entry.record.detail.past_alerts if entry.record.detail else ()
    return [{"event": alert.event, "at": to_iso(round(alert.at)), "time": alert.time} for alert in reversed(alerts)]


def recent_alerts(views: Sequence[GroupView]) -> list[Facts]:
    """Return the curves that alerted most recently, the latest first. Each has its summary and its latest alert."""
    alerted = []
    for view in views:
        for entry in view.entries.values():
            detail = entry.record.detail
            if detail and detail.past_alerts:
                recency = (detail.past_alerts[-1].at, entry.record.order)
                alerted.append((recency, entry))
    alerted.sort(key=lambda pair: pair[0], reverse=True)
    return [curve_summary(entry) | _past_alerts(entry)[0] for _, entry in alerted[:_MOST_ALERTS]]


def daemon_health(snapshots: Snapshots) -> Facts:
    """Return the `health` of /api/overview."""
    health = snapshots.health
    feed = health.feed
    last_message = health.last_message
    return {
        "problems": health.not_ready(),
        "sources": health.sources,
        "feed": {"state": feed.state, "detail": feed.detail, "unreadable": feed.unreadable, "damaged": feed.damaged}
        if feed
        else None,
        "rejected": health.rejections.total if health.rejections else 0,
        "lag": sum(health.lag.values()) if "kafka" in health.sources else None,
        "last_message": None if last_message is None else to_iso(round(last_message)),
        "receivers": [receiver._asdict() for receiver in snapshots.receivers()],
    }


def degradation(view: GroupView) -> Facts | None:
    """Return the degradation that stands in a group, as of its latest cycle, or None if there is none."""
    run = view.record.run
    if run.degradation is None:
        return None
    owner = run.degradation.owner
    return {"id": owner, "link": curve_url(view.name, owner), "summary": describe(view.name, run)}


def group_overview(view: GroupView) -> Facts:
    """Return one of the `groups` of /api/overview."""
    live = live_curves(view)
    return {
        "group": view.name,
        "geometry": view.geometry.name,
        "reference_size": len(view.references),
        "warming": view.statistics is None,
        "degradation": degradation(view),
        "budget": view.rules.budget_for(view.geometry),
        "boxplots": {kind: boxplot._asdict() for kind, boxplot in view.boxplots.items()},
        "live_count": len(live),
        "live": [curve_summary(entry) for entry in live[:_MOST_LIVE_CURVES]],
        "alerts": recent_alerts([view]),
    }
