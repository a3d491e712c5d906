"""Bring a curve to a fixed number of evenly timed points."""

import numpy as np

from stormdepth.core.kernel.jit import Floats, jit


@jit
def _read(samples: Floats, times: Floats, sums: Floats, k: int, d: int, at: float) -> tuple[float, float]:
    """The curve's value, and its integral from the start, at a time within segment k."""
    gone, length = at - times[k], times[k + 1] - times[k]
    value = samples[k, d] + (samples[k + 1, d] - samples[k, d]) * (min(gone / length, 1.0) if length else 1.0)
    return value, sums[k] + gone * (samples[k, d] + value) / 2


@jit
def resample(samples: Floats, times: Floats, points: int) -> Floats:
    """Interpolate `samples`, of shape (count, dim). If that could miss one, average over cells instead.

    The two ends are kept as they are, and the cells between them cover the whole curve.

    >>> resample(np.c_[[0.0, 1, 5]], np.array([0.0, 1, 4]), 5).ravel().round(2)
    array([0.  , 1.  , 2.33, 3.67, 5.  ])
    >>> resample(np.c_[[0.0, 8, 0, 0, 0]], np.arange(5.0), 3).ravel()  # the spike is not stepped over
    array([0., 2., 0.])
    """
    count, dim = samples.shape
    out = np.empty((points, dim))
    span = times[count - 1] - times[0]
    unit, rest, sums = np.zeros(count), np.zeros((count, dim)), np.zeros(count)
    average, cell = count > points, 1.0 / (points - 1)
    for k in range(1, count):
        unit[k] = (times[k] - times[0]) / span
        average = average or (k > 1 and unit[k] - unit[k - 2] < cell)
    for d in range(dim):
        # The chord is taken out and put back, so that the wider cells at the ends do not bend it.
        first, rise = samples[0, d], samples[count - 1, d] - samples[0, d]
        for k in range(1, count):
            rest[k, d] = samples[k, d] - first - rise * unit[k]
            sums[k] = sums[k - 1] + (unit[k] - unit[k - 1]) * (rest[k - 1, d] + rest[k, d]) / 2
        k, low, before = 0, 0.0, 0.0
        for p in range(1, points - 1):
            value = 0.0
            if count > 1:
                at = p * cell if not average else 1.0 if p == points - 2 else (p + 0.5) * cell
                while k < count - 2 and unit[k + 1] < at:
                    k += 1
                value, integral = _read(rest, unit, sums, k, d, at)
                if average:
                    value, low, before = (integral - before) / (at - low), at, integral
            out[p, d] = first + (value + rise * p * cell)
        out[0, d], out[points - 1, d] = first, samples[count - 1, d]
    return out
