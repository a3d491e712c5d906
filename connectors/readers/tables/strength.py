"""Read the winds and pressures of a table of fixes, and convert them to knots and hectopascals.

Throughout this module, `attribute` is "wind" or "pressure".
"""

import math
import re
from collections.abc import Iterable
from statistics import median

import numpy as np

from stormdepth.core.kernel.jit import Floats, Indices

from .detection.grid import Table
from .samples import LabelColumn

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


def _letters_and_digits(text: str) -> str:
    """Reduce a title or a unit to the spelling that the tables above use.

    >>> _letters_and_digits("Max. wind"), _letters_and_digits("m s⁻¹")
    ('maxwind', 'ms1')
    """
    return re.sub(r"[\W_]+", "", text.lower().replace("¹", "1"))


def _read_value(table: Table, attribute: str, factor: float, cell: str) -> float:
    """Convert one cell, which is infinite if it is no number. A unit in it, as in "120 km/h", overrides the factor."""
    match = _NUMBER_WITH_UNIT.fullmatch(cell)
    if match and (unit := _letters_and_digits(match[2])) in _FACTORS[attribute]:
        cell = match[1]
        factor = _FACTORS[attribute][unit]
    return round(table.numbers.read_or(cell, math.inf) * factor, 1)


def _find_factor(table: Table, attribute: str, title: str, unit: str, values: list[float]) -> float | None:
    """Return a column's factor, or None if the column must be left out because its unit is unknown.

    `unit` is the text that may state the unit, such as "kt" or "m/s, 10-min mean". `values` are some of the
    column's numbers.
    """
    factors = _FACTORS[attribute]
    if attribute == "wind" and table.source.hints.wind_unit:
        table.source.obeys("wind_unit")
        unit = table.source.hints.wind_unit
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


def titled_columns(table: Table, header: list[str], attribute: str) -> dict[int, str]:
    """Return each column that is titled as an attribute, the preferred first, with the text that states its unit.

    The unit may end the title ("wind_kt"), stand in brackets ("wind (kt)"), or be in the table's row of units.
    """
    split_titles = [re.split(r"[(\[]", title, maxsplit=1) for title in header]
    simple_titles = [_letters_and_digits(parts[0]) for parts in split_titles]
    columns: dict[int, str] = {}
    for name in _TITLES[attribute].split():
        for column, title in enumerate(simple_titles):
            suffix = title.removeprefix(name)
            if title.startswith(name) and (not suffix or suffix in _FACTORS[attribute]):
                columns.setdefault(column, suffix or "".join(split_titles[column][1:]) or table.unit(column))
    return columns


def read_column(table: Table, attribute: str, column: int, unit: str, cells: LabelColumn) -> Floats | None:
    """Return each row's wind or pressure, or None if the column has none or its unit is unknown."""
    numbers = (_read_value(table, attribute, 1, cell) for cell in cells.code_of_label)
    positive = [number for number in numbers if 0 < number < math.inf]  # Agencies write 0 or -999 for no value.
    factor = _find_factor(table, attribute, table.header[column], unit, positive) if positive else None
    if factor is None:
        return None
    return np.array([_read_value(table, attribute, factor, cell) for cell in cells.code_of_label])[cells.codes]


def fullest(table: Table, attribute: str, columns: Iterable[Floats], rows: list[int], lines: Indices) -> list[float]:
    """Return the winds or pressures of one storm's rows, with NaN where a row has none.

    Agencies measure wind differently, so their columns are never mixed within a storm. The column with the most
    values for this storm is used, and only that column's bad cells are reported.
    """
    candidates = [np.full(len(rows), np.nan), *(column[rows] for column in columns)]
    values = max(candidates, key=lambda values: np.count_nonzero(np.isfinite(values) & (values > 0)))
    for line in lines[rows][np.isinf(values)].tolist():
        table.source.account.warn(line, f"left out the {attribute}: it is not a number")
    return list(np.where(np.isinf(values), np.nan, values).tolist())
