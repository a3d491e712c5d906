"""Turn a storm's fixes into a message, by rules that all storm readers share.

Because the rules are shared, history that is read from one format can be compared with live storms from another.
"""

import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from math import nan
from typing import NamedTuple

import msgspec

from stormdepth.connectors.messages.channels import RANGES, write_attributes
from stormdepth.connectors.messages.codec import to_message
from stormdepth.connectors.readers.account import Account, BadRow, Reason
from stormdepth.connectors.readers.source import Item, Source
from stormdepth.core.geometry.quality_control import MOST_MISDATED
from stormdepth.core.geometry.sphere import MAX_WRITTEN_LONGITUDE, wrap_longitude
from stormdepth.core.geometry.track import Track
from stormdepth.core.model import Stage
from stormdepth.core.storms.basins import BASINS, GROUPS, basin_at
from stormdepth.core.storms.identifiers import atcf_id, is_invest, is_storm
from stormdepth.core.times import to_iso

# What files write in place of a name, in capitals and without spaces or punctuation.
_NAMELESS = {
    "",
    "UNNAMED",
    "NOTNAMED",
    "NONAME",
    "NAMELESS",
    "SINNOMBRE",
    "SANSNOM",
    "UNKNOWN",
    "NONE",
    "NULL",
    "NAN",
    "NA",
    "INVEST",
}

# Statuses that say nothing about a storm's stage.
_UNSTATED = {"", "NR", "MX", "XX", "NA", "NAN", "N/A", "-", "--", "?", "NULL", "NONE", "UNKNOWN", "NOT REPORTED"}
_TROPICAL_STAGES = ("tropical", "subtropical")
# Codes and words for lows, disturbances, waves, and storms that have ceased to be tropical or are yet to form.
_OTHER_CODES = {"LO", "DB", "WV", "DS", "PT", "IN", "LPA", "WML", "PTC"}
_OTHER_WORDS = re.compile("POST|(?<![A-Z])LOW|WAVE|DISTURB|REMNANT|INVEST|POTENTIAL|NON.?TROP|DISSIP")
_NO_VALUE = {"wind": (999, 9999), "pressure": (9999,)}  # These mean "unknown", as do zero and negative numbers.
_LONGEST_GAP = 60 * 86400  # seconds. A fix this far from all the others has a mistyped date.

KNOTS = 3.6 / 1.852  # knots in one m/s


class Fix(NamedTuple):
    """One position of a storm, and the line that it was read from. Fixes sort by time, and then by line."""

    time: float  # seconds since 1970, if the track is dated
    line: int
    lat: float
    lon: float
    status: str = ""  # the stage in the agency's own words, such as "HU"
    wind: float = nan  # kt
    pressure: float = nan  # hPa


def _axis_name(hemispheres: str) -> str:
    return "latitude" if hemispheres == "NS" else "longitude"


@lru_cache(maxsize=8192)
def coordinate(text: str, hemispheres: str, scale: float = 1) -> float:
    """Convert a coordinate that ends in a hemisphere's letter to signed degrees, or raise ValueError.

    `hemispheres` is "NS" for a latitude and "EW" for a longitude. The number is divided by `scale`.

    >>> coordinate("28.0N", "NS"), coordinate("945W", "EW", 10)
    (28.0, -94.5)
    """
    text = text.strip().upper()
    try:
        sign = 1 if hemispheres.index(text[-1]) == 0 else -1
        return check_degrees(float(text[:-1]) / scale * sign, hemispheres)
    except (ValueError, IndexError):
        raise BadRow(Reason.BAD_POSITION, f"{text[:20]!r} is not a {_axis_name(hemispheres)}") from None


def check_degrees(degrees: float, hemispheres: str) -> float:
    """Return a latitude ("NS"), or a longitude ("EW") wrapped to ±180°. Raise ValueError if it is out of range."""
    limit = 90 if hemispheres == "NS" else MAX_WRITTEN_LONGITUDE
    if not abs(degrees) <= limit:  # This form of the test also catches NaN.
        raise BadRow(Reason.BAD_POSITION, f"{degrees:g} is not a {_axis_name(hemispheres)}")
    return wrap_longitude(degrees)


