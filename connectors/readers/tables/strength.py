"""The wind and pressure columns of a table of fixes, in whatever units their titles give."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice, product
from statistics import median
from typing import NamedTuple

from .detection.grid import Table

# Earlier names win. IBTrACS has a column for each agency, and the US one is filled in every basin.
_NAMES = {
    "wind": "usawind wmowind wind winds windspeed maxwind maxwinds maximumwind maxwindspeed maximumwindspeed "
    "sustainedwind maxsustainedwind maximumsustainedwind maxsustainedwindspeed vmax msw wspd maxwindspd",
    "pressure": "usapres wmopres pressure pres minpressure minimumpressure centralpressure centralpres "
    "mincentralpressure minimumcentralpressure minpres mslp slp pmin pr",
}
_WITH_UNIT = re.compile(r"([\d.,]{1,12}) ?([A-Za-z].{0,20})")
_KNOT = 1.852  # km/h
_UNITS = {  # to knots and hectopascals
    "wind": dict.fromkeys(("kt", "kts", "kn", "knot", "knots"), 1.0)
    | dict.fromkeys(("ms", "ms1", "mps", "msec", "metrespersecond", "meterspersecond"), 3.6 / _KNOT)
    | dict.fromkeys(("kmh", "kmh1", "kph", "kmph", "kmhr"), 1 / _KNOT)
    | dict.fromkeys(("mph", "mih"), 1.609344 / _KNOT),
    "pressure": dict.fromkeys(("hpa", "mb", "mbar", "millibar", "millibars"), 1.0)
    | {"pa": 0.01, "kpa": 10.0, "inhg": 33.8639},
}

Row = tuple[int, Mapping[int, str]]  # its line, and its cells by column
Faults = list[tuple[int, str]]


class UnitColumn(NamedTuple):
    """Where a channel is, and the factor that brings it to knots or hectopascals."""

    at: int
    factor: float


def _letters(text: str) -> str:
    return re.sub(r"[\W_]+", "", text.lower().replace("¹", "1"))


def _factor(table: Table, channel: str, title: str, unit: str, numbers: list[float]) -> float | None:
    units = _UNITS[channel]
    stated = [part for part in map(_letters, [unit, *re.split("[,;]", unit), *unit.split()]) if part in units]
    if stated:
        return units[stated[0]]
    if channel == "pressure":  # no two units give a pressure at sea level that could be mistaken
        return next((factor for factor in units.values() if 800 <= median(numbers) * factor <= 1100), 1.0)
    if _letters(unit):
        table.source.skip(0, f"left out the winds under {title!r}: their unit is not kt, m/s, km/h or mph")
        return None
    table.source.remarks.append(f"read with {title!r} in knots; for another unit, title it like 'wind (m/s)'")
    return 1.0


def _number(table: Table, channel: str, cell: str, factor: float) -> float:
    """A cell may have its own unit, as in "120 km/h". Raises ValueError."""
    if (split := _WITH_UNIT.fullmatch(cell)) and (unit := _letters(split[2])) in _UNITS[channel]:
        cell, factor = split[1], _UNITS[channel][unit]
    return round(table.numbers.read(cell) * factor, 1)


def _numbers(table: Table, channel: str, column: UnitColumn, rows: Iterable[Row], faults: Faults) -> Iterator[float]:
    for line, cells in rows:
        try:
            yield _number(table, channel, cells[column.at], column.factor)
        except ValueError as error:
            faults.append((line, f"left out the {channel}: {error}"))
            yield math.nan


def find_strength(table: Table) -> dict[str, list[UnitColumn]]:
    """Each channel's columns that hold numbers, the preferred first. A unit is in the title, or in the row under it."""
    found: dict[str, list[UnitColumn]] = {channel: [] for channel in _NAMES}
    header = table.header
    titles = [re.split(r"[(\[]", title, maxsplit=1) for title in header]
    stems = [_letters(title[0]) for title in titles]
    for channel, names in _NAMES.items():
        for name, at in product(names.split(), range(len(header))):
            suffix = stems[at].removeprefix(name)
            if stems[at].startswith(name) and (not suffix or suffix in _UNITS[channel]):
                blocks = table.by_column([at], quiet=True)
                rows = ((0, {at: cell}) for _, columns in blocks for cell in columns[at] if cell)
                given = (number for number in _numbers(table, channel, UnitColumn(at, 1), rows, []) if number > 0)
                unit = suffix or "".join(titles[at][1:]) or "".join(table.units[at : at + 1])
                if (sample := list(islice(given, 200))) and (
                    factor := _factor(table, channel, header[at], unit, sample)
                ):
                    found[channel].append(UnitColumn(at, factor))
    return found


def read_strength(table: Table, channel: str, columns: list[UnitColumn], rows: Sequence[Row]) -> list[float]:
    """One storm's values. Agencies' winds are not alike, so it keeps to the one column that has most of them."""
    best, faults = [math.nan] * len(rows), Faults()
    for column in columns:
        values = list(_numbers(table, channel, column, rows, troubles := Faults()))
        if sum(value > 0 for value in values) > sum(value > 0 for value in best):
            best, faults = values, troubles
    for line, why in faults:
        table.source.skip(line, why)
    return best
