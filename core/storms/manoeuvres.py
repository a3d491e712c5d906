"""Names for what a path does. They describe; whether that is rare is the motion judge's question."""

from math import atan2, degrees, hypot
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from stormdepth.core.kernel.jit import Floats, jit
from stormdepth.core.model import Manoeuvre

from .subtracks import EAST, LAT, NORTH, STEP, TIME

STALL_KM, STALL_STEPS = 150, 6  # under 150 km in 36 h
_LEG_KM = 40  # positions are rounded to 11 km, so a shorter leg has no heading to speak of
_LOOP, _HAIRPIN = 260, 150  # degrees of turn; a storm that recurves turns by about 120
_DRIFT_KM = 200  # toward the equator, or to the east
_TROPICS = 25  # farther from the equator, going east is ordinary


class Turn(NamedTuple):
    """A loop or a hairpin, and the time at which it began."""

    kind: Manoeuvre
    since: float


def sharp_turn(path: Floats) -> Turn | None:
    """The widest swing of the heading, if it is as wide as a hairpin."""
    headings, times = list[float](), list[float]()
    east = north = 0.0
    for time, step_east, step_north in map(itemgetter(TIME, EAST, NORTH), path[1:].tolist()):
        east, north = east + step_east, north + step_north
        if hypot(east, north) >= _LEG_KM:
            heading = degrees(atan2(east, north))
            headings.append(heading if not headings else headings[-1] + (heading - headings[-1] + 180) % 360 - 180)
            times.append(time)
            east = north = 0.0
    if not headings or (swing := max(headings) - min(headings)) < _HAIRPIN:
        return None
    first = min(headings.index(max(headings)), headings.index(min(headings)))
    return Turn("loop" if swing >= _LOOP else "hairpin", times[first])


@jit
def stalled_hours(path: Floats) -> int:
    """For how long, up to its end, a path has travelled under STALL_KM. It is 0 if that is no stall."""
    steps, travelled = 0, 0.0
    for k in range(len(path) - 1, 0, -1):
        travelled += hypot(path[k, EAST], path[k, NORTH])
        if travelled >= STALL_KM:
            break
        steps += 1
    return round(steps * STEP / 3600) if steps >= STALL_STEPS else 0


def manoeuvre(path: Floats) -> Manoeuvre | None:
    """The one name that fits a stretch best.

    >>> from .stretches import Samples, follow
    >>> round_ = np.linspace(0, 2 * np.pi, 13)
    >>> circle, line = np.c_[np.sin(round_), np.cos(round_)], np.c_[round_, round_ / 9]
    >>> [manoeuvre(follow(Samples(fixes + (-20, 179), np.arange(13) * STEP))) for fixes in (circle, line, -line)]
    ['loop', 'equatorward', None]
    """
    turn, stalled = sharp_turn(path), stalled_hours(path)
    if turn and (turn.kind == "loop" or not stalled):
        return turn.kind
    travelled = np.hypot(path[:, EAST], path[:, NORTH]).cumsum()
    if (travelled[STALL_STEPS:] - travelled[:-STALL_STEPS] < STALL_KM).any():
        return "stall"
    east, north = path[1:, [EAST, NORTH]].sum(axis=0).tolist()
    lat = float(path[:, LAT].mean())
    if (-north if lat >= 0 else north) >= max(_DRIFT_KM, 0.4 * abs(east)):
        return "equatorward"
    return "eastward" if abs(lat) <= _TROPICS and east >= max(_DRIFT_KM, 0.7 * abs(north)) else None