def is_nameless(name: str) -> bool:
    """Return whether a name is empty or a placeholder, such as "NOT_NAMED"."""
    return re.sub(r"[\W_]+", "", name.upper()) in _NAMELESS


def number_or_nan(text: str) -> float:
    """Parse a wind or a pressure. A row is still usable without them, so text that is no number gives NaN."""
    try:
        return float(text)
    except ValueError:
        return nan


@lru_cache(maxsize=256)
def stage_of(status: str) -> Stage | None:
    """Return the stage that an agency's status stands for, or None if the status does not say.

    Agencies have many words for a tropical storm and few for the other stages, so an unknown status counts as tropical.

    >>> [stage_of(status) for status in ("HU", "SS", "Extratropical cyclone", "tropical wave", "NR")]
    ['tropical', 'subtropical', 'extratropical', 'other', None]
    """
    status = status.strip().upper()
    if status in ("EX", "ET", "XT", "ETC") or re.search("EXTRA|^EX.?TROP", status):
        return "extratropical"
    if re.fullmatch("(TROPICAL|MONSOON|MONSOONAL).LOW", status):  # These are Australia's words for a depression.
        return "tropical"
    if status in _OTHER_CODES or _OTHER_WORDS.search(status):
        return "other"
    if status in ("SD", "SS") or re.search("SUB.?TROP", status):
        return "subtropical"
    return None if status in _UNSTATED else "tropical"


def _attribute_values(name: str, fixes: list[Fix], account: Account) -> list[float | None]:
    """Return the "wind" or the "pressure" of each fix, with None where it is unknown or out of range."""
    low, high, unit = RANGES[name]
    values: list[float | None] = []
    for fix in fixes:
        value = getattr(fix, name)
        if not value > 0 or value in _NO_VALUE[name]:
            values.append(None)
        elif low <= value <= high:
            values.append(int(value) if value % 1 == 0 else value)
        else:
            account.warn(fix.line, f"left out the {name}: {value:g} is not from {low} to {high} {unit}")
            values.append(None)
    return values


def attributes_of(fixes: list[Fix], account: Account) -> msgspec.Raw:
    """Return the `channels` field for some fixes. A value that is out of range is left out, with a warning."""
    stages = [stage_of(fix.status) for fix in fixes]
    return write_attributes({"stage": stages} | {name: _attribute_values(name, fixes, account) for name in RANGES})


def _sorted_without_repeats(source: Source, fixes: list[Fix]) -> list[Fix]:
    """Sort fixes by time, and keep the first for each time. A repeat in another position is reported."""
    fixes = sorted(fixes)
    kept = fixes[:1]
    for fix in fixes[1:]:
        if fix.time != kept[-1].time:
            kept.append(fix)
        elif (fix.lat, fix.lon) != (kept[-1].lat, kept[-1].lon):
            conflict = f"line {kept[-1].line} gives another position for the same time"
            source.account.skip_row(fix.line, BadRow(Reason.CONFLICT, conflict))
        else:
            source.account.omit([fix.line], Reason.REPEAT)
    return kept


def well_dated(fixes: list[Fix]) -> list[Fix]:
    """Return sorted fixes without those at the few first or last times that lie months from the rest of the track.

    A track loses nothing if it is short, or if it has other such gaps.
    """
    times = sorted({fix.time for fix in fixes})
    cuts = [index for index in range(1, len(times)) if times[index] - times[index - 1] > _LONGEST_GAP]
    if not cuts:
        return fixes
    start, end = max(pairwise([0, *cuts, len(times)]), key=lambda span: span[1] - span[0])
    misdated = len(times) - (end - start)
    if misdated > MOST_MISDATED or end - start < max(2 * misdated, 3):
        return fixes
    return [fix for fix in fixes if times[start] <= fix.time <= times[end - 1]]


