"""Read the rows of a long table into arrays. Such a table may have millions of rows, so no row becomes an object."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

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
        if self.value_lines is not None:
            return np.asarray(self.value_lines[start:end][~is_missing])
        return self.lines[start:end][~is_missing.all(axis=1)] if is_missing.any() else self.lines[start:end]

    def __len__(self) -> int:
        return len(self.lines)

    def take(self, rows: Indices) -> "SampleRows":
        """Return the given rows, in the given order."""
        return replace(
            self, lines=self.lines[rows], curves=self.curves[rows], times=self.times[rows], values=self.values[rows]
        )

    def run_starts(self) -> Indices:
        """Return the first row of each run of rows of one curve. Once the rows are sorted, each curve is one run."""
        return np.flatnonzero(np.diff(self.curves, prepend=-1))


class LongTable(NamedTuple):
    """The usable rows of a table, in the file's order.

    If the layout has a variable column, `variables` gives each row's index into `variable_names`. Otherwise it is
    all zeros, and there are no names.
    """

    rows: SampleRows
    variables: Indices
    variable_names: list[str]


class LabelEncoder:
    """Gives each label of a column a code, in order of first appearance. Labels that print alike share a code."""

    def __init__(self) -> None:
        self.code_of_label: dict[str, int] = {}
        self._code_of_cell: dict[str, int] = {}

    def encode(self, cells: Sequence[str]) -> Indices:
        if isinstance(cells, ArrowColumn):
            distinct_cells, indices = cells.distinct
            return np.asarray(self.encode(distinct_cells)[indices])
        for cell in dict.fromkeys(cells):
            if cell not in self._code_of_cell:
                self._code_of_cell[cell] = self.code_of_label.setdefault(clean_label(cell), len(self.code_of_label))
        return np.fromiter(map(self._code_of_cell.__getitem__, cells), np.intp, len(cells))


def number_combinations(columns: Sequence[Indices]) -> tuple[Indices, Indices]:
    """Number the distinct combinations of codes in some columns, in order of first appearance.

    Return the number of each row's combination, and the first row of each combination.

    >>> numbers, first_rows = number_combinations([np.array([5, 5, 2, 5]), np.array([0, 0, 0, 1])])
    >>> numbers.tolist(), first_rows.tolist()
    ([0, 0, 1, 2], [0, 2, 3])
    """
    # Equal rows usually come in runs, so only the first row of each run is sorted.
    run_starts = np.flatnonzero(np.any([np.diff(column, prepend=-1) for column in columns], axis=0))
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


def rows_with_ids(ids: Indices, blank: int) -> Indices | slice:
    """Return the row from which each row takes its id, given the code of each row's id and the code of a blank cell.

    That is the row itself, unless the table gives an id only in its curve's first row, as a spreadsheet may. The
    evidence is that the first row has an id, most rows have none, and no id appears twice.
    """
    given = ids[ids != blank] if blank >= 0 else ids
    if ids[0] == blank or 2 * len(given) >= len(ids) or len(np.unique(given)) < len(given):
        return slice(None)
    return latest_row_where(ids != blank)


def read_values(
    table: Table, columns: Sequence[int], lines: Indices, cells: Mapping[int, Sequence[str]], whole_row: bool
) -> Floats:
    """Return the numbers in some columns. A cell that is no number is infinite if it costs its `whole_row`, else NaN."""
    values = np.column_stack([table.numbers.read_all(cells[column]) for column in columns])
    for row, index in np.argwhere(np.isinf(values)).tolist():
        fault = f"{cells[columns[index]][row][:30]!r} is not a number"
        if whole_row:
            table.source.skip(int(lines[row]), f"skipped the row: {fault}", Reason.BAD_NUMBER)
        else:
            table.source.account.warn(
                int(lines[row]), f"left out a value under {table.titles[columns[index]]!r}: {fault}"
            )
            values[row, index] = np.nan
    return values


def _identify_curves(
    layout: Layout, codes: Mapping[int, Indices], labels: Mapping[int, list[str]], row_count: int
) -> tuple[Indices, list[CurveKey], list[str]]:
    """Return the curve of each row, and the key and the name of each curve.

    For each column of labels, `codes` has every row's index into that column's list in `labels`.
    """
    group_column = layout.labels.get("group")
    key_codes = [codes[column] for column in (group_column, *layout.ids) if column is not None]
    curves, first_rows = number_combinations(key_codes or [np.zeros(row_count, np.intp)])
    blanks = [""] * len(first_rows)

    def label_of_each_curve(column: int | None) -> list[str]:
        if column is None:
            return blanks
        return [labels[column][code] for code in codes[column][first_rows].tolist()]

    id_parts = [label_of_each_curve(column) for column in layout.ids] or [blanks]
    ids = ["/".join(parts) for parts in zip(*id_parts, strict=True)]
    keys = list(zip(label_of_each_curve(group_column), ids, strict=True))
    return curves, keys, label_of_each_curve(layout.labels.get("name"))


def read_rows(table: Table, layout: Layout, clock: Clock | None) -> LongTable | None:
    """Read every row of a table, and then close the table. Return None if no row is usable."""
    label_columns = [*layout.ids, *layout.labels.values()]
    if layout.variable_column is not None:
        label_columns.append(layout.variable_column)
    encoders = {column: LabelEncoder() for column in label_columns}

    # Each block gives a list of arrays: the lines, the times, the values, and the codes of each column of labels.
    blocks = []
    rows_read = 0
    for lines, cells in table.data_columns([*encoders, *layout.time.values(), *layout.values]):
        counts = np.arange(rows_read, rows_read + len(lines), dtype=float)
        times = clock.read_all(lines, clock.texts(cells)) if clock else counts
        values = read_values(table, layout.values, lines, cells, whole_row=layout.form == "long")
        is_skipped = np.isnan(times) | np.isinf(values).any(axis=1)
        rows_read += len(lines)
        arrays = [lines, times, values, *(encoder.encode(cells[column]) for column, encoder in encoders.items())]
        if is_skipped.any():
            arrays = [array[~is_skipped] for array in arrays]
        blocks.append(arrays)
    table.close()
    if not any(len(block_lines) for block_lines, *_ in blocks):
        return None

    lines, times, values, *code_arrays = (np.concatenate(arrays) for arrays in zip(*blocks, strict=True))
    codes = dict(zip(encoders, code_arrays, strict=True))
    for column in layout.ids:
        codes[column] = codes[column][rows_with_ids(codes[column], encoders[column].code_of_label.get("", -1))]
    labels = {column: list(encoder.code_of_label) for column, encoder in encoders.items()}
    curves, keys, names = _identify_curves(layout, codes, labels, len(lines))
    rows = SampleRows(lines, curves, times, values, keys, names, [table.titles[column] for column in layout.values])
    if layout.variable_column is None:
        return LongTable(rows, np.zeros(len(lines), np.intp), [])
    return LongTable(rows, codes[layout.variable_column], labels[layout.variable_column])
