"""Take the units off cells such as "6.5 kW" and "$4.20", so that their columns hold plain numbers."""

import re
from collections.abc import Sequence
from itertools import zip_longest
from operator import gt, ne
from statistics import mode

from stormdepth.connectors.readers.source import Source
from stormdepth.core.batch.titles import find_columns

from .blocks import Row, Sheet
from .cells import NumberReader, looks_numeric, mostly, normalise
from .dates import looks_like_date, looks_like_duration, read_duration

# The groups are a currency, the number and a unit. An ordinal such as "2nd" and a term such as "3 Mo" are no amounts.
_NO_UNIT = "(?i:st|nd|rd|th|mos?|months?|y|yrs?|years?)$"
_AMOUNT = re.compile(rf"([$€£¥]?) ?([-+]?[\d.,]*\d) ?(?!{_NO_UNIT})((?:[^\W\d_]|[°$€£¥])[\w/°^· ]{{0,9}})?")
# The groups are an SI prefix and its unit. The Greek letter is the prefix for micro.
_PREFIXED = re.compile(r"([GMkchm\u03bcun]?)(Wh|W|VA|V|Ah|A|var|Pa|bar|Hz|g|m|J|Nm|N|l|L|s|Ω)")
_POWERS = {"G": 9, "M": 6, "k": 3, "h": 2, "": 0, "c": -2, "m": -3, "\u03bc": -6, "u": -6, "n": -9}


def _parts(cell: str) -> tuple[str, str, str]:
    """Return a cell's number, the prefix of its unit, and the unit, which is empty unless the cell is an amount."""
    match = _AMOUNT.fullmatch(normalise(cell))
    if not match or not looks_numeric(match[2]):
        return cell, "", ""
    unit = match[1] + (match[3] or "")
    prefixed = _PREFIXED.fullmatch(unit)
    return (match[2], prefixed[1], prefixed[2]) if prefixed else (match[2], "", unit)


def _unit_of(cells: Sequence[str]) -> str:
    """Return the unit of a column of amounts, or "". Ids such as "12A" are none, and nor are durations that run on."""
    if not mostly(lambda cell: _parts(cell)[2], cells) or mostly(looks_like_date, cells):
        return ""
    numbers = [read_duration(cell) for cell in cells if looks_like_duration(cell)]
    runs_on = 2 * len(numbers) > len(cells) and 4 * sum(map(gt, numbers, numbers[1:])) <= len(numbers)
    is_like_ids = not re.search("[ .,$€£¥°]", "".join(cells)) and 2 * sum(map(ne, cells, cells[1:])) < len(cells)
    return "" if runs_on or is_like_ids else mode(filter(None, (_parts(cell)[2] for cell in cells)))


def without_units(source: Source, sheet: Sheet, top: list[Row]) -> Sheet:
    """Return the sheet with plain numbers in its columns of amounts. `top` is the sheet's first rows.

    Amounts with another SI prefix are converted to the commonest, and a cell in another unit is left as it is. In a
    table of positions, "40.5 W" is a longitude and winds have their own reader, so such a table is not changed.
    """
    rows = [cells for _, cells in top]
    if len(rows) < 4 or any("lat" in find_columns(cells) for cells in (sheet.header or [], *rows[:40])):
        return sheet
    body = [cells[: 2 * len(rows[len(rows) // 2])] for cells in rows[1 + len(rows) // 4 :]]  # Titles come before it.
    columns = list(zip_longest(*body, fillvalue=""))
    units = {column: unit for column, cells in enumerate(columns) if (unit := _unit_of(cells))}
    if not units:
        return sheet
    amounts = [_parts(cell) for column in units for cell in columns[column]]
    prefixes = {unit: mode(prefix for _, prefix, other in amounts if other == unit) for unit in set(units.values())}
    numbers = NumberReader([number for number, _, _ in amounts], sheet.separator, source.hints.decimal)
    named = ", ".join(dict.fromkeys(prefixes[unit] + unit for unit in units.values()))
    source.account.remarks.append(f"cells that have a unit are read as numbers in {named}")

    def plain(column: int, cell: str) -> str:
        number, prefix, unit = _parts(cell) if column in units else (cell, "", "")
        if unit != units.get(column):
            return cell
        if prefix == prefixes[unit]:
            return number
        converted = f"{numbers.read_or(number) * 10.0 ** (_POWERS[prefix] - _POWERS[prefixes[unit]]):.12g}"
        return converted.replace(".", ",") if numbers.decimal_comma else converted

    return sheet.rewritten(lambda _, cells: [[plain(column, cell) for column, cell in enumerate(cells)]])