def _without_mistyped_dates(source: Source, fixes: list[Fix]) -> list[Fix]:
    kept = well_dated(fixes)
    for fix in fixes:
        if not kept[0].time <= fix.time <= kept[-1].time:
            problem = f"its date, {to_iso(fix.time)[:10]}, is months from the rest of the track"
            source.skip(fix.line, f"skipped the row: {problem}", Reason.BAD_TIME)
    return kept


def _first_tropical_index(stages: list[Stage | None]) -> int | None:
    """Return the index of the first tropical or subtropical fix, or failing that of the first fix with no stage."""
    for index, stage in enumerate(stages):
        if stage in _TROPICAL_STAGES:
            return index
    return stages.index(None) if None in stages else None


def _group_of(source: Source, identifier: str | None, basin: str | None, first: Fix) -> str | None:
    """Return a storm's group from its ATCF id, or else from the file's `basin`, or else from its first position."""
    code = identifier[:2] if identifier else (basin or "").upper()
    group = GROUPS.get(code, code if code in BASINS else basin)
    if group == "SH":  # The South Indian and South Pacific basins meet at 135°E.
        return "SI" if 0 <= first.lon < 135 else "SP"
    if code == "AL" and first.lat < 0:  # Catarina of 2004 has an Atlantic id, but formed in the South Atlantic.
        return "SA"
    if group:
        return group
    return basin_at(first.lat, first.lon) if source.of_storms else None


def _display_name(name: str) -> str | None:
    if is_nameless(name):
        return None
    return name.title() if name.isupper() else name


def storm(
    source: Source, label: str, name: str, fixes: list[Fix], basins: dict[int, str] | None = None, dated: bool = True
) -> Iterator[Item]:
    """Yield the item for one storm, or nothing if the storm is left out.

    A track starts at its first tropical or subtropical fix, except that an invest is kept whole. Exercises and storms
    that were never tropical are left out, and so are invests unless the user asked for them.

    Parameters
    ----------
    source : Source
        The file, which receives the notes on what was skipped or left out.
    label : str
        The storm's id. An ATCF id is converted to its standard form.
    name : str
        The storm's name, which may be empty or a placeholder.
    fixes : list of Fix
        The fixes, in any order.
    basins : dict, optional
        The basin or group that the file gives on each line, by line number.
    dated : bool, default True
        Whether the times are seconds since 1970, and not plain numbers.
    """
    identifier = atcf_id(label)
    invest = is_invest(label)

    def pass_over(description: str) -> None:
        source.account.passed_over.append(description)
        source.account.omit([fix.line for fix in fixes], Reason.NOT_A_STORM)

    if invest and not source.hints.invests:
        pass_over(f"{identifier}, an invest (--invests keeps those)")
        return
    if identifier and (not (invest or is_storm(identifier)) or name.upper() == "EXERCISE"):
        pass_over(f"{identifier}, an exercise")
        return
    fixes = _sorted_without_repeats(source, fixes)
    if not fixes:
        return
    if dated:
        fixes = _without_mistyped_dates(source, fixes)
    stages = [stage_of(fix.status) for fix in fixes]
    first = 0 if invest else _first_tropical_index(stages)
    if first is None:
        pass_over(f"{identifier or label}, which has no tropical or subtropical fix")
        return
    source.account.omit([fix.line for fix in fixes[:first]], Reason.NOT_YET_TROPICAL)
    fixes = fixes[first:]
    basin = basins.get(fixes[0].line) if basins else None
    message = to_message(
        Track,
        [(fix.lat, fix.lon) for fix in fixes],
        id=identifier or label,
        group=_group_of(source, identifier, basin, fixes[0]),
        name=_display_name(name),
        times=[to_iso(fix.time) if dated else fix.time for fix in fixes],
        channels=attributes_of(fixes, source.account),
    )
    yield Item(
        message,
        source.location(fixes[0].line),
        start=fixes[0].time if dated else None,
        end=fixes[-1].time if dated else None,
        storm=dated,
        spent=stages[-1] not in (None, *_TROPICAL_STAGES),
        rows=[fix.line for fix in fixes],
    )
