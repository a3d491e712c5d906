"""The rolling reference set, in which a new curve costs one row of distances."""

from collections.abc import Callable, Hashable, Iterable
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from . import standout
from .depth import visitor_depth
from .fitting import Schedule
from .geometry import OPEN, Choices, Geometry, Samples
from .isolation import Joint, isolations, worst_channel
from .jit import Floats, Indices, Singles
from .kernel import AHEAD, AMPLITUDE, PHASE
from .ranks import RankedMatrix, nearest_rank, write_row
from .rows import all_rows, one_row

MAX_WINDOW = 20_000

K = TypeVar("K", bound=Hashable)


class Standing(NamedTuple):
    """Every member's figures, oldest member first. A track's isolation is its open-end one, and has no parts."""

    amplitude: Floats
    phase: Floats
    open_end: Floats  # the isolation that a live curve is ranked against
    isolation: Floats  # and that for a finished one
    heights: Floats | None  # its parts, a row for each


class Verdict(NamedTuple):
    """Where one curve stands. `distances` are to the members, and open-ended for a live curve."""

    amplitude: float
    phase: float | None
    isolation: float
    p_value: float
    distances: Singles
    heights: Floats | None


def visitor_p_value(members: Floats, own: float) -> float:
    return (1 + int(np.count_nonzero(members >= own))) / (1 + len(members))


