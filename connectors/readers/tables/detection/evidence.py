"""What a table's numbers show about its layout, where its titles leave the question open.

A curve is smooth: neighbouring samples differ less than samples that lie far from each other. So the direction in
which the numbers are smooth, along the rows or down the columns, is the direction in which the curves run. This
module also finds the columns of a wide table that are not samples, and rejects text that only resembles a table.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stormdepth.connectors.readers.tables.sheets.cells import MISSING, looks_numeric, mostly
from stormdepth.connectors.readers.tables.sheets.dates import looks_like_duration
from stormdepth.core.kernel.jit import Floats

from . import positions
from .grid import HUGE, NoTable, Table
from .layout import option_text

# Only this many rows and columns are examined, which bounds the cost for a large table.
_MAX_ROWS = 300
_MAX_COLUMNS = 200
# Values are smooth if neighbours differ by less than this fraction of the mean difference between any two.
_SMOOTHNESS = 0.75
_ENOUGH_ROWS = 8  # With fewer rows, a column may be smooth by chance.


class Evidence(NamedTuple):
    """How the numbers in some columns vary. Every field is False if the table is too small to tell.

    Attributes
    ----------
    smooth_along_rows : bool
        The values in a row follow on from each other, as they would if each row were a curve.
    smooth_down_columns : bool
        The values in most columns follow on from each other, as they would if the rows were steps in time.
    different_quantities : bool
        Neighbouring columns are of quite different sizes, as a height, a weight and an income are.
    enough_rows : bool
        There are enough rows to judge the columns by.
    """

    smooth_along_rows: bool = False
    smooth_down_columns: bool = False
    different_quantities: bool = False
    enough_rows: bool = False

    @property
    def smooth_only_down_columns(self) -> bool:
        return self.smooth_down_columns and not self.smooth_along_rows


def first_numbers(table: Table, columns: Sequence[int]) -> Floats:
    """Return the first rows of some columns as a matrix, with NaN for a cell that is missing or is not a number."""
    values = np.column_stack([table.numbers.read_all(table.cells(column)[:_MAX_ROWS]) for column in columns])
    return np.where(np.abs(values) < HUGE, values, np.nan)


def _mean(values: Floats) -> float:
    """Return the mean of the values that are not NaN, or 0 if there are none."""
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else 0.0


def is_smooth(values: Floats) -> bool:
    """Return whether neighbours along the last axis differ less than any two values on that axis do.

    The mean difference over all pairs is estimated from up to 12 lags, each weighted by its number of pairs.

    >>> is_smooth(np.array([1.0, 2, 3, 4, 5, 6])), is_smooth(np.array([1.0, 6, 2, 5, 3, 4]))
    (True, False)
    """
    count = values.shape[-1]
    lags = np.unique(np.linspace(1, count - 1, 12).astype(int))
    differences = [_mean(np.abs(values[..., lag:] - values[..., :-lag])) for lag in lags]
    return bool(differences[0] < _SMOOTHNESS * np.average(differences, weights=count - lags))


def _are_different_quantities(low: Floats, median: Floats, high: Floats) -> bool:
    """Return whether the size jumps between at least a third of the neighbouring columns, given their quantiles.

    At a jump, the two columns' ranges do not overlap, and their medians differ more than threefold. A table of more
    than 40 columns is not taken for a list of different quantities.
    """
    sizes = np.abs(median)
    do_not_overlap = (low[1:] > high[:-1]) | (high[1:] < low[:-1])
    jumps = do_not_overlap & (np.maximum(sizes[1:], sizes[:-1]) > 3 * np.minimum(sizes[1:], sizes[:-1]))
    return 0 < len(jumps) < 40 and 3 * int(jumps.sum()) >= len(jumps)


def measure(table: Table, columns: Sequence[int]) -> Evidence:
    """Measure how the numbers in some columns vary."""
    values = first_numbers(table, columns[:_MAX_COLUMNS])
    values = values[:, ~np.isnan(values).all(axis=0)]
    row_count, column_count = values.shape
    if row_count < 4 or not column_count:
        return Evidence()
    low, median, high = np.nanquantile(values, [0.1, 0.5, 0.9], axis=0)
    enough_rows = row_count >= _ENOUGH_ROWS
    varying_columns = list(values.T[high > low][:20])
    return Evidence(
        smooth_along_rows=column_count > 3 and is_smooth(values),
        smooth_down_columns=enough_rows and 2 * sum(map(is_smooth, varying_columns)) > len(varying_columns),
        different_quantities=_are_different_quantities(low, median, high),
        enough_rows=enough_rows,
    )


def _holds_classes(table: Table, column: int, others: Sequence[int]) -> bool | None:
    """Return whether a column at one end holds classes or serial numbers and not samples, or None if that is in doubt.

    A class is a whole number, and the curve does not lead on from it. In the row "2, 5.31, 5.40, 5.52", the jump
    from 2 to 5.31 is far larger than the steps that follow. `others` has the nearest column first.
    """
    values = first_numbers(table, [column, *others[:_MAX_COLUMNS]])
    candidates = values[:, 0]
    samples = values[:, 1:]
    if len(others) < 5 or len(candidates) < 4 or np.isnan(candidates).any() or (candidates % 1).any():
        return False
    class_count = len(set(candidates.tolist()))
    jump = _mean(np.abs(candidates - samples[:, 0]))
    nearby_step = _mean(np.abs(np.diff(samples[:, : max(5, len(others) // 10)])))

    # There are too many values for classes. They are serial numbers only if they are far larger than any sample.
    if class_count > max(2, len(candidates) / 2):
        sizes = np.abs(samples)
        return bool(jump > 10 * _mean(sizes) and candidates.min() > np.nanmax(sizes, initial=0))

    # Curves may all start from the same number, or consist of whole numbers. Then even a large jump proves nothing.
    samples_are_mostly_whole = _mean(np.sign(samples % 1)) < 0.5
    if class_count == 1 or samples_are_mostly_whole:
        usual_step = max(nearby_step, _mean(np.abs(np.diff(samples))))
        return None if jump > 10 * usual_step and class_count <= 10 else False

    return True if jump > 1.5 * nearby_step else None


def without_class_column(table: Table, values: tuple[int, ...]) -> tuple[int, ...]:
    """Return the value columns of a wide table without a header, less a column of classes at either end.

    Data sets for classification are often written so. A warning says what was done and how to override it.
    """
    for end, *others in (values, values[::-1]) if values else ():
        holds_classes = _holds_classes(table, end, others)
        if holds_classes:
            advice = f"to keep it, give --values {option_text(table, values)}"
            table.source.account.warn(0, f"column {end + 1} is set aside, as a class or a serial number; {advice}")
            return tuple(column for column in values if column != end)
        if holds_classes is None:
            table.source.account.warn(
                0, f"column {end + 1} is read as a sample; if it is a class, give --ignore {end + 1}"
            )
    return values


def columns_on_the_axis(table: Table, values: tuple[int, ...]) -> tuple[int, ...]:
    """Return the value columns of a wide table with a header, less those whose titles do not fit the others.

    In "weight, 400nm, 401nm, 402nm, 403nm", the weight is not part of the curve. Columns are left out only if at
    least four titles, and at least 70% of them, are positions or share a stem.
    """
    header = table.header
    on_axis = tuple(column for column in values if positions.is_position(header[column]))
    shared_stem = positions.shared_stem([header[column] for column in values])
    if len(on_axis) < 0.7 * len(values) and shared_stem not in (None, positions.LETTER_STEM):
        on_axis = tuple(column for column in values if positions.stem(header[column]) == shared_stem)
    return values if len(on_axis) < max(4, 0.7 * len(values)) else on_axis


def check_rows_alike(table: Table, columns: Sequence[int], values: Sequence[int]) -> None:
    """Check that a text without a header is regular enough to be a table, since little else shows that it is one.

    `columns` are all the columns in use, and `values` those that would hold the samples. Raises NoTable if many columns
    hold words, or words stand among the samples, as in a log. It is also raised if several rows of another length hold
    words, as the line that introduces each storm does in many agencies' formats.
    """
    words = [column for column in columns if not table.is_numeric(column)]
    words = [column for column in words if not mostly(looks_like_duration, table.cells(column))]
    if len(words) > max(2, len(values) // 4) or any(values[0] < column < values[-1] for column in words):
        raise NoTable("it has no header, and its lines mix words with numbers")

    def is_another_kind(cells: list[str]) -> bool:
        if len(cells) == table.width or len(cells) <= 1 or cells[0].startswith("#"):
            return False
        samples = cells[values[0] : values[-1] + 1]
        return any(not looks_numeric(cell) and cell.lower() not in MISSING for cell in samples)

    odd_lines = [line for line, cells in table.sample if is_another_kind(cells)]
    if len(odd_lines) > max(1, len(table.sample) // 200):
        raise NoTable(f"it has no header, and its rows are of more than one kind, as on line {odd_lines[0]}")
