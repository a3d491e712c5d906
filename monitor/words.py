"""The phrases from which summaries, alerts and pages are built."""

import math
from collections.abc import Sequence

from stormdepth.connectors.messages.codec import DEFAULT_GROUP
from stormdepth.core.geometry import Geometry
from stormdepth.core.model import Curve, Time
from stormdepth.core.storms.basins import BASINS
from stormdepth.core.times import to_datetime, to_seconds

MANOEUVRES = {
    "loop": "a loop",
    "hairpin": "a hairpin turn",
    "stall": "a stall",
    "equatorward": "a run toward the equator",
    "eastward": "a run to the east",
}
_COMPASS_POINTS = ("north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west")


def title(curve: Curve) -> str:
    """Return a curve's name, or else its id. A storm's name is followed by its year, because names are reused."""
    if curve.name and curve.is_dated_track:
        return f"{curve.name} {to_datetime(curve.samples.times.item(0)).year}"
    return curve.name or curve.id


def _is_basin(group: str, geometry: type[Geometry]) -> bool:
    return geometry.geographic and group in BASINS


def group_name(group: str, geometry: type[Geometry]) -> str:
    """Return a group's name for people: "Atlantic" for the tracks of NA, and otherwise the name itself."""
    return BASINS[group] if _is_basin(group, geometry) else group


def plural(group: str, geometry: type[Geometry]) -> str:
    """Return what a group's curves are called, as in "Atlantic storms" or "curves"."""
    return f"{BASINS[group]} storms" if _is_basin(group, geometry) else geometry.plural


def plural_with_group(group: str, geometry: type[Geometry]) -> str:
    """Return `plural`, followed by the group's name where that is needed, as in "curves of press-1"."""
    if group == DEFAULT_GROUP or _is_basin(group, geometry):
        return plural(group, geometry)
    return f"{plural(group, geometry)} of {group}"


def seconds_of(time: Time) -> float:
    """Return a time from a score as a number on the curve's own axis. This is the reverse of `Curve.time`."""
    return to_seconds(time) if isinstance(time, str) else time


def when(time: Time | None, year: bool = False) -> str:
    """Return a date as in "3 Sep 06:00 UTC", a number as it is, and None as an empty string."""
    if time is None:
        return ""
    if not isinstance(time, str):
        return f"{time:.15g}"
    moment = to_datetime(to_seconds(time))
    date = f"{moment.day} {moment:%b} {moment.year}" if year else f"{moment.day} {moment:%b}"
    return f"{date} {moment:%H:%M} UTC"


def day(time: Time | None) -> str:
    """Return a date as in "3 Sep"."""
    moment = to_datetime(to_seconds(str(time)))
    return f"{moment.day} {moment:%b}"


def span(start: Time, end: Time) -> str:
    return f"from {when(start).removesuffix(' UTC')} to {when(end)}"


def coordinates(lat: float, lon: float) -> str:
    return f"{abs(lat):.1f}°{'S' if lat < 0 else 'N'} {abs(lon):.1f}°{'W' if lon < 0 else 'E'}"


def compass(east: float, north: float) -> str:
    """Return the nearest of eight compass points to a direction.

    >>> compass(5, -4), compass(-9, 1)
    ('south-east', 'west')
    """
    return _COMPASS_POINTS[round(math.atan2(east, north) / (math.pi / 4)) % 8]


def percent(share: float, beside: float | None = None) -> str:
    """Return a share as a percentage, with enough digits to tell it from another share that is shown `beside` it.

    >>> percent(0.05), percent(16 / 301, 0.05), percent(0.05004, 0.05), percent(0.43, 0.05)
    ('5%', '5.3%', '5.004%', '43%')
    """
    fewest_digits = 3 if share > 0.99 else 2  # With two digits, 100 would be written as 1e+02.
    for digits in range(fewest_digits, 9):
        text = f"{100 * share:.{digits}g}"
        if beside is None or float(text) != round(100 * beside, 9):
            return f"{text}%"
    return f"{100 * share:.3g}%"


def share_less_rare(p_value: float, others: int) -> str:
    """Return the share of the other references that are less rare than a curve with this p-value, rounded down.

    >>> share_less_rare(15 / 301, 300), share_less_rare(1 / 301, 300)
    ('95%', 'all')
    """
    less_rare = round((1 - p_value) * (1 + others))
    return "all" if less_rare >= others else f"{math.floor(100 * less_rare / others)}%"


def count_of(count: int, rare: bool) -> str:
    """Return a count of references as "none", "only 3" or "40"."""
    if not count:
        return "none"
    return f"only {count}" if rare else str(count)


def listing(parts: Sequence[str]) -> str:
    """Join phrases as in "a, b and c"."""
    return " and ".join(parts) if len(parts) < 3 else f"{', '.join(parts[:-1])} and {parts[-1]}"


def ignored(faults: Sequence[str]) -> str:
    """Return a sentence for each part of a message that was ignored."""
    return " ".join(f"Ignored {fault}." for fault in faults)


def no_history(group: str, others: int, needed: int) -> str:
    """Return the sentences for a curve whose group has too few references."""
    amount = f"only {others} of the {needed} references that it needs" if others else "no history"
    return f"Not judged: group {group} has {amount}. Load that group's past with --reference FILE."


def left_out(times: Sequence[Time]) -> str:
    """Return the sentence that names the fixes which were left out as impossible."""
    fixes = "the fix" if len(times) == 1 else "the fixes"
    named = listing([when(time) for time in times[:5]])
    if len(times) > 5:
        named += f" and {len(times) - 5} more"
    return f"Left out {fixes} at {named}: no storm moves that fast."
