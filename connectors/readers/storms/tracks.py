"""The rules that all storm readers share, so that history in one format serves live storms in another."""

import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import pairwise
from math import nan
from typing import NamedTuple

import msgspec

from stormdepth.core.geometry.sphere import wrap_longitude
from stormdepth.core.geometry.track import Track
from stormdepth.core.model import Stage
from stormdepth.core.times import to_iso

from ...channels import RANGES, write_channels
from ...messages import to_message
from ..source import Item, Source

BASINS = {
    "NA": "Atlantic",
    "EP": "East and Central Pacific",
    "WP": "West Pacific",
    "NI": "North Indian Ocean",
    "SI": "South Indian Ocean",
    "SP": "South Pacific",
    "SA": "South Atlantic",
}
_PREFIXES = {"SI": "SH", "SP": "SH", "BB": "IO", "AS": "IO", "AA": "IO", "NI": "IO", "LS": "SL"}
_GROUPS = {"AL": "NA", "EP": "EP", "CP": "EP", "WP": "WP", "IO": "NI", "SL": "SA", "SH": "SH"}
_ATCF_ID = re.compile(r"([A-Z]{2})(\d\d)(\d{4})")
_NAMELESS = {"", "UNNAMED", "NOT_NAMED", "NOT NAMED", "NONAME", "INVEST"}

_UNSTATED = {"", "NR", "MX", "XX", "NA", "NAN"}
_TROPICAL = ("tropical", "subtropical")
_NOT_TROPICAL = {"LO", "DB", "WV", "DS", "MD", "PT", "IN"}
_NO_VALUE = {"wind": (999, 9999), "pressure": (9999,)}  # beside zero and less
_LONGEST_GAP = 60 * 86400  # a fix this far from all the others has a mistyped date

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


def atcf_id(text: str) -> str | None:
    """The id with NHC's and JTWC's prefixes, if `text` is an ATCF id."""
    match = _ATCF_ID.fullmatch(text.strip().upper())
    prefix = match and _PREFIXES.get(match[1], match[1])
    return f"{prefix}{match[2]}{match[3]}" if match and prefix in _GROUPS else None


def is_invest(identifier: str) -> bool:
    """Whether this is the ATCF id of a disturbance that is only being watched."""
    return atcf_id(identifier) is not None and identifier.strip()[2] == "9"


def is_storm(identifier: str) -> bool:
    """Of an ATCF id: the numbers 80 to 89 are for exercises, and the rest above for invests."""
    return int(identifier[2:4]) < 80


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
    if status in ("EX", "ET") or "EXTRA" in status:
        return "extratropical"
    if status in _NOT_TROPICAL or re.search("POST|LOW|WAVE|DISTURB|REMNANT|INVEST|POTENTIAL", status):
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


def channels_of(fixes: list[Fix], skip: Skip) -> msgspec.Raw:
    stages = [stage_of(fix.status) for fix in fixes]
    return write_channels({"stage": stages} | {name: _channel(skip, name, fixes) for name in RANGES})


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


def seasons(fixes: list[Fix]) -> list[list[Fix]]:
    """Part the storms of several years that share a label. A lone fix far off is a slip, not a storm."""
    fixes = sorted(fixes)
    cuts = [at for at in range(2, len(fixes) - 1) if fixes[at].time - fixes[at - 1].time > 2 * _LONGEST_GAP]
    return [fixes[start:end] for start, end in pairwise([0, *cuts, len(fixes)])]


def _group(identifier: str | None, basin: str | None, first: Fix) -> str | None:
    code = identifier[:2] if identifier else (basin or "").upper()
    group = _GROUPS.get(code, code if code in BASINS else basin)
    return ("SI" if 0 <= first.lon < 135 else "SP") if group == "SH" else group or None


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
        group=_group(identifier, (basins or {}).get(fixes[0].line), fixes[0]),
        name=None if name.upper() in _NAMELESS else name.title() if name.isupper() else name,
        times=[to_iso(fix.time) if dated else fix.time for fix in fixes],
        channels=channels_of(fixes, source.skip),
    )
    start, end = (fixes[0].time, fixes[-1].time) if dated else (None, None)
    yield Item(message, source.location(fixes[0].line), start, end, dated, stages[-1] not in (None, *_TROPICAL))
