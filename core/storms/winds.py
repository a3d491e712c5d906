"""A storm's winds, and the statistics of them that need no other storm: the gain of wind and the stall."""

from math import isnan, sin, sqrt
from typing import NamedTuple

import numpy as np

from stormdepth.core.geometry.sphere import EARTH_KM, unit_vectors
from stormdepth.core.kernel.jit import Floats, Indices, jit
from stormdepth.core.model import Curve, is_tropical

from .subtracks import LONGEST_GAP, MOST_STEPS, STEP

HOUR = 3600.0
STORM_KNOTS = 34  # The least wind of a tropical storm.
HURRICANE_KNOTS = 64
STALL_RADIUS_KM = 150  # This is about the reach of a hurricane's heaviest rain.
_DAY = 24 * HOUR
_SHORTEST_GAIN = 18 * HOUR  # Where winds are missing, a gain must still be measured over this many seconds.


class Storm(NamedTuple):
    """The arrays of a dated track from which the statistics of its winds are worked out."""

    degrees: Floats
    times: Floats
    stage: Floats
    winds: Floats

    @classmethod
    def of(cls, curve: Curve) -> "Storm":
        """Return the arrays of a curve that has winds."""
        assert curve.channels is not None
        return cls(*curve.samples, curve.channels.stage, curve.channels.wind)

    def winds_at(self, times: Floats) -> Floats:
        """Interpolate the winds. The first and the last wind hold beyond their times."""
        return interpolate(np.ascontiguousarray(times, float), self.times, self.winds, True, np.nan)


class Series(NamedTuple):
    """A statistic at some of a storm's fixes. Each value describes the interval from its start to its fix."""

    starts: Floats
    ends: Floats
    values: Floats

    @classmethod
    def of(cls, rows: Floats) -> "Series":
        """Return the series that has a start, an end and a value in each row."""
        return cls(rows[:, 0], rows[:, 1], rows[:, 2])


def has_winds(curve: Curve) -> bool:
    """Return whether a curve is a dated track with at least one wind."""
    channels = curve.channels
    if channels is None or not curve.is_dated_track:
        return False
    return not (isnan(channels.wind.item(-1)) and np.isnan(channels.wind).all())


@jit
def interpolate(times: Floats, known_times: Floats, values: Floats, held: bool, outside: float) -> Floats:
    """Interpolate linearly between the `values` that are not NaN. This is quickest if `times` rise.

    Before the first such value and after the last, the result is the nearest one if it is `held`, and else `outside`.

    >>> interpolate(np.array([0.0, 2, 9]), np.array([1.0, 2, 5]), np.array([10, np.nan, 50]), False, 0.0)
    array([ 0., 20.,  0.])
    """
    results = np.empty(len(times))
    before = -1  # the index of the last value at or before the time, or -1
    after = 0  # the index of the first value after the time, or the number of values
    for k in range(len(times)):
        time = times[k]
        if before >= 0 and time < known_times[before]:
            before = -1
            after = 0
        while after < len(values) and (known_times[after] <= time or isnan(values[after])):
            if not isnan(values[after]):
                before = after
            after += 1
        if before >= 0 and known_times[before] == time:
            results[k] = values[before]
        elif before >= 0 and after < len(values):
            slope = (values[after] - values[before]) / (known_times[after] - known_times[before])
            results[k] = slope * (time - known_times[before]) + values[before]
        elif held and (before >= 0 or after < len(values)):
            results[k] = values[before if before >= 0 else after]
        else:
            results[k] = outside
    return results


def winds_at(curve: Curve, times: Floats) -> Floats:
    """Interpolate a curve's winds as `Storm.winds_at` does, or return NaN if it has none."""
    if curve.channels is None or not curve.dated:
        return np.full(len(times), np.nan)
    return Storm.of(curve).winds_at(times)


