"""Find the times, positions and winds that are mistakes, such as a wrong year or a flipped hemisphere.

A fix is one observation of a storm or a vehicle, and a leg is the move from one fix to the next.
"""

from itertools import pairwise, product

import numpy as np
from numpy.typing import NDArray

from stormdepth.core.kernel.jit import Floats, Indices, jit

from .sphere import EARTH_KM, kilometres, unit_vectors

_TOP_SPEED = 140.0  # km/h. The fastest storms come close to this when they race off as extratropical lows.
_END_SPEED = 180.0  # km/h. A first or last fix has only one neighbour to contradict it, so its limit is higher.
_SLACK_KM = 300.0  # Two fixes of a storm within minutes of each other can disagree by this much.
# A vehicle's jump is this many times as fast as its usual legs. The two floors spare a vehicle that is mostly parked.
_JUMP_FACTOR = 5
_JUMP_SPEED = 100.0  # km/h
_JUMP_KM = 1.0
_LONGEST_JUMP = 5  # A receiver may report a wrong place for this many fixes in a row.
_DAY = 86400.0
# A gap between dated samples may be a wrong date if it is longer than this. Gert 2023 was not tracked for 10 days.
_LONGEST_PAUSE = 20 * _DAY
_PAUSE_FACTOR = 5  # The gap must also be this many times as long as the rest of the curve, or as four steps of a track.
_ROUNDING_KM = 25.0  # Positions to a tenth of a degree may lengthen a detour by this much.
MOST_MISDATED = 3  # A clock may be wrong for this many samples at either end of a curve.
_SPIKE_KNOTS = 50  # A wind is suspect if it differs from both of its neighbours by this much.
_END_RISE_KNOTS = 75  # At either end a rise must be larger, since Wilma 2005 gained 55 kt in 6 h and kept it.


@jit
def _all_legs_within(degrees: Floats, hours: Floats, speed: float, slack_km: float) -> bool:
    """Return whether every leg is slow or short even by a cheap overestimate of its length, and no fix is at 0, 0.

    The overestimate adds the changes in latitude and in longitude, as if both were measured along great circles.
    """
    for k in range(len(degrees)):
        if degrees[k, 0] == 0 and degrees[k, 1] == 0:
            return False
        if k:
            change = abs(degrees[k, 0] - degrees[k - 1, 0]) + abs(degrees[k, 1] - degrees[k - 1, 1])
            if np.radians(change) * EARTH_KM >= max(speed * (hours[k] - hours[k - 1]), slack_km):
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


def _assumed_hours(times: Floats) -> Floats:
    """Convert times in an unknown unit to hours. The median step counts as 6 hours, and no step counts as less."""
    steps = np.diff(times)
    median_step = np.median(steps) if len(steps) else 1
    relative_steps = np.minimum(steps, 1e6 * median_step) / median_step  # The cap prevents an overflow.
    return np.append(0.0, np.cumsum(6 * relative_steps.clip(1)))[: len(times)]


@jit
def _longest_step(times: Floats) -> float:
    longest = 0.0
    for k in range(1, len(times)):
        longest = max(longest, times[k] - times[k - 1])
    return longest


def stray_times(seconds: Floats, degrees: Floats | None = None) -> Indices:
    """Return the indices of the samples at either end of a dated curve whose dates can only be mistakes.

    A few samples are misdated if they lie weeks away from the rest, whose own times lie close together. A track's
    first or last fix is also misdated if it lies over a day away, and its position fills a hole in the track.

    Parameters
    ----------
    seconds : ndarray of shape (count,)
        The samples' times, in rising order.
    degrees : ndarray of shape (count, 2), optional
        The latitude and longitude of each fix, if the curve is a track.

    Examples
    --------
    >>> stray_times(np.array([0, 1, 2, 3, 4, 370]) * 86400.0)
    array([5])
    """
    count = len(seconds)
    if count < 3 or _longest_step(seconds) <= _DAY:
        return np.zeros(0, np.intp)
    stray = np.zeros(count, bool)
    for first, last in product(range(MOST_MISDATED + 1), repeat=2):  # These count the samples to leave out.
        rest = seconds[first : max(count - last, 0)]
        if len(rest) >= 2 * max(first + last, 1):
            gaps = [seconds[at] - seconds[at - 1] for at in (first, count - last) if 0 < at < count]
            # A storm may last for weeks, so a track is measured by its steps and not by its whole duration.
            scale = rest[-1] - rest[0] if degrees is None else 4 * _longest_step(rest)
            if gaps and min(gaps) > max(_LONGEST_PAUSE, _PAUSE_FACTOR * scale):
                stray[:first] = stray[count - last :] = True
    if degrees is not None and not stray.any():
        points = unit_vectors(degrees)
        stray[0] = _fills_hole(points[::-1].copy(), -seconds[::-1])
        stray[-1] = _fills_hole(points, seconds)
    return np.flatnonzero(stray)


