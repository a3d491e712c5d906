"""Index the subtracks of the reference storms, and measure how unlike them a new subtrack is.

A subtrack is compared only with storms that passed near it. Its neighbourhood is the smallest circle around its
centre that holds a subtrack of each of NEIGHBOURS references. Each of those references is represented by its most
similar subtrack in that circle. The novelty is the distance to the reference that is RANK-th in similarity.
"""

from collections.abc import Iterable, Sequence
from itertools import accumulate, pairwise
from math import sqrt
from typing import NamedTuple

import numpy as np

from stormdepth.core.geometry import Samples
from stormdepth.core.kernel.alignment import AMPLITUDE, NO_MISFITS, align_row
from stormdepth.core.kernel.jit import Floats, Indices, Singles, jit
from stormdepth.core.kernel.srvf import NORM, SRVF_START
from stormdepth.core.stats.top_k import offer_value

from .neighbourhoods import collect_rows, neighbourhood, row_count, search_radius, squared_chord
from .reference_rows import ReferenceRows
from .subtracks import BEND, FLOOR_KM, X, Z, max_subtracks

NEIGHBOURS = 30  # A subtrack is compared with this many references.
RANK = 6  # Its novelty is the distance to the sixth most similar of those references.
_CEILING_MARGIN = 1e-3  # This is added to each upper bound, and is far above the rounding of the float32 lattice.
_MOST_KEPT_ROWS = 30_000  # `_ceilings` remembers neighbourhoods until they hold this many rows together.


@jit
def _ceiling(
    subtrack: Floats, bank: Floats, centres: Floats, nearby: Indices, squared_radius: float, enough: float
) -> float:
    """Return a subtrack's novelty without warping, among the rows in `nearby` that lie within a squared chord.

    Each entry of `nearby` is a row and its reference. Leaving out rows can only raise the result. The search therefore
    stops as soon as the result is below `enough`.
    """
    centre = subtrack[X : Z + 1]
    smallest = np.empty(RANK)
    smallest[:] = np.inf
    best = np.inf  # the least squared distance to the present reference
    for k in range(len(nearby)):
        row = nearby[k, 0]
        if best >= enough * enough and squared_chord(centres, row, centre) <= squared_radius:
            even = odd = 0.0  # Two sums are quicker than one, because neither waits for the other.
            for column in range(SRVF_START, len(subtrack) + X, 2):
                even += subtrack[column] * bank[row, column]
                odd += subtrack[column + 1] * bank[row, column + 1]
            lengths = subtrack[NORM] ** 2 + bank[row, NORM] ** 2
            squared = lengths - 2 * subtrack[NORM] * bank[row, NORM] * (even + odd)
            best = min(best, max(squared, 0.0) / (lengths / 2 + FLOOR_KM))
        if k + 1 == len(nearby) or nearby[k + 1, 1] != nearby[k, 1]:
            offer_value(smallest, best)
            best = np.inf
            if smallest[-1] < enough * enough:
                break
    return sqrt(smallest[-1])


