"""Attribution: say whether a curve is unusual in its shape, its timing or its level, and in which variable.

The result goes into the description of a finding. No score depends on it.
"""

from math import sqrt
from typing import Literal, NamedTuple

import numpy as np

from stormdepth.core.geometry import Samples
from stormdepth.core.geometry.function import Function
from stormdepth.core.kernel.alignment import AMPLITUDE, warp_path
from stormdepth.core.kernel.jit import Floats, Indices, jit
from stormdepth.core.kernel.srvf import NORM, SRVF_START, encode_steps

from .top_k import NO_INDEX, smallest_k

Side = Literal["shape", "timing", "level", "duration"]

_NEIGHBOURS = 3  # A curve is compared with this many of its nearest references.
_MAX_REMAINDER = 0.25  # Level or timing is to blame if correcting it leaves at most this share of the excess gap.
# A warp can squeeze a whole rise and fall out of sight, which is a difference in shape and not in timing. Timing is
# therefore blamed only if the relative amplitude distance exceeds the usual one by no more than this.
_MAX_UNMATCHED = 0.06
_SMOOTHING = 4  # A warp would follow the noise, so it is found on a moving average over up to this many segments.


class Attribution(NamedTuple):
    """What makes a curve unusual.

    Attributes
    ----------
    side : {"shape", "timing", "level"}
        The aspect of the curve that differs most from the references.
    channel : int or None
        The index of the variable that fits worst, if that is known.
    """

    side: Side
    channel: int | None = None


def _matched_positions(f: Floats, g: Floats) -> Floats:
    """Return positions in two curves of shape (points, dim) that are evenly spaced along their best warp.

    The result has a row for each curve. A position is a fractional index of the curve's points.
    """
    segments = len(f) - 1
    dim = f.shape[1]
    encoded_f = encode_steps(f[1:] - f[:-1], SRVF_START + segments * dim)
    encoded_g = encode_steps(g[1:] - g[:-1], SRVF_START + segments * dim)
    return _space_evenly(warp_path(encoded_f, encoded_g, segments, dim, False), 2 * segments + 1)


@jit
def _space_evenly(corners: Floats, count: int) -> Floats:
    """Return `count` points along a warp's path, as an array of shape (2, count). Rows plus columns rise evenly."""
    positions = np.empty((2, count))
    k = 0
    last = len(corners) - 1
    for index in range(count):
        progress = (corners[last, 0] + corners[last, 1]) * index / (count - 1)
        while k < last - 1 and corners[k + 1, 0] + corners[k + 1, 1] < progress:
            k += 1
        down = corners[k + 1, 0] - corners[k, 0]
        across = corners[k + 1, 1] - corners[k, 1]
        fraction = (progress - corners[k, 0] - corners[k, 1]) / (down + across)
        positions[0, index] = corners[k, 0] + fraction * down
        positions[1, index] = corners[k, 1] + fraction * across
    return positions


@jit
def _interpolate(values: Floats, positions: Floats) -> Floats:
    """Return the values at fractional indices."""
    interpolated = np.empty(len(positions))
    for index, position in enumerate(positions):
        k = min(int(position), len(values) - 2)
        interpolated[index] = values[k] + (position - k) * (values[k + 1] - values[k])
    return interpolated


