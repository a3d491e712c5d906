"""Conformal p-values, which rank a curve's score among the scores of the reference curves.

A nonconformity score is any statistic that is larger for a more unusual curve. The references' own scores are the
calibration scores. If a new curve is exchangeable with the references, then its p-value is at most a significance
level (a budget) with a probability of at most that level, whatever the distribution of the scores.
"""

from bisect import bisect_right
from collections.abc import Sequence
from math import inf
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from stormdepth.core.kernel.jit import Floats


@overload
def p_value_from_counts(at_least: int, total: int) -> float: ...
@overload
def p_value_from_counts(at_least: NDArray[np.integer[Any]], total: int) -> Floats: ...
def p_value_from_counts(at_least: int | NDArray[np.integer[Any]], total: int) -> float | Floats:
    """Return the conformal p-value, (1 + at_least) / (1 + total).

    The added 1 counts the curve itself, so a p-value is never 0.

    Parameters
    ----------
    at_least : int or ndarray of int
        The number of calibration scores that are at least as large as the curve's score. An array holds the counts
        of several curves.
    total : int
        The number of calibration scores. It does not include the curve's own score.

    Returns
    -------
    float or ndarray of float
        A p-value for each count.

    Examples
    --------
    >>> p_value_from_counts(0, 19)
    0.05
    >>> p_value_from_counts(np.array([0, 1, 3]), 3)
    array([0.25, 0.5 , 1.  ])
    """
    return (1 + at_least) / (1 + total)


def conformal_p_value(score: float, calibration: Floats) -> float:
    """Return the conformal p-value of a score that is not among the calibration scores.

    Ties count against the curve's being unusual: a calibration score that equals `score` raises the p-value.

    Parameters
    ----------
    score : float
        The curve's nonconformity score.
    calibration : ndarray of shape (n,)
        The references' scores, in any order.

    Returns
    -------
    float
        A p-value from 1 / (n + 1) to 1.

    Examples
    --------
    >>> calibration = np.array([45.0, 30, 60, 45])
    >>> conformal_p_value(70, calibration), conformal_p_value(45, calibration)
    (0.2, 0.8)
    """
    return p_value_from_counts(int(np.count_nonzero(calibration >= score)), len(calibration))


def conformal_threshold(ascending: Sequence[float] | Floats, budget: float) -> float:
    """Return the value that a new score must exceed for its p-value to be at most the budget.

    Parameters
    ----------
    ascending : sequence of float
        The calibration scores, sorted from the lowest to the highest.
    budget : float
        The significance level, from 0 to below 1.

    Returns
    -------
    float
        One of the calibration scores. It is infinity if there are too few of them for any p-value to be that small.

    Examples
    --------
    >>> [conformal_threshold([30, 45, 45, 60], budget) for budget in (0.1, 0.2, 0.4)]
    [inf, 60, 45]
    """
    total = len(ascending)
    # The p-value is within the budget for as long as fewer than `limit` calibration scores reach the new score.
    limit = bisect_right(range(total), budget, key=lambda at_least: p_value_from_counts(at_least, total))
    return ascending[-limit] if limit else inf
