"""Resample a dated track to a path of 6-hour steps, and cut that path into overlapping subtracks.

A path is an array with a row for each point. Its columns are:

    TIME         The time, in seconds since 1970.
    LAT, LON     The position, in degrees. LON continues past 180 instead of jumping at the date line.
    EAST, NORTH  The step from the previous point, in km. It is zero at the start and across a gap.
    AGE          The number of steps since the start or the last gap.
    FIX          The index of the track's latest fix at that time.

A subtrack is a fixed number of consecutive steps, treated as a curve of its own. It is one row of an array, which
begins with the encoding of those steps (see `kernel.srvf`) and ends with these columns:

    X, Y, Z      The subtrack's centre, on the unit sphere.
    BEND         The share of the distance travelled that did not take the storm farther from where it started.
    POINT        The index in the path of the subtrack's last point.
"""

from math import cos, hypot, radians, sin

import numpy as np

from stormdepth.core.geometry import Samples
from stormdepth.core.geometry.sphere import EARTH_KM
from stormdepth.core.kernel.jit import Floats, Indices, jit
from stormdepth.core.kernel.srvf import SRVF_START, encode_slices

STEP = 6 * 3600.0  # The seconds between two points of a path.
LONGEST_GAP = 24 * 3600.0  # If two fixes differ by more seconds than this, the motion between them counts as unknown.
MOST_STEPS = 512  # This is 128 days. Of a longer track, only the latest steps count.
FLOOR_KM = 200.0  # This is added to lengths, so that the rounding of a stalled storm's fixes is not taken for a shape.

_PATH_COLUMNS = 7
TIME, LAT, LON, EAST, NORTH, AGE, FIX = range(_PATH_COLUMNS)
_TRAILING_COLUMNS = 5
X, Y, Z, BEND, POINT = range(-_TRAILING_COLUMNS, 0)


@jit
def _interpolate_path(times: Floats, degrees: Floats, start: float, count: int) -> Floats:
    """Return a path of `count` points from the time `start` on, interpolated linearly between the fixes."""
    path = np.zeros((count, _PATH_COLUMNS))
    fix = 0
    fix_lon = degrees[0, 1]  # This is the current fix's longitude, continued across the date line.
    for k in range(count):
        now = start + k * STEP
        step_unknown = k == 0
        while True:  # Advance to the latest fix that is not after `now`, and note any gap on the way.
            lon_change = duration = 0.0
            if fix + 1 < len(times):
                lon_change = (degrees[fix + 1, 1] - degrees[fix, 1] + 180) % 360 - 180
                duration = times[fix + 1] - times[fix]
            step_unknown = step_unknown or (duration > LONGEST_GAP and times[fix] < now)
            if duration == 0 or times[fix + 1] > now:
                break
            fix += 1
            fix_lon += lon_change
        fraction = (now - times[fix]) / duration if duration else 0.0
        path[k, TIME] = now
        path[k, FIX] = fix
        path[k, LON] = fix_lon + fraction * lon_change
        path[k, LAT] = degrees[fix, 0] + fraction * (degrees[min(fix + 1, len(times) - 1), 0] - degrees[fix, 0])
        if not step_unknown:
            cos_lat = cos(radians(path[k, LAT] + path[k - 1, LAT]) / 2)
            path[k, EAST] = radians(path[k, LON] - path[k - 1, LON]) * cos_lat * EARTH_KM
            path[k, NORTH] = radians(path[k, LAT] - path[k - 1, LAT]) * EARTH_KM
            path[k, AGE] = path[k - 1, AGE] + 1
    return path


