"""Find where a sheet's data start, and which row is the header.

A sheet may have a caption or notes above its header, and a row of units below it:

    Readings from the night shift       a caption, which is ignored
    time,flow,pressure                  the header
    s,l/min,bar                         the units
    0,12.5,1.01                         the first row of data

The data are found first, because their rows resemble each other. The header is then chosen from the rows above them.
A header that consists of numbers or dates, as that of a wide table may, is taken for data at first. The last two
functions recognise such a header.
"""

import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stormdepth.connectors.readers.tables.sheets.blocks import Row
from stormdepth.connectors.readers.tables.sheets.cells import MISSING, looks_like_coordinate, looks_numeric
from stormdepth.connectors.readers.tables.sheets.dates import looks_like_date
from stormdepth.core.batch.titles import find_columns
from stormdepth.core.kernel.jit import Floats

# This matches the power at the end of a unit such as "m s-1" or "km h^-1".
_POWER_OF_MINUS_ONE = re.compile(r"(?<=[sh])(\^|\*\*)?[-⁻][1¹]$")


class Header(NamedTuple):
    """A table's header, with the row of units below it and the rows of data that follow."""

    line: int
    titles: list[str]
    units: list[str]
    data: list[Row]


def is_data(cell: str) -> bool:
    """Return whether a cell is a number, a date or a coordinate, and so is unlikely to be a title or a note."""
    return looks_numeric(cell) or looks_like_date(cell) or looks_like_coordinate(cell)


class _RowPattern(NamedTuple):
    """The number of cells in a row, and which of the first 30 hold data."""

    width: int
    holds_data: tuple[bool, ...]

    @classmethod
    def of(cls, cells: list[str]) -> "_RowPattern":
        return cls(len(cells), tuple(map(is_data, cells[:30])))


def _starts_data(cells: list[str], usual: _RowPattern, ids_have_hash: bool) -> bool:
    """Return whether a row is data: either it has the usual pattern, or it is wide enough and holds enough data.

    The second test admits a first row with missing values, but not a caption that mentions one number.
    """
    if cells[0].startswith("#"):
        return ids_have_hash and _RowPattern.of(cells) == usual
    present = [cell for cell in cells if cell.lower() not in MISSING][:200]
    data_count = sum(map(is_data, present))
    data_needed = 2 if usual.width > 2 else 1
    is_wide_enough = len(cells) >= usual.width or 2 * len(cells) > usual.width + 1
    if is_wide_enough and data_count >= data_needed and 4 * data_count >= len(present):
        return True
    return _RowPattern.of(cells) == usual


def _without_damaged_rows(patterns: list[_RowPattern]) -> list[_RowPattern]:
    """Leave out a row that alone has its width and lies between two like rows of data, however many cells it has."""
    rows_by_width = Counter(pattern.width for pattern in patterns)
    return [
        pattern
        for above, pattern, below in zip([None, *patterns], patterns, [*patterns[1:], None], strict=False)
        if not (rows_by_width[pattern.width] == 1 and above and above == below and sum(above.holds_data) > 1)
    ]


