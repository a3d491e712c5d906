"""The depth boxplot: Algorithms 1 and 2 of the paper."""

from typing import NamedTuple

import numpy as np

from .jit import Floats


class Boxplot(NamedTuple):
    """A depth below `whisker` is an outlier. The box runs from the `median` depth to the `deepest`."""

    whisker: float
    median: float
    deepest: float


def depth_of(median_distance: float) -> float:
    return 1 / (1 + median_distance)


def boxplot(depths: Floats, k: float, threshold: float | None = None) -> Boxplot:
    """With a `threshold` p, the whisker is also no higher than the (1 - p) quantile of the depths."""
    half = len(depths) // 2
    split = np.partition(depths, half)
    median = float(split[half] if len(depths) % 2 else (split[:half].max() + split[half]) / 2)
    deepest = float(split[half:].max())
    whisker = median - k * (deepest - median)
    if threshold is not None:
        whisker = min(whisker, float(np.quantile(depths, 1 - threshold)))
    return Boxplot(whisker, median, deepest)


def check_boxplot(k: float, threshold: float | None) -> None:
    if not 0 <= k < np.inf:
        raise ValueError(f"k must be a number, zero or more, not {k}")
    if threshold is not None and not 0 <= threshold <= 1:
        raise ValueError(f"threshold must be between 0 and 1, as in 0.95, not {threshold}")
