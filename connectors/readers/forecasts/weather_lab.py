"""Read the ensemble tracks of Google DeepMind's Weather Lab from CSV. `adeck` reads the same tracks in ATCF's format.

The file begins with lines of `#` that hold its licence. Columns are found by name, because later files have more.
"""

import csv
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from math import isnan

from stormdepth.connectors.readers.account import SET_ASIDE, Reason
from stormdepth.connectors.readers.source import Item, Source
from stormdepth.connectors.readers.storms.tracks import Fix, check_degrees, number_or_nan
from stormdepth.core.storms.identifiers import atcf_id
from stormdepth.core.times import to_seconds

from .runs import WEATHER_LAB, Storms, make_run

_NEEDED = ("init_time", "track_id", "sample", "valid_time", "lat", "lon")
_WIND = "maximum_sustained_wind_speed_knots"
_PRESSURE = "minimum_sea_level_pressure_hpa"
_DELIMITER = re.compile(r"[,;\t]")


def _title(cell: str) -> str:
    return "_".join(cell.strip(' "').lower().split())


def _is_header(line: str) -> bool:
    return set(_NEEDED[:4]) <= set(map(_title, _DELIMITER.split(line[:2000])))


def recognises(source: Source) -> bool:
    return any(map(_is_header, source.head))


def _time(row: Mapping[str, str], column: str) -> float:
    try:
        return to_seconds(row[column])
    except ValueError:
        raise ValueError(f"its {column}, {row[column][:30]!r}, is not a time such as 2025-09-27 18:00:00") from None


def _number(row: Mapping[str, str], column: str) -> float:
    """Return a number, which a spreadsheet may have saved with a decimal comma. An empty cell gives NaN."""
    return number_or_nan(row.get(column, "").replace(",", "."))


def _fix(row: Mapping[str, str], line: int) -> Fix:
    if column := next((column for column in ("lat", "lon") if isnan(_number(row, column))), None):
        raise ValueError(f"its {column}, {row[column][:30]!r}, is not a plain number")
    lat = check_degrees(_number(row, "lat"), "NS")
    lon = check_degrees(_number(row, "lon"), "EW")
    return Fix(_time(row, "valid_time"), line, lat, lon, "", _number(row, _WIND), _number(row, _PRESSURE))


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter))]
    except csv.Error as error:
        raise ValueError(str(error)) from None


def read(source: Source) -> Iterator[Item]:
    header = next(line for line in source.head if _is_header(line))
    delimiter = max(",;\t", key=header.count)
    titles = [_title(cell) for cell in header.split(delimiter)]
    if missing := [title for title in _NEEDED if title not in titles]:
        raise source.refuse(f"it is a Weather Lab table that lacks the column {missing[0]}")
    if _WIND not in titles:
        source.account.warn(0, f"it lacks the column {_WIND}, so only its motion can be judged")
    used = (*_NEEDED, _WIND, _PRESSURE)
    source.account.columns = {title: title if title in used else f"{SET_ASIDE}not needed" for title in titles}
    tracks: dict[tuple[str, float], dict[str, list[Fix]]] = defaultdict(dict)  # by storm and cycle, then by member
    has_mean = False
    for number, line in enumerate(source.lines, 1):
        if not line.strip(" ,;\t") or line.strip() == header:
            continue
        if line.lstrip(' "').startswith("#"):
            source.account.omit([number], Reason.NOTE)
            continue
        try:
            cells = _cells(line, delimiter)
            if len(cells) != len(titles):
                raise ValueError(f"it has {len(cells)} fields and the header has {len(titles)}, so it may be cut off")
            row = dict(zip(titles, cells, strict=True))
            sample = _number(row, "sample")
            if sample < 0:
                has_mean = True
                source.account.omit([number], Reason.OTHER_MODEL)
                continue
            if not sample.is_integer() or not row["track_id"]:
                raise ValueError("it has no track_id, or its sample is not a member's number")
            key = atcf_id(row["track_id"]) or row["track_id"], _time(row, "init_time")
            fix = _fix(row, number)
            tracks[key].setdefault(f"F{sample:03.0f}", []).append(fix)
        except ValueError as error:
            source.account.skip_row(number, error)
    if has_mean:
        source.account.passed_over.append("rows with a negative sample, which are not those of an ensemble member")
    storms = Storms(source)
    for (label, cycle), members in tracks.items():
        storms.add(label, "", cycle, make_run(WEATHER_LAB, cycle, members, source.account))
    return storms.items()
