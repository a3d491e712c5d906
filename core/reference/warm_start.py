"""Take up distances that were kept from an earlier run, for the members that are still the same curves."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from hashlib import blake2b
from typing import Any, NamedTuple

import numpy as np

from stormdepth.core.geometry import Geometry
from stormdepth.core.kernel.jit import Floats, Indices
from stormdepth.core.stats.distance_matrix import DistanceMatrix
from stormdepth.core.stats.parallel import distance_row

Arrays = Callable[[int], Sequence[Any]]  # gives those to fill, for so many slots
LoadDistances = Callable[[str, Arrays], bool]  # fills what was kept under a label, and says whether it could

_MARK = 16  # bytes


class Slots(NamedTuple):
    """Every member's slot, and those of them whose distances to each other are known."""

    every: Indices
    known: Indices


def _mark(encoded: Floats) -> bytes:
    return blake2b(encoded.tobytes(), digest_size=_MARK).digest()


def marks_of(bank: Floats, slots: Indices, count: int) -> Any:
    """By slot, a digest of the curve that is in it, or zeros."""
    marks = np.zeros((count, _MARK), np.uint8)
    for slot in slots.tolist():
        marks[slot] = np.frombuffer(_mark(bank[slot]), np.uint8)
    return marks


def recalled(
    ranked: DistanceMatrix, geometry: Geometry, encoded: Floats, read: Callable[[Arrays], bool]
) -> Slots | None:
    """Fill an empty matrix. After None, it may hold anything."""
    marks = np.zeros((ranked.capacity, _MARK), np.uint8)
    if not read(lambda slots: [marks[:slots], *ranked.arrays(min(slots, ranked.capacity))]):
        return None
    held, by_mark = np.flatnonzero(marks.any(axis=1)), defaultdict[bytes, list[int]](list)
    for slot in held.tolist():
        by_mark[marks[slot].tobytes()].append(slot)
    every = np.array([slots.pop() if (slots := by_mark[_mark(curve)]) else -1 for curve in encoded])
    members = np.flatnonzero(every >= 0)
    known = every[members]
    if 2 * len(known) <= len(held):
        return None
    # Another processor may round otherwise, and a geometry may have changed where the label does not show it.
    fresh = distance_row(geometry, encoded[members[0]], encoded, members[1:])
    if not np.array_equal(fresh[:, :2], ranked.row(int(known[0]), known[1:])):
        return None
    for slot in np.setdiff1d(held, known).tolist():
        ranked.remove(held := held[held != slot], slot)
    ranked.bands.forget()
    every[every < 0] = np.setdiff1d(np.arange(ranked.capacity), known)[: len(every) - len(known)]
    return Slots(every, known)
