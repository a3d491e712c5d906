"""Read the synthetic storms of the STORM model. A file has no header, and 13 columns, or 14 if it includes a time."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby, pairwise

from stormdepth.connectors.readers.account import Reason
from stormdepth.connectors.readers.source import Item, Source
from stormdepth.core.times import to_seconds

from .tracks import KNOTS, Fix, check_degrees, storm

FORMAT = "synthetic storms of the STORM model"
_BASINS = ("EP", "NA", "NI", "SI", "SP", "WP")  # in the order of STORM's basin numbers
_WHOLE_NUMBER = r"\s*\d+(?:\.0*)?\s*,"
_NUMBER = r"\s*-?[\d.]+(?:e[-+]?\d+)?\s*"
_TIME = r"\s*\d{4}-\d\d-\d\d[ T][\d:]+\s*,"
_ROW = re.compile(rf"{_WHOLE_NUMBER * 2}({_TIME})?{_WHOLE_NUMBER * 3}{_NUMBER}(,{_NUMBER}){{7}}")
_STEP = 3 * 3600  # seconds between a storm's rows

_StormKey = tuple[int, int, str]  # the year of the simulation, the storm's number in that year, and the basin


def _parse_row(line: str, number: int) -> tuple[_StormKey, Fix]:
    """Return a row's storm and fix, or raise ValueError.

    If the file has no times, a storm is placed in 2001 and starts on the 15th of its month.
    """
    cells = line.split(",")
    written_time = cells.pop(2).strip() if len(cells) == 14 else None
    try:
        year, month, storm_number, step, basin, lat, lon, pressure, wind, _, _, _, _ = map(float, cells)
        if written_time:
            time = to_seconds(written_time)
        else:
            start = to_seconds(f"2001-{int(month):02}-15")
            time = start + _STEP * int(step)
        if not (0 <= basin < len(_BASINS) and 0 <= step < 1e4 and 1 <= month <= 12):
            raise ValueError
        key = (int(year), int(storm_number), _BASINS[int(basin)])
    except (ValueError, OverflowError):
        raise ValueError("it is not one of STORM's rows") from None
    lat = check_degrees(round(lat, 4), "NS")
    lon = check_degrees(round(lon, 4), "EW")
    return key, Fix(time, number, lat, lon, "", round(wind * KNOTS, 1), round(pressure, 1))


def recognises(source: Source) -> bool:
    """Return whether the file is STORM's.

    Thirteen numbers could be any table. So at least half of the first rows must be one step after the row before, and
    the pressures must be plausible.
    """
    rows = []
    for line in source.head:
        if len(line) < 400 and _ROW.fullmatch(line):
            with suppress(ValueError):  # One bad row must not hide the format.
                rows.append(_parse_row(line, 0))
    regular_steps = sum(
        key == next_key and next_fix.time - fix.time == _STEP for (key, fix), (next_key, next_fix) in pairwise(rows)
    )
    all_steps = len(source.head) - 1
    pressures = sum(800 < fix.pressure < 1100 for _, fix in rows)
    return all_steps > 0 and 2 * regular_steps >= all_steps and pressures >= 0.9 * len(rows)


def _parse_rows(source: Source) -> Iterator[tuple[_StormKey, Fix]]:
    # A catalogue has millions of lines, so `source.lines` would take too much memory.
    for number, match in enumerate(re.finditer(r"(?m)^.*$", source.text), 1):
        line = match[0]
        if number % 50_000 == 0:
            source.progress(match.end() / len(source.text))
        try:
            if line.strip():
                source.account.found([number])
                yield _parse_row(line, number)
        except ValueError as error:
            source.account.skip_row(number, error)


def read(source: Source) -> Iterator[Item]:
    """Yield each storm. Its id includes the file's name, because each file of a catalogue counts its years from 0."""
    seen: set[_StormKey] = set()
    for key, rows in groupby(_parse_rows(source), key=lambda row: row[0]):
        year, storm_number, basin = key
        fixes = [fix for _, fix in rows]
        if key in seen:
            why = f"skipped {len(fixes)} rows: storm {storm_number} of year {year} has come before"
            source.skip(fixes[0].line, why, Reason.CONFLICT, [fix.line for fix in fixes])
            continue
        seen.add(key)
        yield from storm(source, f"{source.stem}:{year}-{storm_number}", "", fixes, {fix.line: basin for fix in fixes})
