"""Read the text output of two cyclone trackers, TempestExtremes and Hodges' TRACK. Both write the longitude first."""

import re
from collections import Counter
from collections.abc import Collection, Iterator
from math import nan
from statistics import median
from typing import NamedTuple

from stormdepth.connectors.readers.account import SET_ASIDE, BadRow, Reason
from stormdepth.connectors.readers.calendars import Calendar, Moment, calendar_of
from stormdepth.connectors.readers.source import Item, Source

from .tracks import KNOTS, Fix, check_degrees, storm

_TEMPEST_HEADER = re.compile(r"start(\s+\d+){5}")
_TRACK_HEADER = re.compile(r"TRACK_ID\s+(\d+)")
_UNKNOWN_LENGTH = 10**9  # rows, for a track whose header gives no usable count


class _Row(NamedTuple):
    """One point of a track."""

    line: int
    when: Moment | int  # a date, or a count of time steps
    lat: float
    lon: float
    extras: tuple[float, ...] = ()  # the further values that the tracker was asked to write


class _IntensityColumns(NamedTuple):
    """Where the wind and the pressure are among the extra values of a row. None means that a value was not found."""

    wind: int | None
    pressure: int | None
    to_hectopascals: float

    def knots(self, row: _Row) -> float:
        return nan if self.wind is None else round(row.extras[self.wind] * KNOTS, 1)

    def hectopascals(self, row: _Row) -> float:
        return nan if self.pressure is None else round(row.extras[self.pressure] * self.to_hectopascals, 1)


def recognises(source: Source) -> bool:
    """Return whether the file has a header line of either tracker."""
    return any(_TEMPEST_HEADER.fullmatch(line) or line.startswith("TRACK_NUM") for line in source.head)


def _position(lon: str, lat: str) -> tuple[float, float]:
    return check_degrees(float(lat), "NS"), check_degrees(float(lon), "EW")


def _parse_tempest_row(cells: list[str], line: int) -> _Row:
    """Parse one or two grid indices, a position, any extra values, and the year, month, day and hour."""
    lon_index = 2 if len(cells) > 1 and cells[1].isdigit() else 1  # Unlike a longitude, an index has no decimal point.
    if len(cells) < lon_index + 6:
        raise BadRow(Reason.WRONG_LENGTH, "it has too few fields")
    year, month, day, hour = map(int, cells[-4:])
    lat, lon = _position(cells[lon_index], cells[lon_index + 1])
    extras = tuple(map(float, cells[lon_index + 2 : -4]))
    return _Row(line, Moment(year, month, day, 3600 * hour), lat, lon, extras)


def _parse_track_row(cells: list[str], line: int) -> _Row:
    """Parse a row of TRACK, which starts with a time as YYYYMMDDHH or as a step number, and then a position."""
    if len(cells) < 4 or not cells[0].isdigit():
        raise ValueError("it is not a time, a position and a value")
    stamp = cells[0]
    when: Moment | int
    if len(stamp) > 6:
        when = Moment(int(stamp[:-6]), int(stamp[-6:-4]), int(stamp[-4:-2]), 3600 * int(stamp[-2:]))
    else:
        when = int(stamp)
    lat, lon = _position(cells[1], cells[2])
    return _Row(line, when, lat, lon)


def _promised_rows(cells: list[str]) -> int:
    """Return the number of rows that a "start" or "POINT_NUM" line announces."""
    if len(cells) > 1 and cells[1].isdecimal() and len(cells[1]) < 9:
        return int(cells[1])
    return _UNKNOWN_LENGTH


def _unused_label(label: str, line: int, used: Collection[str]) -> str:
    return f"{label} (line {line})" if label in used else label


def _parse_tracks(source: Source, tempest: bool) -> dict[str, list[_Row]]:
    """Return the rows of each track, by label. `tempest` is true for TempestExtremes and false for TRACK."""
    parse_row = _parse_tempest_row if tempest else _parse_track_row
    tracks: dict[str, list[_Row]] = {}
    label = None  # of the track that is being read
    promised = 0
    for number, padded_line in source.rows():
        line = padded_line.strip()
        cells = line.partition("&")[0].split()  # TRACK writes further fields after an ampersand.
        if line.startswith(("start", "TRACK_", "POINT_NUM")) or (label is None and not tempest):
            source.account.header(number)
        if header := _TRACK_HEADER.match(line):
            label = _unused_label(header[1], number, tracks)
            tracks[label] = []
        elif line.startswith("start"):
            label = source.row_id(len(tracks))
            tracks[label] = []
            promised = _promised_rows(cells)
        elif line.startswith("POINT_NUM"):
            promised = _promised_rows(cells)
        elif label is None and tempest:
            source.skip(number, "skipped the row: it comes before any track's header", Reason.NO_ID)
        elif label is not None:
            try:
                tracks[label].append(parse_row(cells, number))
            except ValueError as error:
                source.account.skip_row(number, error)
                if len(tracks[label]) >= promised:  # This line is the next track's header, damaged.
                    label = f"{source.stem} (line {number})"
                    tracks[label] = []
    return tracks