def _whole_steps(track: Samples) -> int:
    return int((track.times[-1] - track.times[0]) // STEP)


def regular_path(track: Samples) -> Floats:
    """Return the path whose points lie whole steps after the first fix, so that a new fix moves none of them.

    This track crosses the date line, and then has a gap:

    >>> fixes = Samples(np.array([[0.0, 179], [0, -179], [0, -170]]), np.array([0, 2, 7]) * STEP)
    >>> regular_path(fixes)[:, [LON, EAST, AGE]][:4].round()
    array([[179.,   0.,   0.],
           [180., 111.,   1.],
           [181., 111.,   2.],
           [183.,   0.,   0.]])
    """
    steps = _whole_steps(track)
    kept = min(steps, MOST_STEPS)
    return _interpolate_path(track.times, track.values, track.times[0] + (steps - kept) * STEP, kept + 1)


def max_subtracks(track: Samples, segments: int) -> int:
    """Return the number of subtracks of `segments` steps that a track has if it has no gap."""
    return max(min(_whole_steps(track), MOST_STEPS) + 1 - segments, 0)


def recent_path(track: Samples) -> Floats:
    """Return the path that ends exactly at the last fix, and reaches back as far as the last gap."""
    steps = min(_whole_steps(track), MOST_STEPS)
    path = _interpolate_path(track.times, track.values, track.times[-1] - steps * STEP, steps + 1)
    return path[-1 - int(path[-1, AGE]) :]


def walk(start: Floats, steps: Floats) -> Floats:
    """Return the latitudes and longitudes that steps in km east and north lead through, beginning with `start`.

    >>> walk(np.array([60.0, 179]), np.array([[111.2, 0], [0, -111.2]])).round(2)
    array([[ 60., 179.],
           [ 60., 181.],
           [ 59., 181.]])
    """
    east, north = np.degrees(steps.T / EARTH_KM)
    lat = np.append(start[0], start[0] + north.cumsum()).clip(-89, 89)
    lon_changes = east / np.cos(np.radians(lat[1:] + lat[:-1]) / 2)
    lon = start[1] + np.append(0, lon_changes.cumsum())
    return np.column_stack([lat, lon])


def velocity(path: Floats) -> tuple[float, float]:
    """Return the km east and north per step, averaged over a path's last 12 hours, or taken from its only step."""
    steps = path[1:][-2:].tolist()
    east = sum(step[EAST] for step in steps) / len(steps)
    north = sum(step[NORTH] for step in steps) / len(steps)
    return east, north


@jit
def _subtrack_ends(path: Floats, segments: int, after: float) -> Indices:
    """Return the indices of the points that are later than `after` and follow `segments` steps without a gap."""
    ends = np.empty(len(path), np.intp)
    count = 0
    for k in range(len(path)):
        if path[k, AGE] >= segments and path[k, TIME] > after:
            ends[count] = k
            count += 1
    return ends[:count]


@jit
def _write_trailing_columns(path: Floats, segments: int, ends: Indices, subtracks: Floats) -> None:
    for row in range(len(subtracks)):
        end = ends[row]
        lat_sum = path[end - segments, LAT]
        lon_sum = path[end - segments, LON]
        east = north = travelled = 0.0
        for k in range(end - segments + 1, end + 1):
            lat_sum += path[k, LAT]
            lon_sum += path[k, LON]
            east += path[k, EAST]
            north += path[k, NORTH]
            travelled += hypot(path[k, EAST], path[k, NORTH])
        lat = radians(lat_sum / (segments + 1))
        lon = radians(lon_sum / (segments + 1))
        subtracks[row, X] = cos(lat) * cos(lon)
        subtracks[row, Y] = cos(lat) * sin(lon)
        subtracks[row, Z] = sin(lat)
        subtracks[row, BEND] = (travelled - hypot(east, north)) / (travelled + FLOOR_KM)
        subtracks[row, POINT] = end


def cut_subtracks(path: Floats, segments: int, after: float = -np.inf) -> Floats:
    """Return every subtrack of a path that has no gap in it, from the oldest on.

    Parameters
    ----------
    path : ndarray
        A path from `regular_path` or `recent_path`.
    segments : int
        The number of steps in a subtrack.
    after : float, optional
        Only the subtracks that end after this time are returned.

    Examples
    --------
    The bend is 0 for a straight run, and tends to 1 for a closed loop.

    >>> out_and_back = Samples(np.array([[20.0, -60], [20, -65], [20, -70], [20, -65]]), np.arange(4) * STEP)
    >>> cut_subtracks(regular_path(out_and_back), 2)[:, [POINT, BEND]].round(2)
    array([[2.  , 0.  ],
           [3.  , 0.84]])
    """
    ends = _subtrack_ends(path, segments, after)
    width = SRVF_START + 2 * segments + _TRAILING_COLUMNS
    subtracks = encode_slices(path[:, EAST : NORTH + 1].copy(), ends + 1, segments, width)
    _write_trailing_columns(path, segments, ends, subtracks)
    return subtracks
