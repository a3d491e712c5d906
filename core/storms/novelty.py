"""The members' stretches, kept ready, and how a new stretch compares with those that passed near it."""

from collections.abc import Iterable
from math import sqrt
from typing import NamedTuple

import numpy as np

from stormdepth.core.geometry import Samples
from stormdepth.core.kernel.alignment import AMPLITUDE, NO_MISFITS, NORM, ROOTS, align_row
from stormdepth.core.kernel.jit import Floats, Indices, Singles, jit

from .subtracks import BEND, FLOOR_KM, X, Z, max_subtracks

NEIGHBOURS = 30  # the members that a stretch is compared with
RANK = 6  # its novelty is the distance to the sixth most alike of them
_SLACK = 1e-3  # far above the float32 lattice's rounding


@jit
def _apart(centres: Floats, row: int, centre: Floats) -> float:
    """A squared chord."""
    x, y, z = centres[row, 0] - centre[0], centres[row, 1] - centre[1], centres[row, 2] - centre[2]
    return float(x * x + y * y + z * z)


@jit
def _keep_least(least: Floats, value: float) -> None:
    """Put a value into a sorted array, whose largest drops out."""
    at = len(least) - 1
    if value < least[at]:
        while at and least[at - 1] > value:
            least[at], at = least[at - 1], at - 1
        least[at] = value


@jit
def _radius(centre: Floats, centres: Floats, spans: Indices, count: int, passed: Floats, reach: float) -> float:
    """The squared chord within which `count` members passed, given that it is no more than `reach` squared.

    `passed` bounds each member's chord from below. It is made exact for those that may be within reach.
    """
    least = np.full(count, np.inf)
    for member in range(len(spans)):
        if passed[member] <= reach:
            nearest = np.inf
            for row in range(spans[member, 0], spans[member, 1]):
                nearest = min(nearest, _apart(centres, row, centre))
            passed[member] = sqrt(nearest)
            _keep_least(least, nearest)
    return float(least[-1])


@jit
def _near(centre: Floats, centres: Floats, spans: Indices, count: int) -> tuple[Indices, Indices]:
    """The rows within the radius that `count` members reach, and the member of each."""
    passed, found = np.zeros(len(spans)), 0
    radius = _radius(centre, centres, spans, count, passed, np.inf)
    rows, members = np.empty(len(centres), np.intp), np.empty(len(centres), np.intp)
    for member in range(len(spans)):
        if passed[member] <= sqrt(radius):
            for row in range(spans[member, 0], spans[member, 1]):
                if _apart(centres, row, centre) <= radius:
                    rows[found], members[found], found = row, member, found + 1
    return rows[:found], members[:found]


@jit
def _ceilings(stretches: Floats, bank: Floats, centres: Floats, spans: Indices, count: int, roots: int) -> Floats:
    """Each stretch's novelty if no warping were allowed, which is never less than the true one, and far cheaper.

    From one stretch to the next no member comes nearer by more than the centre has moved, so most are skipped.
    """
    ceilings, passed, radius = np.empty(len(stretches)), np.zeros(len(spans)), np.inf
    for k in range(len(stretches)):
        own, least = stretches[k], np.full(RANK, np.inf)
        centre = own[X : Z + 1]
        moved = sqrt(_apart(stretches[:, X : Z + 1], max(k - 1, 0), centre)) + 1e-9
        for member in range(len(spans)):
            passed[member] -= moved
        radius = _radius(centre, centres, spans, count, passed, sqrt(radius) + moved)
        for member in range(len(spans)):
            if passed[member] <= sqrt(radius):
                best = np.inf
                for row in range(spans[member, 0], spans[member, 1]):
                    if _apart(centres, row, centre) <= radius:
                        product, lengths = 0.0, own[NORM] ** 2 + bank[row, NORM] ** 2
                        for at in range(ROOTS, ROOTS + roots):
                            product += own[at] * bank[row, at]
                        squared = lengths - 2 * own[NORM] * bank[row, NORM] * product
                        best = min(best, squared / (lengths / 2 + FLOOR_KM))
                _keep_least(least, best)
        ceilings[k] = sqrt(max(least[-1], 0.0))
    return ceilings


@jit
def best_of_each(costs: Floats, members: Indices) -> Indices:
    """Of each run of equal `members`, the index of its least cost."""
    best, found = np.empty(len(costs), np.intp), 0
    for k in range(len(costs)):
        if k == 0 or members[k] != members[k - 1]:
            best[found], found = k, found + 1
        elif costs[k] < costs[best[found - 1]]:
            best[found - 1] = k
    return best[:found]


@jit
def _scaled(row: Singles, norm: float, bank: Floats, rows: Indices) -> Floats:
    scaled = np.empty(len(rows))
    for k in range(len(rows)):
        scaled[k] = row[k, AMPLITUDE] / sqrt((norm**2 + bank[rows[k], NORM] ** 2) / 2 + FLOOR_KM)
    return scaled


