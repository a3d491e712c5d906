"""Index the subtracks of the reference storms, and measure how unlike them a new subtrack is.

A subtrack is compared only with storms that passed near it. Its neighbourhood is the smallest circle around its
centre that holds a subtrack of each of NEIGHBOURS references. Each of those references is represented by its most
similar subtrack in that circle. The novelty is the distance to the reference that is RANK-th in similarity.

Nearness on the globe is measured by the chord between two centres on the unit sphere. In the compiled functions,
`centres` holds the centre of each row of the index, and `spans[reference]` holds the start and the end of that
reference's rows.
"""

from collections.abc import Iterable
from math import sqrt
from typing import NamedTuple

import numpy as np

from stormdepth.core.geometry import Samples
from stormdepth.core.kernel.alignment import AMPLITUDE, NO_MISFITS, align_row
from stormdepth.core.kernel.jit import Floats, Indices, Singles, jit
from stormdepth.core.kernel.srvf import NORM, SRVF_START
from stormdepth.core.stats.top_k import offer_value

from .reference_rows import ReferenceRows
from .subtracks import BEND, FLOOR_KM, X, Z, max_subtracks

NEIGHBOURS = 30  # A subtrack is compared with this many references.
RANK = 6  # Its novelty is the distance to the sixth most similar of those references.
_CEILING_MARGIN = 1e-3  # This is added to each upper bound, and is far above the rounding of the float32 lattice.


@jit
def _squared_chord(centres: Floats, row: int, centre: Floats) -> float:
    x = centres[row, 0] - centre[0]
    y = centres[row, 1] - centre[1]
    z = centres[row, 2] - centre[2]
    return float(x * x + y * y + z * z)


@jit
def _squared_radius(
    centre: Floats, centres: Floats, spans: Indices, count: int, approaches: Floats, max_radius: float
) -> float:
    """Return the squared chord within which `count` references passed a centre.

    The caller knows that the chord is at most `max_radius`. `approaches` holds a lower bound on each reference's
    closest approach. References whose bound exceeds `max_radius` are skipped, and the other bounds are made exact.
    """
    smallest = np.full(count, np.inf)
    for reference in range(len(spans)):
        if approaches[reference] <= max_radius:
            closest = np.inf
            for row in range(spans[reference, 0], spans[reference, 1]):
                closest = min(closest, _squared_chord(centres, row, centre))
            approaches[reference] = sqrt(closest)
            offer_value(smallest, closest)
    return float(smallest[-1])


@jit
def _neighbourhood(centre: Floats, centres: Floats, spans: Indices, count: int) -> tuple[Indices, Indices]:
    """Return the rows within the radius that `count` references reach, and the reference that each row belongs to."""
    approaches = np.zeros(len(spans))
    squared_radius = _squared_radius(centre, centres, spans, count, approaches, np.inf)
    rows = np.empty(len(centres), np.intp)
    references = np.empty(len(centres), np.intp)
    size = 0
    for reference in range(len(spans)):
        if approaches[reference] <= sqrt(squared_radius):
            for row in range(spans[reference, 0], spans[reference, 1]):
                if _squared_chord(centres, row, centre) <= squared_radius:
                    rows[size] = row
                    references[size] = reference
                    size += 1
    return rows[:size], references[:size]


@jit
def _ceilings(subtracks: Floats, bank: Floats, centres: Floats, spans: Indices, count: int, srvf_size: int) -> Floats:
    """Return an upper bound on each subtrack's novelty. It is the novelty without warping, which is far cheaper.

    From one subtrack to the next, no reference can come nearer by more than the centre has moved. That bound lets the
    search for each neighbourhood skip most references.
    """
    ceilings = np.empty(len(subtracks))
    approaches = np.zeros(len(spans))
    squared_radius = np.inf
    for k in range(len(subtracks)):
        subtrack = subtracks[k]
        smallest = np.full(RANK, np.inf)
        centre = subtrack[X : Z + 1]
        moved = sqrt(_squared_chord(subtracks[:, X : Z + 1], max(k - 1, 0), centre)) + 1e-9
        for reference in range(len(spans)):
            approaches[reference] -= moved
        squared_radius = _squared_radius(centre, centres, spans, count, approaches, sqrt(squared_radius) + moved)
        for reference in range(len(spans)):
            if approaches[reference] <= sqrt(squared_radius):
                best = np.inf
                for row in range(spans[reference, 0], spans[reference, 1]):
                    if _squared_chord(centres, row, centre) <= squared_radius:
                        lengths = subtrack[NORM] ** 2 + bank[row, NORM] ** 2
                        product = 0.0
                        for column in range(SRVF_START, SRVF_START + srvf_size):
                            product += subtrack[column] * bank[row, column]
                        squared = lengths - 2 * subtrack[NORM] * bank[row, NORM] * product
                        best = min(best, squared / (lengths / 2 + FLOOR_KM))
                offer_value(smallest, best)
        ceilings[k] = sqrt(max(smallest[-1], 0.0))
    return ceilings