def _fills_hole(points: Floats, seconds: Floats) -> bool:
    """Return whether a track's last fix comes long after the others, and lies on a leg that lacks a fix."""
    steps = np.diff(seconds[:-1])
    usual_step = np.median(steps)
    if seconds[-1] - seconds[-2] <= max(_DAY, 4 * usual_step):
        return False
    reach = kilometres(points[:-1], np.tile(points[-1], (len(points) - 1, 1)))
    legs = kilometres(points[1:-1], points[:-2])
    is_hole = (steps >= 1.5 * usual_step) & (steps <= 3 * usual_step)
    return bool((is_hole & (reach[1:] + reach[:-1] <= 1.2 * legs + _ROUNDING_KM)).any())


def stray_fixes(degrees: Floats, times: Floats, dated: bool) -> Indices:
    """Return the indices of the positions that can only be mistakes.

    Three kinds are found: 0, 0 far from the rest of the track, a single position that no storm could reach and
    return from, and a jump that is far too fast for a vehicle, judged by that vehicle's own pace.

    Parameters
    ----------
    degrees : ndarray of shape (count, 2)
        The latitude and longitude of each fix.
    times : ndarray of shape (count,)
        The time of each fix.
    dated : bool
        Whether the times are in seconds. If not, the track is taken for a storm's, with a fix every 6 hours.

    Examples
    --------
    >>> stray_fixes(np.array([[20.0, -60], [21, -61], [-22, -62], [23, -63]]), np.arange(4.0), dated=False)
    array([2])
    """
    hours = times / 3600 if dated else _assumed_hours(times)
    if _all_legs_within(degrees, hours, _JUMP_SPEED, _JUMP_KM):
        return np.zeros(0, np.intp)
    points = unit_vectors(degrees)
    stray = _unset_positions(points, np.asarray(~degrees.any(axis=1)))
    for find in (_leaps_of_storm, _jumps_of_vehicle):
        kept = np.flatnonzero(~stray)
        if len(kept) >= 3:
            stray[kept] = find(points[kept], hours[kept])
    return np.flatnonzero(stray)


def _unset_positions(points: Floats, is_zero: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Mark the fixes at 0, 0, which a receiver writes when it has no position, unless the track passes by there."""
    others = points[~is_zero]
    if not is_zero.any() or len(others) < 2:
        return np.zeros(len(points), bool)
    nearest_km = kilometres(others, np.tile(points[is_zero][0], (len(others), 1))).min()
    usual_leg = np.median(kilometres(others[1:], others[:-1]))
    return np.asarray(is_zero & (nearest_km > max(_SLACK_KM, _JUMP_FACTOR * usual_leg)))


def _jumps_of_vehicle(points: Floats, hours: Floats) -> NDArray[np.bool_]:
    """Mark the short runs of fixes that a vehicle jumps to and back from. A vehicle reports more often than hourly."""
    stray = np.zeros(len(points), bool)
    durations = np.diff(hours)
    if np.median(durations) > 0.99:
        return stray
    legs = kilometres(points[1:], points[:-1])
    speeds = legs / durations
    usual_speed, usual_leg = np.quantile([speeds, legs], 0.75, axis=1, method="lower")
    top_speed = max(_JUMP_FACTOR * usual_speed, _JUMP_SPEED)
    jumps = np.flatnonzero((speeds > top_speed) & (legs > max(3 * usual_leg, _JUMP_KM))).tolist()
    for away, back in pairwise(jumps):
        if back - away <= _LONGEST_JUMP and not stray[away]:
            shortcut = kilometres(points[[away]], points[[back + 1]])[0]
            stray[away + 1 : back + 1] = shortcut < 0.5 * min(legs[away], legs[back])
    for end, leg, inner in ((0, 0, 1), (-1, len(legs) - 1, -2)):
        stray[end] = leg in jumps and speeds[leg] > 2 * top_speed and not stray[inner] and speeds[inner] <= top_speed
    return stray


def _leaps_of_storm(points: Floats, hours: Floats) -> NDArray[np.bool_]:
    """Mark the single positions that no storm could reach and return from.

    The track around such a position must move at a storm's pace, so fast objects such as aircraft are left alone.
    """
    durations = hours[1:] - hours[:-1]
    legs = kilometres(points[1:], points[:-1])
    too_fast = legs > np.maximum(_TOP_SPEED * durations, _SLACK_KM)
    stray = np.zeros(len(points), bool)
    if not too_fast.any():
        return stray
    shortcuts = kilometres(points[2:], points[:-2])  # These are the legs that would bypass each inner fix.
    stray[1:-1] = too_fast[:-1] & too_fast[1:] & (shortcuts < _TOP_SPEED * (durations[:-1] + durations[1:]))
    stray[1:-1] &= shortcuts < 0.75 * np.minimum(legs[:-1], legs[1:])  # The track must really have come back.
    speeds = legs / durations
    for end, inner in ((0, 1), (-1, -2)):
        stray[end] = too_fast[end] and not too_fast[inner] and speeds[end] > max(_END_SPEED, 3 * speeds[inner])
    next_to_stray = np.append(stray[1:], False) | np.append(False, stray[:-1])
    return np.asarray(stray & ~next_to_stray)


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
