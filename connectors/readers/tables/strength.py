"""Read the winds and pressures of a table of fixes, and convert them to knots and hectopascals.

Throughout this module, `attribute` is "wind" or "pressure".
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from statistics import median
from typing import NamedTuple

from .detection.grid import Table

# These are the titles of each attribute, without case or punctuation. Earlier titles are preferred. IBTrACS has a
# column for each agency, and the US column comes first because it is filled in every basin.
_TITLES = {
    "wind": "usawind wmowind wind winds windspeed maxwind maxwinds maximumwind maxwindspeed maximumwindspeed "
    "sustainedwind maxsustainedwind maximumsustainedwind maxsustainedwindspeed vmax msw wspd maxwindspd",
    "pressure": "usapres wmopres pressure pres minpressure minimumpressure centralpressure centralpres "
    "mincentralpressure minimumcentralpressure minpres mslp slp pmin pr",
}
_NUMBER_WITH_UNIT = re.compile(r"([\d.,]{1,12}) ?([A-Za-z].{0,20})")
_KMH_PER_KNOT = 1.852
# Each factor converts its unit to knots or hectopascals.
_FACTORS = {
    "wind": {
        **dict.fromkeys(("kt", "kts", "kn", "knot", "knots"), 1.0),
        **dict.fromkeys(("ms", "ms1", "mps", "msec", "metrespersecond", "meterspersecond"), 3.6 / _KMH_PER_KNOT),
        **dict.fromkeys(("kmh", "kmh1", "kph", "kmph", "kmhr"), 1 / _KMH_PER_KNOT),
        **dict.fromkeys(("mph", "mih"), 1.609344 / _KMH_PER_KNOT),
    },
    "pressure": {
        **dict.fromkeys(("hpa", "mb", "mbar", "millibar", "millibars"), 1.0),
        "pa": 0.01,
        "kpa": 10.0,
        "inhg": 33.8639,
    },
}

SparseRow = tuple[int, Mapping[int, str]]  # This is a row's line number and some of its cells, by column.


class UnitColumn(NamedTuple):
    """A column of winds or pressures, and the factor that converts its numbers to knots or hectopascals."""

    column: int
    factor: float


def _letters_and_digits(text: str) -> str:
    """Reduce a title or a unit to the spelling that the tables above use.

    >>> _letters_and_digits("Max. wind"), _letters_and_digits("m s⁻¹")
    ('maxwind', 'ms1')
    """
    return re.sub(r"[\W_]+", "", text.lower().replace("¹", "1"))


def _read_value(table: Table, attribute: str, cell: str, factor: float) -> float:
    """Convert one cell, or raise ValueError. A unit in the cell, as in "120 km/h", overrides the column's factor."""
    match = _NUMBER_WITH_UNIT.fullmatch(cell)
    if match:
        unit = _letters_and_digits(match[2])
        if unit in _FACTORS[attribute]:
            cell = match[1]
            factor = _FACTORS[attribute][unit]
    return round(table.numbers.read(cell) * factor, 1)


def _positive_values(table: Table, attribute: str, column: int) -> Iterator[float]:
    """Yield a column's positive numbers without the column's conversion. Agencies write 0 or -999 for no value."""
    for _, cells_by_column in table.data_columns([column], quiet=True):
        for cell in filter(None, cells_by_column[column]):
            try:
                value = _read_value(table, attribute, cell, 1)
            except ValueError:
                continue
            if value > 0:
                yield value


def _find_factor(table: Table, attribute: str, title: str, unit: str, values: list[float]) -> float | None:
    """Return a column's factor, or None if the column must be left out because its unit is unknown.

    `unit` is the text that may state the unit, such as "kt" or "m/s, 10-min mean". `values` are some of the
    column's numbers.
    """
    factors = _FACTORS[attribute]
    if attribute == "wind" and table.source.hints.wind_unit:
        table.source.obeys("wind_unit")
        unit = table.source.account.options["wind-unit"] = table.source.hints.wind_unit
    for part in map(_letters_and_digits, [unit, *re.split("[,;]", unit), *unit.split()]):
        if part in factors:
            return factors[part]
    if attribute == "pressure":
        # The size shows the unit, because only one unit makes it a possible pressure at sea level.
        typical = median(values)
        return next((factor for factor in factors.values() if 800 <= typical * factor <= 1100), 1.0)
    if _letters_and_digits(unit):
        table.source.account.warn(0, f"left out the winds under {title!r}: their unit is not kt, m/s, km/h or mph")
        return None
    table.source.account.remarks.append(f"read with {title!r} in knots; for another unit, give --wind-unit")
    return 1.0


def _titled_columns(table: Table, header: list[str], attribute: str) -> Iterator[tuple[int, str]]:
    """Yield each column that is titled as an attribute, the preferred first, with the text that states its unit.

    The unit may end the title ("wind_kt"), stand in brackets ("wind (kt)"), or be in the table's row of units.
    """
    split_titles = [re.split(r"[(\[]", title, maxsplit=1) for title in header]
    simple_titles = [_letters_and_digits(parts[0]) for parts in split_titles]
    for name in _TITLES[attribute].split():
        for column, title in enumerate(simple_titles):
            if not title.startswith(name):
                continue
            suffix = title.removeprefix(name)
            if not suffix or suffix in _FACTORS[attribute]:
                in_brackets = "".join(split_titles[column][1:])
                yield column, suffix or in_brackets or table.unit(column)


def find_strength_columns(table: Table, header: list[str]) -> dict[str, list[UnitColumn]]:
    """Return the usable columns of "wind" and of "pressure" among those with these titles, the preferred first."""
    columns: dict[str, list[UnitColumn]] = {attribute: [] for attribute in _TITLES}
    for attribute in _TITLES:
        for column, unit in _titled_columns(table, header, attribute):
            values = list(islice(_positive_values(table, attribute, column), 200))
            if not values:
                continue
            factor = _find_factor(table, attribute, table.header[column], unit, values)
            if factor is not None:
                columns[attribute].append(UnitColumn(column, factor))
    return columns


def read_strength(table: Table, attribute: str, columns: list[UnitColumn], rows: Sequence[SparseRow]) -> list[float]:
    """Return one storm's winds or pressures, with NaN where a row has none.

    Agencies measure wind differently, so their columns are never mixed within a storm. The column with the most
    values for this storm is used, and only that column's bad cells are reported.
    """
    best_values = [math.nan] * len(rows)
    best_count = 0
    best_faults: list[tuple[int, str]] = []
    for column, factor in columns:
        values = []
        faults = []
        for line, cells in rows:
            try:
                values.append(_read_value(table, attribute, cells[column], factor))
            except ValueError as error:
                values.append(math.nan)
                faults.append((line, f"left out the {attribute}: {error}"))
        count = sum(value > 0 for value in values)
        if count > best_count:
            best_values = values
            best_count = count
            best_faults = faults
    for line, fault in best_faults:
        table.source.account.warn(line, fault)
    return best_values
