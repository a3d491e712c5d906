"""Measure how strong a storm is for its place and date, by the winds of the storms that came nearest in both.

A *moment* is one tropical or subtropical fix that has a wind. The distance between two moments combines the straight
line between their positions with the days between their dates in the year. Each of the NEIGHBOURS nearest references
is represented by its nearest moment, and the *excess* is the storm's wind minus the RANK-th highest of their winds.

Winds are reported in steps of 5 kt, so many storms tie, and ties would leave a part of the judge's budget unused. A
tiny multiple of the storm's wind minus the neighbours' mean wind is therefore added to each excess.
"""

from math import isnan, sqrt

import numpy as np

from stormdepth.core.geometry.sphere import EARTH_KM, unit_vectors
from stormdepth.core.kernel.jit import Floats, Indices, jit
from stormdepth.core.model import Curve, is_tropical
from stormdepth.core.stats.top_k import offer_value
from stormdepth.core.times import DAYS_PER_YEAR

from .reference_rows import ReferenceRows
from .winds import Storm, hourly_fixes

NEIGHBOURS = 30
RANK = 3  # The third highest of 30 is about their 90th percentile.
_KM_PER_DAY = 40.0  # One day of the year counts as this many km.
_TIE_WEIGHT = 1e-4  # This is so small that rounding an excess to a tenth of a kt removes the part that breaks ties.
_YEAR_KM = _KM_PER_DAY * DAYS_PER_YEAR

# These are the columns of a moment. The first three are its position in km, and its SEASON is in km too.
_SEASON, WIND, TIME = 3, 4, 5


@jit
def _moments(degrees: Floats, times: Floats, stage: Floats, winds: Floats) -> Floats:
    tropical = is_tropical(stage)
    points = unit_vectors(degrees)
    rows = np.empty((len(times), TIME + 1))
    count = 0
    for k in hourly_fixes(times):
        if tropical[k] and not isnan(winds[k]):
            for axis in range(_SEASON):
                rows[count, axis] = EARTH_KM * points[k, axis]
            rows[count, _SEASON] = times[k] / 86400 % DAYS_PER_YEAR * _KM_PER_DAY
            rows[count, WIND] = winds[k]
            rows[count, TIME] = times[k]
            count += 1
    return rows[:count]


def moments(curve: Curve) -> Floats:
    """Return a row for each of a storm's moments, oldest first. The curve must have winds."""
    return _moments(*Storm.of(curve))


@jit
def _squared_distance(ours: Floats, k: int, theirs: Floats, row: int) -> float:
    season = abs(ours[k, _SEASON] - theirs[row, _SEASON])
    season = min(season, _YEAR_KM - season)
    x = ours[k, 0] - theirs[row, 0]
    y = ours[k, 1] - theirs[row, 1]
    z = ours[k, 2] - theirs[row, 2]
    return float(x * x + y * y + z * z + season * season)


@jit
def _season_gap(season: float, theirs: Floats, first: int, last: int) -> float:
    """Return a lower bound on the distance to a reference's moments, from the time of year alone."""
    duration = (theirs[last, TIME] - theirs[first, TIME]) / 86400 * _KM_PER_DAY
    since_first = season - theirs[first, _SEASON] + (_YEAR_KM if season < theirs[first, _SEASON] else 0.0)
    return float(min(since_first - duration, _YEAR_KM - since_first) - 1e-3)


@jit
def _excesses(ours: Floats, theirs: Floats, spans: Indices) -> Floats:
    """Return the excess at each of our moments. `spans` holds the start and the end of each reference's rows.

    From one moment to the next, no reference can come nearer by more than the storm has moved, and the neighbourhood
    cannot grow by more. Most references are therefore skipped after the first moment, and many at the first for their
    time of year.
    """
    excesses = np.empty(len(ours))
    distances = np.zeros(len(spans))  # Each is exact if it is within the radius, and otherwise a lower bound.
    winds = np.zeros(len(spans))
    nearest = np.empty(NEIGHBOURS)
    negated_highest = np.empty(RANK)
    radius = np.inf
    for k in range(len(ours)):
        moved = sqrt(_squared_distance(ours, k, ours, max(k - 1, 0))) + 1e-6
        nearest[:] = np.inf
        for reference in range(len(spans)):
            distances[reference] -= moved
            if k == 0 and spans[reference, 0] < spans[reference, 1]:
                distances[reference] = _season_gap(
                    ours[k, _SEASON], theirs, spans[reference, 0], spans[reference, 1] - 1
                )
            if distances[reference] <= min(radius + moved, nearest[-1]):
                least = np.inf
                for row in range(spans[reference, 0], spans[reference, 1]):
                    squared = _squared_distance(ours, k, theirs, row)
                    if squared < least:
                        least = squared
                        winds[reference] = theirs[row, WIND]
                distances[reference] = sqrt(least)
                offer_value(nearest, distances[reference])
        radius = nearest[-1]
        negated_highest[:] = np.inf
        total = 0.0
        count = 0
        for reference in range(len(spans)):
            if distances[reference] <= radius:
                offer_value(negated_highest, -winds[reference])
                total += winds[reference]
                count += 1
        tie_breaker = round(ours[k, WIND] - total / count, 2) * _TIE_WEIGHT
        excesses[k] = round(ours[k, WIND] + negated_highest[-1], 1) + tie_breaker
    return excesses


class StrengthIndex(ReferenceRows):
    """The `moments` of the references. No result depends on the order in which references came or went."""

    periods = 0, 0, 0, _YEAR_KM

    def __init__(self) -> None:
        super().__init__(table_count=1)

    def _places(self) -> Floats:
        return self.tables[0][:, :WIND]

    def excesses(self, ours: Floats, key: str) -> Floats:
        """Return the excess at each of a storm's moments, in kt. There must be NEIGHBOURS references besides `key`."""
        return _excesses(ours, self.tables[0], self.spans_near(ours[:, :WIND], NEIGHBOURS, key))
