"""Elastic depth and the depth boxplot, which are Algorithms 1 and 2 of Harris, Tucker, Li and Shand.

A curve's depth is 1 / (1 + its median distance to a set of curves). A typical curve has a high depth, and an outlier
has a low depth.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stormdepth.core.kernel.jit import Floats, Singles, jit


class Boxplot(NamedTuple):
    """A depth boxplot. The box runs from the `median` depth to the `deepest`. A depth below `whisker` is an outlier."""

    whisker: float
    median: float
    deepest: float

    @property
    def can_flag(self) -> bool:
        """Whether any curve could be an outlier. Depths are positive, so none is below a whisker of zero or less."""
        return self.whisker > 0


class Ranking(NamedTuple):
    """The depths of one `kind` in a set of curves, with their whisker. A curve that has no shape has the depth NaN."""

    kind: str
    depths: Floats
    whisker: float

    @property
    def deepest(self) -> int:
        return int(np.nanargmax(self.depths))

    @property
    def central(self) -> NDArray[np.bool_]:
        return np.asarray(self.depths >= np.nanmedian(self.depths))

    @property
    def outliers(self) -> NDArray[np.bool_]:
        return self.depths < self.whisker


def _median_and_max(values: Floats) -> tuple[float, float]:
    """Return the median and the maximum. This reorders `values` in place."""
    middle = len(values) // 2
    values.partition(middle)
    return _median_and_max_of_partitioned(values, middle)


@jit
def _median_and_max_of_partitioned(values: Floats, middle: int) -> tuple[float, float]:
    lower_middle = -np.inf
    maximum = values[middle]
    for k in range(middle):
        lower_middle = max(lower_middle, values[k])
    for k in range(middle, len(values)):
        maximum = max(maximum, values[k])
    median = values[middle] if len(values) % 2 else (lower_middle + values[middle]) / 2
    return median, maximum


def query_depth(distances: Singles) -> float:
    """Return the depth of a curve that is outside the window, given its distances to the references.

    The median includes the curve's zero distance to itself, as it does for a reference.

    >>> query_depth(np.array([1, 3], np.float32))
    0.5
    """
    median, _ = _median_and_max(np.concatenate(((0.0,), distances)))
    return 1 / (1 + median)


def boxplot(depths: Floats, k: float, threshold: float | None = None) -> Boxplot:
    """Return the boxplot of a set of depths.

    Parameters
    ----------
    depths : ndarray of shape (n,)
        At least one depth, and no NaN.
    k : float
        The whisker is median - k * (max - median).
    threshold : float, optional
        The whisker is also no higher than the (1 - threshold) quantile of the depths.

    Examples
    --------
    >>> boxplot(np.array([0.125, 0.5, 0.625]), k=2)
    Boxplot(whisker=0.25, median=0.5, deepest=0.625)
    """
    median, deepest = _median_and_max(depths.astype(float))
    whisker = median - k * (deepest - median)
    if threshold is not None:
        whisker = min(whisker, float(np.quantile(depths, 1 - threshold)))
    return Boxplot(whisker, median, deepest)


def check_boxplot(k: float, threshold: float | None) -> None:
    """Raise ValueError unless these are valid arguments for `boxplot`."""
    if not 0 <= k < np.inf:
        raise ValueError(f"k must be a number, zero or more, not {k}")
    if threshold is not None and not 0 <= threshold <= 1:
        raise ValueError(f"threshold must be between 0 and 1, as in 0.95, not {threshold}")
