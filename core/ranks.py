"""Order statistics of every row of a changing distance matrix, at O(1) a row for each change.

Each row keeps a band: a short sorted slice of its values round the wanted rank, with the count of
values below it. A band is refilled from its row only when the rank drifts out of it. Ranks drift as
a random walk, so with bands about sqrt(N) wide a change refills only a few rows.
"""

from math import isqrt
from typing import Any

import numpy as np

from .jit import Floats, Indices, Singles, jit

KINDS = 3  # amplitude, phase and open-end distances, side by side
_BELOW, _LENGTH = 0, 1


@jit
def _select(values: Singles, low: int, high: int, rank: int) -> None:
    """Partition values[low : high + 1] round the one that belongs at `rank`."""
    while low < high:
        a, b, c = values[low], values[(low + high) // 2], values[high]
        pivot, less = max(min(a, b), min(max(a, b), c)), low
        for k in range(low, high + 1):  # no branch to mispredict
            value = values[k]
            values[k], values[less] = values[less], value
            less += value < pivot
        if rank < less:
            high = less - 1
            continue
        for k in range(less, high + 1):
            value = values[k]
            values[k], values[less] = values[less], value
            less += value == pivot
        if rank < less:
            return
        low = less


@jit
def _settle(
    matrix: Singles, members: Indices, ranks: Any, bands: Singles, counts: Any, edges: Singles, out: Floats
) -> int:
    """Read the wanted ranks of every member into `out`, refilling the bands that have lost them."""
    count, width, refills = len(members), bands.shape[2], 0
    values = np.empty(count, np.float32)
    for index in range(count):
        row = members[index]
        for kind in range(KINDS):
            first, last = ranks[kind, 0], ranks[kind, 1]
            below = counts[row, kind, _BELOW]
            if first < below or last >= below + counts[row, kind, _LENGTH]:
                for k in range(count):
                    values[k] = matrix[row, members[k], kind]
                below = max(0, min(first + 1 - width // 2, count - width))
                length = min(width, count)
                _select(values, 0, count - 1, below)
                _select(values, below, count - 1, below + length - 1)
                for k in range(length):
                    at, value = k, values[below + k]
                    while at and bands[row, kind, at - 1] > value:
                        bands[row, kind, at] = bands[row, kind, at - 1]
                        at -= 1
                    bands[row, kind, at] = value
                counts[row, kind, _BELOW], counts[row, kind, _LENGTH] = below, length
                edges[row, kind, 0], edges[row, kind, 1] = bands[row, kind, 0], bands[row, kind, length - 1]
                refills += 1
            out[kind, index] = (np.float64(bands[row, kind, first - below]) + bands[row, kind, last - below]) / 2
    return refills


@jit
def _remove(matrix: Singles, members: Indices, slot: int, bands: Singles, counts: Any, edges: Singles) -> None:
    """Take column `slot` out of every member's bands."""
    for row in members:
        for kind in range(KINDS):
            value, length = matrix[row, slot, kind], counts[row, kind, _LENGTH]
            counts[row, kind, _BELOW] -= value < edges[row, kind, 0]
            if (value >= edges[row, kind, 0]) & (value <= edges[row, kind, 1]) & (length > 0):
                for k in range(length - 1):
                    bands[row, kind, k] = bands[row, kind, k + (bands[row, kind, k] >= value)]
                counts[row, kind, _LENGTH] = length - 1
                edges[row, kind, 0], edges[row, kind, 1] = bands[row, kind, 0], bands[row, kind, max(length - 2, 0)]


@jit
def _insert(
    matrix: Singles, members: Indices, slot: int, ranks: Any, bands: Singles, counts: Any, edges: Singles
) -> None:
    """Put column `slot` into every member's bands."""
    width = bands.shape[2]
    for row in members:
        for kind in range(KINDS):
            value = matrix[row, slot, kind]
            below, length = counts[row, kind, _BELOW], counts[row, kind, _LENGTH]
            under = (value < edges[row, kind, 0]) & (below > 0)
            over = (value > edges[row, kind, 1]) & (below + length < len(members))
            counts[row, kind, _BELOW] += under
            if under | over | (length == 0):
                continue
            if length == width and ranks[kind, 0] - below > width // 2:  # full: drop the end far from the rank
                counts[row, kind, _BELOW] += 1
                if value < bands[row, kind, 0]:
                    continue
                at = 0
                while at < width - 1 and bands[row, kind, at + 1] < value:
                    bands[row, kind, at] = bands[row, kind, at + 1]
                    at += 1
            else:
                if length == width and value > bands[row, kind, width - 1]:
                    continue
                at = min(length, width - 1)
                length = counts[row, kind, _LENGTH] = at + 1
                while at and bands[row, kind, at - 1] > value:
                    bands[row, kind, at] = bands[row, kind, at - 1]
                    at -= 1
            bands[row, kind, at] = value
            edges[row, kind, 0], edges[row, kind, 1] = bands[row, kind, 0], bands[row, kind, length - 1]


@jit
def write_row(matrix: Singles, members: Indices, slot: int, row: Singles) -> None:
    """Store the kernel's `row` as both the row and the column of `slot`."""
    for index in range(len(members)):
        other = members[index]
        for kind in range(KINDS):
            matrix[slot, other, kind] = row[index, kind]
            matrix[other, slot, kind] = row[index, kind + (kind == KINDS - 1)]


def nearest_rank(references: int) -> int:
    """Isolation is the distance to the m-th nearest reference, with m 2% of the window, rounded up.

    >>> nearest_rank(30), nearest_rank(300)
    (1, 6)
    """
    return -(-references // 50)


def _wanted(count: int) -> Any:
    middle, nearest = ((count - 1) // 2, count // 2), min(nearest_rank(count), count - 1)  # rank 0 is the curve itself
    return np.array([middle, middle, (nearest, nearest)])


class RankedMatrix:
    """Distances between slots, with each member's two medians and its isolation."""

    def __init__(self, capacity: int) -> None:
        self.matrix = np.zeros((capacity, capacity, KINDS), np.float32)
        self.refills = 0
        self._bands = (
            np.zeros((capacity, KINDS, max(4, 2 * isqrt(capacity))), np.float32),
            np.zeros((capacity, KINDS, 2), np.int32),
            np.zeros((capacity, KINDS, 2), np.float32),
        )

    def forget(self) -> None:
        """The matrix is about to be written afresh."""
        self._bands[1][:] = 0

    def insert(self, others: Indices, slot: int, row: Singles) -> None:
        write_row(self.matrix, others, slot, row)
        _insert(self.matrix, others, slot, _wanted(len(others) + 1), *self._bands)
        self._bands[1][slot] = 0

    def remove(self, others: Indices, slot: int) -> None:
        _remove(self.matrix, others, slot, *self._bands)

    def statistics(self, members: Indices) -> Floats:
        """Rows of median amplitude distance, median phase distance and isolation, a column for each member."""
        out = np.empty((KINDS, len(members)))
        self.refills += _settle(self.matrix, members, _wanted(len(members)), *self._bands, out)
        return out
