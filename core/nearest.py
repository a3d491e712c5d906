"""Each member's few nearest others, by several distances at once, as members come and go.

A list is longer than it need be, and is built again only when so many have left it that it is too short.
Of equally near members, the one with the lower mark comes first, so no list depends on the order of arrival.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .jit import Floats, Indices, jit

CIRCLE = 3  # a curve's spacing is set against that of so many of its nearest


@jit
def _offer(far: Floats, who: Any, count: int, marks: Any, distance: float, slot: int, whole: bool) -> int:
    """Put a member into one sorted list, if it is known to belong there. A `whole` list has every other member."""
    at = count
    while at and (distance < far[at - 1] or (distance == far[at - 1] and marks[slot] < marks[who[at - 1]])):
        if at < len(far):
            far[at], who[at] = far[at - 1], who[at - 1]
        at -= 1
    if at == len(far) or (at == count and not whole):
        return count
    far[at], who[at] = distance, slot
    return min(count + 1, len(far))


@jit
def _collect(far: Floats, who: Any, counts: Any, marks: Any, members: Indices, own: int, row: Floats) -> None:
    """Build one curve's lists from its `row` of distances to `members`."""
    for part in range(len(counts)):
        count, room = 0, far.shape[1]
        for index in range(len(members)):
            if members[index] != own and (count < room or row[index, part] <= far[part, room - 1]):
                count = _offer(far[part], who[part], count, marks, row[index, part], members[index], True)
        counts[part] = count


@jit
def _insert(far: Floats, who: Any, counts: Any, marks: Any, others: Indices, slot: int, row: Floats) -> None:
    for index in range(len(others)):
        other = others[index]
        for part in range(counts.shape[1]):
            count, distance = counts[other, part], row[index, part]
            whole = count == len(others) - 1
            if whole or (count and distance <= far[other, part, count - 1]):
                counts[other, part] = _offer(far[other, part], who[other, part], count, marks, distance, slot, whole)


@jit
def _remove(far: Floats, who: Any, counts: Any, others: Indices, slot: int, row: Floats) -> None:
    for index in range(len(others)):
        other = others[index]
        for part in range(counts.shape[1]):
            count = counts[other, part]
            if count and row[index, part] <= far[other, part, count - 1]:
                kept = 0
                for k in range(count):
                    far[other, part, kept], who[other, part, kept] = far[other, part, k], who[other, part, k]
                    kept += who[other, part, k] != slot
                counts[other, part] = kept


@jit
def _spacings(far: Floats, slots: Indices, count: int, out: Floats) -> None:
    for slot in slots:
        for part in range(far.shape[1]):
            total = 0.0
            for k in range(count):
                total += far[slot, part, k]
            out[slot, part] = total / max(count, 1)


@jit
def _circles(who: Any, slots: Indices, count: int, spacings: Floats) -> Floats:
    out = np.zeros((len(slots), who.shape[1]))
    for index in range(len(slots)):
        for part in range(who.shape[1]):
            for k in range(count):
                out[index, part] += spacings[who[slots[index], part, k], part] / count
    return out


def neighbours(references: int) -> int:
    """How many nearest a spacing is the mean of: 2% of the window, so that a fault that repeats cannot hide itself.

    >>> neighbours(30), neighbours(300), neighbours(10_000)
    (3, 6, 50)
    """
    return min(max(CIRCLE, -(-references // 50)), 50)


class Nearest:
    """By slot and by part, the nearest members. A row of distances has a line for each member and a column a part."""

    def __init__(self, capacity: int, parts: int) -> None:
        shape = capacity, parts, 2 * neighbours(capacity) + 10
        self._far, self._who = np.zeros(shape), np.zeros(shape, np.int32)
        self._counts, self._spacings = np.zeros(shape[:2], np.intp), np.zeros(shape[:2])
        self.marks = np.zeros(capacity, np.int64)
        self.refills = 0

    def _collect(self, members: Indices, slot: int, row: Floats) -> None:
        _collect(self._far[slot], self._who[slot], self._counts[slot], self.marks, members, slot, row)

    def insert(self, others: Indices, slot: int, row: Floats) -> None:
        _insert(self._far, self._who, self._counts, self.marks, others, slot, row)
        self._collect(others, slot, row)

    def remove(self, others: Indices, slot: int, row: Floats) -> None:
        _remove(self._far, self._who, self._counts, others, slot, row)

    def of_members(self, members: Indices, row_of: Callable[[int], Floats]) -> tuple[Floats, Floats]:
        """Each member's spacing, which is its mean distance to its nearest, and the mean spacing of its circle."""
        count = min(neighbours(len(members)), len(members) - 1)
        for slot in members[self._counts[members].min(axis=1) < count].tolist():
            self._collect(members, slot, row_of(slot))
            self.refills += 1
        _spacings(self._far, members, count, self._spacings)
        return self._spacings[members], _circles(self._who, members, min(count, CIRCLE), self._spacings)

    def of_visitor(self, members: Indices, row: Floats) -> tuple[Floats, Floats]:
        """The same for a curve that stays outside. The members must have been read since they last changed."""
        far, who = self._far[:1].copy(), self._who[:1].copy()  # its own, so that threads may share the members'
        counts, spacings = self._counts[:1].copy(), self._spacings[:1].copy()
        own, count = np.zeros(1, np.intp), min(neighbours(len(members)), len(members))
        _collect(far[0], who[0], counts[0], self.marks, members, -1, row)
        _spacings(far, own, count, spacings)
        return spacings, _circles(who, own, min(count, CIRCLE), self._spacings)
