"""Add a curve's duration to its joint isolation.

Every distance between curves stretches them to one length, so none of the distances notices a cycle that merely stops
early or runs slowly. A duration's height is its gap from the references' median duration, standardised as the parts of
`stats.isolation` are. If all the durations are equal, then all the heights are, and no p-value changes.
"""

from typing import NamedTuple, Self

import numpy as np

from stormdepth.core.geometry import Samples
from stormdepth.core.kernel.jit import Floats

_MEDIAN_HEIGHT = 2.0
_WEIGHT = 2.0  # Duration then counts as much as the four plain parts of one variable together.
_RESOLUTION = 0.01  # A difference of this share of the median duration is never more than one spread.


class Timing(NamedTuple):
    """A curve's duration, and the mean time between its samples. Both are NaN if the curve has no times."""

    duration: float = np.nan
    step: float = np.nan

    @classmethod
    def of(cls, curve: Samples) -> Self:
        duration = curve.times.item(-1) - curve.times.item(0)
        return cls(duration, duration / max(len(curve.times) - 1, 1))


class Durations(NamedTuple):
    """The references' durations, with the statistics that turn a duration into a height.

    Examples
    --------
    >>> durations = Durations.of(np.array([Timing(seconds, 0.01) for seconds in (9.0, 9.5, 10, 10.5, 11)]))
    >>> durations.heights(np.array([10.5, 7, np.nan]))
    array([2., 7., 2.])
    """

    each: Floats  # NaN for a reference that has no times.
    median: float
    median_gap: float  # The median of the durations' gaps from `median`.
    spread: float  # The 90th percentile of those gaps, less their median.

    @classmethod
    def of(cls, timings: Floats) -> Self | None:
        """Take a row of `Timing` for each reference. Return None unless most of the references have a duration."""
        timed = timings[timings[:, 0] > 0]
        if 2 * len(timed) <= len(timings):
            return None
        middle = round(0.5 * (len(timed) - 1))
        median, step = np.sort(timed, axis=0)[middle].tolist()
        gaps = np.sort(np.abs(timed[:, 0] - median))
        high = gaps.item(round(0.9 * (len(timed) - 1)))
        # One sample more or fewer is no fault, even if every reference has the same number.
        spread = max(high - gaps.item(middle), _RESOLUTION * median, step, 1e-100)
        return cls(timings[:, 0], median, gaps.item(middle), spread)

    def heights(self, durations: Floats) -> Floats:
        """Return each duration's height. A curve that has no times gets the height of the median reference."""
        heights = (np.abs(durations - self.median) - self.median_gap) / self.spread + _MEDIAN_HEIGHT
        return np.where(np.isnan(heights), _MEDIAN_HEIGHT, heights.clip(0, 1e100))

    def added_to(self, isolations: Floats, durations: Floats) -> Floats:
        """Return the nonconformity scores of curves that have these joint isolations and these durations."""
        return np.hypot(isolations, _WEIGHT * self.heights(durations))

    def outweighs(self, isolation: float, duration: float) -> bool:
        """Return whether a duration adds more to a curve's score than everything else does."""
        return bool(_WEIGHT * self.heights(np.array([duration]))[0] > isolation)