@jit
def best_of_each(costs: Floats, references: Indices) -> Indices:
    """Return the index of each reference's lowest cost. Entries of the same reference must be consecutive."""
    best = np.empty(len(costs), np.intp)
    count = 0
    for k in range(len(costs)):
        if k == 0 or references[k] != references[k - 1]:
            best[count] = k
            count += 1
        elif costs[k] < costs[best[count - 1]]:
            best[count - 1] = k
    return best[:count]


@jit
def _scale_by_length(distances: Singles, norm: float, bank: Floats, rows: Indices) -> Floats:
    """Divide each amplitude distance by the square root of the pair's mean length plus FLOOR_KM."""
    scaled = np.empty(len(rows))
    for k in range(len(rows)):
        scaled[k] = distances[k, AMPLITUDE] / sqrt((norm**2 + bank[rows[k], NORM] ** 2) / 2 + FLOOR_KM)
    return scaled


class Nearby(NamedTuple):
    """The subtracks that passed near a point."""

    rows: Indices  # Their rows in `SubtrackIndex.rows`.
    references: Indices  # For each of those rows, its reference's position in `SubtrackIndex.keys`.


class SubtrackIndex(ReferenceRows):
    """The references' subtracks of one duration. No result depends on the order in which references came or went.

    The methods that compare a storm with the references take that storm's `key`, and leave out the reference with that
    key if there is one.

    Attributes
    ----------
    segments : int
        The number of steps in a subtrack.
    rows : ndarray
        The subtracks, without their last five columns.
    centres : ndarray
        The centre of each row.
    """

    def __init__(self, segments: int) -> None:
        super().__init__(table_count=2)
        self.segments = segments

    @property
    def rows(self) -> Floats:
        return self.tables[0]

    @property
    def centres(self) -> Floats:
        return self.tables[1]

    def add(self, key: str, subtracks: Floats) -> None:
        """Add or replace a reference, given its subtracks from `cut_subtracks`.

        The caller may insert columns of its own before the last five, and those columns are kept at the end of `rows`.
        """
        self.put(key, subtracks[:, :X], subtracks[:, X : Z + 1])

    def expect(self, tracks: Iterable[Samples]) -> None:
        """Announce the tracks that will be added, so that the rows are allocated once and not copied as they grow."""
        self.expected_rows = 5 * sum(max_subtracks(track, self.segments) for track in tracks) // 4

    def near(self, centre: Floats, count: int, key: str) -> Nearby:
        """Return the subtracks in the smallest circle that `count` references reach. `centre` is a unit vector."""
        return Nearby(*_neighbourhood(centre, self.centres, self.spans_without(key), min(count, self.others(key))))

    def distances(self, subtrack: Floats, rows: Indices) -> Floats:
        """Return a subtrack's amplitude distances to these rows, each over the square root of the pair's mean length.

        Without that scaling, all fast storms would be far from each other.
        """
        distances = align_row(subtrack, self.rows, rows, self.segments, 2, NO_MISFITS, 0, False)
        return _scale_by_length(distances, subtrack[NORM], self.rows, rows)

    def nonconformity(self, subtrack: Floats, key: str) -> float:
        """Return a subtrack's nonconformity score, which is its novelty plus its bend."""
        rows, references = self.near(subtrack[X : Z + 1], NEIGHBOURS, key)
        distances = self.distances(subtrack, rows)
        novelty = np.sort(distances[best_of_each(distances, references)])[RANK - 1]
        return float(novelty + subtrack[BEND])

    def most_nonconforming(self, subtracks: Floats, key: str, floor: float = -np.inf) -> tuple[float, int] | None:
        """Return the highest nonconformity score among a storm's subtracks, and the index of the first that has it.

        The result is None if no score is above `floor`. The subtracks are aligned in order of their upper bounds until
        none of the rest can win, which usually takes only one or two of them.
        """
        if not len(subtracks):
            return None
        count = min(NEIGHBOURS, self.others(key))
        ceilings = _ceilings(subtracks, self.rows, self.centres, self.spans_without(key), count, 2 * self.segments)
        ceilings += subtracks[:, BEND] + _CEILING_MARGIN
        best_score = floor
        best_index = -1
        for index in np.argsort(-ceilings).tolist():
            if ceilings[index] < best_score:
                break
            score = self.nonconformity(subtracks[index], key)
            if score > best_score or (score == best_score and index < best_index):
                best_score = score
                best_index = index
        return None if best_index < 0 else (best_score, best_index)
