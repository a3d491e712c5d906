"""Find the positions and winds of a storm track that are mistakes, such as a dropped digit or a flipped hemisphere.

A fix is one observation of a storm, and a leg is the move from one fix to the next.
"""

import numpy as np

from stormdepth.core.kernel.jit import Floats, Indices, jit

from .sphere import EARTH_KM, kilometres, unit_vectors

_TOP_SPEED = 140.0  # km/h. The fastest storms come close to this when they race off as extratropical lows.
_END_SPEED = 180.0  # km/h. A first or last fix has only one neighbour to contradict it, so its limit is higher.
_SLACK_KM = 300.0  # Two fixes within minutes of each other can disagree by this much.
_SPIKE_KNOTS = 50  # A wind is suspect if it differs from both of its neighbours by this much.
_END_RISE_KNOTS = 75  # At either end a rise must be larger, since Wilma 2005 gained 55 kt in 6 h and kept it.


@jit
def _all_legs_plausible(degrees: Floats, hours: Floats) -> bool:
    """Return whether every leg is short enough even by a cheap overestimate of its length.

    The overestimate adds the changes in latitude and in longitude, as if both were measured along great circles.
    """
    for k in range(1, len(degrees)):
        lat_change = abs(degrees[k, 0] - degrees[k - 1, 0])
        lon_change = abs(degrees[k, 1] - degrees[k - 1, 1])
        if np.radians(lat_change + lon_change) * EARTH_KM >= max(_TOP_SPEED * (hours[k] - hours[k - 1]), _SLACK_KM):
            return False
    return True


@jit
def _largest_change(knots: Floats) -> float:
    """Return the largest difference between consecutive winds, skipping those that are missing."""
    largest = 0.0
    previous = np.nan
    for wind in knots:
        if not np.isnan(wind):
            if abs(wind - previous) > largest:
                largest = abs(wind - previous)
            previous = wind
    return largest


def stray_fixes(degrees: Floats, hours: Floats) -> Indices:
    """Return the indices of single positions that no storm could reach and return from.

    The track around such a position must move at a storm's pace, so fast objects such as aircraft are left alone.

    Parameters
    ----------
    degrees : ndarray of shape (count, 2)
        The latitude and longitude of each fix.
    hours : ndarray of shape (count,)
        The time of each fix, in hours.

    Examples
    --------
    >>> stray_fixes(np.array([[20.0, -60], [21, -61], [-22, -62], [23, -63], [24, -64]]), 6.0 * np.arange(5))
    array([2])
    """
    if _all_legs_plausible(degrees, hours):
        return np.zeros(0, np.intp)
    points = unit_vectors(degrees)
    durations = hours[1:] - hours[:-1]
    legs = kilometres(points[1:], points[:-1])
    too_fast = legs > np.maximum(_TOP_SPEED * durations, _SLACK_KM)
    if len(points) < 3 or not too_fast.any():
        return np.zeros(0, np.intp)
    shortcuts = kilometres(points[2:], points[:-2])  # These are the legs that would bypass each inner fix.
    stray = np.zeros(len(points), bool)
    stray[1:-1] = too_fast[:-1] & too_fast[1:] & (shortcuts < _TOP_SPEED * (durations[:-1] + durations[1:]))
    stray[1:-1] &= shortcuts < 0.75 * np.minimum(legs[:-1], legs[1:])  # The track must really have come back.
    speeds = legs / durations
    for end, inner in ((0, 1), (-1, -2)):
        stray[end] = too_fast[end] and not too_fast[inner] and speeds[end] > max(_END_SPEED, 3 * speeds[inner])
    next_to_stray = np.append(stray[1:], False) | np.append(False, stray[:-1])
    return np.flatnonzero(stray & ~next_to_stray)


def stray_winds(knots: Floats, hours: Floats) -> Indices:
    """Return the indices of winds that are mistakes: a spike or dip between two neighbours, or a leap at either end.

    Parameters
    ----------
    knots : ndarray of shape (count,)
        The wind at each fix, or NaN if it is missing.
    hours : ndarray of shape (count,)
        The time of each fix, in hours.

    Examples
    --------
    The last wind here is kept, because a storm can weaken that quickly at landfall.

    >>> stray_winds(np.array([10.0, 100, 100, 10, np.nan, 100, 130, 50]), 6.0 * np.arange(8))
    array([0, 3])
    """
    if _largest_change(knots) < _SPIKE_KNOTS:
        return np.zeros(0, np.intp)
    present = np.flatnonzero(~np.isnan(knots))
    changes = np.diff(knots[present])
    durations = np.diff(hours[present])
    abrupt = (np.abs(changes) >= _SPIKE_KNOTS) & (durations <= 12)
    stray = np.zeros(len(present), bool)
    stray[1:-1] = abrupt[:-1] & abrupt[1:] & (changes[:-1] * changes[1:] < 0)
    for end, inner in ((0, 1), (-1, -2)):
        stray[end] = len(present) > 2 and changes[end] >= _END_RISE_KNOTS and durations[end] <= 6 and not stray[inner]
    return np.asarray(present[stray])
