"""The words that people read. This module has the small phrases from which headlines, briefings and pages are built."""

import math
from collections.abc import Sequence

from stormdepth.connectors.messages.codec import DEFAULT_GROUP
from stormdepth.core.geometry import Geometry
from stormdepth.core.model import Curve, Time
from stormdepth.core.storms.basins import BASINS
from stormdepth.core.times import to_datetime, to_iso, to_seconds

MANOEUVRES = {
    "loop": "a loop",
    "hairpin": "a hairpin turn",
    "stall": "a slow drift",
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


def plural(group: str, geometry: type[Geometry], storms: bool = False) -> str:
    """Return what a group's curves are called, as in "Atlantic storms" or "curves". Set `storms` if they are storms."""
    if _is_basin(group, geometry):
        return f"{BASINS[group]} storms"
    return "storms" if storms else geometry.plural


def plural_with_group(group: str, geometry: type[Geometry]) -> str:
    """Return `plural`, followed by the group's name where that is needed, as in "curves of press-1"."""
    if group == DEFAULT_GROUP or _is_basin(group, geometry):
        return plural(group, geometry)
    return f"{plural(group, geometry)} of {group}"


def seconds_of(time: Time) -> float:
    """Return a time from a score as a number on the curve's own axis. This is the reverse of `Curve.time`."""
    return to_seconds(time) if isinstance(time, str) else time


def when(time: Time | None) -> str:
    """Return a date as in "3 Sep 2019 06:00 UTC", a number as it is, and None as an empty string."""
    if time is None:
        return ""
    if not isinstance(time, str):
        return f"{time:.15g}"
    return f"{day(time)} {to_datetime(to_seconds(time)):%H:%M} UTC"


def ago(seconds: float) -> str:
    """Return how long ago something was, rounded down.

    >>> ago(20), ago(3700), ago(47 * 3600), ago(3 * 86400)
    ('less than a minute ago', '1 hour ago', '47 hours ago', '3 days ago')
    """
    for unit, size, least in (("year", 365.25 * 86400, 2), ("day", 86400, 2), ("hour", 3600, 1), ("minute", 60, 1)):
        if seconds >= least * size:
            return f"{counted(int(seconds // size), unit)} ago"
    return "less than a minute ago"


def counted(count: int, noun: str) -> str:
    """Return words such as "1 file" or "1,200 files"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def day(time: Time | None, year: bool = True) -> str:
    """Return a date as in "3 Sep 2019"."""
    moment = to_datetime(to_seconds(str(time)))
    return f"{moment.day} {moment:%b} {moment.year}" if year else f"{moment.day} {moment:%b}"


def days(start: float, end: float) -> str:
    """Return the days from one time to another, given in seconds since 1970, without repeating a month or a year.

    >>> days(0, 3600), days(0, 2 * 86400), days(0, 31 * 86400), days(-86400, 0)
    ('1 Jan 1970', '1-3 Jan 1970', '1 Jan-1 Feb 1970', '31 Dec 1969-1 Jan 1970')
    """
    first, last = (day(to_iso(time)).split() for time in (start, end))
    while first and first[-1] == last[len(first) - 1]:
        first.pop()
    return "-".join(" ".join(parts) for parts in (first, last) if parts)


def coordinates(lat: float, lon: float, decimals: int = 1) -> str:
    return f"{abs(lat):.{decimals}f}°{'S' if lat < 0 else 'N'} {abs(lon):.{decimals}f}°{'W' if lon < 0 else 'E'}"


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


def p_value(value: float) -> str:
    """Return a p-value as in "p = 0.0033"."""
    return f"p = {value:.2g}"


def ordinal(number: int) -> str:
    """Return a number as in "1st", "12th" or "1,023rd"."""
    last_digit = 0 if number % 100 in (11, 12, 13) else number % 10
    suffix = {1: "st", 2: "nd", 3: "rd"}.get(last_digit, "th")
    return f"{number:,}{suffix}"


def rarest(rank: int) -> str:
    """Return "the rarest" for the rank 1, and otherwise words such as "11th rarest"."""
    return f"{'the' if rank == 1 else ordinal(rank)} rarest"


def top_share(rank: int, count: int, noun: str) -> str:
    """Return the shortest way to give a rank. The share is rounded up, so that the words are true.

    >>> top_share(1, 301, "storms"), top_share(13, 301, "storms")
    ('top 1% of storms', 'top 5% of storms')
    """
    return f"top {math.ceil(100 * rank / count)}% of {noun}"


def matched_by(count: int, storms: str) -> str:
    """Say how many storms match an event. `storms` is a plural phrase that contains the word "storms".

    >>> [matched_by(count, "storms since 1851") for count in (0, 1, 5)]
    ['no storm since 1851 matches it', 'only 1 storm since 1851 matches it', 'only 5 storms since 1851 match it']
    """
    if count > 1:
        return f"only {count:,} {storms} match it"
    return f"{'only 1' if count else 'no'} {storms.replace('storms', 'storm')} matches it"


def sentence_case(text: str) -> str:
    """Return the text with a capital first letter, and with its other letters as they are."""
    return text[:1].upper() + text[1:]


def listing(parts: Sequence[str], conjunction: str = "and") -> str:
    """Join phrases as in "a, b and c"."""
    return f" {conjunction} ".join(parts if len(parts) < 3 else [", ".join(parts[:-1]), parts[-1]])


def ignored(faults: Sequence[str]) -> str:
    """Return a sentence for each part of a message that was ignored."""
    return " ".join(f"Ignored {fault}." for fault in faults)


def more_curves(count: int) -> str:
    """Return words such as "12 more curves", which tell people what the status `warming` means."""
    return counted(count, "more curve")


def no_history(group: str, others: int, needed: int) -> str:
    """Return the sentences for a curve whose group has too few references, and does not gain them by itself."""
    return (
        f"Not judged: group {group} needs {more_curves(needed - others)} as references. "
        "Load that group's past with --reference FILE."
    )


def left_out(times: Sequence[Time], of_storm: bool) -> str:
    """Return the sentence that names the positions which were left out as impossible."""
    fixes = ("the fix", "the fixes") if of_storm else ("the position", "the positions")
    named = listing([when(time) for time in times[:5]])
    if len(times) > 5:
        named += f" and {len(times) - 5} more"
    cause = "no storm moves that fast" if of_storm else "the rest of the track is too far away"
    return f"Left out {fixes[len(times) > 1]} at {named}: {cause}."


def misdated(times: Sequence[Time], of_storm: bool) -> str:
    """Return the sentence that names the samples which were left out because their dates are impossible."""
    nouns = ("the fix", "the fixes") if of_storm else ("the sample", "the samples")
    named = listing([when(time) for time in times])
    return f"Left out {nouns[len(times) > 1]} dated {named}: that is far from all the other dates, so it must be wrong."
