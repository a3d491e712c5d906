"""Find a live storm's precedents: the moments at which past storms were most like it, and what those storms did next.

A moment is a point on a past storm's path, together with the subtrack of 24 hours that ends there. A moment's cost
adds its differences from the live storm: in the shape of that subtrack, in velocity, in the time of year, in wind, and
in the change of wind over 12 hours.
"""

from bisect import bisect_right
from math import sin, sqrt
from typing import NamedTuple

import numpy as np

from stormdepth.core.geography.land import kilometres_to_land
from stormdepth.core.geometry.sphere import EARTH_KM, unit_vectors
from stormdepth.core.kernel.jit import Floats, Indices, jit
from stormdepth.core.model import Curve
from stormdepth.core.times import DAYS_PER_YEAR

from .novelty import SubtrackIndex, best_of_each
from .subtracks import AGE, EAST, FIX, LAT, LON, NORTH, POINT, STEP, TIME, X, Z, cut_subtracks, regular_path, velocity
from .winds import winds_at

SEGMENTS = 4  # The last 24 hours are matched. Matching more gains nothing.
CANDIDATES = 120  # The precedents are chosen from this many references, which are those that passed nearest.
MAX_PRECEDENTS = 10
AHEAD = (4, 8, 12)  # These are the lead times in steps, which are 24, 48 and 72 hours.
_KM_PER_COST = 100.0  # A difference in velocity of this many km a step adds 1 to the cost.
_DAYS_PER_COST = 300.0  # So does a difference in the time of year of this many days.
_KNOTS_PER_COST = 60.0  # So does a difference of this many kt in wind, or in the change of wind.
_NO_WIND_COST = 0.5  # This is added for a reference without winds, if the live storm has them.
_MOST_KM = 1500  # A moment that was farther from the live storm than this is no precedent.

# A moment adds these columns to its subtrack. They are the last columns of `SubtrackIndex.rows`.
_TIME = -14
_VELOCITY_EAST = -13
_VELOCITY_NORTH = -12
_WIND = -11
_WIND_CHANGE = -10
_MOVES = slice(-9, -3)  # The km east and north that the storm had moved by each lead time, or NaN if its track ended.
_RECURVED = -3  # Whether it turned east and poleward by the last lead time, having had no eastward motion.
# Each of these is the number of steps until the event, or infinity if it did not happen by the last lead time.
_DEATH = -2  # The storm was no longer tracked, or no longer tropical or subtropical.
_LANDFALL = -1  # The storm was over land.


@jit
def _counts_and_means(moves: Floats) -> tuple[Indices, Floats]:
    """Return, for each lead time, the number of storms that were still tracked and their mean move."""
    tracked = np.zeros(moves.shape[1], np.intp)
    means = np.zeros(moves.shape[1:])
    for lead in range(len(tracked)):
        east = north = 0.0
        for k in range(len(moves)):
            if not np.isnan(moves[k, lead, 0]):
                tracked[lead] += 1
                east += moves[k, lead, 0]
                north += moves[k, lead, 1]
        means[lead, 0] = east / tracked[lead]
        means[lead, 1] = north / tracked[lead]
    return tracked, means


class Precedents(NamedTuple):
    """The best matching moments, from the best on. Each belongs to a different reference storm.

    Attributes
    ----------
    keys : list of str
        The storms' keys.
    times : list of float
        The time of each storm's moment.
    moves : ndarray of shape (precedents, len(AHEAD), 2)
        The km east and north that each storm had moved by each lead time, or NaN if its track had ended.
    winds : ndarray
        Each storm's wind at its moment, or NaN if it has no winds.
    recurved : int
        The number of storms that recurved within 72 hours.
    died : list of int
        By each lead time, the number of storms that had ended, or had ceased to be tropical or subtropical.
    landed : list of int
        By each lead time, the number of storms that had been over land at one of their later points.
    """

    keys: list[str]
    times: list[float]
    moves: Floats
    winds: Floats
    recurved: int
    died: list[int]
    landed: list[int]

    def tracked(self) -> Indices:
        """Return the number of storms that were still tracked at each lead time."""
        return _counts_and_means(self.moves)[0]

    def mean_moves(self) -> Floats:
        """Return the mean move of the storms that were still tracked at each lead time, or NaN if none was."""
        return _counts_and_means(self.moves)[1]


def _winds_and_changes(curve: Curve, times: Floats) -> tuple[Floats, Floats]:
    """Return a storm's wind at each time, and its change since 12 hours before. Both are NaN without winds."""
    winds = winds_at(curve, times)
    return winds, winds - winds_at(curve, times - 2 * STEP)


