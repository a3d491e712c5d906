"""The moments at which past storms were most like this one is now, and what they did next."""

from math import sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stormdepth.core.geometry.sphere import unit_vectors
from stormdepth.core.kernel.jit import Floats, Indices, jit

from .novelty import SubtrackIndex, best_of_each
from .subtracks import AGE, EAST, FIX, LAT, LON, NORTH, POINT, TIME, X, Z, cut_subtracks, velocity

SEGMENTS = 4  # 24 h are matched; more gains nothing
NEAREST, KEPT = 80, 10
AHEAD = (4, 8, 12)  # steps: 24, 48 and 72 h
_KM_A_COST, _DAYS_A_COST = 200.0, 300.0  # of velocity, in km a step, and of the time of year
_YEAR = 365.2425

# A moment's own columns, the last that the bank keeps: its time, its velocity, where it had got to at each of AHEAD
# (NaN once its track has ended), and whether within the last of those it recurved, and had died.
_TIME, _EAST, _NORTH, _MOVES, _RECURVED, _DIED = -11, -10, -9, slice(-8, -2), -2, -1


@jit
def _means(moves: Floats) -> tuple[Indices, Floats]:
    tracked, means = np.zeros(moves.shape[1], np.intp), np.zeros(moves.shape[1:])
    for ahead in range(len(tracked)):
        east = north = 0.0
        for k in range(len(moves)):
            if not np.isnan(moves[k, ahead, 0]):
                tracked[ahead], east, north = tracked[ahead] + 1, east + moves[k, ahead, 0], north + moves[k, ahead, 1]
        means[ahead, 0], means[ahead, 1] = east / tracked[ahead], north / tracked[ahead]
    return tracked, means


class Precedents(NamedTuple):
    """The best moments, best first, each of a different member."""

    keys: list[str]
    times: list[float]
    moves: Floats  # (precedent, each of AHEAD, km east and north)
    recurved: int
    died: int

    def tracked(self) -> Indices:
        """How many were still tracked at each of AHEAD."""
        return _means(self.moves)[0]

    def mean_moves(self) -> Floats:
        """Over those that were still tracked. NaN where none was."""
        return _means(self.moves)[1]


def moments(path: Floats, tropical: NDArray[np.bool_]) -> Floats:
    """A member's rows for the bank: each point that has a day behind it. `tropical` has an entry for each fix."""
    stretches = cut_subtracks(path, SEGMENTS)
    now, steps = stretches[:, POINT].astype(np.intp), path[:, EAST : NORTH + 1]
    stretches[:, X : Z + 1] = unit_vectors(path[now, LAT : LON + 1])  # a moment is where its stretch ends
    later = np.minimum(now[:, None] + np.arange(1, AHEAD[-1] + 1), len(path) - 1)
    tracked = path[later, AGE] - path[now, AGE, None] == np.arange(1, AHEAD[-1] + 1)
    coming = np.where(tracked[..., None], steps[later], np.nan)
    pace, halves = (steps[now] + steps[now - 1]) / 2, coming[:, 1:] + coming[:, :-1]
    poleward = halves[..., 1] * np.sign(path[now, LAT, None]) > 0
    recurved = (pace[:, 0] <= 0) & ((halves[..., 0] > 0) & poleward).any(axis=1)
    died = ~(tracked[:, -1] & tropical[path[later[:, -1], FIX].astype(np.intp)])
    moves = coming.cumsum(axis=1)[:, np.subtract(AHEAD, 1)].reshape(len(now), 2 * len(AHEAD))
    return np.column_stack([stretches[:, :X], path[now, TIME], pace, moves, recurved, died, stretches[:, X:]])


@jit
def _plain_costs(bank: Floats, rows: Indices, now: float, east: float, north: float) -> Floats:
    """The part of each moment's cost that is its velocity and its time of year."""
    costs = np.empty(len(rows))
    for k in range(len(rows)):
        years = (bank[rows[k], _TIME] - now) / (86400 * _YEAR)
        faster = sqrt((bank[rows[k], _EAST] - east) ** 2 + (bank[rows[k], _NORTH] - north) ** 2)
        costs[k] = faster / _KM_A_COST + abs(years - np.rint(years)) * _YEAR / _DAYS_A_COST
    return costs


def precedents(bank: SubtrackIndex, path: Floats, key: str) -> Precedents:
    """For the end of a path of at least one step. One that is under a day old is matched without its shape."""
    rows, members = bank.near(unit_vectors(path[-1:, LAT : LON + 1].copy())[0], NEAREST, key)
    costs = _plain_costs(bank.rows, rows, path[-1, TIME], *velocity(path))
    if len(path) > SEGMENTS:
        costs += bank.distances(cut_subtracks(path[-1 - SEGMENTS :], SEGMENTS, path[-2, TIME])[0], rows)
    best = best_of_each(costs, members)
    if len(best) > KEPT:
        best = best[costs[best] <= np.partition(costs[best], KEPT - 1)[KEPT - 1]]
    keys = [bank.keys[member] for member in members[best].tolist()]
    chosen = sorted(zip(costs[best].tolist(), keys, rows[best].tolist(), strict=True))[:KEPT]
    kept = bank.rows[[row for *_, row in chosen]]
    return Precedents(
        keys=[one for _, one, _ in chosen],
        times=kept[:, _TIME].tolist(),
        moves=kept[:, _MOVES].copy().reshape(len(kept), len(AHEAD), 2),
        recurved=int(kept[:, _RECURVED].sum()),
        died=int(kept[:, _DIED].sum()),
    )
