"""The rolling reference set, in which a new curve costs one row of distances."""

from collections.abc import Callable, Hashable, Iterable
from functools import cached_property
from math import isqrt
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from .depth import visitor_depth
from .geometry import Geometry, Origin, Samples
from .jit import Floats, Indices, Singles
from .kernel import AHEAD, AMPLITUDE, PHASE
from .ranks import RankedMatrix, nearest_rank, write_row
from .rows import all_rows, one_row

MAX_WINDOW = 20_000

K = TypeVar("K", bound=Hashable)


class Standing(NamedTuple):
    """Every member's figures, oldest member first."""

    amplitude: Floats
    phase: Floats
    isolation: Floats


class Verdict(NamedTuple):
    """Where one curve stands. `distances` are to the members, and open-ended for a live curve."""

    amplitude: float
    phase: float | None
    p_value: float
    distances: Singles


def curves_to_fit(kind: type[Geometry], capacity: int, warm_up: int) -> int:
    """Tracks wait for `warm_up` curves to find their centre, or for fewer if their pairs would cost over a full row."""
    return max(1, min(warm_up, capacity, isqrt(2 * capacity))) if kind.needs_sample else 1


class Window(Generic[K]):
    """The latest `capacity` curves by key. Depths always equal those of the batch algorithm on them.

    The geometry's choices are made from the first curves and then kept.

    >>> from .geometry import GEOMETRIES
    >>> window = Window(GEOMETRIES["function"], capacity=3)
    >>> for height in (25.0, 1.0, 4.0, 9.0):
    ...     window.put(height, Samples(np.c_[[0, height]], np.arange(2.0)))
    >>> window.keys, window.standing().amplitude
    ([1.0, 4.0, 9.0], array([0.5, 0.5, 0.5]))
    """

    def __init__(
        self,
        kind: type[Geometry],
        capacity: int,
        warm_up: int = 1,
        points: int | None = None,
        origin: Origin | None = None,
    ) -> None:
        self.kind, self.capacity = kind, capacity
        self.geometry: Geometry | None = None
        self.keys: list[K] = []
        self.pairs = 0  # aligned so far
        self._choices = points, origin
        self._wait_for = 1 if origin else curves_to_fit(kind, capacity, warm_up)
        self._waiting: dict[K, Samples] = {}
        self._slots: Indices = np.zeros(0, np.intp)
        self._free = list(range(capacity - 1, -1, -1))
        self._slot_of: dict[K, int] = {}
        self._bank = np.zeros((0, 0))
        self._standing: Standing | None = None

    @cached_property
    def _ranked(self) -> RankedMatrix:
        return RankedMatrix(self.capacity)

    def __len__(self) -> int:
        return len(self.keys)

    def __contains__(self, key: K) -> bool:
        return key in self._slot_of or key in self._waiting

    def fill(self, curves: Iterable[tuple[K, Samples]], progress: Callable[[int], object] | None = None) -> None:
        """Load an empty window, oldest curve first, on all cores."""
        self._waiting = dict(curves)
        self.keys = list(self._waiting)
        if len(self.keys) < self._wait_for:
            return
        geometry = self.geometry = self.geometry or self.kind.fit(list(self._waiting.values()), *self._choices)
        self._slots = np.array([self._free.pop() for _ in self.keys])
        self._slot_of = {key: slot for slot, key in enumerate(self.keys)}
        encoded = np.array([geometry.encode(curve) for curve in self._waiting.values()])
        self._waiting = {}
        self._bank = np.zeros((self.capacity, encoded.shape[1]))
        self._bank[: len(encoded)] = encoded
        self._align_all(geometry, encoded, progress)

    def _align_all(self, geometry: Geometry, encoded: Floats, progress: Callable[[int], object] | None) -> None:
        all_rows(geometry, encoded, lambda i, row: write_row(self._ranked.matrix, self._slots[:i], i, row), progress)
        self.pairs += len(self) * (len(self) - 1) // 2

    def put(self, key: K, curve: Samples) -> None:
        """Add a curve, pushing out the oldest if need be, or replace it where it stands."""
        if self.geometry is None:
            self.fill({**self._waiting, key: curve}.items())
            return
        index = self.index(key) if key in self else min(len(self), self.capacity - 1)
        if key in self or len(self) == self.capacity:
            self.remove(key if key in self else self.keys[0])
        encoded, row = self._align(curve)
        slot = self._slot_of[key] = self._free.pop()
        self._bank[slot] = encoded
        self._ranked.insert(self._slots, slot, row)
        self._slots = np.concatenate((self._slots[:index], [slot], self._slots[index:]))
        self.keys.insert(index, key)
        self._standing = None

    def remove(self, key: K) -> None:
        index = self.index(key)
        del self.keys[index]
        if self._waiting.pop(key, None) is None:
            slot = self._slot_of.pop(key)
            self._slots = np.concatenate((self._slots[:index], self._slots[index + 1 :]))
            self._ranked.remove(self._slots, slot)
            self._free.append(slot)
            self._standing = None

    def index(self, key: K) -> int:
        """How many members are older than this one."""
        return int((self._slots == self._slot_of[key]).argmax()) if key in self._slot_of else self.keys.index(key)

    def standing(self) -> Standing:
        if self._standing is None:
            amplitude, phase, isolation = self._ranked.statistics(self._slots)
            self._standing = Standing(1 / (1 + amplitude), 1 / (1 + phase), isolation)
        return self._standing

    def _align(self, curve: Samples) -> tuple[Floats, Singles]:
        """The curve's encoding, and its distances to every member."""
        assert self.geometry is not None
        encoded = self.geometry.encode(curve)
        self.pairs += len(self._slots)
        return encoded, one_row(self.geometry, encoded, self._bank, self._slots)

    def judge_member(self, index: int) -> Verdict:
        amplitude, phase, isolation = self.standing()
        p_value = int(np.count_nonzero(isolation >= isolation[index])) / len(self)
        return Verdict(float(amplitude[index]), float(phase[index]), p_value, self._distances(index))

    def _distances(self, index: int) -> Singles:
        return self._ranked.matrix[self._slots[index], :, AMPLITUDE][self._slots]

    def judge_visitor(self, curve: Samples, live: bool) -> Verdict:
        """Judge a curve that stays outside."""
        row, nearest = self._align(curve)[1], nearest_rank(len(self)) - 1
        isolation = np.partition(row[:, AHEAD], nearest)[nearest]
        p_value = (1 + int(np.count_nonzero(self.standing().isolation >= isolation))) / (1 + len(self))
        distances = row[:, AHEAD if live else AMPLITUDE]
        return Verdict(visitor_depth(distances), None if live else visitor_depth(row[:, PHASE]), p_value, distances)

    def misfits(self, curve: Samples, indices: Indices) -> Floats:
        """How badly each of a curve's evenly timed segments matches the members at `indices`."""
        assert self.geometry is not None
        return self.geometry.misfits(self.geometry.encode(curve), self._bank, self._slots[indices])


class WindowCopy(Window[K]):
    """A window whose members' figures are known, and that will not change. It aligns a row only when asked for one."""

    def __init__(self, kind: type[Geometry], points: int | None, origin: Origin | None, standing: Standing) -> None:
        super().__init__(kind, len(standing.amplitude), points=points, origin=origin)
        self._standing = standing

    def _align_all(self, geometry: Geometry, encoded: Floats, progress: Callable[[int], object] | None) -> None:
        pass

    def _distances(self, index: int) -> Singles:
        assert self.geometry is not None
        return one_row(self.geometry, self._bank[self._slots[index]], self._bank, self._slots)[:, AMPLITUDE]