def moments(curve: Curve) -> Floats:
    """Return a reference storm's rows for a `SubtrackIndex`, one for each point with 24 hours of path before it."""
    path = regular_path(curve.samples)
    subtracks = cut_subtracks(path, SEGMENTS)
    now = subtracks[:, POINT].astype(np.intp)
    steps = path[:, EAST : NORTH + 1]
    # A moment is located where its subtrack ends, instead of at the subtrack's centre.
    subtracks[:, X : Z + 1] = unit_vectors(path[now, LAT : LON + 1])
    leads = np.arange(1, AHEAD[-1] + 1)
    later = np.minimum(now[:, None] + leads, len(path) - 1)
    tracked = path[later, AGE] - path[now, AGE, None] == leads  # This is False after the track's end or a gap.
    future_steps = np.where(tracked[..., None], steps[later], np.nan)
    velocities = (steps[now] + steps[now - 1]) / 2
    twelve_hour_moves = future_steps[:, 1:] + future_steps[:, :-1]
    eastward = twelve_hour_moves[..., 0] > 0
    poleward = twelve_hour_moves[..., 1] * np.sign(path[now, LAT, None]) > 0
    recurved = (velocities[:, 0] <= 0) & (eastward & poleward).any(axis=1)
    is_dead = ~(tracked & curve.tropical[path[later, FIX].astype(np.intp)])
    is_over_land = tracked & (kilometres_to_land(path[:, LAT : LON + 1], limit=0) == 0)[later]
    death, landfall = (np.where(event, leads, np.inf).min(axis=1) for event in (is_dead, is_over_land))
    moves = future_steps.cumsum(axis=1)[:, np.subtract(AHEAD, 1)].reshape(len(now), 2 * len(AHEAD))
    times = path[now, TIME]
    added = [times, velocities, *_winds_and_changes(curve, times), moves, recurved, death, landfall]
    return np.column_stack([subtracks[:, :X], *added, subtracks[:, X:]])


@jit
def _costs_without_shape(
    bank: Floats, rows: Indices, now: float, east: float, north: float, wind: float, wind_change: float
) -> Floats:
    """Return the part of each moment's cost that comes from its velocity, its time of year and its wind."""
    costs = np.empty(len(rows))
    for k in range(len(rows)):
        row = rows[k]
        years = (bank[row, _TIME] - now) / (86400 * DAYS_PER_YEAR)
        velocity_gap = sqrt((bank[row, _VELOCITY_EAST] - east) ** 2 + (bank[row, _VELOCITY_NORTH] - north) ** 2)
        costs[k] = velocity_gap / _KM_PER_COST + abs(years - np.rint(years)) * DAYS_PER_YEAR / _DAYS_PER_COST
        if not np.isnan(wind):
            knots = abs(bank[row, _WIND] - wind) + abs(bank[row, _WIND_CHANGE] - wind_change)
            costs[k] += _NO_WIND_COST if np.isnan(knots) else knots / _KNOTS_PER_COST
    return costs


def _counts_by_lead(steps: list[float]) -> list[int]:
    """Return how many events had happened by each lead time, given the steps until each."""
    steps.sort()
    return [bisect_right(steps, lead) for lead in AHEAD]


def precedents(bank: SubtrackIndex, curve: Curve, path: Floats) -> Precedents | None:
    """Return the precedents for the end of a storm's path, or None if no reference came near enough.

    Parameters
    ----------
    bank : SubtrackIndex
        The `moments` of the reference storms.
    curve : Curve
        The storm, which cannot be its own precedent.
    path : ndarray
        The storm's path, from `recent_path`, with at least one step. A path of under 24 hours is matched without its
        shape.
    """
    position = unit_vectors(path[-1:, LAT : LON + 1].copy())[0]
    rows, references = bank.near(position, CANDIDATES, curve.id, 2 * sin(_MOST_KM / EARTH_KM / 2))
    if not len(rows):
        return None
    now = path.item(-1, TIME)
    earlier, wind = winds_at(curve, np.array([now - 2 * STEP, now])).tolist()
    costs = _costs_without_shape(bank.rows, rows, now, *velocity(path), wind, wind - earlier)
    if len(path) > SEGMENTS:
        last_day = cut_subtracks(path[-1 - SEGMENTS :], SEGMENTS, path[-2, TIME])[0]
        costs += bank.distances(last_day, rows)
    best = best_of_each(costs, references)
    if len(best) > MAX_PRECEDENTS:  # This keeps any ties with the last precedent, and the keys decide those below.
        cutoff = np.partition(costs[best], MAX_PRECEDENTS - 1)[MAX_PRECEDENTS - 1]
        best = best[costs[best] <= cutoff]
    keys = [bank.keys[reference] for reference in references[best].tolist()]
    chosen = sorted(zip(costs[best].tolist(), keys, rows[best].tolist(), strict=True))[:MAX_PRECEDENTS]
    chosen_rows = bank.rows[[row for _, _, row in chosen]]
    events = chosen_rows[:, _RECURVED:].T.tolist()
    return Precedents(
        keys=[chosen_key for _, chosen_key, _ in chosen],
        times=chosen_rows[:, _TIME].tolist(),
        moves=chosen_rows[:, _MOVES].copy().reshape(len(chosen_rows), len(AHEAD), 2),
        winds=chosen_rows[:, _WIND],
        recurved=int(sum(events[_RECURVED])),
        died=_counts_by_lead(events[_DEATH]),
        landed=_counts_by_lead(events[_LANDFALL]),
    )
