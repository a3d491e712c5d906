"""What a table's numbers say of its layout: whether they run along the rows or down the columns, and which do."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stormdepth.connectors.readers.tables.sheets.cells import MISSING, looks_numeric
from stormdepth.connectors.readers.tables.sheets.dates import looks_timed, mostly
from stormdepth.core.kernel.jit import Floats

from . import positions
from .grid import NoTable, Table
from .layout import written

_ROWS, _COLUMNS = 300, 200
_IN_ORDER = 0.75  # neighbours differ by less than this share of what any two do
_ENOUGH = 8  # rows, to tell anything by


class Evidence(NamedTuple):
    """All are False where a table is too small to tell."""

    along: bool  # the values of a row follow on from each other
    down: bool  # those of a column do
    unlike: bool  # neighbouring columns are of quite different sizes, as different quantities are
    enough: bool

    @property
    def upright(self) -> bool:
        return self.down and not self.along


def numbers(table: Table, columns: Sequence[int]) -> Floats:
    """The first rows, with NaN for what is missing or wrong."""
    found = np.column_stack([table.numbers.read_all(table.cells(column)[:_ROWS]) for column in columns])
    return np.where(np.abs(found) < 1e100, found, np.nan)


def _mean(values: Floats) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else 0.0


def _in_order(values: Floats) -> bool:
    """Along the last axis."""
    count = values.shape[-1]
    lags = np.unique(np.linspace(1, count - 1, 12).astype(int))
    gaps = [_mean(np.abs(values[..., lag:] - values[..., :-lag])) for lag in lags]
    return bool(gaps[0] < _IN_ORDER * np.average(gaps, weights=count - lags))


def weigh(table: Table, columns: Sequence[int]) -> Evidence:
    values = numbers(table, columns[:_COLUMNS])
    values = values[:, ~np.isnan(values).all(axis=0)]
    if len(values) < 4 or not values.size:
        return Evidence(False, False, False, False)
    low, middle, high = np.nanquantile(values, [0.1, 0.5, 0.9], axis=0)
    sizes, apart = np.abs(middle), (low[1:] > high[:-1]) | (high[1:] < low[:-1])
    jumps = apart & (np.maximum(sizes[1:], sizes[:-1]) > 3 * np.minimum(sizes[1:], sizes[:-1]))
    enough, moving = len(values) >= _ENOUGH, list(values.T[high > low][:20])
    down = enough and 2 * sum(map(_in_order, moving)) > len(moving)
    along = values.shape[1] > 3 and _in_order(values)
    return Evidence(along, down, 3 * int(jumps.sum()) >= len(jumps) > 0 and len(jumps) < 40, enough)


def _is_class(table: Table, column: int, beside: Sequence[int]) -> bool | None:
    """Whether a column at one end holds a few whole numbers that are no part of the curves. None if it is doubtful.

    `beside` are the other columns, the nearest first.
    """
    values = numbers(table, [column, *beside[:_COLUMNS]])
    own, rest = values[:, 0], values[:, 1:]
    kinds = len(set(own.tolist()))
    if len(beside) < 5 or len(own) < 4 or np.isnan(own).any() or (own % 1).any():
        return False
    leap, step = _mean(np.abs(own - rest[:, 0])), _mean(np.abs(np.diff(rest[:, : max(5, len(beside) // 10)])))
    if kinds > max(2, len(own) / 2):  # serial numbers, if they are far from any sample
        return leap > 10 * _mean(np.abs(rest)) and own.min() > np.nanmax(np.abs(rest), initial=0)
    if kinds == 1 or _mean(np.sign(rest % 1)) < 0.5:  # curves may well start from one number, or be whole numbers
        return None if leap > 10 * max(step, _mean(np.abs(np.diff(rest)))) and kinds <= 10 else False
    return leap > 1.5 * step or None


def without_class(table: Table, values: tuple[int, ...]) -> tuple[int, ...]:
    """For a table with no header, which may have each curve's class at either end."""
    for end, *beside in (values, values[::-1]) if values else ():
        verdict, number = _is_class(table, end, beside), end + 1
        if verdict:
            keep = written(table, values)
            table.source.skip(
                0, f"column {number} is set aside, as a class or a serial number; to keep it, give --values {keep}"
            )
            return tuple(at for at in values if at != end)
        if verdict is None:
            table.source.skip(0, f"column {number} is read as a sample; if it is a class, give --ignore {number}")
    return values


def on_the_axis(table: Table, values: tuple[int, ...]) -> tuple[int, ...]:
    """Where nearly all the titles are of one sort, the others are of something else."""
    shared = positions.shared_stem([table.header[at] for at in values])
    placed = tuple(at for at in values if positions.is_position(table.header[at]))
    if len(placed) < 0.7 * len(values) and shared not in (None, "letter"):
        placed = tuple(at for at in values if positions.stem(table.header[at]) == shared)
    if len(placed) < max(4, 0.7 * len(values)) or placed == values:
        return values
    others = written(table, [at for at in values if at not in placed])
    table.source.remarks.append(f"set aside what does not lie along the curves: {others}")
    return placed


def check_rows_alike(table: Table, columns: Sequence[int], values: Sequence[int]) -> None:
    """Without a header, little else speaks for a table. Raises NoTable."""
    words = [at for at in columns if not table.is_numeric(at) and not mostly(looks_timed, table.cells(at))]
    if len(words) > max(2, len(values) // 4) or any(values[0] < at < values[-1] for at in words):
        raise NoTable("it has no header, and its lines mix words with numbers")

    def is_other(cells: list[str]) -> bool:
        within = cells[values[0] : values[-1] + 1]
        wordy = any(not looks_numeric(cell) and cell.lower() not in MISSING for cell in within)
        return wordy and 1 < len(cells) != table.width and cells[0][:1] != "#"

    odd = [line for line, cells in table.sample if len(cells) != table.width and is_other(cells)]
    if len(odd) > max(1, len(table.sample) // 200):
        raise NoTable(f"it has no header, and its rows are of more than one kind, as on lines {odd[0]} and {odd[1]}")
