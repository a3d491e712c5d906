"""Keep each reference's nearest neighbours, by several distances at once, while references come and go.

Each of those distances is called a part. A reference has a sorted list of neighbours for each part. The list has spare
entries, and is rebuilt from a full row of distances only when so many neighbours have left that it is too short. Of
equally near neighbours, the neighbour with the lower tie-breaker comes first, so no list depends on the order of
arrival.

Two statistics are read from the lists. A curve's spacing is its mean distance to its nearest references. Its local
spacing is the mean spacing of its LOCAL_NEIGHBOURS nearest references, which tells how dense the references are there.

The compiled functions take the lists as a tuple of five arrays, each indexed by slot and then by part:

    distances   The distances to the listed neighbours, in increasing order.
    neighbours  The slots of those neighbours.
    lengths     The number of entries in use.
    radii       The last distance in the list, or -1 if the list is empty.
    stale       Whether the spacing must be computed again.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from stormdepth.core.kernel.jit import Floats, Indices, jit

from .slots import extended
from .top_k import offer_item

LOCAL_NEIGHBOURS = 3
_NO_SLOT = -1  # This fills the unused entries of a list.
_SEARCH_BLOCK = 128  # A search for a slot tests this many entries at once, in a loop that compiles to SIMD code.


@jit
def _build_lists(
    distances: Floats, neighbours: Any, lengths: Any, tie_breakers: Any, references: Indices, slot: int, row: Floats
) -> None:
    """Build one curve's lists from its `row` of distances to the references, leaving out its own slot."""
    max_length = distances.shape[1]
    for part in range(len(lengths)):
        length = 0
        radius = np.inf
        part_distances = distances[part]
        part_neighbours = neighbours[part]
        for index in range(len(references)):
            if row[index, part] <= radius and references[index] != slot:
                length = offer_item(
                    part_distances, part_neighbours, length, tie_breakers, row[index, part], references[index], True
                )
                radius = part_distances[max_length - 1] if length == max_length else np.inf
        lengths[part] = length


@jit
def _insert(lists: Any, tie_breakers: Any, others: Indices, slot: int, row: Floats, spacing_count: int) -> None:
    """Offer a new slot to the lists of all `others`. A spacing averages a list's first `spacing_count` entries."""
    distances, neighbours, lengths, radii, stale = lists
    for index in range(len(others)):
        other = others[index]
        for part in range(lengths.shape[1]):
            length = lengths[other, part]
            distance = row[index, part]
            complete = length == len(others) - 1  # A complete list holds every other reference.
            if complete or distance <= radii[other, part]:
                length = offer_item(
                    distances[other, part], neighbours[other, part], length, tie_breakers, distance, slot, complete
                )
                lengths[other, part] = length
                radii[other, part] = distances[other, part, length - 1] if length else -1.0
                stale[other, part] |= (
                    length <= spacing_count or distance <= distances[other, part, max(spacing_count - 1, 0)]
                )


@jit
def _remove(lists: Any, slot_count: int, slot: int, spacing_count: int) -> None:
    """Remove a slot from the lists of the first `slot_count` slots.

    Searching every list is quicker than computing the distances that would tell which lists hold the slot.
    """
    distances, neighbours, lengths, radii, stale = lists
    _, parts, max_length = neighbours.shape
    entries = neighbours.reshape(-1)
    for start in range(0, slot_count * parts * max_length, _SEARCH_BLOCK):
        block = entries[start : start + _SEARCH_BLOCK]
        in_block = False
        for k in range(len(block)):
            in_block |= block[k] == slot
        if not in_block:
            continue
        for entry in range(start, start + len(block)):
            if entries[entry] == slot:
                other = entry // (parts * max_length)
                part = entry // max_length % parts
                position = entry % max_length
                length = lengths[other, part] - 1
                for k in range(position, length):
                    distances[other, part, k] = distances[other, part, k + 1]
                    neighbours[other, part, k] = neighbours[other, part, k + 1]
                neighbours[other, part, length] = _NO_SLOT
                lengths[other, part] = length
                radii[other, part] = distances[other, part, length - 1] if length else -1.0
                stale[other, part] |= position < spacing_count