@jit
def _smoothed(values: Floats) -> Floats:
    """Return a moving average as an array of one column. Short curves are smoothed less, or not at all."""
    radius = min(_SMOOTHING // 2, len(values) // 25)
    smoothed = np.zeros((len(values), 1))
    for k in range(len(values)):
        for neighbour in range(k - radius, k + radius + 1):
            smoothed[k, 0] += values[min(max(neighbour, 0), len(values) - 1)] / (2 * radius + 1)
    return smoothed


@jit
def _raw_and_levelled_gap(f: Floats, g: Floats) -> tuple[float, float]:
    """Return the mean squared gap between f and g, and the same after giving g the mean and the variance of f."""
    f_squares = g_squares = products = raw = 0.0
    f_mean = f.sum() / len(f)
    g_mean = g.sum() / len(f)
    for k in range(len(f)):
        f_centred = f[k] - f_mean
        g_centred = g[k] - g_mean
        f_squares += f_centred * f_centred
        g_squares += g_centred * g_centred
        products += f_centred * g_centred
        raw += (f[k] - g[k]) ** 2
    levelled = 2 * (f_squares - products / sqrt(g_squares) * sqrt(f_squares)) if g_squares else f_squares
    return raw / len(f), levelled / len(f)


@jit
def _gaps_along(f: Floats, g: Floats, positions: Floats) -> Floats:
    """Do the work of `_four_gaps`, given the result of `_matched_positions`."""
    warped_f = _interpolate(f, positions[0])
    warped_g = _interpolate(g, positions[1])
    return np.array(_raw_and_levelled_gap(f, g) + _raw_and_levelled_gap(warped_f, warped_g))


def _four_gaps(f: Floats, g: Floats) -> Floats:
    """Return the mean squared gap as it is, after levelling, after warping, and after both."""
    return _gaps_along(f, g, _matched_positions(_smoothed(f), _smoothed(g)))


def _unmatched_shares(reference: Floats, *others: Floats) -> Floats:
    """Return the squared amplitude distances from a reference, each as a share of the largest that it could be."""
    geometry = Function(len(reference), 1)
    times = np.arange(len(reference), dtype=float)
    bank = np.array([geometry.encode(Samples(_smoothed(values), times)) for values in (reference, *others)])
    distances = geometry.row(bank[0], bank, np.arange(1, len(bank)))[:, AMPLITUDE].astype(float)
    return np.asarray(distances**2 / np.maximum(bank[0, NORM] ** 2 + bank[1:, NORM] ** 2, 1e-300))


@jit
def _nearest_slots(values: Floats, references: Floats, slots: Indices, count: int) -> Indices:
    """Return the `count` slots whose columns of `references` are nearest to `values`, by the sum of absolute gaps.

    Of equally near slots, the slot that is earlier in `slots` comes first.
    """
    gaps = np.zeros(slots.max() + 1)
    for k in range(len(values)):
        value = values[k]
        reference_values = references[k]
        for slot in range(len(gaps)):
            gaps[slot] += abs(reference_values[slot] - value)
    nearest, _ = smallest_k(gaps[slots], count, NO_INDEX)
    return slots[nearest]


def of_finished(values: Floats, references: Floats, slots: Indices, variable: int) -> Attribution:
    """Say whether one variable of a finished curve is unusual in its level, its timing or its shape.

    The excess gap is the curve's gap to its nearest references, less the gap of those references to their own nearest.
    If matching the mean and the variance closes most of the excess, the answer is "level". If a warp does so, the
    answer is "timing". Otherwise it is "shape".

    Parameters
    ----------
    values : ndarray of shape (points,)
        The variable's resampled values in the curve.
    references : ndarray of shape (points, capacity)
        The variable's resampled values in the references, with a column for each slot.
    slots : ndarray of int
        The slots of the references to compare the curve with.
    variable : int
        The variable's index, which is copied to the result.

    Examples
    --------
    >>> t = np.linspace(0, 1, 50)
    >>> waves = np.array([np.sin(6 * t**power) for power in (0.98, 1, 1.02, 1.04)])
    >>> odd = 2 * waves[0] + 1, np.sin(6 * t**2), np.sin(15 * t)
    >>> [of_finished(values, waves.T.copy(), np.arange(4), 0).side for values in odd]
    ['level', 'timing', 'shape']
    """
    pairs = []
    for slot in _nearest_slots(values, references, slots, _NEIGHBOURS):
        neighbour = references[:, slot].copy()
        next_slot = _nearest_slots(neighbour, references, slots, 2)[-1]  # The nearest of all is the neighbour itself.
        pairs.append((neighbour, references[:, next_slot].copy()))
    excess = np.zeros(4)
    for neighbour, its_nearest in pairs:
        excess += _four_gaps(values, neighbour) - _four_gaps(neighbour, its_nearest)
    raw, levelled, warped, both = excess
    if not raw > 0 or min(levelled, warped, both) > _MAX_REMAINDER * raw:
        return Attribution("shape", variable)
    # If both corrections are needed, the one that does more is named. If either is enough, the level is named, because
    # a warp can mimic a change of level but not the reverse.
    if levelled <= max(warped, _MAX_REMAINDER * raw):
        return Attribution("level", variable)
    neighbour, its_nearest = pairs[0]
    unmatched, usually_unmatched = _unmatched_shares(neighbour, values, its_nearest)
    side: Side = "timing" if unmatched - usually_unmatched <= _MAX_UNMATCHED else "shape"
    return Attribution(side, variable)