@jit
def hourly_fixes(times: Floats) -> Indices:
    """Return the index of the first fix in each hour of the last 128 days. This bounds the work for a dense track."""
    kept = np.empty(len(times), np.intp)
    count = 0
    for k in range(len(times)):
        if times[k] >= times[-1] - MOST_STEPS * STEP and (count == 0 or times[k] // HOUR > times[k - 1] // HOUR):
            kept[count] = k
            count += 1
    return kept[:count]


@jit
def _gains(times: Floats, winds: Floats, stage: Floats, after: float) -> Floats:
    """Return the rows of a `Series`."""
    tropical = is_tropical(stage)
    rows = np.empty((len(times), 3))
    count = 0
    earliest = np.inf  # the time of the first wind
    first = 0  # the index of the first wind of the last 24 hours
    for now in range(len(times)):
        if isnan(winds[now]):
            continue
        earliest = min(earliest, times[now])
        while times[first] < times[now] - _DAY or isnan(winds[first]):
            first += 1
        has_day = times[now] - earliest >= _DAY and times[now] - times[first] >= _SHORTEST_GAIN
        if tropical[now] and has_day and times[now] > after:
            rows[count, 0] = times[first]
            rows[count, 1] = times[now]
            rows[count, 2] = np.rint(10 * (winds[now] - winds[first])) / 10
            count += 1
    return rows[:count]


def gains(storm: Storm, after: float = -np.inf) -> Series:
    """Return the change in wind, in kt, up to each tropical or subtropical fix that has a day of winds before it.

    Each gain is measured from the first wind of the preceding 24 hours. Winds are not interpolated, so gains that the
    agency reports as equal also tie in the ranking. Only fixes later than `after` count.
    """
    return Series.of(_gains(storm.times, storm.winds, storm.stage, after))


@jit
def _stalls(times: Floats, degrees: Floats, winds: Floats, stage: Floats, after: float) -> Floats:
    """Return the rows of a `Series`.

    The walk goes back from each tropical fix until the track leaves the circle round that fix, or has a gap.
    """
    radius = 2 * sin(STALL_RADIUS_KM / EARTH_KM / 2)  # as a chord of the unit sphere
    tropical = is_tropical(stage)
    points = unit_vectors(degrees)
    winds = interpolate(times, times, winds, False, 0.0)
    kept = hourly_fixes(times)
    rows = np.empty((len(kept), 3))
    count = 0
    for position in range(len(kept)):
        now = kept[position]
        if not tropical[now] or times[now] <= after:
            continue
        hours = 0.0
        total = 0.0
        later_distance = 0.0
        for leg in range(position - 1, -1, -1):
            start = kept[leg]
            end = kept[leg + 1]
            if times[end] - times[start] > LONGEST_GAP:
                break
            distance = sqrt(
                (points[start, 0] - points[now, 0]) ** 2
                + (points[start, 1] - points[now, 1]) ** 2
                + (points[start, 2] - points[now, 2]) ** 2
            )
            share_inside = (radius - later_distance) / (distance - later_distance) if distance > radius else 1.0
            leg_hours = share_inside * (times[end] - times[start]) / HOUR
            hours += leg_hours
            total += leg_hours * (winds[start] + winds[end]) / 2
            if distance > radius:
                break
            later_distance = distance
        rows[count, 0] = times[now] - HOUR * np.floor(hours + 1e-6)
        rows[count, 1] = times[now]
        rows[count, 2] = round(total, 1)  # Stalls that differ only by rounding errors must tie.
        count += 1
    return rows[:count]


def stalls(storm: Storm, after: float = -np.inf) -> Series:
    """Return the stall up to each tropical or subtropical fix later than `after`, in knot-hours.

    The stall is wind multiplied by time, summed over the unbroken past that the storm has spent within
    STALL_RADIUS_KM of the fix. The wind matters because weak depressions often drift, and hurricanes seldom do.
    Each interval is rounded down to whole hours.
    """
    return Series.of(_stalls(storm.times, storm.degrees, storm.winds, storm.stage, after))