@jit
def _too_short(lengths: Any, references: Indices, needed: int) -> Indices:
    """Return the slots of the references that have a list of fewer than `needed` entries."""
    short = np.empty(len(references), np.intp)
    count = 0
    for slot in references:
        is_short = False
        for part in range(lengths.shape[1]):
            is_short |= lengths[slot, part] < needed
        short[count] = slot
        count += is_short
    return short[:count]


@jit
def _refresh(lists: Any, slots: Indices, spacing_count: int, spacings: Floats, local_neighbours: Any) -> None:
    """Bring the spacings and the local neighbours of these slots up to date, wherever a list is stale."""
    distances, neighbours, _, _, stale = lists
    for slot in slots:
        for part in range(distances.shape[1]):
            if stale[slot, part]:
                total = 0.0
                for k in range(spacing_count):
                    total += distances[slot, part, k]
                spacings[slot, part] = total / max(spacing_count, 1)
                stale[slot, part] = False
                for k in range(LOCAL_NEIGHBOURS):
                    local_neighbours[slot, part, k] = neighbours[slot, part, k]


@jit
def _read_spacings(
    slots: Indices, local_count: int, spacings: Floats, local_neighbours: Any, reference_spacings: Floats
) -> Floats:
    """Return the spacings and then the local spacings of these slots, as an array of shape (2, parts, len(slots)).

    `slots` index `spacings` and `local_neighbours`, and the local neighbours in turn index `reference_spacings`.
    """
    results = np.empty((2, spacings.shape[1], len(slots)))
    for index in range(len(slots)):
        slot = slots[index]
        for part in range(spacings.shape[1]):
            total = 0.0
            for k in range(local_count):
                total += reference_spacings[local_neighbours[slot, part, k], part]
            results[0, part, index] = spacings[slot, part]
            results[1, part, index] = total / max(local_count, 1)
    return results


