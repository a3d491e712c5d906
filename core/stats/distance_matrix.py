"""The distances between a window's members, and the three ranks of them that are each member's figures.

Amplitude and phase are symmetric, so one triangle holds both. Open-end distances are not, but only a member's few
nearest count, so no others are kept. Should too many of those leave, its row is aligned again.
"""

from collections.abc import Callable
from math import isqrt
from typing import Any

import numpy as np

from stormdepth.core.kernel.alignment import AHEAD, BEHIND
from stormdepth.core.kernel.jit import Floats, Indices, Singles, jit

from .nearest import Nearest
from .order_statistics import OrderStatistics


@jit
def _store(triangle: Singles, slot: int, others: Indices, row: Singles) -> None:
    for index in range(len(others)):
        low, high = min(slot, others[index]), max(slot, others[index])
        at = high * (high + 1) // 2 + low
        triangle[at, 0], triangle[at, 1] = row[index, 0], row[index, 1]


@jit
def _load(triangle: Singles, slot: int, others: Indices) -> Singles:
    row = np.empty((len(others), 2), np.float32)
    for index in range(len(others)):
        low, high = min(slot, others[index]), max(slot, others[index])
        at = high * (high + 1) // 2 + low
        row[index, 0], row[index, 1] = triangle[at, 0], triangle[at, 1]
    return row


def middle_ranks(count: int) -> tuple[int, int]:
    return (count - 1) // 2, count // 2


def nearest_rank(references: int) -> int:
    """Isolation is the distance to the m-th nearest reference, with m 2% of the window, rounded up.

    >>> nearest_rank(30), nearest_rank(300)
    (1, 6)
    """
    return -(-references // 50)


def isolation_rank(count: int) -> int:
    """The same among a member's own distances, where rank 0 is itself."""
    return min(nearest_rank(count), count - 1)


class DistanceMatrix:
    """Distances between slots, with each member's two medians and its isolation."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self._triangle = np.zeros((capacity * (capacity + 1) // 2, 2), np.float32)
        self.bands = OrderStatistics(capacity, 2, max(4, 2 * isqrt(capacity)))
        self._nearest = Nearest(capacity, 1, 2 * nearest_rank(capacity) + 24, np.float32)

    def arrays(self, slots: int) -> list[Any]:
        """All that it cannot work out again, for so many of the first slots. Writing to them changes it."""
        return [self._triangle[: slots * (slots + 1) // 2], *self._nearest.arrays(slots)]

    def row(self, slot: int, members: Indices) -> Singles:
        """Amplitude and phase."""
        return _load(self._triangle, slot, members)

    def insert(self, others: Indices, slot: int, row: Singles) -> None:
        """`row` is the kernel's."""
        _store(self._triangle, slot, others, row)
        self.bands.insert(others, row, middle_ranks(len(others) + 1)[0])
        self.bands.forget(slot)
        open_ends = row[:, BEHIND, None].astype(float), row[:, AHEAD, None].astype(float)
        self._nearest.insert(others, slot, *open_ends)

    def remove(self, others: Indices, slot: int) -> None:
        self.bands.remove(others, self.row(slot, others))
        self._nearest.remove(others, slot)

    def statistics(self, members: Indices, align: Callable[[int], Singles]) -> tuple[Floats, Floats]:
        """Each member's median amplitude and phase distance, and its isolation. `align` gives a slot's row afresh."""
        ranks = middle_ranks(len(members))
        medians, lost = self.bands.read(members, ranks)
        if len(lost):
            for slot in (slots := members[lost]).tolist():
                self.bands.refill(slot, self.row(slot, members), ranks[0], with_itself=True)
            medians[:, lost] = self.bands.read(slots, ranks)[0]
        rank = isolation_rank(len(members))
        return medians, self._nearest.nth(members, rank, lambda slot: align(slot)[:, AHEAD, None].astype(float))
