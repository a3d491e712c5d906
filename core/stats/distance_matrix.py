"""The distances between a window's references, and the three statistics that each reference takes from them.

Those statistics are the median amplitude distance, the median phase distance, and the open-end isolation. A reference
is identified by its slot, which is its row in the matrix for as long as it stays in the window.

The amplitude and phase distances are symmetric, so one triangle of the matrix holds both. The open-end distances are
not symmetric, but isolation needs only the few smallest of each reference, so no others are kept. If too many of a
reference's nearest neighbours leave the window, its row is aligned again.
"""

from collections.abc import Callable
from math import isqrt
from typing import Any

import numpy as np

from stormdepth.core.kernel.alignment import AHEAD, AMPLITUDE, BEHIND, PHASE
from stormdepth.core.kernel.jit import Floats, Indices, Singles, jit

from .nearest import NearestLists
from .order_statistics import OrderStatistics
from .slots import slots_for


@jit
def _triangle_index(slot: int, other: int) -> int:
    """Return the index of a pair of slots in a lower triangle that is stored row by row."""
    high = max(slot, other)
    return high * (high + 1) // 2 + min(slot, other)


@jit
def _store_row(triangle: Singles, slot: int, others: Indices, row: Singles) -> None:
    for index in range(len(others)):
        pair = _triangle_index(slot, others[index])
        triangle[pair, AMPLITUDE] = row[index, AMPLITUDE]
        triangle[pair, PHASE] = row[index, PHASE]


@jit
def _load_row(triangle: Singles, slot: int, others: Indices) -> Singles:
    row = np.empty((len(others), 2), np.float32)
    for index in range(len(others)):
        pair = _triangle_index(slot, others[index])
        row[index, AMPLITUDE] = triangle[pair, AMPLITUDE]
        row[index, PHASE] = triangle[pair, PHASE]
    return row


def middle_ranks(count: int) -> tuple[int, int]:
    """Return the two ranks, counted from 0, whose mean is the median of `count` values. They may be equal."""
    return (count - 1) // 2, count // 2


def nearest_rank(references: int) -> int:
    """Return m, where isolation is the distance to the m-th nearest reference. It is 2% of the window, rounded up.

    >>> nearest_rank(30), nearest_rank(300)
    (1, 6)
    """
    return -(-references // 50)


def isolation_rank(count: int) -> int:
    """Return the rank of a reference's isolation in its own row of `count` distances, where rank 0 is itself."""
    return min(nearest_rank(count), count - 1)


class DistanceMatrix:
    """The distances between up to `capacity` slots, with each reference's two medians and its isolation.

    Memory is taken only for the slots that have been used, and a few more.
    """

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self._slots = 0
        self._triangle = np.zeros((0, 2), np.float32)
        self.medians = OrderStatistics(0, 2, max(4, 2 * isqrt(capacity)))
        self._open_ends = NearestLists(capacity, 1, 2 * nearest_rank(capacity) + 24, np.float32, slots=0)

    def reserve(self, slot_count: int) -> None:
        """Make room for the first `slot_count` slots. Any views that `arrays` has returned become invalid."""
        if slot_count > self._slots:
            slots = slots_for(slot_count, self.capacity)
            # New rows go at the triangle's end, so it can grow in place. A copy would briefly need twice the memory.
            self._triangle.resize((slots * (slots + 1) // 2, 2), refcheck=False)
            self.medians.grow(slots)
            self._open_ends.grow(slots)
            self._slots = slots

    def arrays(self, slot_count: int) -> list[Any]:
        """Return everything about the first `slot_count` slots that cannot be recomputed without aligning curves.

        The arrays are views, so writing saved data into them restores the matrix.
        """
        self.reserve(slot_count)
        return [self._triangle[: slot_count * (slot_count + 1) // 2], *self._open_ends.arrays(slot_count)]

    def row(self, slot: int, references: Indices) -> Singles:
        """Return the stored distances from one slot to the slots `references`, in the columns AMPLITUDE and PHASE."""
        return _load_row(self._triangle, slot, references)

    def insert(self, others: Indices, slot: int, row: Singles) -> None:
        """Add a reference in a free slot. `row` holds its distances to all `others`, in the kernel's four columns."""
        self.reserve(slot + 1)
        _store_row(self._triangle, slot, others, row)
        self.medians.insert(others, row, middle_ranks(len(others) + 1)[0])
        self.medians.forget(slot)
        inward = row[:, BEHIND, None].astype(float)
        outward = row[:, AHEAD, None].astype(float)
        self._open_ends.insert(others, slot, inward, outward)

    def remove(self, others: Indices, slot: int) -> None:
        """Remove the reference in a slot. `others` are the slots of all the references that stay."""
        self.medians.remove(others, self.row(slot, others))
        self._open_ends.remove(others, slot)

    def statistics(self, references: Indices, align: Callable[[int], Singles]) -> tuple[Floats, Floats]:
        """Return each reference's median distances and its open-end isolation.

        Parameters
        ----------
        references : ndarray of shape (n,)
            The slots of all the references.
        align : callable
            Given a slot, it aligns that reference with all the references again. It is rarely called.

        Returns
        -------
        medians : ndarray of shape (2, n)
            The median amplitude distances, and then the median phase distances.
        isolation : ndarray of shape (n,)
        """
        ranks = middle_ranks(len(references))
        medians, missed = self.medians.read(references, ranks)
        if len(missed):
            missed_slots = references[missed]
            for slot in missed_slots.tolist():
                self.medians.refill(slot, self.row(slot, references), ranks[0], includes_self=True)
            medians[:, missed] = self.medians.read(missed_slots, ranks)[0]
        rank = isolation_rank(len(references))
        isolation = self._open_ends.nth(references, rank, lambda slot: align(slot)[:, AHEAD, None].astype(float))
        return medians, isolation
