"""Reuse the distances that an earlier run saved, for the references that have not changed since.

The saved data holds a digest of the encoded curve in each slot, followed by the arrays of the `DistanceMatrix`.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from hashlib import blake2b
from typing import Any, NamedTuple

import numpy as np

from stormdepth.core.geometry import Geometry
from stormdepth.core.kernel.jit import Floats, Indices
from stormdepth.core.stats.distance_matrix import DistanceMatrix
from stormdepth.core.stats.parallel import distance_row

# Given the number of slots that were saved, this function returns the arrays into which the data must be read.
Arrays = Callable[[int], Sequence[Any]]
# This function reads the data that was saved under a label into those arrays, and returns whether it succeeded.
LoadDistances = Callable[[str, Arrays], bool]

_DIGEST_BYTES = 16


class RestoredSlots(NamedTuple):
    """The outcome of a warm start."""

    slots: Indices  # The slot of every reference.
    restored: Indices  # The slots whose distances to each other were loaded.


def _digest(encoded: Floats) -> bytes:
    return blake2b(encoded.tobytes(), digest_size=_DIGEST_BYTES).digest()


def slot_digests(bank: Floats, slots: Indices, slot_count: int) -> Any:
    """Return a row of bytes for each of the first `slot_count` slots: its curve's digest, or zeros if it is free."""
    digests = np.zeros((slot_count, _DIGEST_BYTES), np.uint8)
    for slot in slots.tolist():
        digests[slot] = np.frombuffer(_digest(bank[slot]), np.uint8)
    return digests


def _saved_slot_of_each(encoded: Floats, digests: Any, saved_slots: Indices) -> Indices:
    """Return the slot in which each curve was saved, or -1 if it was not. Equal curves get different slots."""
    slots_by_digest: dict[bytes, list[int]] = defaultdict(list)
    for slot in saved_slots.tolist():
        slots_by_digest[digests[slot].tobytes()].append(slot)
    slots = []
    for curve in encoded:
        candidates = slots_by_digest[_digest(curve)]
        slots.append(candidates.pop() if candidates else -1)
    return np.array(slots)


def restore_distances(
    matrix: DistanceMatrix, geometry: Geometry, encoded: Floats, load: Callable[[Arrays], bool]
) -> RestoredSlots | None:
    """Load saved distances into an empty matrix, and give every reference a slot.

    Parameters
    ----------
    matrix : DistanceMatrix
        The matrix to fill. If the result is None, its contents are undefined and it must be discarded.
    geometry : Geometry
        The geometry of the references.
    encoded : ndarray
        The encoded references, one in each row.
    load : callable
        A `LoadDistances` function with its label already supplied.

    Returns
    -------
    RestoredSlots or None
        None means that nothing could be loaded, that at least half of the saved curves have gone, or that a freshly
        aligned row differs from the saved row.
    """
    digests = np.zeros((matrix.capacity, _DIGEST_BYTES), np.uint8)
    if not load(lambda slot_count: [digests[:slot_count], *matrix.arrays(min(slot_count, matrix.capacity))]):
        return None
    saved_slots = np.flatnonzero(digests.any(axis=1))
    slots = _saved_slot_of_each(encoded, digests, saved_slots)
    unchanged = np.flatnonzero(slots >= 0)
    restored = slots[unchanged]
    if 2 * len(restored) <= len(saved_slots):
        return None
    # Check one row. Another processor may round differently, and a geometry may differ in a way that the label hides.
    fresh = distance_row(geometry, encoded[unchanged[0]], encoded, unchanged[1:])
    if not np.array_equal(fresh[:, :2], matrix.row(int(restored[0]), restored[1:])):
        return None
    remaining = saved_slots
    for slot in np.setdiff1d(saved_slots, restored).tolist():
        remaining = remaining[remaining != slot]
        matrix.remove(remaining, slot)
    matrix.medians.forget()
    free_slots = np.setdiff1d(np.arange(matrix.capacity), restored)
    slots[slots < 0] = free_slots[: len(slots) - len(restored)]
    return RestoredSlots(slots, restored)
