"""Scores in words that a forecaster can read."""

import math
from collections.abc import Sequence

from stormdepth.connectors.readers.storms.tracks import BASINS
from stormdepth.core.geometry import Geometry
from stormdepth.core.model import Alert, Curve, Time
from stormdepth.core.times import to_datetime, to_seconds


def title(curve: Curve) -> str:
    """Storms' names come round again, so they get their year."""
    if curve.name and curve.geographic and curve.dated and len(curve.samples.times):
        return f"{curve.name} {to_datetime(curve.samples.times[0]).year}"
    return curve.name or curve.id


def plural(group: str, geometry: type[Geometry]) -> str:
    return f"{BASINS[group]} storms" if geometry.geographic and group in BASINS else geometry.plural


def when(time: Time | None, year: bool = False) -> str:
    if not isinstance(time, str):
        return "" if time is None else f"{time:.15g}"
    moment = to_datetime(to_seconds(time))
    return f"{moment.day} {moment:%b}{f' {moment.year}' if year else ''} {moment:%H:%M} UTC"


def listing(parts: Sequence[str]) -> str:
    return " and ".join(parts) if len(parts) < 3 else f"{', '.join(parts[:-1])} and {parts[-1]}"


def rarity(p_value: float, others: int) -> str:
    """The share of the other references that are less isolated, rounded down.

    >>> rarity(15 / 301, 300), rarity(1 / 301, 300)
    ('95%', 'all')
    """
    passed = round((1 - p_value) * (1 + others))
    return "all" if passed >= others else f"{math.floor(100 * passed / others)}%"


def no_history(group: str, others: int, needed: int) -> str:
    have = "no history" if not others else f"only {others} of the {needed} references that it needs"
    return f"Not judged: group {group} has {have}. Load that group's past with --reference FILE."


def left_out(times: Sequence[Time]) -> str:
    fixes = "the fix" if len(times) == 1 else "the fixes"
    named = listing([when(time) for time in times[:5]]) + (f" and {len(times) - 5} more" if len(times) > 5 else "")
    return f"Left out {fixes} at {named}: no storm moves that fast."


def headline(alert: Alert) -> str:
    who = f"{alert.name} ({alert.id})" if alert.name else alert.id
    if alert.event == "withdrawn":
        verdict = "no longer alerts" if alert.p_value is None else "is ordinary after a revision, and no longer alerts"
    elif alert.event == "escalated":
        verdict = "has become an outlier"
    else:
        verdict = "is an outlier" if alert.status == "outlier" else "is unusual"
    return f"{who} {verdict}" + (f", as of {when(alert.time, year=True)}." if isinstance(alert.time, str) else ".")