class Window(Generic[K]):
    """The latest `capacity` curves by key. Its figures always equal those of the batch algorithm on them.

    The geometry's open choices are made from the first curves, by a `Schedule`, and then kept.

    >>> from .geometry import GEOMETRIES
    >>> window = Window(GEOMETRIES["function"], capacity=3)
    >>> for height in (25.0, 1.0, 4.0, 9.0):
    ...     window.put(height, Samples(np.c_[[0, height]], np.arange(2.0)))
    >>> window.keys, window.standing().amplitude
    ([1.0, 4.0, 9.0], array([0.5, 0.5, 0.5]))
    """

    def __init__(self, kind: type[Geometry], capacity: int, warm_up: int = 1, choices: Choices = OPEN) -> None:
        self.kind, self.capacity = kind, capacity
        self.choices = choices  # those that are made for good
        self.geometry: Geometry | None = None
        self.keys: list[K] = []
        self.pairs = 0  # aligned so far
        self._schedule = Schedule(kind, choices, capacity, warm_up)
        self._sample: dict[K, Samples] | None = {}  # the members, for as long as the choices follow them
        self._slots: Indices = np.zeros(0, np.intp)
        self._free: list[int] = []
        self._slot_of: dict[K, int] = {}
        self._bank = np.zeros((0, 0))
        self._joint: Joint | None = None
        self._standing: Standing | None = None

    @cached_property
    def _ranked(self) -> RankedMatrix:
        return RankedMatrix(self.capacity)

    def __len__(self) -> int:
        return len(self.keys)

    def __contains__(self, key: K) -> bool:
        return key in (self._sample or self._slot_of)

    def fill(self, curves: Iterable[tuple[K, Samples]], progress: Callable[[int], object] | None = None) -> None:
        """Load an empty window, oldest curve first, on all cores."""
        self._choose(dict(curves), progress)

    def _choose(self, sample: dict[K, Samples], progress: Callable[[int], object] | None = None) -> bool:
        """Fit the geometry to the members-to-be. If it is as it was, they are left for the caller to put in place."""
        before, enough = self.geometry, len(sample) >= self._schedule.first
        self.geometry = self.kind.fit(list(sample.values()), self.choices) if enough else None
        self._sample = sample
        if self.geometry and len(sample) >= self._schedule.last:
            self.choices, self._sample = self.geometry.choices, None
        if before and before == self.geometry:
            return False
        self.keys, self._slot_of = list(sample), {}
        if self.geometry:
            self._load(self.geometry, sample, progress)
        return True

    def _load(self, geometry: Geometry, curves: dict[K, Samples], progress: Callable[[int], object] | None) -> None:
        self._slots, self._free = np.arange(len(curves)), list(range(self.capacity - 1, len(curves) - 1, -1))
        self._slot_of = {key: slot for slot, key in enumerate(curves)}
        encoded = np.array([geometry.encode(curve) for curve in curves.values()])
        self._bank = np.zeros((self.capacity, encoded.shape[1]))
        self._bank[: len(encoded)] = encoded
        if not geometry.geographic:
            self._joint = Joint(geometry, self.capacity)
            for slot, curve in enumerate(curves.values()):
                self._joint.hold(slot, curve, encoded[slot])
        self._align_all(geometry, encoded, progress)

    def _align_all(self, geometry: Geometry, encoded: Floats, progress: Callable[[int], object] | None) -> None:
        self._ranked.forget()
        all_rows(geometry, encoded, lambda i, row: write_row(self._ranked.matrix, self._slots[:i], i, row), progress)
        self.pairs += len(self) * (len(self) - 1) // 2
        self._standing = None

    def geometry_with(self, curve: Samples) -> Geometry | None:
        """About what the geometry would be, were this curve to enter."""
        if self._sample is None or not len(curve.times):
            return self.geometry
        return self.kind.fit([*self._sample.values(), curve], self.choices)

    def put(self, key: K, curve: Samples, at: int | None = None) -> None:
        """Add a curve, pushing out the oldest if need be, or replace it where it stands.

        A new one for which there is room can go `at` an index, and not last.
        """
        if self._sample is not None:
            members = list(self._sample.items())
            members.insert(len(members) if at is None else at, (key, curve))
            if self._choose(dict(members)):
                return
        index = self.index(key) if key in self._slot_of else min(len(self) if at is None else at, self.capacity - 1)
        if key in self._slot_of or len(self) == self.capacity:
            self._take_out(key if key in self._slot_of else self.keys[0])
        encoded, row = self._align(curve)
        slot = self._slot_of[key] = self._free.pop()
        self._bank[slot] = encoded
        self._ranked.insert(self._slots, slot, row)
        if self._joint:
            self._joint.hold(slot, curve, encoded)
            self._joint.insert(self._slots, slot, row)
        self._slots = np.concatenate((self._slots[:index], [slot], self._slots[index:]))
        self.keys.insert(index, key)
        self._standing = None

    def remove(self, key: K) -> None:
        if self._sample is None or not self._choose({k: one for k, one in self._sample.items() if k != key}):
            self._take_out(key)

    def _take_out(self, key: K) -> None:
        index, slot = self.index(key), self._slot_of.pop(key)
        del self.keys[index]
        self._slots = np.concatenate((self._slots[:index], self._slots[index + 1 :]))
        self._ranked.remove(self._slots, slot)
        if self._joint:
            self._joint.nearest.remove(self._slots, slot)
        self._free.append(slot)
        self._standing = None

    def index(self, key: K) -> int:
        """How many members are older than this one."""
        return int((self._slots == self._slot_of[key]).argmax()) if self.geometry else self.keys.index(key)

    def standing(self) -> Standing:
        if self._standing is None:
            amplitude, phase, open_end = self._ranked.statistics(self._slots)
            heights = self._joint.of_members(self._slots, self._stored_row) if self._joint else None
            finished = open_end if heights is None else isolations(heights)
            self._standing = Standing(1 / (1 + amplitude), 1 / (1 + phase), open_end, finished, heights)
        return self._standing

    def _align(self, curve: Samples, phase: bool = True) -> tuple[Floats, Singles]:
        """The curve's encoding, and its distances to every member."""
        assert self.geometry is not None
        encoded = self.geometry.encode(curve)
        self.pairs += len(self._slots)
        return encoded, one_row(self.geometry, encoded, self._bank, self._slots, phase)

    def _stored_row(self, slot: int) -> Singles:
        return np.asarray(self._ranked.matrix[slot].take(self._slots, axis=0))

    def judge_member(self, index: int) -> Verdict:
        amplitude, phase, _, finished, heights = self.standing()
        own = float(finished[index])
        p_value = int(np.count_nonzero(finished >= own)) / len(self)
        distances, parts = (
            self._stored_row(self._slots[index])[:, AMPLITUDE],
            None if heights is None else heights[:, index],
        )
        return Verdict(float(amplitude[index]), float(phase[index]), own, p_value, distances, parts)

    def judge_visitor(self, curve: Samples, live: bool) -> Verdict:
        """Judge a curve that stays outside."""
        row, standing, nearest = self._align(curve, not live)[1], self.standing(), nearest_rank(len(self)) - 1
        heights = self._joint.of_visitor(curve, self._slots, row) if self._joint and not live else None
        own = float(np.partition(row[:, AHEAD], nearest)[nearest] if heights is None else isolations(heights)[0])
        p_value = visitor_p_value(standing.open_end if live else standing.isolation, own)
        distances, phase = row[:, AHEAD if live else AMPLITUDE], None if live else visitor_depth(row[:, PHASE])
        return Verdict(
            visitor_depth(distances), phase, own, p_value, distances, None if heights is None else heights[:, 0]
        )

    def misfits(self, curve: Samples, indices: Indices) -> Floats:
        """How badly each of a curve's evenly timed segments matches the members at `indices`."""
        assert self.geometry is not None
        return self.geometry.misfits(self.geometry.encode(curve), self._bank, self._slots[indices])

    def standout(self, curve: Samples, verdict: Verdict, index: int | None, analogs: Indices) -> standout.Misfit | None:
        """What sets a curve apart, unless it is a track. `index` is its own, if it is a member."""
        if self._joint is None or self.geometry is None:
            return None
        values, references, heights = self.geometry.plain(curve), self._joint.profiles[:, 0], verdict.heights
        if heights is None:
            analog_values = references[..., self._slots[analogs]].T
            return standout.of_live(values, analog_values) if values.shape[1] > 1 else None
        if not values.shape[1]:
            return standout.Misfit("timing" if heights[PHASE] > heights[AMPLITUDE] else "shape")
        channel, others = worst_channel(heights), self._slots if index is None else np.delete(self._slots, index)
        return standout.of_finished(values[:, channel].copy(), references[channel], others, channel)


class WindowCopy(Window[K]):
    """A window whose members' figures are known, and that will not change. It aligns a row only when asked for one."""

    def __init__(self, kind: type[Geometry], choices: Choices, standing: Standing) -> None:
        super().__init__(kind, len(standing.amplitude), choices=choices)
        self._standing = standing

    def _align_all(self, geometry: Geometry, encoded: Floats, progress: Callable[[int], object] | None) -> None:
        pass

    def _stored_row(self, slot: int) -> Singles:
        assert self.geometry is not None
        return one_row(self.geometry, self._bank[slot], self._bank, self._slots)
