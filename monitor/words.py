"""Scores in words that a forecaster can read."""

import math
from collections.abc import Sequence

from stormdepth.connectors.messages.codec import DEFAULT_GROUP
from stormdepth.core.geometry import Geometry
from stormdepth.core.model import Alert, Curve, Standout, Time
from stormdepth.core.storms.basins import BASINS
from stormdepth.core.times import to_datetime, to_seconds

MANOEUVRES = {
    "loop": "a loop",
    "hairpin": "a hairpin turn",
    "stall": "a stall",
    "equatorward": "a run toward the equator",
    "eastward": "a run to the east",
}
_SIDES = {"shape": "shape", "timing": "timing", "level": "level and size"}
_POINTS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")
_HEADLINES = {
    "shape": "is unusual",
    "motion": "is moving unusually",
    "intensity": "is strengthening unusually fast",
    "outlook": "is forecast to move unusually",
}
_PAST_HEADLINES = {"motion": "moved unusually", "intensity": "strengthened unusually fast"}


def title(curve: Curve) -> str:
    """Storms' names come round again, so they get their year."""
    if curve.name and curve.geographic and curve.dated and len(curve.samples.times):
        return f"{curve.name} {to_datetime(curve.samples.times.item(0)).year}"
    return curve.name or curve.id


def group_name(group: str, geometry: type[Geometry]) -> str:
    return BASINS[group] if geometry.geographic and group in BASINS else group


def moment(time: Time) -> float:
    """The reverse of `Curve.time`."""
    return to_seconds(time) if isinstance(time, str) else time


def percent(share: float, beside: float | None = None) -> str:
    """With as many digits as it takes to tell it from the share that it stands `beside`.

    >>> percent(0.05), percent(16 / 301, 0.05), percent(0.05004, 0.05), percent(0.43, 0.05)
    ('5%', '5.3%', '5.004%', '43%')
    """
    texts = (f"{100 * share:.{digits}g}" for digits in range(2 + (share > 0.99), 9))
    return (
        next((text for text in texts if beside is None or float(text) != round(100 * beside, 9)), f"{100 * share:.3g}")
        + "%"
    )


def plural(group: str, geometry: type[Geometry]) -> str:
    return f"{BASINS[group]} storms" if geometry.geographic and group in BASINS else geometry.plural


def described(group: str, geometry: type[Geometry]) -> str:
    """As `plural`, and with the group's name where that does not give it."""
    unnamed = group != DEFAULT_GROUP and group_name(group, geometry) == group
    return plural(group, geometry) + f" of {group}" * unnamed


def when(time: Time | None, year: bool = False) -> str:
    if not isinstance(time, str):
        return "" if time is None else f"{time:.15g}"
    at = to_datetime(to_seconds(time))
    return f"{at.day} {at:%b}{f' {at.year}' if year else ''} {at:%H:%M} UTC"


def day(time: Time | None) -> str:
    at = to_datetime(to_seconds(str(time)))
    return f"{at.day} {at:%b}"


def span(start: Time, end: Time) -> str:
    return f"from {when(start).removesuffix(' UTC')} to {when(end)}"


def coordinates(lat: float, lon: float) -> str:
    return f"{abs(lat):.1f}°{'NS'[lat < 0]} {abs(lon):.1f}°{'EW'[lon < 0]}"


def compass(east: float, north: float) -> str:
    """The nearest of eight directions.

    >>> compass(5, -4), compass(-9, 1)
    ('south-east', 'west')
    """
    return _POINTS[round(math.atan2(east, north) / (math.pi / 4)) % 8]


def only(count: int, rare: bool) -> str:
    return "none" if not count else f"only {count}" if rare else str(count)


def ignored(faults: Sequence[str]) -> str:
    return " ".join(f"Ignored {fault}." for fault in faults)


def listing(parts: Sequence[str]) -> str:
    return " and ".join(parts) if len(parts) < 3 else f"{', '.join(parts[:-1])} and {parts[-1]}"


def rarity(p_value: float, others: int) -> str:
    """The share of the other references that are less isolated, rounded down.

    >>> rarity(15 / 301, 300), rarity(1 / 301, 300)
    ('95%', 'all')
    """
    passed = round((1 - p_value) * (1 + others))
    return "all" if passed >= others else f"{math.floor(100 * passed / others)}%"


def standing_out(standout: Standout, final: bool) -> str:
    """Until a curve has finished, only its shape is judged.

    >>> standing_out(Standout("level", "pressure"), final=True)
    'The channel that fits worst is pressure, and what stands out is its level and size.'
    """
    side, channel = f"hat stands out is its {_SIDES[standout.side]}.", standout.channel
    if channel is None:
        return f"W{side}"
    worst = "The channel that fits worst is " + (channel if isinstance(channel, str) else f"channel {channel} (from 0)")
    return f"{worst}, and w{side}" if final else f"{worst}."


def briefly(standout: Standout) -> str:
    """As in "level and size of pressure". It is empty if there is no more to say than "shape"."""
    side, channel = "" if standout.side == "shape" else _SIDES[standout.side], standout.channel
    return " of ".join(filter(None, (side, f"channel {channel}" if isinstance(channel, int) else channel)))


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
        verdict = "no longer alerts"
    elif alert.finding == "shape" and alert.status == "outlier":
        verdict = "has become an outlier" if alert.event == "escalated" else "is an outlier"
    else:
        headlines = _HEADLINES | _PAST_HEADLINES if alert.final else _HEADLINES
        verdict = headlines.get(alert.finding, f"is unusual in its {alert.finding}")
    return f"{who} {verdict}" + (f", as of {when(alert.time, year=True)}." if isinstance(alert.time, str) else ".")
