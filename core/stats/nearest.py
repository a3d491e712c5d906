"""Each member's few nearest others, by several distances at once, as members come and go.

A list is longer than it need be, and is built again only when so many have left it that it is too short.
Of equally near members, the one with the lower mark comes first, so no list depends on the order of arrival.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from stormdepth.core.kernel.jit import Floats, Indices, jit

CIRCLE = 3  # a curve's spacing is set against that of so many of its nearest
_NOBODY = -1  # fills the rest of a list
_RUN = 128  # entries that are searched at once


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
    room = far.shape[1]
    for part in range(len(counts)):
        count, reach, own_far, own_who = 0, np.inf, far[part], who[part]
        for index in range(len(members)):
            if row[index, part] <= reach and members[index] != own:
                count = _offer(own_far, own_who, count, marks, row[index, part], members[index], True)
                reach = own_far[room - 1] if count == room else np.inf
        counts[part] = count


@jit
def _insert(lists: Any, marks: Any, others: Indices, slot: int, row: Floats, wanted: int) -> None:
    far, who, counts, reaches, stale = lists
    for index in range(len(others)):
        other = others[index]
        for part in range(counts.shape[1]):
            count, distance = counts[other, part], row[index, part]
            whole = count == len(others) - 1
            if whole or distance <= reaches[other, part]:
                count = _offer(far[other, part], who[other, part], count, marks, distance, slot, whole)
                counts[other, part], reaches[other, part] = count, far[other, part, count - 1] if count else -1.0
                stale[other, part] |= count <= wanted or distance <= far[other, part, max(wanted - 1, 0)]


@jit
def _remove(lists: Any, used: int, gone: int, wanted: int) -> None:
    """Reading every list is quicker than working out the distances that would tell which of them have the slot."""
    far, who, counts, reaches, stale = lists
    _, parts, room = who.shape
    flat = who.reshape(-1)
    for start in range(0, used * parts * room, _RUN):
        run, found = flat[start : start + _RUN], False
        for k in range(len(run)):
            found |= run[k] == gone
        for at in range(start, start + len(run) * found):
            if flat[at] == gone:
                other, part, place = at // (parts * room), at // room % parts, at % room
                count = counts[other, part] - 1
                for k in range(place, count):
                    far[other, part, k], who[other, part, k] = far[other, part, k + 1], who[other, part, k + 1]
                who[other, part, count], counts[other, part] = _NOBODY, count
                reaches[other, part] = far[other, part, count - 1] if count else -1.0
                stale[other, part] |= place < wanted


@jit
def _too_short(counts: Any, members: Indices, count: int) -> Indices:
    short = np.zeros(len(members), np.bool_)
    for index in range(len(members)):
        for part in range(counts.shape[1]):
            short[index] |= counts[members[index], part] < count
    return members[short]


@jit
def _refresh(lists: Any, slots: Indices, count: int, spacings: Floats, circles: Any) -> None:
    """Read again the lists that have changed."""
    far, who, _, _, stale = lists
    for slot in slots:
        for part in range(far.shape[1]):
            if stale[slot, part]:
                total = 0.0
                for k in range(count):
                    total += far[slot, part, k]
                spacings[slot, part], stale[slot, part] = total / max(count, 1), False
                for k in range(CIRCLE):
                    circles[slot, part, k] = who[slot, part, k]


@jit
def _read(slots: Indices, count: int, own: Floats, circles: Any, spacings: Floats) -> Floats:
    """By part, the spacings of `slots`, and then the mean spacings of their circles."""
    out = np.empty((2, own.shape[1], len(slots)))
    for index in range(len(slots)):
        for part in range(own.shape[1]):
            total = 0.0
            for k in range(count):
                total += spacings[circles[slots[index], part, k], part]
            out[0, part, index], out[1, part, index] = own[slots[index], part], total / max(count, 1)
    return out


def neighbours(references: int) -> int:
    """How many nearest a spacing is the mean of: 2% of the window, so that a fault that repeats cannot hide itself.

    >>> neighbours(30), neighbours(300), neighbours(10_000)
    (3, 6, 50)
    """
    return min(max(CIRCLE, -(-references // 50)), 50)


class Nearest:
    """By slot and by part, the nearest members. A row of distances has a line for each member and a column a part.

    The lists are too large for the processor's cache. So what every step reads of them is kept beside them: how far
    each reaches, its spacing and its circle.
    """

    def __init__(self, capacity: int, parts: int, room: int | None = None, kind: Any = np.float64) -> None:
        """The distances must be exact as floats of that `kind`."""
        shape = capacity, parts, room or 3 * neighbours(capacity) // 2 + 8
        self._far = np.zeros(shape, kind)
        self._who = np.full(shape, _NOBODY, np.int16 if capacity < 2**15 else np.int32)
        self._counts, self._reaches, self._stale = (
            np.zeros(shape[:2], np.int32),
            np.full(shape[:2], -1.0),
            np.ones(shape[:2], bool),
        )
        self._lists = self._far, self._who, self._counts, self._reaches, self._stale
        self._spacings, self._circles, self._count = np.zeros(shape[:2]), np.zeros((*shape[:2], CIRCLE), np.int32), 0
        self.marks = np.zeros(capacity, np.int64)

    def _collect(self, members: Indices, slot: int, row: Floats) -> None:
        _collect(self._far[slot], self._who[slot], self._counts[slot], self.marks, members, slot, row)
        count = self._counts[slot, 0]
        self._reaches[slot], self._stale[slot] = self._far[slot, :, count - 1] if count else -1, True

    def insert(self, others: Indices, slot: int, row: Floats, own: Floats | None = None) -> None:
        """`row` holds the others' distances to the slot. Its `own` to them may differ."""
        _insert(self._lists, self.marks, others, slot, row, self._count)
        self._collect(others, slot, row if own is None else own)

    def arrays(self, slots: int) -> list[Any]:
        """The lists of so many of the first slots. Writing to them changes it."""
        return [array[:slots] for array in self._lists[:-1]]

    def listed(self, slot: int) -> tuple[Indices, Floats]:
        """A slot's nearest by the first part, and how far they are."""
        return self._who[slot, 0, : self._counts[slot, 0]], self._far[slot, 0, : self._counts[slot, 0]]

    def nth(self, members: Indices, rank: int, row_of: Callable[[int], Floats]) -> Floats:
        """Each member's distance to its nearest of that rank, by the first part. Rank 0 is itself."""
        for slot in _too_short(self._counts, members, rank).tolist():
            self._collect(members, slot, row_of(slot))
        return self._far[members, 0, rank - 1].astype(float) if rank else np.zeros(len(members))

    def remove(self, others: Indices, slot: int) -> None:
        self._who[slot] = _NOBODY
        _remove(self._lists, others.max(initial=-1) + 1, self._who.dtype.type(slot), self._count)

    def of_members(self, members: Indices, row_of: Callable[[int], Floats]) -> Floats:
        """By part: each member's spacing, its mean distance to its nearest; then the mean spacing of its circle."""
        count = min(neighbours(len(members)), len(members) - 1)
        if count != self._count:
            self._count, self._stale[:] = count, True
        for slot in _too_short(self._counts, members, count).tolist():
            self._collect(members, slot, row_of(slot))
        _refresh(self._lists, members, count, self._spacings, self._circles)
        return _read(members, min(count, CIRCLE), self._spacings, self._circles, self._spacings)

    def of_query(self, members: Indices, row: Floats) -> Floats:
        """The same for a curve that stays outside. The members must have been read since they last changed."""
        own, slots = Nearest(1, row.shape[1], neighbours(len(members))), np.zeros(1, np.intp)
        count = min(neighbours(len(members)), len(members))
        _collect(own._far[0], own._who[0], own._counts[0], self.marks, members, -1, row)
        _refresh(own._lists, slots, count, own._spacings, own._circles)
        return _read(slots, min(count, CIRCLE), own._spacings, own._circles, self._spacings)
