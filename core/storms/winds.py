"""A storm's winds, and the statistics of them that need no other storm: the gain of wind and the stall."""

from math import sin, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stormdepth.core.geometry.sphere import EARTH_KM, unit_vectors
from stormdepth.core.kernel.jit import Floats, Indices, jit
from stormdepth.core.model import Curve

from .subtracks import LONGEST_GAP, MOST_STEPS, STEP

HOUR = 3600.0
STORM_KNOTS = 34  # The least wind of a tropical storm.
HURRICANE_KNOTS = 64
STALL_RADIUS_KM = 150  # This is about the reach of a hurricane's heaviest rain.
_DAY = 24 * HOUR
_SHORTEST_GAIN = 18 * HOUR  # Where winds are missing, a gain must still be measured over this many seconds.


class Series(NamedTuple):
    """A statistic at some of a storm's fixes. Each value describes the interval from its start to its fix."""

    starts: Floats
    ends: Floats
    values: Floats


def has_winds(curve: Curve) -> bool:
    """Return whether a curve is a dated track with at least one wind."""
    return curve.channels is not None and curve.is_dated_track and not np.isnan(curve.channels.wind).all()


def winds_at(curve: Curve, times: Floats, outside: float | None = None) -> Floats:
    """Interpolate a storm's winds, or return NaN if it has none.

    Before the first wind and after the last, the result is `outside`, or by default the nearest wind.
    """
    if curve.channels is None or not has_winds(curve):
        return np.full(len(times), np.nan)
    known = ~np.isnan(curve.channels.wind)
    return np.asarray(np.interp(times, curve.samples.times[known], curve.channels.wind[known], outside, outside))


@jit
def hourly_fixes(times: Floats) -> Indices:
    """Return the index of the first fix in each hour of the last 128 days. This bounds the work for a dense track."""
    kept = np.empty(len(times), np.intp)
    count = 0
    for k in range(np.searchsorted(times, times[-1] - MOST_STEPS * STEP), len(times)):
        if count == 0 or times[k] // HOUR > times[k - 1] // HOUR:
            kept[count] = k
            count += 1
    return kept[:count]


def gains(curve: Curve) -> Series:
    """Return the change in wind, in kt, up to each tropical or subtropical fix that has a day of winds before it.

    Each gain is measured from the first wind of the preceding 24 hours. Winds are not interpolated, so gains that the
    agency reports as equal also tie in the ranking. The curve must have winds.
    """
    assert curve.channels is not None
    known = ~np.isnan(curve.channels.wind)
    times = curve.samples.times[known]
    winds = curve.channels.wind[known]
    first = np.searchsorted(times, times - _DAY)
    kept = curve.tropical[known] & (times - times[0] >= _DAY) & (times - times[first] >= _SHORTEST_GAIN)
    return Series(times[first][kept], times[kept], (winds - winds[first])[kept].round(1))


@jit
def _stalls(times: Floats, points: Floats, winds: Floats, tropical: NDArray[np.bool_]) -> tuple[Floats, Floats, Floats]:
    """Walk back from each tropical fix until the track leaves the circle round that fix, or has a gap."""
    radius = 2 * sin(STALL_RADIUS_KM / EARTH_KM / 2)  # as a chord of the unit sphere
    judged = np.flatnonzero(tropical)
    starts = np.empty(len(judged))
    knot_hours = np.empty(len(judged))
    for index, now in enumerate(judged):
        hours = 0.0
        total = 0.0
        later_distance = 0.0
        for k in range(now - 1, -1, -1):
            if times[k + 1] - times[k] > LONGEST_GAP:
                break
            distance = sqrt(
                (points[k, 0] - points[now, 0]) ** 2
                + (points[k, 1] - points[now, 1]) ** 2
                + (points[k, 2] - points[now, 2]) ** 2
            )
            share_inside = (radius - later_distance) / (distance - later_distance) if distance > radius else 1.0
            leg_hours = share_inside * (times[k + 1] - times[k]) / HOUR
            hours += leg_hours
            total += leg_hours * (winds[k] + winds[k + 1]) / 2
            if distance > radius:
                break
            later_distance = distance
        starts[index] = times[now] - HOUR * np.floor(hours + 1e-6)
        knot_hours[index] = round(total, 1)  # Stalls that differ only by rounding errors must tie.
    return starts, times[judged], knot_hours


def stalls(curve: Curve) -> Series:
    """Return the stall up to each tropical or subtropical fix, in knot-hours. The curve must have winds.

    The stall is wind multiplied by time, summed over the unbroken past that the storm has spent within
    STALL_RADIUS_KM of the fix. The wind matters because weak depressions often drift, and hurricanes seldom do.
    Each interval is rounded down to whole hours.
    """
    kept = hourly_fixes(curve.samples.times)
    times = curve.samples.times[kept]
    winds = winds_at(curve, times, outside=0)
    return Series(*_stalls(times, unit_vectors(curve.samples.values[kept]), winds, curve.tropical[kept]))
