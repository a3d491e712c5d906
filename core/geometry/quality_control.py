"""Find the fixes of a track that are mistakes: a dropped digit, a flipped hemisphere."""

import numpy as np

from stormdepth.core.kernel.jit import Floats, Indices, jit

from .sphere import EARTH_KM, kilometres, unit_vectors

_TOP_SPEED = 140.0  # km/h; the fastest storms, racing off as extratropical lows, come close
_END_SPEED = 180.0  # a first or last fix has one neighbour to speak against it, so it gets more benefit
_SLACK_KM = 300.0  # fixes minutes apart can disagree by this much
_WILD_KNOTS, _LEAP_KNOTS = 50, 75  # Wilma 2005 gained 55 kt in 6 h, and kept it


@jit
def _is_calm(degrees: Floats, hours: Floats) -> bool:
    """Whether every leg is short enough even the long way round: along a meridian, then along the equator."""
    for k in range(1, len(degrees)):
        lat, lon = abs(degrees[k, 0] - degrees[k - 1, 0]), abs(degrees[k, 1] - degrees[k - 1, 1])
        if np.radians(lat + lon) * EARTH_KM >= max(_TOP_SPEED * (hours[k] - hours[k - 1]), _SLACK_KM):
            return False
    return True


@jit
def _widest_change(knots: Floats) -> float:
    widest, last = 0.0, np.nan
    for wind in knots:
        if not np.isnan(wind):
            widest, last = abs(wind - last) if abs(wind - last) > widest else widest, wind
    return widest


def stray_fixes(degrees: Floats, hours: Floats) -> Indices:
    """The indices of lone positions that no storm could reach and return from.

    The rest of the track must be at a storm's pace there, so fast things such as aircraft are left alone.

    >>> stray_fixes(np.array([[20.0, -60], [21, -61], [-22, -62], [23, -63], [24, -64]]), 6.0 * np.arange(5))
    array([2])
    """
    if _is_calm(degrees, hours):
        return np.zeros(0, np.intp)
    points, gaps = unit_vectors(degrees), hours[1:] - hours[:-1]
    legs = kilometres(points[1:], points[:-1])
    wild = legs > np.maximum(_TOP_SPEED * gaps, _SLACK_KM)
    if len(points) < 3 or not wild.any():
        return np.zeros(0, np.intp)
    direct = kilometres(points[2:], points[:-2])
    stray = np.zeros(len(points), bool)
    stray[1:-1] = wild[:-1] & wild[1:] & (direct < _TOP_SPEED * (gaps[:-1] + gaps[1:]))
    stray[1:-1] &= direct < 0.75 * np.minimum(legs[:-1], legs[1:])  # it did come back
    speeds = legs / gaps
    for end, inner in ((0, 1), (-1, -2)):
        stray[end] = wild[end] and not wild[inner] and speeds[end] > max(_END_SPEED, 3 * speeds[inner])
    beside = np.append(stray[1:], False) | np.append(False, stray[:-1])
    return np.flatnonzero(stray & ~beside)


def stray_winds(knots: Floats, hours: Floats) -> Indices:
    """The indices of winds that are slips: a spike or a dip between its neighbours, or a leap at either end.

    >>> stray_winds(np.array([10.0, 100, 100, 10, np.nan, 100, 130, 50]), 6.0 * np.arange(8))  # the last is a landfall
    array([0, 3])
    """
    if _widest_change(knots) < _WILD_KNOTS:
        return np.zeros(0, np.intp)
    known = np.flatnonzero(~np.isnan(knots))
    changes, gaps = np.diff(knots[known]), np.diff(hours[known])
    wild, stray = (np.abs(changes) >= _WILD_KNOTS) & (gaps <= 12), np.zeros(len(known), bool)
    stray[1:-1] = wild[:-1] & wild[1:] & (changes[:-1] * changes[1:] < 0)
    for end, inner in ((0, 1), (-1, -2)):
        stray[end] = len(known) > 2 and changes[end] >= _LEAP_KNOTS and gaps[end] <= 6 and not stray[inner]
    return np.asarray(known[stray])
