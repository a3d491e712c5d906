"""A dated track as a path of 6-hour steps, and every stretch of that path as a curve of its own.

A stretch is one row: the kernel's encoding of its steps, in km east and north, then the columns below.
"""

from math import cos, hypot, radians, sin

import numpy as np

from stormdepth.core.geometry import Samples
from stormdepth.core.geometry.sphere import EARTH_KM
from stormdepth.core.kernel.alignment import ROOTS, encode_runs
from stormdepth.core.kernel.jit import Floats, Indices, jit

STEP = 6 * 3600.0
LONGEST_GAP = 24 * 3600.0  # between fixes; what a storm did in a longer one is not known
MOST_STEPS = 512  # 128 days. Of a longer track, only the latest count.
FLOOR_KM = 200.0  # added to lengths, so that the rounding of a stalled storm's fixes is not taken for a shape

# A path's columns. EAST and NORTH are the step to the point, in km, and LON has no jump at the date line.
# AGE counts the steps since the start or the last gap. FIX is the index of the latest fix by then.
TIME, LAT, LON, EAST, NORTH, AGE, FIX = range(7)
# A stretch's last columns. X, Y and Z are its centre on the unit sphere, and POINT is its end's index in the path.
X, Y, Z, BEND, POINT = range(-5, 0)


@jit
def _follow(times: Floats, degrees: Floats, start: float, count: int) -> Floats:
    path, fix, lon = np.zeros((count, 7)), 0, degrees[0, 1]
    for k in range(count):
        now, broken = start + k * STEP, k == 0
        while True:
            turn = length = 0.0
            if fix + 1 < len(times):
                turn, length = (degrees[fix + 1, 1] - degrees[fix, 1] + 180) % 360 - 180, times[fix + 1] - times[fix]
            broken = broken or (length > LONGEST_GAP and times[fix] < now)
            if length == 0 or times[fix + 1] > now:
                break
            fix, lon = fix + 1, lon + turn
        share = (now - times[fix]) / length if length else 0.0
        path[k, TIME], path[k, FIX], path[k, LON] = now, fix, lon + share * turn
        path[k, LAT] = degrees[fix, 0] + share * (degrees[min(fix + 1, len(times) - 1), 0] - degrees[fix, 0])
        if not broken:
            squeeze = cos(radians(path[k, LAT] + path[k - 1, LAT]) / 2)
            path[k, EAST] = radians(path[k, LON] - path[k - 1, LON]) * squeeze * EARTH_KM
            path[k, NORTH] = radians(path[k, LAT] - path[k - 1, LAT]) * EARTH_KM
            path[k, AGE] = path[k - 1, AGE] + 1
    return path


def regular_path(track: Samples) -> Floats:
    """The path whose points are whole steps after the first fix, so that a new fix moves none of them.

    >>> fixes = Samples(np.array([[0.0, 179], [0, -179], [0, -170]]), np.array([0, 2, 7]) * STEP)
    >>> regular_path(fixes)[:, [LON, EAST, AGE]][:4].round()  # over the date line, and into a gap
    array([[179.,   0.,   0.],
           [180., 111.,   1.],
           [181., 111.,   2.],
           [183.,   0.,   0.]])
    """
    steps = int((track.times[-1] - track.times[0]) // STEP)
    kept = min(steps, MOST_STEPS)
    return _follow(track.times, track.values, track.times[0] + (steps - kept) * STEP, kept + 1)


def max_subtracks(track: Samples, segments: int) -> int:
    """How many it has, if it has no gap."""
    return max(min(int((track.times[-1] - track.times[0]) // STEP), MOST_STEPS) + 1 - segments, 0)


def recent_path(track: Samples) -> Floats:
    """The path that ends at the last fix, as far back as the last gap."""
    steps = min(int((track.times[-1] - track.times[0]) // STEP), MOST_STEPS)
    path = _follow(track.times, track.values, track.times[-1] - steps * STEP, steps + 1)
    return path[-1 - int(path[-1, AGE]) :]


def walk(start: Floats, steps: Floats) -> Floats:
    """The latitudes and longitudes that steps east and north lead through, from a `start` that is included.

    >>> walk(np.array([60.0, 179]), np.array([[111.2, 0], [0, -111.2]])).round(2)
    array([[ 60., 179.],
           [ 60., 181.],
           [ 59., 181.]])
    """
    east, north = np.degrees(steps.T / EARTH_KM)
    lat = np.append(start[0], start[0] + north.cumsum()).clip(-89, 89)
    return np.column_stack([lat, start[1] + np.append(0, (east / np.cos(np.radians(lat[1:] + lat[:-1]) / 2)).cumsum())])


def velocity(path: Floats) -> tuple[float, float]:
    """East and north, in km a step, over the last 12 hours of a path, or over its only step."""
    steps = path[1:][-2:].tolist()
    return sum(step[EAST] for step in steps) / len(steps), sum(step[NORTH] for step in steps) / len(steps)


@jit
def _ends(path: Floats, segments: int, after: float) -> Indices:
    ends, found = np.empty(len(path), np.intp), 0
    for k in range(len(path)):
        ends[found], found = k, found + (path[k, AGE] >= segments and path[k, TIME] > after)
    return ends[:found]


@jit
def _describe(path: Floats, segments: int, ends: Indices, rows: Floats) -> None:
    for row in range(len(rows)):
        end = ends[row]
        lat, lon, east, north, travelled = path[end - segments, LAT], path[end - segments, LON], 0.0, 0.0, 0.0
        for k in range(end - segments + 1, end + 1):
            lat, lon, east, north = lat + path[k, LAT], lon + path[k, LON], east + path[k, EAST], north + path[k, NORTH]
            travelled += hypot(path[k, EAST], path[k, NORTH])
        lat, lon = radians(lat / (segments + 1)), radians(lon / (segments + 1))
        rows[row, X], rows[row, Y], rows[row, Z] = cos(lat) * cos(lon), cos(lat) * sin(lon), sin(lat)
        rows[row, BEND], rows[row, POINT] = (travelled - hypot(east, north)) / (travelled + FLOOR_KM), end


def cut_subtracks(path: Floats, segments: int, after: float = -np.inf) -> Floats:
    """Every stretch of so many steps that has no gap in it and ends `after` that time, oldest first.

    Its BEND is 0 for a straight run, and tends to 1 for a closed loop.

    >>> out_and_back = Samples(np.array([[20.0, -60], [20, -65], [20, -70], [20, -65]]), np.arange(4) * STEP)
    >>> cut_subtracks(regular_path(out_and_back), 2)[:, [POINT, BEND]].round(2)
    array([[2.  , 0.  ],
           [3.  , 0.84]])
    """
    ends = _ends(path, segments, after)
    rows = encode_runs(path[:, EAST : NORTH + 1].copy(), ends + 1, segments, ROOTS + 2 * segments - X)
    _describe(path, segments, ends, rows)
    return rows
