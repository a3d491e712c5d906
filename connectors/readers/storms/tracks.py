"""The rules that all storm readers share, so that history in one format serves live storms in another."""

import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import pairwise
from math import nan
from typing import NamedTuple

import msgspec

from stormdepth.connectors.messages.channels import RANGES, write_attributes
from stormdepth.connectors.messages.codec import to_message
from stormdepth.connectors.readers.source import Item, Source
from stormdepth.core.geometry.sphere import wrap_longitude
from stormdepth.core.geometry.track import Track
from stormdepth.core.model import Stage
from stormdepth.core.storms.basins import BASINS, GROUPS, basin_at
from stormdepth.core.storms.identifiers import atcf_id, is_invest, is_storm
from stormdepth.core.times import to_iso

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

_UNSTATED = {"", "NR", "MX", "XX", "NA", "NAN", "N/A", "-", "--", "?", "NULL", "NONE", "UNKNOWN", "NOT REPORTED"}
_TROPICAL = ("tropical", "subtropical")
_NOT_TROPICAL = {"LO", "DB", "WV", "DS", "PT", "IN", "LPA", "WML", "PTC"}
_NO_VALUE = {"wind": (999, 9999), "pressure": (9999,)}  # beside zero and less
_LONGEST_GAP = 60 * 86400  # a fix this far from all the others has a mistyped date

KNOTS = 3.6 / 1.852  # in one m/s

Skip = Callable[[int, str], None]  # takes a line, and what is wrong with it


class Fix(NamedTuple):
    """One position of a storm, and the line that it was read from."""

    time: float
    line: int
    lat: float
    lon: float
    status: str = ""
    wind: float = nan  # kt
    pressure: float = nan  # hPa


@lru_cache(maxsize=8192)
def coordinate(text: str, hemispheres: str, scale: float = 1) -> float:
    """Read `28.0N`, or `280N` with a scale of 10. `hemispheres` is "NS" or "EW"."""
    text = text.strip().upper()
    try:
        return check_degrees(float(text[:-1]) / scale * (1, -1)[hemispheres.index(text[-1])], hemispheres)
    except (ValueError, IndexError):
        raise ValueError(f"{text[:20]!r} is not a {'latitude' if hemispheres == 'NS' else 'longitude'}") from None


def check_degrees(degrees: float, hemispheres: str) -> float:
    if not abs(degrees) <= (90 if hemispheres == "NS" else 360):
        raise ValueError(f"{degrees:g} is not a {'latitude' if hemispheres == 'NS' else 'longitude'}")
    return wrap_longitude(degrees)


def is_nameless(name: str) -> bool:
    return re.sub(r"[\W_]+", "", name.upper()) in _NAMELESS


def measure(text: str) -> float:
    """A wind or a pressure, which a row can do without."""
    try:
        return float(text)
    except ValueError:
        return nan


@lru_cache(maxsize=256)
def stage_of(status: str) -> Stage | None:
    """None where the status does not say. Agencies have many words for a tropical storm, and few for the rest.

    >>> [stage_of(status) for status in ("HU", "SS", "Extratropical cyclone", "tropical wave", "NR")]
    ['tropical', 'subtropical', 'extratropical', 'other', None]
    """
    status = status.strip().upper()
    if status in ("EX", "ET", "XT", "ETC") or re.search("EXTRA|^EX.?TROP", status):
        return "extratropical"
    if re.fullmatch("(TROPICAL|MONSOON|MONSOONAL).LOW", status):  # Australia's word for a depression
        return "tropical"
    if status in _NOT_TROPICAL or re.search(
        "POST|(?<![A-Z])LOW|WAVE|DISTURB|REMNANT|INVEST|POTENTIAL|NON.?TROP|DISSIP", status
    ):
        return "other"
    if status in ("SD", "SS") or re.search("SUB.?TROP", status):
        return "subtropical"
    return None if status in _UNSTATED else "tropical"