@jit
def _ceilings(subtracks: Floats, bank: Floats, centres: Floats, spans: Indices, count: int, floor: float) -> Floats:
    """Return an upper bound on each subtrack's nonconformity score. A bound that is below `floor` may be a loose one.

    Finding a neighbourhood costs the most, so two shortcuts are taken. First, if a centre lies a chord c from an
    earlier centre, its radius is at least that centre's less c. The earlier neighbourhood's rows within that smaller
    radius often show that the score is below `floor`. Second, no reference can come nearer by more than c, which lets
    the search for a new neighbourhood skip most references.
    """
    ceilings = np.empty(len(subtracks))
    approaches = np.zeros(len(spans))
    # The neighbourhoods that have been found, each with its centre and radius, and with its entries in `nearby`.
    found = 0
    found_centres = np.empty((len(subtracks), 4))
    starts = np.zeros(len(subtracks) + 1, np.intp)
    nearby = np.empty((_MOST_KEPT_ROWS + row_count(spans), 2), np.intp)
    moved = 0.0
    radius = np.inf
    for k in range(len(subtracks)):
        subtrack = subtracks[k]
        centre = subtrack[X : Z + 1]
        added = subtrack[BEND] + _CEILING_MARGIN
        enough = max(floor - added, 0.0)
        nearest = 0
        least = np.inf
        for earlier in range(found if enough else 0):
            squared = squared_chord(found_centres, earlier, centre)
            if squared < least:
                nearest = earlier
                least = squared
        sure_radius = found_centres[nearest, 3] - sqrt(least) - 1e-9 if least < np.inf else 0.0
        if sure_radius > 0:
            rows = nearby[starts[nearest] : starts[nearest + 1]]
            ceilings[k] = _ceiling(subtrack, bank, centres, rows, sure_radius**2, enough) + added
            if ceilings[k] < floor:
                continue

        if found:
            moved = sqrt(squared_chord(found_centres, found - 1, centre)) + 1e-9
        if starts[found] > _MOST_KEPT_ROWS:
            found = 0
        for reference in range(len(spans)):
            approaches[reference] -= moved
        squared_radius = search_radius(centre, centres, spans, count, approaches, radius + moved)
        radius = sqrt(squared_radius)
        start = starts[found]
        end = start + collect_rows(centre, centres, spans, approaches, squared_radius, nearby[start:])
        ceilings[k] = _ceiling(subtrack, bank, centres, nearby[start:end], squared_radius, enough) + added
        for axis in range(3):
            found_centres[found, axis] = centre[axis]
        found_centres[found, 3] = radius
        found += 1
        starts[found] = end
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

    def near(self, centre: Floats, count: int, key: str, farthest: float = np.inf) -> Nearby:
        """Return the subtracks in the smallest circle that `count` references reach, and within the chord `farthest`.

        `centre` is a unit vector.
        """
        nearby = neighbourhood(centre, self.centres, self.spans_without(key), min(count, self.others(key)), farthest)
        return Nearby(nearby[0], nearby[1])

    def distances(self, subtrack: Floats, rows: Indices) -> Floats:
        """Return a subtrack's amplitude distances to these rows, each over the square root of the pair's mean length.

        Without that scaling, all fast storms would be far from each other.
        """
        distances = align_row(subtrack, self.rows, rows, self.segments, 2, NO_MISFITS, 0, False)
        return _scale_by_length(distances, subtrack[NORM], self.rows, rows)

    def _places(self) -> Floats:
        return self.centres

    def nonconformity(self, subtrack: Floats, key: str) -> float:
        """Return a subtrack's nonconformity score, which is its novelty plus its bend."""
        return self._nonconformity(subtrack, self.spans_near(subtrack[None, X : Z + 1], NEIGHBOURS, key), key)

    def _nonconformity(self, subtrack: Floats, spans: Indices, key: str) -> float:
        nearby = neighbourhood(subtrack[X : Z + 1], self.centres, spans, min(NEIGHBOURS, self.others(key)), np.inf)
        distances = self.distances(subtrack, nearby[0])
        nearest = distances[best_of_each(distances, nearby[1])]
        nearest.sort()
        return float(nearest.item(RANK - 1) + subtrack.item(BEND))

    def most_nonconforming(self, subtracks: Floats, key: str, floor: float = -np.inf) -> tuple[float, int] | None:
        """Return the highest nonconformity score among a storm's subtracks, and the index of the first that has it.

        The result is None if no score is above `floor`.
        """
        return self.most_nonconforming_of_each([subtracks], key, floor)[0]

    def most_nonconforming_of_each(
        self, tracks: Sequence[Floats], key: str, floor: float
    ) -> list[tuple[float, int] | None]:
        """Return `most_nonconforming` for the subtracks of each of several tracks, such as an ensemble's members."""
        if not any(map(len, tracks)):
            return [None] * len(tracks)
        subtracks = np.concatenate(tracks)
        spans = self.spans_near(subtracks[:, X : Z + 1], NEIGHBOURS, key)
        count = min(NEIGHBOURS, self.others(key))
        ceilings = _ceilings(subtracks, self.rows, self.centres, spans, count, float(floor)).tolist()
        bounds = pairwise(accumulate(map(len, tracks), initial=0))
        return [self._highest(subtracks[start:end], ceilings[start:end], spans, key, floor) for start, end in bounds]

    def _highest(
        self, subtracks: Floats, ceilings: list[float], spans: Indices, key: str, floor: float
    ) -> tuple[float, int] | None:
        """Align subtracks in order of their upper bounds until none of the rest can win, which seldom takes three."""
        best_score = floor
        best_index = -1
        for index in sorted(range(len(ceilings)), key=ceilings.__getitem__, reverse=True):
            if ceilings[index] < best_score:
                break
            score = self._nonconformity(subtracks[index], spans, key)
            if score > best_score or (score == best_score and index < best_index):
                best_score = score
                best_index = index
        return None if best_index < 0 else (best_score, best_index)