def find_data(rows: list[Row]) -> tuple[int, int] | None:
    """Return the table's width and the index of its first row of data, or None if no row holds data.

    The width is the row length that accounts for the most cells, among the rows that hold any data. Counting cells
    and not rows keeps many short notes from outweighing a few long rows of numbers.
    """
    patterns = [_RowPattern.of(cells) for _, cells in rows[:: max(1, len(rows) // 500)]]
    all_patterns = Counter(_without_damaged_rows(patterns))
    cells_by_width = Counter[int]()
    for pattern, count in all_patterns.items():
        cells_by_width[pattern.width] += count * pattern.width if any(pattern.holds_data) else 0
    if not cells_by_width.total():
        return None
    width = max(cells_by_width, key=cells_by_width.__getitem__)
    data_patterns = [pattern for pattern in all_patterns if pattern.width == width and any(pattern.holds_data)]
    usual = max(data_patterns, key=all_patterns.__getitem__)
    ids_have_hash = 2 * sum(cells[0].startswith("#") for _, cells in rows[-20:]) > len(rows[-20:])
    return width, next((index for index, (_, cells) in enumerate(rows) if _starts_data(cells, usual, ids_have_hash)), 0)


def _is_row_of_units(cells: list[str]) -> bool:
    """Return whether a row could be units, which have no digits.

    Three kinds of digit are allowed: a cell's first character, as in "1" or "1/s", the power in "m s-1", and the
    date in "days since 1900-01-01".
    """
    units = (_POWER_OF_MINUS_ONE.sub("", cell).partition(" since ")[0] for cell in cells)
    return not any(character.isdigit() for unit in units for character in unit[1:])


def _filled_count(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _merit_as_header(row: Row) -> tuple[int, int]:
    """Rank a row by its known titles, such as "time" or "lat", and then by its distinct titles."""
    _, cells = row
    return len(find_columns(cells)), len(set(cells) - {""})


def find_header(above: list[Row], data: list[Row], width: int, separator: str) -> Header:
    """Choose the header from the rows above the data.

    A candidate must be nearly as long as a row of data, and at least half as full. The candidate with the most known
    titles wins, and a tie goes to the one nearest the data. With no candidate, the titles are empty.

    `above` has the rows before the first row of data, and `data` the rest, whose usual length is `width`. Any rows
    between the header and `data` that are not units are added to the data.
    """
    filled_in_data = max(_filled_count(cells) for _, cells in data[:5])
    # Any line of words can be split at spaces, so with that separator a header may lack at most one cell.
    shortest = filled_in_data - 1 if separator == " " else width // 2 + 1
    candidates = [
        (line, cells) for line, cells in above if len(cells) >= shortest and 2 * _filled_count(cells) >= filled_in_data
    ]
    if not candidates:
        return Header(0, [], [], data)
    header_line, titles = max(reversed(candidates), key=_merit_as_header)

    # A header may be written as a comment, as in "# time value".
    if titles[0] == "#" and len(titles) > width:
        titles = titles[1:]
    titles = [titles[0].lstrip("# "), *titles[1:]]

    between = [(line, cells) for line, cells in above if line > header_line]
    units = next((cells for _, cells in between if _is_row_of_units(cells)), [])
    data = [(line, cells) for line, cells in between if not _is_row_of_units(cells)] + data

    # R writes no title for its row names. A trailing separator also adds a cell to each row, but that cell is empty.
    if len(titles) == width - 1 and all(cells[-1] for _, cells in data[:50]):
        titles = ["", *titles]
    return Header(header_line, titles, units, data)


def _is_rising(numbers: Floats) -> bool:
    return len(numbers) > 1 and bool((np.diff(numbers) > 0).all())


def _is_evenly_spaced(numbers: Floats) -> bool:
    steps = np.diff(numbers)
    return len(steps) > 1 and bool(np.ptp(steps) <= 0.02 * abs(steps[0]))


def _is_whole(numbers: Floats) -> bool:
    return bool((numbers == numbers.round()).all())


def starts_with_header(data: list[Row], width: int, numbers_in: Callable[[list[str]], Floats]) -> bool:
    """Return whether the first row of data is really a header, whose titles are mostly numbers or dates.

    An example is "id,400,410,420". The evidence is how the row begins, or that it has dates where the next row has
    none. `numbers_in` returns the numbers among a row's cells.
    """
    _, first_row = data[0]
    titles = [cell for cell in first_row[1:] if is_data(cell)]
    if len(data) < 2 or len(titles) < 2 or len(first_row) < width - 1:
        return False
    _, second_row = data[1]
    is_rising = _is_rising(numbers_in(first_row))
    if all(map(looks_like_date, titles)) and 2 * sum(map(looks_like_date, second_row[1:])) < len(titles):
        return True
    word_over_data = [
        not is_data(upper) and upper.lower() not in MISSING and is_data(lower)
        for upper, lower in zip(first_row[:4], second_row, strict=False)
    ]
    # A known title in the first cell is enough, and so is any word there that stands over data.
    if find_columns(first_row[:1]) or word_over_data[0]:
        return True
    # An empty first cell, or a word further along, is weaker evidence. The numbers must then rise, as an axis does.
    return is_rising and (first_row[0] == "" or any(word_over_data))


def starts_with_positions(rows: list[Floats]) -> bool:
    """Return whether the first of some rows of numbers gives the positions of the samples in the others.

    The row must rise, and it must be evenly spaced, or consist of whole numbers, where another row does not.

    >>> starts_with_positions([np.array([400.0, 410.0, 420.0]), np.array([0.3, 0.9, 0.4])])
    True
    """
    first, *others = rows
    if len(first) <= 2 or not _is_rising(first):
        return False
    return any(is_neat(first) and not all(map(is_neat, others)) for is_neat in (_is_evenly_spaced, _is_whole))
