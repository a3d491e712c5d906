"""Name what a storm's path does: a loop, a hairpin, a stall, or a run toward the equator or to the east.

The names only describe, and the motion judge decides whether the motion is rare. A name is given only when the path
clearly fits it. Half of a loop looks like a hairpin, so a turn that is still under way usually has no name yet.
`subtracks` defines a path.
"""

from math import atan2, cos, degrees, hypot, pi, radians

import numpy as np

from stormdepth.core.kernel.jit import Floats, jit
from stormdepth.core.model import Manoeuvre

from .subtracks import AGE, EAST, LAT, NORTH, STEP

# A storm has almost stopped if it travels less than 150 km in 6 steps, which is 36 hours.
STALL_KM = 150
STALL_STEPS = 6
_CONTEXT_STEPS = 12  # A loop can take days, so the 72 hours before and after a subtrack are looked at too.
_LEAST_LOOP_KM = 250  # A shorter loop is a wobble, or an effect of the rounding of positions.
_LEAST_ROUNDNESS = 0.5  # A loop encloses at least this share of the area of a circle with the same perimeter.
# In a hairpin, the ways in and out are both this long, and lie within this angle of each other.
_HAIRPIN_KM = 300
_HAIRPIN_DEGREES = 40
_MIN_LEG_KM = 40  # Positions are rounded to 11 km, so the heading of a shorter leg means little.
_TURN_DEGREES = 90  # A storm turns if its heading swings through this angle.
_SHARP_TURN_DEGREES = 150  # A storm that turns by this much makes no run in one direction.
_DRIFT_KM = 200  # A run toward the equator or to the east must gain at least this much in its direction.
_TROPICS_DEGREES = 25  # Farther from the equator than this, it is ordinary to move east.


@jit
def _heading_swing(path: Floats) -> float:
    """Return the range of a path's headings in degrees. Steps are joined into a leg until it is _MIN_LEG_KM long."""
    heading = np.nan
    least = np.inf
    greatest = -np.inf
    east = north = 0.0
    for k in range(1, len(path)):
        east += path[k, EAST]
        north += path[k, NORTH]
        if hypot(east, north) >= _MIN_LEG_KM:
            compass = degrees(atan2(east, north))
            heading = compass if np.isnan(heading) else heading + (compass - heading + 180) % 360 - 180
            least = min(least, heading)
            greatest = max(greatest, heading)
            east = north = 0.0
    return max(greatest - least, 0.0)


def turns(path: Floats) -> bool:
    """Return whether a path's heading swings through a right angle."""
    return _heading_swing(path) >= _TURN_DEGREES


@jit
def _has_loop(x: Floats, y: Floats, first: int, last: int) -> bool:
    """Return whether a line crosses itself in a round loop that overlaps the points from `first` to `last`."""
    for i in range(last - 1):
        for j in range(max(i, first) + 2, len(x) - 1):
            # The crossing lies at the share `along_i` of the segment from point i, and `along_j` of that from point j.
            determinant = (x[i + 1] - x[i]) * (y[j + 1] - y[j]) - (y[i + 1] - y[i]) * (x[j + 1] - x[j])
            along_i = ((x[j] - x[i]) * (y[j + 1] - y[j]) - (y[j] - y[i]) * (x[j + 1] - x[j])) / determinant
            along_j = ((x[j] - x[i]) * (y[i + 1] - y[i]) - (y[j] - y[i]) * (x[i + 1] - x[i])) / determinant
            if not (abs(along_i - 0.5) <= 0.6 and abs(along_j - 0.5) <= 0.6):  # A near miss counts too.
                continue
            crossing_x = x[i] + along_i * (x[i + 1] - x[i])
            crossing_y = y[i] + along_i * (y[i + 1] - y[i])
            perimeter = hypot(x[i + 1] - crossing_x, y[i + 1] - crossing_y)
            perimeter += hypot(x[j] - crossing_x, y[j] - crossing_y)
            area = 0.0
            for k in range(i + 1, j):
                perimeter += hypot(x[k + 1] - x[k], y[k + 1] - y[k])
                area += (x[k] - crossing_x) * (y[k + 1] - crossing_y) / 2
                area -= (y[k] - crossing_y) * (x[k + 1] - crossing_x) / 2
            if perimeter >= _LEAST_LOOP_KM and 4 * pi * abs(area) >= _LEAST_ROUNDNESS * perimeter**2:
                return True
    return False