def spacing_neighbours(references: int) -> int:
    """Return the number of nearest neighbours whose distances a spacing averages.

    It is 2% of the window, from 3 to 50, so that a fault that recurs a few times cannot hide behind its own copies.

    >>> spacing_neighbours(30), spacing_neighbours(300), spacing_neighbours(10_000)
    (3, 6, 50)
    """
    return min(max(LOCAL_NEIGHBOURS, -(-references // 50)), 50)


class NearestLists:
    """The nearest neighbours of each slot, for each part.

    A `row` of distances, in the methods below, has the shape (references, parts).

    The lists are too large for the processor's cache. What is read for every new curve is therefore also kept in small
    arrays beside them: each list's radius, its spacing and its local neighbours.

    Parameters
    ----------
    capacity : int
        The most slots that there will ever be.
    parts : int
        The number of distances between two curves.
    max_length : int, optional
        The most entries in a list. By default there is room for a spacing's neighbours and some spares.
    dtype : dtype, default float64
        The type in which distances are stored. It must hold them exactly.
    slots : int, optional
        The number of slots to start with. By default it is the capacity.
    """

    def __init__(
        self,
        capacity: int,
        parts: int,
        max_length: int | None = None,
        dtype: Any = np.float64,
        slots: int | None = None,
    ) -> None:
        max_length = max_length or 3 * spacing_neighbours(capacity) // 2 + 8
        slot_type = np.int16 if capacity < 2**15 else np.int32
        slots = capacity if slots is None else slots
        self._distances = np.zeros((slots, parts, max_length), dtype)
        self._neighbours = np.full((slots, parts, max_length), _NO_SLOT, slot_type)
        self._lengths = np.zeros((slots, parts), np.int32)
        self._radii = np.full((slots, parts), -1.0)
        self._stale = np.ones((slots, parts), bool)
        self._lists = self._distances, self._neighbours, self._lengths, self._radii, self._stale
        self._spacings = np.zeros((slots, parts))
        self._local_neighbours = np.zeros((slots, parts, LOCAL_NEIGHBOURS), np.int32)
        self._spacing_count = 0  # The stored spacings are means over this many neighbours.
        self.tie_breakers = np.zeros(slots, np.int64)  # The caller sets a slot's entry before inserting the slot.

    def grow(self, slots: int) -> None:
        """Add empty slots, up to this many in all."""
        self._distances = extended(self._distances, slots)
        self._neighbours = extended(self._neighbours, slots, _NO_SLOT)
        self._lengths = extended(self._lengths, slots)
        self._radii = extended(self._radii, slots, -1)
        self._stale = extended(self._stale, slots, True)
        self._lists = self._distances, self._neighbours, self._lengths, self._radii, self._stale
        self._spacings = extended(self._spacings, slots)
        self._local_neighbours = extended(self._local_neighbours, slots)
        self.tie_breakers = extended(self.tie_breakers, slots)

    def _rebuild(self, references: Indices, slot: int, row: Floats) -> None:
        """Build a slot's lists afresh from its distances to all the references."""
        _build_lists(
            self._distances[slot], self._neighbours[slot], self._lengths[slot], self.tie_breakers, references, slot, row
        )
        length = self._lengths[slot, 0]
        self._radii[slot] = self._distances[slot, :, length - 1] if length else -1
        self._stale[slot] = True

    def insert(self, others: Indices, slot: int, inward: Floats, outward: Floats | None = None) -> None:
        """Add a reference in a free slot.

        `inward` is the row of distances from all `others` to the new reference. `outward` is the row in the opposite
        direction, which is needed only if the distances are not symmetric.
        """
        _insert(self._lists, self.tie_breakers, others, slot, inward, self._spacing_count)
        self._rebuild(others, slot, inward if outward is None else outward)

    def remove(self, others: Indices, slot: int) -> None:
        """Remove the reference in a slot. `others` are the slots of all the references that stay."""
        self._neighbours[slot] = _NO_SLOT
        _remove(self._lists, others.max(initial=-1) + 1, self._neighbours.dtype.type(slot), self._spacing_count)

    def arrays(self, slot_count: int) -> list[Any]:
        """Return views of the lists of the first `slot_count` slots. Saved data can be written into the views."""
        return [array[:slot_count] for array in (self._distances, self._neighbours, self._lengths, self._radii)]

    def neighbours_of(self, slot: int) -> tuple[Indices, Floats]:
        """Return the slots of a reference's listed neighbours by the first part, and the distances to them."""
        length = self._lengths[slot, 0]
        return self._neighbours[slot, 0, :length], self._distances[slot, 0, :length]

    def nth(self, references: Indices, rank: int, row_of: Callable[[int], Floats]) -> Floats:
        """Return each reference's distance to its neighbour of this rank, by the first part. Rank 0 is itself.

        `row_of` returns a slot's row of distances to the references. It is called for each list that is too short.
        """
        for slot in _too_short(self._lengths, references, rank).tolist():
            self._rebuild(references, slot, row_of(slot))
        if rank == 0:
            return np.zeros(len(references))
        return np.asarray(self._distances[references, 0, rank - 1], float)

    def reference_spacings(self, references: Indices, row_of: Callable[[int], Floats]) -> Floats:
        """Return the references' spacings and then their local spacings, in the shape (2, parts, references).

        `row_of` is as for `nth`.
        """
        count = min(spacing_neighbours(len(references)), len(references) - 1)
        if count != self._spacing_count:
            self._spacing_count = count
            self._stale[:] = True
        for slot in _too_short(self._lengths, references, count).tolist():
            self._rebuild(references, slot, row_of(slot))
        _refresh(self._lists, references, count, self._spacings, self._local_neighbours)
        local_count = min(count, LOCAL_NEIGHBOURS)
        return _read_spacings(references, local_count, self._spacings, self._local_neighbours, self._spacings)

    def query_spacings(self, references: Indices, row: Floats) -> Floats:
        """Return the spacing and the local spacing of a curve outside the window, in the shape (2, parts, 1).

        `reference_spacings` must have been called since the references last changed.
        """
        query = NearestLists(1, row.shape[1], spacing_neighbours(len(references)))
        slots = np.zeros(1, np.intp)
        count = min(spacing_neighbours(len(references)), len(references))
        _build_lists(
            query._distances[0], query._neighbours[0], query._lengths[0], self.tie_breakers, references, _NO_SLOT, row
        )
        _refresh(query._lists, slots, count, query._spacings, query._local_neighbours)
        local_count = min(count, LOCAL_NEIGHBOURS)
        return _read_spacings(slots, local_count, query._spacings, query._local_neighbours, self._spacings)
