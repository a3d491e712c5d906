"""Order statistics of every row of a changing distance matrix, at O(1) a row for each change.

Each row keeps a band: a short sorted slice of its values round the wanted rank, with the count of
values below it. A band is refilled from its row only when the rank drifts out of it. Ranks drift as
a random walk, so with bands about sqrt(N) wide a change refills only a few rows.
"""

from typing import Any

import numpy as np

from stormdepth.core.kernel.jit import Floats, Indices, Singles, jit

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
def _refill(arrays: Any, row: int, distances: Singles, rank: int, with_itself: bool) -> None:
    """From the row's distances, a column for each kind. Its own zero is added, unless it is `with_itself`."""
    bands, counts, edges = arrays
    count, width = len(distances) + (not with_itself), bands.shape[2]
    values = np.zeros(count, np.float32)
    below, length = max(0, min(rank + 1 - width // 2, count - width)), min(width, count)
    for kind in range(bands.shape[1]):
        values[count - 1], band = 0, bands[row, kind]
        for k in range(len(distances)):
            values[k] = distances[k, kind]
        _select(values, 0, count - 1, below)
        _select(values, below, count - 1, below + length - 1)
        for k in range(length):
            at, value = k, values[below + k]
            while at and band[at - 1] > value:
                band[at] = band[at - 1]
                at -= 1
            band[at] = value
        counts[row, kind, _BELOW], counts[row, kind, _LENGTH] = below, length
        edges[row, kind, 0], edges[row, kind, 1] = band[0], band[length - 1]


@jit
def _read(arrays: Any, members: Indices, first: int, last: int, out: Floats) -> Indices:
    """The mean of two ranks of every member into `out`. Returns the indices of those whose bands have lost them."""
    bands, counts, _ = arrays
    lost, found = np.empty(len(members), np.intp), 0
    for index in range(len(members)):
        row, held = members[index], True
        for kind in range(bands.shape[1]):
            below = counts[row, kind, _BELOW]
            if first < below or last >= below + counts[row, kind, _LENGTH]:
                held = False
            else:
                out[kind, index] = (np.float64(bands[row, kind, first - below]) + bands[row, kind, last - below]) / 2
        lost[found], found = index, found + (not held)
    return lost[:found]


@jit
def _remove(arrays: Any, members: Indices, distances: Singles) -> None:
    bands, counts, edges = arrays
    for index in range(len(members)):
        row = members[index]
        for kind in range(bands.shape[1]):
            value, length = distances[index, kind], counts[row, kind, _LENGTH]
            counts[row, kind, _BELOW] -= value < edges[row, kind, 0]
            if (value >= edges[row, kind, 0]) & (value <= edges[row, kind, 1]) & (length > 0):
                for k in range(length - 1):
                    bands[row, kind, k] = bands[row, kind, k + (bands[row, kind, k] >= value)]
                counts[row, kind, _LENGTH] = length - 1
                edges[row, kind, 0], edges[row, kind, 1] = bands[row, kind, 0], bands[row, kind, max(length - 2, 0)]


@jit
def _insert(arrays: Any, members: Indices, distances: Singles, rank: int) -> None:
    bands, counts, edges = arrays
    width = bands.shape[2]
    for index in range(len(members)):
        row = members[index]
        for kind in range(bands.shape[1]):
            value = distances[index, kind]
            below, length = counts[row, kind, _BELOW], counts[row, kind, _LENGTH]
            under = (value < edges[row, kind, 0]) & (below > 0)
            over = (value > edges[row, kind, 1]) & (below + length < len(members))
            counts[row, kind, _BELOW] += under
            if under | over | (length == 0):
                continue
            if length == width and rank - below > width // 2:  # full: drop the end far from the rank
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


class OrderStatistics:
    """A band for each slot and kind of distance. Distances come with a column for each kind, and perhaps more."""

    def __init__(self, capacity: int, kinds: int, width: int) -> None:
        self.refills = 0
        self._arrays = (
            np.zeros((capacity, kinds, width), np.float32),
            np.zeros((capacity, kinds, 2), np.int32),
            np.zeros((capacity, kinds, 2), np.float32),
        )

    def forget(self, slots: int | slice = slice(None)) -> None:
        self._arrays[1][slots] = 0

    def insert(self, others: Indices, distances: Singles, rank: int) -> None:
        """Each of the `others` has one more distance. `rank` is the one that is wanted now."""
        _insert(self._arrays, others, distances, rank)

    def remove(self, others: Indices, distances: Singles) -> None:
        _remove(self._arrays, others, distances)

    def refill(self, slot: int, distances: Singles, rank: int, with_itself: bool) -> None:
        _refill(self._arrays, slot, distances, rank, with_itself)
        self.refills += 1

    def read(self, members: Indices, ranks: tuple[int, int]) -> tuple[Floats, Indices]:
        """By kind, the mean of each member's two `ranks`; and the indices of those that must be refilled first."""
        out = np.empty((self._arrays[0].shape[1], len(members)))
        return out, _read(self._arrays, members, *ranks, out)