class Nearby(NamedTuple):
    """The stretches that passed near a point: their rows in the bank, and for each its index in the bank's keys."""

    rows: Indices
    members: Indices


class SubtrackIndex:
    """Stretches of one length, by member. No result depends on the order in which members came or went."""

    def __init__(self, segments: int) -> None:
        self.segments = segments
        self.keys: list[str] = []  # of the members that have a stretch
        self.rows, self._centres, self._used = np.zeros((0, 0)), np.zeros((0, 3)), 0
        self._expected = 0
        self._spans = np.zeros((0, 2), np.intp)  # each member's rows
        self._index: dict[str, int] = {}

    def others(self, key: str) -> int:
        return len(self.keys) - (key in self._index)

    def add(self, key: str, stretches: Floats) -> None:
        """Rows may have columns of the caller's own between the encoding and the last five, which `rows` lacks."""
        self.remove(key)
        if not len(stretches):
            return
        if self._used + len(stretches) > len(self.rows):
            self._make_room(stretches)
        if len(self.keys) == len(self._spans):
            self._spans = np.resize(self._spans, (2 * len(self.keys) + 1, 2))
        first, self._used = self._used, self._used + len(stretches)
        self.rows[first : self._used], self._centres[first : self._used] = stretches[:, :X], stretches[:, X : Z + 1]
        self._spans[len(self.keys)], self._index[key] = (first, self._used), len(self.keys)
        self.keys.append(key)

    def remove(self, key: str) -> None:
        """The last member takes its index. Its rows lie idle until room is needed."""
        if (index := self._index.pop(key, None)) is not None and (last := self.keys.pop()) != key:
            self.keys[index], self._index[last], self._spans[index] = last, index, self._spans[len(self.keys)]

    def _make_room(self, coming: Floats) -> None:
        """Close the gaps, in place if that leaves enough. Rows that are yet to be written take no memory."""
        spans, rows, centres = self._spans[: len(self.keys)], self.rows, self._centres
        needed = int((spans[:, 1] - spans[:, 0]).sum()) + len(coming)
        if 8 * needed > 7 * len(rows):
            room = max(4 * needed // 3, self._expected)
            self.rows, self._centres = np.zeros((room, coming[:, :X].shape[1])), np.zeros((room, 3))
        self._used = 0
        for index in np.argsort(spans[:, 0]).tolist():
            first, end = spans[index].tolist()
            start, self._used = self._used, self._used + end - first
            self.rows[start : self._used], self._centres[start : self._used] = rows[first:end], centres[first:end]
            spans[index] = start, self._used

    def expect(self, tracks: Iterable[Samples]) -> None:
        """Make room for all of these at once, so that the rows are not copied as they grow."""
        self._expected = 5 * sum(max_subtracks(track, self.segments) for track in tracks) // 4

    def _without(self, key: str) -> Indices:
        spans = self._spans[: len(self.keys)]
        if key in self._index:
            spans = spans.copy()
            spans[self._index[key]] = 0
        return spans

    def near(self, centre: Floats, count: int, key: str) -> Nearby:
        """The stretches within the radius that `count` members reach, leaving out the member `key`."""
        return Nearby(*_near(centre, self._centres, self._without(key), min(count, self.others(key))))

    def distances(self, stretch: Floats, rows: Indices) -> Floats:
        """Amplitude distances over the root of the pair's mean length, so that fast storms are not all far apart."""
        row = align_row(stretch, self.rows, rows, self.segments, 2, NO_MISFITS, 0, False)
        return _scaled(row, stretch[NORM], self.rows, rows)

    def nonconformity(self, stretch: Floats, key: str) -> float:
        """Novelty plus bend. Each neighbour counts once, by its most alike stretch."""
        rows, members = self.near(stretch[X : Z + 1], NEIGHBOURS, key)
        distances = self.distances(stretch, rows)
        return float(np.sort(distances[best_of_each(distances, members)])[RANK - 1] + stretch[BEND])

    def most_nonconforming(self, stretches: Floats, key: str, floor: float = -np.inf) -> tuple[float, int] | None:
        """The greatest strangeness above `floor`, and the first stretch that has it.

        Stretches are aligned in the order of their ceilings, until the rest cannot win. That is one or two of them.
        """
        if not len(stretches):
            return None
        count, best = min(NEIGHBOURS, self.others(key)), (floor, 1)
        ceilings = _ceilings(stretches, self.rows, self._centres, self._without(key), count, 2 * self.segments)
        ceilings += stretches[:, BEND] + _SLACK
        for index in np.argsort(-ceilings).tolist():
            if ceilings[index] < best[0]:
                break
            best = max(best, (self.nonconformity(stretches[index], key), -index))
        return None if best[1] == 1 else (best[0], -best[1])
