"""The STORM model's synthetic storms: 14 columns with a time, or 13 without, and no header."""

import re
from collections.abc import Iterator
from itertools import groupby, pairwise

from stormdepth.connectors.readers.source import Item, Source
from stormdepth.core.times import to_seconds

from .tracks import KNOTS, Fix, check_degrees, storm

_BASINS = ("EP", "NA", "NI", "SI", "SP", "WP")
_WHOLE, _NUMBER = r"\s*\d+(?:\.0*)?\s*,", r"\s*-?[\d.]+(?:e[-+]?\d+)?\s*"
_ROW = re.compile(rf"{_WHOLE * 2}(\s*\d{{4}}-\d\d-\d\d[ T][\d:]+\s*,)?{_WHOLE * 3}{_NUMBER}(,{_NUMBER}){{7}}")
_STEP = 3 * 3600

Key = tuple[int, int, str]  # the year of the simulation, the storm's number in it, and the basin


def _row(line: str, number: int) -> tuple[Key, Fix]:
    """Every simulated year is 2001. With no time, a storm starts in the middle of its month. Raises ValueError."""
    cells = line.split(",")
    stamp = cells.pop(2).strip() if len(cells) == 14 else None
    try:
        year, month, own, step, basin, lat, lon, pressure, wind, _, _, _, _ = map(float, cells)
        time = to_seconds(stamp) if stamp else to_seconds(f"2001-{int(month):02}-15") + _STEP * int(step)
        if not (0 <= basin < len(_BASINS) and 0 <= step < 1e4 and 1 <= month <= 12):
            raise ValueError
        key = int(year), int(own), _BASINS[int(basin)]
    except (ValueError, OverflowError):
        raise ValueError("it is not one of STORM's rows") from None
    position = check_degrees(round(lat, 4), "NS"), check_degrees(round(lon, 4), "EW")
    return key, Fix(time, number, *position, "", round(wind * KNOTS, 1), round(pressure, 1))


def recognises(source: Source) -> bool:
    """Thirteen numbers could be anything, so the steps must count up, and the pressures be such."""
    try:
        lines = [line for line in source.head if len(line) < 400 and _ROW.fullmatch(line)]
        rows = [_row(line, 0) for line in lines]
    except ValueError:
        return False
    steps = sum(a[0] == b[0] and b[1].time - a[1].time == _STEP for a, b in pairwise(rows))
    return 2 * steps >= len(source.head) - 1 > 0 and all(800 < fix.pressure < 1100 for _, fix in rows)


def _rows(source: Source) -> Iterator[tuple[Key, Fix]]:
    for number, found in enumerate(re.finditer(r"(?m)^.*$", source.text), 1):  # a list of its lines would be large
        line = found[0]
        if number % 50_000 == 0:
            source.progress(found.end() / len(source.text))
        try:
            if line.strip():
                yield _row(line, number)
        except ValueError as error:
            source.skip(number, f"skipped the row: {error}")


def read(source: Source) -> Iterator[Item]:
    """A catalogue comes in several files, each counting its years from 0. So the file's name is part of the id."""
    source.layout, seen = "synthetic storms of the STORM model", set[Key]()
    for key, rows in groupby(_rows(source), key=lambda row: row[0]):
        fixes = [fix for _, fix in rows]
        if key in seen:
            source.skip(fixes[0].line, f"skipped {len(fixes)} rows: storm {key[1]} of year {key[0]} has come before")
            continue
        seen.add(key)
        yield from storm(source, f"{source.stem}:{key[0]}-{key[1]}", "", fixes, {fix.line: key[2] for fix in fixes})
