"""Find the columns and the numbers of a table that are not measurements. Files and data frames use these rules."""

import re
from collections.abc import Sequence

import numpy as np

from stormdepth.core.geometry import MAX_MAGNITUDE
from stormdepth.core.kernel.jit import Floats, Indices

from .titles import are_coordinates, simplify

# Loggers and archives write these numbers for a missing value: runs of nines, the ends of the 16-bit integers, and
# the fill values of netCDF and of climate models.
_NINES = [float("9" * whole + "." + "9" * decimals) for whole in range(2, 9) for decimals in range(4)]
_MARKS = [
    *(-nines for nines in _NINES),
    *(nines for nines in _NINES if nines > 99),
    *(-32768, -32767, 32767, 65535, 1e20, 1e30, -1e30, 9.96921e36, 3.4028235e38, -3.4028235e38),
]
MARK_TOLERANCE = 1e-7  # A mark that was stored in 32 bits is this inexact.
_LEAST_SAMPLES = 4  # In shorter curves a column may stand still or count by chance.
# A column with one of these titles says who or what made a curve.
_CIRCUMSTANCE_TITLE = re.compile(
    r"(operator|staff|worker|employee|user|shift|crew|line|plant|site|station|machine|recipe|program|product|part|order"
    r"|job|serial|tool)(id|no|nr|num|number|code)?"
)


def missing_value_marks(values: Floats) -> list[float]:
    """Return the numbers among one variable's values that stand for a missing value.

    Such a number is one of the customary marks, and lies farther from the other values than their range is wide, and
    by more than a quarter of its own size.

    >>> missing_value_marks(np.array([11.5, -9999, 12.1, 14.0])), missing_value_marks(np.array([9950, 9999, 9970.0]))
    ([-9999.0], [])
    """
    rest = values[np.isfinite(values)]
    candidates = []
    for extreme in (np.min, np.max):
        while len(rest) and np.isclose(end := extreme(rest), _MARKS, rtol=MARK_TOLERANCE, atol=0).any():
            candidates.append(float(end))
            rest = rest[rest != end]
    if not candidates or not len(rest):
        return []
    low = float(rest.min())
    high = float(rest.max())
    return [mark for mark in candidates if max(low - mark, mark - high) > max(high - low, abs(mark) / 4)]


def _why_no_variable(column: Floats, within_curve: Indices, title: str) -> str | None:
    steps = np.diff(column)[within_curve]
    steps = steps[~np.isnan(steps)]
    if not len(steps):
        return None
    # Where the curves' rows are interleaved, a counter of rows takes longer steps, but it still skips few numbers.
    skips_few = 0.9 * len(column) <= np.ptp(column) + 1 <= 1.1 * len(column) and not (steps % 1).any()
    if steps.min() > 0 and (skips_few or np.count_nonzero(steps == 1) >= 0.9 * len(steps)):
        return "it counts the rows"
    differs_between_curves = np.nanmin(column) < np.nanmax(column)
    if not steps.any() and (differs_between_curves or _CIRCUMSTANCE_TITLE.fullmatch(simplify(title))):
        return "it never changes within a curve"
    return None


def columns_that_are_not_variables(values: Floats, curves: Indices, titles: Sequence[str]) -> dict[int, str]:
    """Return the columns of numbers that only count the rows or describe a whole curve, each with the reason.

    A column that has one value throughout is kept unless its title speaks against it, since it may be a sensor that is
    idle in every good cycle. Coordinates are always kept, and so is at least one column.

    Parameters
    ----------
    values : ndarray of shape (rows, columns)
        The samples of all the curves, sorted by curve and time.
    curves : ndarray of int
        The curve of each row.
    titles : sequence of str
        The title of each column.

    Examples
    --------
    >>> values = np.c_[np.arange(70.0, 78), np.repeat([104, 107], 4), [2, 5, 3, 1, 2, 6, 3, 1]]
    >>> columns_that_are_not_variables(values, np.repeat([0, 1], 4), ["record", "operator", "pressure"])
    {0: 'it counts the rows', 1: 'it never changes within a curve'}
    """
    if len(titles) < 2 or are_coordinates(titles):
        return {}
    within_curve = np.flatnonzero(curves[1:] == curves[:-1])
    if len(curves) < _LEAST_SAMPLES * (len(curves) - len(within_curve)):
        return {}
    reasons = {}
    first_rows = within_curve[:200]
    for index, (column, title) in enumerate(zip(values.T, titles, strict=True)):
        # Most variables fall somewhere in their first rows, which spares a pass through a long table.
        falls = (column[first_rows + 1] < column[first_rows]).any()
        if not falls and (reason := _why_no_variable(column.clip(-MAX_MAGNITUDE, MAX_MAGNITUDE), within_curve, title)):
            reasons[index] = reason
    return reasons if len(reasons) < len(titles) else {}