def _channel(skip: Skip, name: str, fixes: list[Fix]) -> list[float | None]:
    (low, high, unit), values = RANGES[name], list[float | None]()
    for fix in fixes:
        value = getattr(fix, name)
        if not value > 0 or value in _NO_VALUE[name]:
            values.append(None)
        elif low <= value <= high:
            values.append(int(value) if value % 1 == 0 else value)
        else:
            skip(fix.line, f"left out the {name}: {value:g} is not from {low} to {high} {unit}")
            values.append(None)
    return values


def attributes_of(fixes: list[Fix], skip: Skip) -> msgspec.Raw:
    stages = [stage_of(fix.status) for fix in fixes]
    return write_attributes({"stage": stages} | {name: _channel(skip, name, fixes) for name in RANGES})


def _in_order(source: Source, fixes: list[Fix]) -> list[Fix]:
    fixes = sorted(fixes)
    kept = fixes[:1]
    for fix in fixes[1:]:
        if fix.time != kept[-1].time:
            kept.append(fix)
        elif (fix.lat, fix.lon) != (kept[-1].lat, kept[-1].lon):
            source.skip(fix.line, f"skipped the row: line {kept[-1].line} gives another position for the same time")
    return kept


def _without_lone_dates(source: Source, fixes: list[Fix]) -> list[Fix]:
    far = [after.time - before.time > _LONGEST_GAP for before, after in pairwise(fixes)]
    if len(fixes) < 4 or any(far[1:-1]):
        return fixes
    for end in (0, -1):
        if far[end]:
            source.skip(fixes.pop(end).line, "skipped the row: its date is months from the rest of the track")
    return fixes


def _group(source: Source, identifier: str | None, basin: str | None, first: Fix) -> str | None:
    code = identifier[:2] if identifier else (basin or "").upper()
    group = GROUPS.get(code, code if code in BASINS else basin)
    if group == "SH":
        return "SI" if 0 <= first.lon < 135 else "SP"
    if code == "AL" and first.lat < 0:  # Catarina 2004
        return "SA"
    return group or (basin_at(first.lat, first.lon) if source.of_storms else None)


def storm(
    source: Source, label: str, name: str, fixes: list[Fix], basins: dict[int, str] | None = None, dated: bool = True
) -> Iterator[Item]:
    """The track, unless it is one that is left out. `basins` gives a basin or group by line."""
    identifier = atcf_id(label)
    invest = is_invest(label)
    if invest and not source.hints.invests:
        source.passed_over.append(f"{identifier}, an invest (--invests keeps those)")
        return
    if identifier and (not (invest or is_storm(identifier)) or name.upper() == "EXERCISE"):
        source.passed_over.append(f"{identifier}, an exercise")
        return
    fixes = _in_order(source, fixes)
    if not fixes:
        return
    if dated:
        fixes = _without_lone_dates(source, fixes)
    stages = [stage_of(fix.status) for fix in fixes]
    wanted = _TROPICAL if any(stage in _TROPICAL for stage in stages) else (None,)
    first = 0 if invest else next((index for index, stage in enumerate(stages) if stage in wanted), None)
    if first is None:
        source.passed_over.append(f"{identifier or label}, which has no tropical or subtropical fix")
        return
    fixes = fixes[first:]
    message = to_message(
        Track,
        [(fix.lat, fix.lon) for fix in fixes],
        id=identifier or label,
        group=_group(source, identifier, (basins or {}).get(fixes[0].line), fixes[0]),
        name=None if is_nameless(name) else name.title() if name.isupper() else name,
        times=[to_iso(fix.time) if dated else fix.time for fix in fixes],
        channels=attributes_of(fixes, source.skip),
    )
    start, end = (fixes[0].time, fixes[-1].time) if dated else (None, None)
    yield Item(message, source.location(fixes[0].line), start, end, dated, stages[-1] not in (None, *_TROPICAL))
