"""The depth boxplot: Algorithms 1 and 2 of the paper."""

from typing import NamedTuple

import numpy as np

from stormdepth.core.kernel.jit import Floats, Singles, jit


class Boxplot(NamedTuple):
    """A depth below `whisker` is an outlier. The box runs from the `median` depth to the `deepest`."""

    whisker: float
    median: float
    deepest: float

    @property
    def can_flag(self) -> bool:
        """Depths are positive, so none is below a whisker that has fallen to zero."""
        return self.whisker > 0


def _median_and_most(values: Floats) -> tuple[float, float]:
    """It reorders them."""
    half = len(values) // 2
    values.partition(half)
    return _read_split(values, half)


@jit
def _read_split(split: Floats, half: int) -> tuple[float, float]:
    below, most = -np.inf, split[half]
    for k in range(half):
        below = max(below, split[k])
    for k in range(half, len(split)):
        most = max(most, split[k])
    return (split[half] if len(split) % 2 else (below + split[half]) / 2), most


def query_depth(distances: Singles) -> float:
    """The depth of a curve outside the window. As for a member, the median includes its zero distance to itself.

    >>> query_depth(np.array([1, 3], np.float32))
    0.5
    """
    return 1 / (1 + _median_and_most(np.concatenate(((0.0,), distances)))[0])


def boxplot(depths: Floats, k: float, threshold: float | None = None) -> Boxplot:
    """With a `threshold` p, the whisker is also no higher than the (1 - p) quantile of the depths.

    >>> boxplot(np.array([0.125, 0.5, 0.625]), k=2)
    Boxplot(whisker=0.25, median=0.5, deepest=0.625)
    """
    median, deepest = _median_and_most(depths.astype(float))
    whisker = median - k * (deepest - median)
    if threshold is not None:
        whisker = min(whisker, float(np.quantile(depths, 1 - threshold)))
    return Boxplot(whisker, median, deepest)


def check_boxplot(k: float, threshold: float | None) -> None:
    if not 0 <= k < np.inf:
        raise ValueError(f"k must be a number, zero or more, not {k}")
    if threshold is not None and not 0 <= threshold <= 1:
        raise ValueError(f"threshold must be between 0 and 1, as in 0.95, not {threshold}")