@jit
def _first_far_point(x: Floats, y: Floats, start: int, direction: int) -> int:
    """Return the first point before or after `start` that is _HAIRPIN_KM from it, or -1 if there is none."""
    for k in range(start, len(x) if direction > 0 else -1, direction):
        if hypot(x[k] - x[start], y[k] - y[start]) >= _HAIRPIN_KM:
            return k
    return -1


@jit
def _has_hairpin(x: Floats, y: Floats, first: int, last: int) -> bool:
    """Return whether a line doubles back at one of the points from `first` to `last`."""
    for tip in range(first, last + 1):
        before = _first_far_point(x, y, tip, -1)
        after = _first_far_point(x, y, tip, 1)
        if before >= 0 and after >= 0:
            way_in = atan2(x[before] - x[tip], y[before] - y[tip])
            way_out = atan2(x[after] - x[tip], y[after] - y[tip])
            if cos(way_in - way_out) >= cos(radians(_HAIRPIN_DEGREES)):
                return True
    return False


@jit
def stalled_hours(path: Floats) -> int:
    """Return the hours up to a path's end in which it travelled less than STALL_KM, or 0 if that is no stall."""
    steps = 0
    travelled = 0.0
    for k in range(len(path) - 1, 0, -1):
        travelled += hypot(path[k, EAST], path[k, NORTH])
        if travelled >= STALL_KM:
            break
        steps += 1
    return round(steps * STEP / 3600) if steps >= STALL_STEPS else 0


def manoeuvre(path: Floats, first: int, last: int) -> Manoeuvre | None:
    """Return the name of what a storm did between two points of its path, or None if no name clearly fits.

    >>> from stormdepth.core.geometry import Samples
    >>> from stormdepth.core.storms.subtracks import regular_path
    >>> angles = np.linspace(0, 2.3 * np.pi, 13)
    >>> circle = np.c_[np.sin(angles), np.cos(angles)]
    >>> line = np.c_[angles, angles / 9]
    >>> out_and_back = np.c_[angles / 9, abs(angles - np.pi)]
    >>> shapes = (circle, circle[:8], out_and_back, line, -line)
    >>> paths = [regular_path(Samples(fixes + (-20, 179), np.arange(len(fixes)) * STEP)) for fixes in shapes]
    >>> [manoeuvre(path, 0, len(path) - 1) for path in paths]
    ['loop', None, 'hairpin', 'equatorward', None]
    """
    start = first - min(_CONTEXT_STEPS, int(path[first, AGE]))
    context = path[start : last + _CONTEXT_STEPS + 1]
    context = context[context[:, AGE] - context[0, AGE] == np.arange(len(context))]  # This ends it at a gap.
    x = context[:, EAST].cumsum()
    y = context[:, NORTH].cumsum()
    if _has_loop(x, y, first - start, last - start):
        return "loop"
    if _has_hairpin(x, y, first - start, last - start):
        return "hairpin"
    subtrack = path[first : last + 1]
    if stalled_hours(subtrack):
        return "stall"
    if _heading_swing(subtrack) >= _SHARP_TURN_DEGREES:
        return None
    east, north = subtrack[1:, EAST : NORTH + 1].sum(axis=0).tolist()
    lat = float(subtrack[:, LAT].mean())
    toward_equator = -north if lat >= 0 else north
    if toward_equator >= max(_DRIFT_KM, 0.4 * abs(east)):
        return "equatorward"
    if abs(lat) <= _TROPICS_DEGREES and east >= max(_DRIFT_KM, 0.7 * abs(north)):
        return "eastward"
    return None
