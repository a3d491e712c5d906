"""Track an order statistic, such as the median, of every row of a changing distance matrix.

Each row keeps a short slice of its sorted values around the wanted rank, and the count of its values below that slice.
When a reference enters or leaves, most rows only need that count adjusted, so a change costs O(1) for each row. A slice
is refilled from its whole row only when the wanted rank drifts out of it. The rank drifts as a random walk, so with
slices about sqrt(N) wide, a change refills only a few of the N rows.

The compiled functions take the state as a tuple of three arrays. Each is indexed by slot and then by column, where a
column is one kind of distance:

    slices  The sorted values.
    counts  The number of values below the slice, and the number of values in the slice.
    bounds  The slice's lowest and highest value. These copies let most changes avoid reading the slice itself.
"""

from typing import Any

import numpy as np

from stormdepth.core.kernel.jit import Floats, Indices, Singles, jit

from .slots import extended

_BELOW, _LENGTH = range(2)  # These index the last axis of `counts`.
_LOWEST, _HIGHEST = range(2)  # These index the last axis of `bounds`.


@jit
def _quickselect(values: Singles, low: int, high: int, rank: int) -> None:
    """Partition `values[low : high + 1]` in place, so that the value at index `rank` is where sorting would put it."""
    while low < high:
        first = values[low]
        middle = values[(low + high) // 2]
        last = values[high]
        pivot = max(min(first, middle), min(max(first, middle), last))  # This is the median of the three.
        boundary = low
        # Move the values below the pivot to the front. Swapping every value leaves no branch to mispredict.
        for k in range(low, high + 1):
            value = values[k]
            values[k], values[boundary] = values[boundary], value
            boundary += value < pivot
        if rank < boundary:
            high = boundary - 1
            continue
        # Move the values that equal the pivot to just after those.
        for k in range(boundary, high + 1):
            value = values[k]
            values[k], values[boundary] = values[boundary], value
            boundary += value == pivot
        if rank < boundary:
            return
        low = boundary


@jit
def _refill(state: Any, slot: int, distances: Singles, rank: int, includes_self: bool) -> None:
    slices, counts, bounds = state
    count = len(distances) + (not includes_self)
    width = slices.shape[2]
    values = np.zeros(count, np.float32)
    below = max(0, min(rank + 1 - width // 2, count - width))
    length = min(width, count)
    for column in range(slices.shape[1]):
        values[count - 1] = 0  # This is the slot's distance to itself. It is overwritten if `distances` has that.
        sorted_slice = slices[slot, column]
        for k in range(len(distances)):
            values[k] = distances[k, column]
        _quickselect(values, 0, count - 1, below)
        _quickselect(values, below, count - 1, below + length - 1)
        for k in range(length):  # An insertion sort puts the selected values in order.
            position = k
            value = values[below + k]
            while position and sorted_slice[position - 1] > value:
                sorted_slice[position] = sorted_slice[position - 1]
                position -= 1
            sorted_slice[position] = value
        counts[slot, column, _BELOW] = below
        counts[slot, column, _LENGTH] = length
        bounds[slot, column, _LOWEST] = sorted_slice[0]
        bounds[slot, column, _HIGHEST] = sorted_slice[length - 1]


@jit
def _read(state: Any, slots: Indices, low_rank: int, high_rank: int, results: Floats) -> Indices:
    slices, counts, _ = state
    missed = np.empty(len(slots), np.intp)
    missed_count = 0
    for index in range(len(slots)):
        slot = slots[index]
        covered = True
        for column in range(slices.shape[1]):
            below = counts[slot, column, _BELOW]
            if low_rank < below or high_rank >= below + counts[slot, column, _LENGTH]:
                covered = False
            else:
                low = np.float64(slices[slot, column, low_rank - below])
                results[column, index] = (low + slices[slot, column, high_rank - below]) / 2
        missed[missed_count] = index  # To avoid a branch, the index is always written but only sometimes counted.
        missed_count += not covered
    return missed[:missed_count]


@jit
def _remove(state: Any, slots: Indices, distances: Singles) -> None:
    slices, counts, bounds = state
    for index in range(len(slots)):
        slot = slots[index]
        for column in range(slices.shape[1]):
            value = distances[index, column]
            length = counts[slot, column, _LENGTH]
            counts[slot, column, _BELOW] -= value < bounds[slot, column, _LOWEST]
            # Using `&` instead of `and` leaves a single branch, which is seldom taken.
            if (value >= bounds[slot, column, _LOWEST]) & (value <= bounds[slot, column, _HIGHEST]) & (length > 0):
                for k in range(length - 1):  # From the removed value on, each entry is replaced by the next.
                    slices[slot, column, k] = slices[slot, column, k + (slices[slot, column, k] >= value)]
                counts[slot, column, _LENGTH] = length - 1
                bounds[slot, column, _LOWEST] = slices[slot, column, 0]
                bounds[slot, column, _HIGHEST] = slices[slot, column, max(length - 2, 0)]


@jit
def _insert(state: Any, slots: Indices, distances: Singles, rank: int) -> None:
    slices, counts, bounds = state
    width = slices.shape[2]
    for index in range(len(slots)):
        slot = slots[index]
        for column in range(slices.shape[1]):
            value = distances[index, column]
            below = counts[slot, column, _BELOW]
            length = counts[slot, column, _LENGTH]
            # A value beyond an end of the slice can join it only if the row has no other values beyond that end.
            falls_below = (value < bounds[slot, column, _LOWEST]) & (below > 0)
            falls_above = (value > bounds[slot, column, _HIGHEST]) & (below + length < len(slots))
            counts[slot, column, _BELOW] += falls_below
            if falls_below | falls_above | (length == 0):
                continue
            if length == width and rank - below > width // 2:
                # The slice is full and the rank is in its upper half, so the lowest value drops out.
                counts[slot, column, _BELOW] += 1
                if value < slices[slot, column, 0]:
                    continue
                position = 0
                while position < width - 1 and slices[slot, column, position + 1] < value:
                    slices[slot, column, position] = slices[slot, column, position + 1]
                    position += 1
            else:
                # The slice grows. If it is full, the highest value drops out.
                if length == width and value > slices[slot, column, width - 1]:
                    continue
                position = min(length, width - 1)
                length = position + 1
                counts[slot, column, _LENGTH] = length
                while position and slices[slot, column, position - 1] > value:
                    slices[slot, column, position] = slices[slot, column, position - 1]
                    position -= 1
            slices[slot, column, position] = value
            bounds[slot, column, _LOWEST] = slices[slot, column, 0]
            bounds[slot, column, _HIGHEST] = slices[slot, column, length - 1]


class OrderStatistics:
    """A sorted slice of `width` values for each of `slots` slots and each of `columns` kinds of distance.

    The arrays of distances that the methods take may have further columns, which are ignored. Ranks count from 0.
    """

    def __init__(self, slots: int, columns: int, width: int) -> None:
        self.refills = 0  # This counts the calls of `refill`, which is the costly operation.
        self._columns = columns
        self._counts = np.zeros((slots, columns, 2), np.int32)
        slices = np.zeros((slots, columns, width), np.float32)
        bounds = np.zeros((slots, columns, 2), np.float32)
        self._state = slices, self._counts, bounds

    def grow(self, slots: int) -> None:
        """Add empty slots, up to this many in all."""
        slices, self._counts, bounds = (extended(array, slots) for array in self._state)
        self._state = slices, self._counts, bounds

    def forget(self, slots: int | slice = slice(None)) -> None:
        """Empty the slices of these slots, or by default of all slots. The next `read` reports them as missed."""
        self._counts[slots] = 0

    def insert(self, others: Indices, distances: Singles, rank: int) -> None:
        """Add one distance to the row of each slot in `others`. `rank` is the rank that is wanted from now on."""
        _insert(self._state, others, distances, rank)

    def remove(self, others: Indices, distances: Singles) -> None:
        """Remove one distance from the row of each slot in `others`."""
        _remove(self._state, others, distances)

    def refill(self, slot: int, distances: Singles, rank: int, includes_self: bool) -> None:
        """Rebuild a slot's slices around a rank, from its whole row of distances.

        Unless the row `includes_self`, the slot's zero distance to itself is added.
        """
        _refill(self._state, slot, distances, rank, includes_self)
        self.refills += 1

    def read(self, slots: Indices, ranks: tuple[int, int]) -> tuple[Floats, Indices]:
        """Return the mean of the values at two ranks in the row of each slot.

        Returns
        -------
        values : ndarray of shape (columns, len(slots))
        missed : ndarray of int
            The positions in `slots` whose slices do not cover the ranks. Their values are undefined, so the caller
            must refill those slots and read them again.
        """
        values = np.empty((self._columns, len(slots)))
        missed = _read(self._state, slots, *ranks, values)
        return values, missed
