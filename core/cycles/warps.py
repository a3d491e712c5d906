"""Match the timing of some references to a curve, with warps too smooth to hide a fault.

An elastic warp can squeeze a short fault out of sight, or move it. The warps here are linear between a few knots, and
are fitted by robust least squares, so a fault hardly affects them. They serve only to describe a finding.
"""

import numpy as np

from stormdepth.core.kernel.jit import Floats, jit

_KNOTS = 7
_STIFFNESS = 0.05  # The penalty on a change of pace between knots.
_ANCHORING = 0.05  # The penalty on any shift of a knot, as a share of the stiffness.
# The fit goes from coarse to fine. Each stage averages the curves over this share of their length on either side.
_SMOOTHING = (0.08, 0.03, 0.01)
_STEPS = 3  # The Gauss-Newton steps in each stage.
_LONGEST_STEP = 0.08  # No step moves a knot by more than this share of the curve's length.
_LEAST_NOISE = 0.01  # As a share of a variable's range.
_STEEPEST = 10.0  # In ranges from one point to the next. A vast slope would make the fit's equations singular.


def moving_average(values: Floats, radius: int) -> Floats:
    """Average along the last axis, over `radius` entries on either side. The first and the last entry are repeated."""
    count = values.shape[-1]
    totals = values.take(np.arange(-radius - 1, count + radius), axis=-1, mode="clip").cumsum(axis=-1)
    return np.asarray((totals[..., 2 * radius + 1 :] - totals[..., :count]) / (2 * radius + 1))


@jit
def _read(references: Floats, positions: Floats) -> tuple[Floats, Floats]:
    """Return each reference's values and slopes at its row of fractional indices."""
    count, variables, length = references.shape
    values = np.empty((count, variables, positions.shape[1]))
    slopes = np.empty_like(values)
    for reference in range(count):
        for point in range(positions.shape[1]):
            position = min(max(positions[reference, point], 0.0), length - 1.0)
            k = min(int(position), length - 2)
            for variable in range(variables):
                slope = references[reference, variable, k + 1] - references[reference, variable, k]
                values[reference, variable, point] = references[reference, variable, k] + (position - k) * slope
                slopes[reference, variable, point] = slope
    return values, slopes


@jit
def _pulls_and_weights(curve: Floats, values: Floats, slopes: Floats, is_used: Floats) -> tuple[Floats, Floats]:
    """Return the terms of a Gauss-Newton step, by reference and point. `values` is overwritten with the gaps.

    A noisy variable counts for less, and so does a gap that is large for its variable.
    """
    count, variables, points = values.shape
    noise = np.full(variables, _LEAST_NOISE)
    for reference in range(count):
        for variable in range(variables):
            gaps = values[reference, variable]
            level = 0.0  # A difference in level says nothing about timing.
            for point in range(points):
                gaps[point] = (curve[variable, point] - gaps[point]) * is_used[point]
                level += gaps[point] / points
            for point in range(points):
                gaps[point] -= level
                noise[variable] += abs(gaps[point]) / (count * points)
    least = noise.min()
    pulls = np.zeros((count, points))
    weights = np.zeros((count, points))
    for reference in range(count):
        for variable in range(variables):
            for point in range(points):
                gap = values[reference, variable, point]
                slope = min(max(slopes[reference, variable, point], -_STEEPEST), _STEEPEST) * is_used[point]
                weighted_slope = slope * least**2 / (noise[variable] ** 2 + (gap / 2) ** 2)
                pulls[reference, point] += weighted_slope * gap
                weights[reference, point] += weighted_slope * slope
    return pulls, weights


def aligned(curve: Floats, references: Floats, ignored: slice = slice(0)) -> tuple[Floats, Floats]:
    """Warp each reference to the timing of the curve.

    Parameters
    ----------
    curve : ndarray of shape (variables, points)
        The curve at evenly timed points. Each variable is scaled to a range of about 1.
    references : ndarray of shape (count, variables, length)
        The references in the same scales. Without a warp, their first `points` entries correspond to the curve's.
    ignored : slice, optional
        Points of the curve that must not affect the warps, because they may hold a fault.

    Returns
    -------
    warped : ndarray of shape (count, variables, points)
        The references after their warps.
    leads : ndarray of shape (count, points)
        The number of points by which the curve is ahead of each reference.

    Examples
    --------
    >>> t = np.linspace(0, 1, 80)
    >>> curve, late = np.sin(6 * t), np.sin(6 * t**1.2)
    >>> warped = aligned(curve[None], late[None, None])[0][0, 0]
    >>> bool(np.abs(warped - curve).mean() < 0.1 * np.abs(late - curve).mean())
    True
    """
    points = curve.shape[1]
    grid = np.arange(points, dtype=float)
    basis = (1 - np.abs(grid[:, None] * (_KNOTS - 1) / (points - 1) - np.arange(_KNOTS))).clip(0)
    products = (basis[:, :, None] * basis[:, None, :]).reshape(points, -1)
    differences = np.diff(np.eye(_KNOTS), axis=0)
    penalty = _STIFFNESS * (differences.T @ differences + _ANCHORING * np.eye(_KNOTS)) / points
    is_used = np.ones(points)
    is_used[ignored] = 0
    shifts = np.zeros((len(references), _KNOTS))
    for share in _SMOOTHING:
        radius = round(share * points)
        target = moving_average(curve, radius)
        smoothed = moving_average(references, radius)
        for _ in range(_STEPS):
            values, slopes = _read(smoothed, grid + shifts @ basis.T)
            pulls, weights = _pulls_and_weights(target, values, slopes, is_used)
            curvature = (weights @ products).reshape(-1, _KNOTS, _KNOTS)
            gradient = pulls @ basis - shifts @ penalty
            step = np.linalg.solve(curvature + penalty, gradient[..., None])[..., 0]
            shifts += step.clip(-_LONGEST_STEP * points, _LONGEST_STEP * points)
    leads = shifts @ basis.T
    return _read(np.ascontiguousarray(references), grid + leads)[0], leads
