"""Resample a curve to a fixed number of evenly timed points."""

import numpy as np

from stormdepth.core.kernel.jit import Floats, jit


@jit
def _value_and_integral(
    samples: Floats, times: Floats, integrals: Floats, k: int, d: int, time: float
) -> tuple[float, float]:
    """Return coordinate d at a time within segment k, and its integral from the start of the curve to that time.

    `integrals` holds that integral at each sample.
    """
    elapsed = time - times[k]
    duration = times[k + 1] - times[k]
    fraction = min(elapsed / duration, 1.0) if duration else 1.0
    value = samples[k, d] + (samples[k + 1, d] - samples[k, d]) * fraction
    return value, integrals[k] + elapsed * (samples[k, d] + value) / 2


@jit
def resample(samples: Floats, times: Floats, points: int) -> Floats:
    """Return the curve at evenly timed points. The first and the last sample are kept as they are.

    The inner points are interpolated linearly. If the samples are so dense that interpolation could miss one, then each
    inner point is instead the curve's average over a cell of time around it. The cells cover the whole curve.

    Parameters
    ----------
    samples : ndarray of shape (count, dim)
        The curve's values.
    times : ndarray of shape (count,)
        The time of each sample, in increasing order.
    points : int
        The number of points to return, at least 2.

    Returns
    -------
    ndarray of shape (points, dim)

    Examples
    --------
    >>> resample(np.c_[[0.0, 1, 5]], np.array([0.0, 1, 4]), 5).ravel().round(2)
    array([0.  , 1.  , 2.33, 3.67, 5.  ])

    Interpolation would step over this spike, so the curve is averaged:

    >>> resample(np.c_[[0.0, 8, 0, 0, 0]], np.arange(5.0), 3).ravel()
    array([0., 2., 0.])
    """
    count, dim = samples.shape
    resampled = np.empty((points, dim))
    duration = times[count - 1] - times[0]
    unit_times = np.zeros(count)  # These are the times on a scale from 0 to 1.
    residuals = np.zeros((count, dim))
    integrals = np.zeros(count)
    averaging = count > points
    spacing = 1.0 / (points - 1)
    for k in range(1, count):
        unit_times[k] = (times[k] - times[0]) / duration
        averaging = averaging or (k > 1 and unit_times[k] - unit_times[k - 2] < spacing)
    for d in range(dim):
        # The straight line from the first sample to the last is subtracted here and added back below. The cells at
        # both ends are wider than the others, and averaging over them would bend that line.
        first = samples[0, d]
        rise = samples[count - 1, d] - samples[0, d]
        for k in range(1, count):
            residuals[k, d] = samples[k, d] - first - rise * unit_times[k]
            width = unit_times[k] - unit_times[k - 1]
            integrals[k] = integrals[k - 1] + width * (residuals[k - 1, d] + residuals[k, d]) / 2
        k = 0
        cell_start = 0.0
        integral_before = 0.0
        for point in range(1, points - 1):
            value = 0.0
            if count > 1:
                # The curve is read at the point itself, or for an average at the end of the point's cell.
                if not averaging:
                    time = point * spacing
                elif point == points - 2:
                    time = 1.0
                else:
                    time = (point + 0.5) * spacing
                while k < count - 2 and unit_times[k + 1] < time:
                    k += 1
                value, integral = _value_and_integral(residuals, unit_times, integrals, k, d, time)
                if averaging:
                    value = (integral - integral_before) / (time - cell_start)
                    cell_start = time
                    integral_before = integral
            resampled[point, d] = first + (value + rise * point * spacing)
        resampled[0, d] = first
        resampled[points - 1, d] = samples[count - 1, d]
    return resampled