def _of_usual_width(source: Source, tracks: dict[str, list[_Row]]) -> dict[str, list[_Row]]:
    """Skip the rows that have more or fewer values than most, since it is not known which of their values is which."""
    widths = Counter(len(row.extras) for rows in tracks.values() for row in rows)
    usual = max(widths, key=widths.__getitem__, default=0)
    for row in (row for rows in tracks.values() for row in rows if len(row.extras) != usual):
        source.skip(row.line, "skipped the row: it has more or fewer values than the others", Reason.WRONG_LENGTH)
    return {label: [row for row in rows if len(row.extras) == usual] for label, rows in tracks.items()}


def _with_time_in_seconds(source: Source, tracks: dict[str, list[_Row]]) -> dict[str, list[_Row]]:
    """Correct the times if TempestExtremes ran with --out_seconds, and so wrote the second of the day for the hour."""
    last_fields = [row.when.seconds / 3600 for rows in tracks.values() for row in rows if isinstance(row.when, Moment)]
    if sum(field > 24 for field in last_fields) <= sum(0 < field <= 24 for field in last_fields):
        return tracks
    source.account.remarks.append("the last number of a row is read as the second of the day")

    def corrected(row: _Row) -> _Row:
        assert isinstance(row.when, Moment)
        return row._replace(when=row.when._replace(seconds=row.when.seconds / 3600))

    return {label: list(map(corrected, rows)) for label, rows in tracks.items()}


def _find_intensity_columns(source: Source, rows: list[_Row]) -> _IntensityColumns:
    """Find the wind and the pressure by the sizes of the extra values, which have no titles.

    The pressure is the first column that suits Pa or hPa. The wind is used only if exactly one column suits m/s.
    """
    width = min((len(row.extras) for row in rows), default=0)
    medians = [median(row.extras[column] for row in rows) for column in range(width)]
    pressure = next((column for column, size in enumerate(medians) if 8e4 < size < 1.1e5 or 850 < size < 1050), None)
    in_pascals = pressure is not None and medians[pressure] > 2000
    wind_candidates = [
        column
        for column, size in enumerate(medians)
        if 8 < size < 70 and sum(0 < row.extras[column] < 120 for row in rows) >= 0.9 * len(rows)
    ]
    wind = None
    if len(wind_candidates) == 1:
        wind = wind_candidates[0]
        source.account.remarks.append(f"the value {wind + 1} after the position is taken for the wind, in m/s")
    roles = {wind: "wind", pressure: "pressure"}
    unknown = f"{SET_ASIDE}not known to be a wind or a pressure"
    source.account.columns = {f"value {column + 1}": roles.get(column, unknown) for column in range(width)}
    return _IntensityColumns(wind, pressure, 0.01 if in_pascals else 1)


def _time_of(when: Moment | int, dated: bool, calendar: Calendar) -> float:
    """Return a row's time as a number. Raise ValueError if it is invalid, or of another kind than the file's times."""
    if isinstance(when, Moment):
        if dated and 0 <= when.seconds <= 86400:
            return calendar.seconds(when)
    elif not dated:
        return when
    raise ValueError


def read(source: Source) -> Iterator[Item]:
    """Yield each track. Dates in a climate model's calendar are moved to the real calendar."""
    tempest = any(map(_TEMPEST_HEADER.fullmatch, source.head))
    source.of_storms = True
    source.account.format = f"tracks of {'TempestExtremes' if tempest else 'TRACK'}"
    tracks = _parse_tracks(source, tempest)
    if tempest:
        tracks = _with_time_in_seconds(source, _of_usual_width(source, tracks))
    all_rows = [row for rows in tracks.values() for row in rows]
    moments = [row.when for row in all_rows if isinstance(row.when, Moment)]
    dated = 2 * len(moments) > len(all_rows)
    calendar = calendar_of(source, moments, runs_on=lambda index: True)  # A tracker leaves no gap in a track.
    intensity = _find_intensity_columns(source, all_rows)
    for label, rows in tracks.items():
        fixes = []
        for row in rows:
            try:
                time = _time_of(row.when, dated, calendar)
            except (ValueError, OverflowError):
                source.skip(row.line, "skipped the row: it has no such date and time", Reason.BAD_TIME)
                continue
            fixes.append(Fix(time, row.line, row.lat, row.lon, "", intensity.knots(row), intensity.hectopascals(row)))
        shift = calendar.shift(min(fixes).time) if fixes else 0
        yield from storm(source, label, "", [fix._replace(time=fix.time + shift) for fix in fixes], dated=dated)
