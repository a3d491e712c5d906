"""What two cyclone trackers write: TempestExtremes' text, and Hodges' TRACK. Both give the longitude first."""

import re
from collections.abc import Iterator
from math import nan
from statistics import median
from typing import NamedTuple

from stormdepth.connectors.readers.calendars import Moment, calendar_of
from stormdepth.connectors.readers.source import Item, Source

from .tracks import KNOTS, Fix, check_degrees, storm

_START = re.compile(r"start(\s+\d+){5}")
_TRACK_ID = re.compile(r"TRACK_ID\s+(\d+)")


class _Row(NamedTuple):
    """`when` is a date, or a count of steps. `others` are the values that the tracker was asked for."""

    line: int
    when: Moment | int
    lat: float
    lon: float
    others: tuple[float, ...] = ()


def recognises(source: Source) -> bool:
    return any(_START.fullmatch(line) or line.startswith("TRACK_NUM") for line in source.head)


def _position(lon: str, lat: str) -> tuple[float, float]:
    return check_degrees(float(lat), "NS"), check_degrees(float(lon), "EW")


def _tempest_row(cells: list[str], line: int) -> _Row:
    """One or two grid indices come first. They are the only numbers there without a decimal point."""
    at = 2 if len(cells) > 1 and cells[1].isdigit() else 1
    if len(cells) < at + 6:
        raise ValueError("it has too few fields")
    year, month, day, hour = map(int, cells[-4:])
    return _Row(
        line,
        Moment(year, month, day, 3600 * hour),
        *_position(*cells[at : at + 2]),
        tuple(map(float, cells[at + 2 : -4])),
    )


def _track_row(cells: list[str], line: int) -> _Row:
    if len(cells) < 4 or not (stamp := cells[0]).isdigit():
        raise ValueError("it is not a time, a position and a value")
    when = (
        Moment(int(stamp[:-6]), int(stamp[-6:-4]), int(stamp[-4:-2]), 3600 * int(stamp[-2:]))
        if len(stamp) > 6
        else int(stamp)
    )
    return _Row(line, when, *_position(*cells[1:3]))


def _sections(source: Source, tempest: bool) -> dict[str, list[_Row]]:
    tracks, rows, promised = dict[str, list[_Row]](), None, 0
    for number, line in enumerate(map(str.strip, source.lines), 1):
        cells = line.partition("&")[0].split()
        if (own := _TRACK_ID.match(line)) or line.startswith("start"):
            label = (
                own[1]
                if own and own[1] not in tracks
                else f"{own[1]} (line {number})"
                if own
                else source.row_id(len(tracks))
            )
            rows = tracks[label] = []
        if line.startswith(("start", "POINT_NUM")):
            promised = int(cells[1]) if len(cells) > 1 and cells[1].isdecimal() and len(cells[1]) < 9 else 10**9
        elif cells and rows is not None and not own:
            try:
                rows.append((_tempest_row if tempest else _track_row)(cells, number))
            except ValueError as error:
                source.skip(number, f"skipped the row: {error}")
                if len(rows) >= promised:  # the next track's heading, damaged
                    rows = tracks[f"{source.stem} (line {number})"] = []
    return tracks


def _strength(source: Source, rows: list[_Row]) -> tuple[int | None, float, int | None]:
    """The pressure's column and its factor to hPa, and the wind's column. They have no titles, so sizes must tell."""
    columns = [
        median(row.others[at] for row in rows) for at in range(min((len(row.others) for row in rows), default=0))
    ]
    pressure = next((at for at, size in enumerate(columns) if 8e4 < size < 1.1e5 or 850 < size < 1050), None)
    winds = [at for at, size in enumerate(columns) if 8 < size < 70 and all(0 < row.others[at] < 120 for row in rows)]
    if len(winds) == 1:
        source.remarks.append(f"the value {winds[0] + 1} after the position is taken for the wind, in m/s")
    return (
        pressure,
        0.01 if pressure is not None and columns[pressure] > 2000 else 1,
        winds[0] if len(winds) == 1 else None,
    )


def read(source: Source) -> Iterator[Item]:
    tempest, source.of_storms = any(map(_START.fullmatch, source.head)), True
    source.layout, tracks = f"tracks of {'TempestExtremes' if tempest else 'TRACK'}", _sections(source, tempest)
    every = [row for rows in tracks.values() for row in rows]
    moments = [row.when for row in every if isinstance(row.when, Moment)]
    dated, calendar = 2 * len(moments) > len(every), calendar_of(source, moments)
    pressure, factor, wind = _strength(source, every)
    for label, rows in tracks.items():
        fixes = []
        for line, when, lat, lon, others in rows:
            try:
                if isinstance(when, Moment) != dated or (isinstance(when, Moment) and not 0 <= when.seconds <= 86400):
                    raise ValueError
                time = calendar.seconds(when) if isinstance(when, Moment) else when
            except (ValueError, OverflowError):
                source.skip(line, "skipped the row: it has no such date and time")
                continue
            knots = nan if wind is None else round(others[wind] * KNOTS, 1)
            fixes.append(
                Fix(time, line, lat, lon, "", knots, nan if pressure is None else round(others[pressure] * factor, 1))
            )
        shift = calendar.shift(min(fixes).time) if fixes else 0
        yield from storm(source, label, "", [fix._replace(time=fix.time + shift) for fix in fixes], dated=dated)
