"""Name what a storm's path does: a loop, a hairpin, a stall, or a run toward the equator or to the east.

The names only describe. The motion judge decides whether the motion is rare. `subtracks` defines a path.
"""

from math import atan2, degrees, hypot
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from stormdepth.core.kernel.jit import Floats, jit
from stormdepth.core.model import Manoeuvre

from .subtracks import EAST, LAT, NORTH, STEP, TIME

# A storm has stalled if it travels less than 150 km in 6 steps, which is 36 hours.
STALL_KM = 150
STALL_STEPS = 6
_MIN_LEG_KM = 40  # Positions are rounded to 11 km, so the heading of a shorter leg means little.
# The heading must swing through this many degrees. An ordinary recurving storm turns by about 120.
_LOOP_DEGREES = 260
_HAIRPIN_DEGREES = 150
_DRIFT_KM = 200  # A run toward the equator or to the east must gain at least this much in its direction.
_TROPICS_DEGREES = 25  # Farther from the equator than this, it is ordinary to move east.


class Turn(NamedTuple):
    """A loop or a hairpin, and the time at which it began."""

    kind: Manoeuvre
    since: float


def _headings(path: Floats) -> tuple[list[float], list[float]]:
    """Return the heading of each leg of a path in degrees, and the time at which each leg ends.

    Steps are joined into a leg until it is _MIN_LEG_KM long. The headings are unwrapped, so a loop adds 360 degrees.
    """
    headings: list[float] = []
    times: list[float] = []
    east = north = 0.0
    for time, step_east, step_north in map(itemgetter(TIME, EAST, NORTH), path[1:].tolist()):
        east += step_east
        north += step_north
        if hypot(east, north) >= _MIN_LEG_KM:
            heading = degrees(atan2(east, north))
            if headings:
                heading = headings[-1] + (heading - headings[-1] + 180) % 360 - 180
            headings.append(heading)
            times.append(time)
            east = north = 0.0
    return headings, times


def sharp_turn(path: Floats) -> Turn | None:
    """Return the widest swing of a path's heading if it makes a hairpin or a loop, and otherwise None."""
    headings, times = _headings(path)
    if not headings:
        return None
    swing = max(headings) - min(headings)
    if swing < _HAIRPIN_DEGREES:
        return None
    first = min(headings.index(max(headings)), headings.index(min(headings)))
    return Turn("loop" if swing >= _LOOP_DEGREES else "hairpin", times[first])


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


def manoeuvre(path: Floats) -> Manoeuvre | None:
    """Return the name that best fits the path of a subtrack, or None if no name fits.

    The order of preference is loop, hairpin, stall, equatorward and eastward. A stall that is still going on at the
    end of the path comes before a hairpin.

    >>> from stormdepth.core.geometry import Samples
    >>> from stormdepth.core.storms.subtracks import regular_path
    >>> angles = np.linspace(0, 2 * np.pi, 13)
    >>> circle = np.c_[np.sin(angles), np.cos(angles)]
    >>> line = np.c_[angles, angles / 9]
    >>> tracks = [Samples(fixes + (-20, 179), np.arange(13) * STEP) for fixes in (circle, line, -line)]
    >>> [manoeuvre(regular_path(track)) for track in tracks]
    ['loop', 'equatorward', None]
    """
    turn = sharp_turn(path)
    stalled = stalled_hours(path)
    if turn and (turn.kind == "loop" or not stalled):
        return turn.kind
    travelled = np.hypot(path[:, EAST], path[:, NORTH]).cumsum()
    if (travelled[STALL_STEPS:] - travelled[:-STALL_STEPS] < STALL_KM).any():
        return "stall"
    east, north = path[1:, [EAST, NORTH]].sum(axis=0).tolist()
    lat = float(path[:, LAT].mean())
    toward_equator = -north if lat >= 0 else north
    if toward_equator >= max(_DRIFT_KM, 0.4 * abs(east)):
        return "equatorward"
    if abs(lat) <= _TROPICS_DEGREES and east >= max(_DRIFT_KM, 0.7 * abs(north)):
        return "eastward"
    return None
