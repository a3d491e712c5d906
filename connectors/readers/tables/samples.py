"""Read the rows of a long table or a table of fixes into arrays. There may be millions, so no row is an object."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from stormdepth.connectors.readers.account import Reason
from stormdepth.core.kernel.jit import Floats, Indices

from .detection.clock import Clock
from .detection.grid import Table
from .detection.layout import Layout
from .sheets.arrow import ArrowColumn
from .sheets.cells import clean_label

CurveKey = tuple[str, str]  # A curve's key is its group and its id.
ValueReader = Callable[[Table, Layout, Indices, Mapping[int, Sequence[str]]], Floats]


@dataclass
class SampleRows:
    """The samples of all the curves in a table. Each array has one entry for each row.

    Attributes
    ----------
    lines : ndarray of int
        The row's line number in the file.
    curves : ndarray of int
        The row's curve, as an index into `keys` and `names`.
    times : ndarray of float
        The row's time.
    values : ndarray of shape (rows, len(titles))
        The row's values, with NaN for a missing value.
    keys : list of (str, str)
        The group and the id of each curve.
    names : list of str
        The name of each curve, which may be empty.
    titles : list of str
        The title of each column of `values`.
    value_lines : ndarray of int, optional
        The line of each value, if a sample's values come from several lines.
    """

    lines: Indices
    curves: Indices
    times: Floats
    values: Floats
    keys: list[CurveKey]
    names: list[str]
    titles: list[str]
    value_lines: Indices | None = None

    def lines_with_values(self, start: int, end: int) -> Indices:
        """Return the lines that give any value to a range of rows."""
        is_missing = np.isnan(self.values[start:end])
        lines = self.lines[:, None] if self.value_lines is None else self.value_lines
        return np.broadcast_to(lines[start:end], is_missing.shape)[~is_missing]

    def __len__(self) -> int:
        return len(self.lines)

    def take(self, rows: Indices) -> "SampleRows":
        """Return the given rows, in the given order."""
        return replace(
            self, lines=self.lines[rows], curves=self.curves[rows], times=self.times[rows], values=self.values[rows]
        )

    def run_starts(self) -> Indices:
        """Return the first row of each run of rows of one curve. Once the rows are sorted, each curve is one run."""
        return np.flatnonzero(np.append(True, self.curves[1:] != self.curves[:-1]))


class LabelColumn:
    """A column of labels. Each has a code, in order of first appearance, and labels that print alike share a code."""

    def __init__(self) -> None:
        self.codes: Indices = np.zeros(0, np.intp)  # `read_rows` sets this to each usable row's code.
        self.code_of_label: dict[str, int] = {}
        self._code_of_cell = cache(
            lambda cell: self.code_of_label.setdefault(clean_label(cell), len(self.code_of_label))
        )

    def encode(self, cells: Sequence[str]) -> Indices:
        if isinstance(cells, ArrowColumn):
            distinct_cells, indices = cells.distinct
            return np.asarray(self.encode(distinct_cells)[indices])
        return np.fromiter(map(self._code_of_cell, cells), np.intp, len(cells))

    def labels(self, rows: Indices | slice = slice(None)) -> list[str]:
        return list(np.array(list(self.code_of_label), object)[self.codes[rows]])

    def fill_down(self) -> None:
        """Copy each id into the blank cells below it, if the table gives an id only in its curve's first row.

        A spreadsheet may be written so. The evidence is that the first row has an id, most rows have none, and no id
        appears twice.
        """
        has_id = self.codes != self.code_of_label.get("", -1)
        if has_id[0] and len(self.code_of_label) - 1 == has_id.sum() < len(has_id) / 2:
            self.codes = self.codes[latest_row_where(has_id)]


def number_combinations(columns: Sequence[Indices]) -> tuple[Indices, Indices]:
    """Number the distinct combinations of codes in some columns, in order of first appearance.

    Return the number of each row's combination, and the first row of each combination.

    >>> numbers, first_rows = number_combinations([np.array([5, 5, 2, 5]), np.array([0, 0, 0, 1])])
    >>> numbers.tolist(), first_rows.tolist()
    ([0, 0, 1, 2], [0, 2, 3])
    """
    # Equal rows usually come in runs, so only the first row of each run is sorted.
    run_starts = np.flatnonzero(np.append(True, np.any([column[1:] != column[:-1] for column in columns], axis=0)))
    run_lengths = np.diff(run_starts, append=len(columns[0]))
    combined = columns[0][run_starts]
    for column in columns[1:]:
        codes = column[run_starts]
        # Renumbering after each column keeps the product from overflowing.
        _, combined = np.unique(combined * (codes.max() + 1) + codes, return_inverse=True)
    _, first_runs, sorted_number_of_run = np.unique(combined, return_index=True, return_inverse=True)
    by_appearance = np.argsort(first_runs)
    number_of_run = np.argsort(by_appearance)[sorted_number_of_run]
    return np.repeat(number_of_run, run_lengths), run_starts[first_runs[by_appearance]]


def latest_row_where(condition: NDArray[np.bool_]) -> Indices:
    """Return, for each row, the index of the latest row up to and including it at which a condition holds.

    >>> latest_row_where(np.array([True, False, True, False, False])).tolist()
    [0, 0, 2, 2, 2]
    """
    return np.maximum.accumulate(np.where(condition, np.arange(len(condition)), 0))


def read_values(table: Table, layout: Layout, lines: Indices, cells: Mapping[int, Sequence[str]]) -> Floats:
    """Return the numbers in the value columns. A cell that is no number costs its row, in a table of the form `long`.

    Such a cell is then infinite. In the other forms only the one value is lost, and it is NaN.
    """
    values = np.column_stack([table.numbers.read_all(cells[column]) for column in layout.values])
    for row, index in np.argwhere(np.isinf(values)).tolist() if np.isinf(values).any() else ():
        column = layout.values[index]
        fault = f"{cells[column][row][:30]!r} is not a number"
        if layout.form == "long":
            table.source.skip(int(lines[row]), f"skipped the row: {fault}", Reason.BAD_NUMBER)
        else:
            table.source.account.warn(int(lines[row]), f"left out a value under {table.titles[column]!r}: {fault}")
            values[row, index] = np.nan
    return values


def read_rows(
    table: Table, layout: Layout, clock: Clock | None, more_labels: Iterable[int] = (), read: ValueReader = read_values
) -> tuple[SampleRows, dict[int, LabelColumn]] | None:
    """Read every row of a table in the file's order, and then close the table. Return None if no row is usable.

    Beside the rows, the result has the layout's columns of labels and `more_labels`, which a short row may lack.
    Without a clock, the rows are counted. `read` converts a block's values, and makes them infinite to skip a row.
    """
    needed = [*layout.ids, *layout.time.values(), *layout.values]
    variable = () if layout.variable_column is None else (layout.variable_column,)
    columns = {column: LabelColumn() for column in (*layout.ids, *layout.labels.values(), *variable, *more_labels)}

    # Each block gives a list of arrays: the lines, the times, the values, and the codes of each column of labels.
    blocks = []
    rows_read = 0
    for lines, cells in table.data_columns([*columns, *needed], 1 + max(*needed, *variable, 0)):
        times = clock.read_all(lines, cells) if clock else np.arange(rows_read, rows_read + len(lines), dtype=float)
        values = read(table, layout, lines, cells)
        rows_read += len(lines)
        arrays = [lines, times, values, *(labels.encode(cells[column]) for column, labels in columns.items())]
        if np.isnan(times).any() or np.isinf(values).any():
            arrays = [array[~(np.isnan(times) | np.isinf(values).any(axis=1))] for array in arrays]
        blocks.append(arrays)
    table.close()
    if not any(len(block_lines) for block_lines, *_ in blocks):
        return None

    lines, times, values, *code_arrays = (np.concatenate(arrays) for arrays in zip(*blocks, strict=True))
    for (column, labels), codes in zip(columns.items(), code_arrays, strict=True):
        labels.codes = codes
        if column in layout.ids:
            labels.fill_down()
    key_columns = [columns[column] for column in (layout.labels.get("group"), *layout.ids) if column is not None]
    curves, first_rows = number_combinations([labels.codes for labels in key_columns] or [np.zeros_like(lines)])
    if clock and clock.local_times:
        series = curves + sum(len(first_rows) * columns[column].codes for column in variable) if variable else curves
        times = clock.local_times.to_utc(times, values, series, lines)

    def label_of_each_curve(column: int | None) -> list[str]:
        return [""] * len(first_rows) if column is None else columns[column].labels(first_rows)

    ids = map("/".join, zip(*map(label_of_each_curve, layout.ids or [None]), strict=True))
    keys = list(zip(label_of_each_curve(layout.labels.get("group")), ids, strict=True))
    titles = [table.titles[column] for column in layout.values]
    return SampleRows(
        lines, curves, times, values, keys, label_of_each_curve(layout.labels.get("name")), titles
    ), columns
