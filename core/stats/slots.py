"""Arrays that have an entry for each slot of a window, and that grow as the window fills."""

from typing import Any

import numpy as np


def slots_for(needed: int, capacity: int) -> int:
    """Return how many slots to allocate when `needed` are in use. The spare slots keep copying rare.

    >>> slots_for(1, 3000), slots_for(800, 3000), slots_for(2900, 3000)
    (9, 908, 3000)
    """
    return min(needed + needed // 8 + 8, capacity)


def extended(array: Any, slots: int, fill: float = 0, axis: int = 0) -> Any:
    """Return a copy of an array that has `slots` entries along an axis. The new entries hold `fill`."""
    shape = list(array.shape)
    shape[axis] = slots - shape[axis]
    return np.concatenate([array, np.full(shape, fill, array.dtype)], axis)
