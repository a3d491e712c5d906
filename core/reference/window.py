"""The rolling reference set, in which a new curve costs one row of distances."""

from collections.abc import Callable, Hashable, Iterable
from functools import cached_property, partial
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from stormdepth.core.geometry import OPEN, Choices, Geometry, Samples
from stormdepth.core.kernel.alignment import AHEAD, AMPLITUDE, PHASE
from stormdepth.core.kernel.jit import VERSION, Floats, Indices, Singles, jit
from stormdepth.core.stats import attribution
from stormdepth.core.stats.attribution import Attribution
from stormdepth.core.stats.conformal import conformal_p_value, p_value_from_counts
from stormdepth.core.stats.depth import query_depth
from stormdepth.core.stats.distance_matrix import DistanceMatrix, nearest_rank
from stormdepth.core.stats.isolation import Joint, isolations, worst_channel
from stormdepth.core.stats.parallel import Executor, distance_row

from .fitting import Schedule
from .warm_start import LoadDistances, marks_of, recalled

MAX_WINDOW = 20_000
ANALOGS = 5

K = TypeVar("K", bound=Hashable)
Progress = Callable[[int], object] | None  # is told how many more pairs are done


class WindowStatistics(NamedTuple):
    """Every member's figures, oldest member first. A track's isolation is its open-end one, and has no parts."""

    amplitude: Floats
    phase: Floats
    open_end: Floats  # the isolation that a live curve is ranked against
    isolation: Floats  # and that for a finished one
    heights: Floats | None  # its parts, a row for each


class ShapeScore(NamedTuple):
    """Where one curve stands. `analogs` are its nearest members, at `distances` that are open-ended if it is live."""

    amplitude: float
    phase: float | None
    isolation: float
    p_value: float
    analogs: Indices
    distances: Floats
    heights: Floats | None


@jit
def _nearest(row: Singles, column: int, own: int) -> tuple[Indices, Floats]:
    """The indices of the nearest members but `own`, and how far they are. Of equals, the older comes first."""
    who, far, count = np.empty(ANALOGS + 1, np.intp), np.empty(ANALOGS + 1), 0
    for index in range(len(row)):
        distance, at = row[index, column], count
        if index != own and (count < ANALOGS or distance < far[count - 1]):
            while at and distance < far[at - 1]:
                who[at], far[at], at = who[at - 1], far[at - 1], at - 1
            who[at], far[at], count = index, distance, min(count + 1, ANALOGS)
    return who[:count], far[:count]


class Window(Generic[K]):
    """The latest `capacity` curves by key. Its figures always equal those of the batch algorithm on them.

    The geometry's open choices are made from the first curves, by a `Schedule`, and then kept.

    >>> from .geometry import GEOMETRIES
    >>> window = Window(GEOMETRIES["function"], capacity=3)
    >>> for height in (25.0, 1.0, 4.0, 9.0):
    ...     window.put(height, Samples(np.c_[[0, height]], np.arange(2.0)))
    >>> window.keys, window.statistics().amplitude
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
        self._standing: WindowStatistics | None = None
        self._known = np.zeros(0, np.intp)  # the slots whose distances have been recalled
        self._kept = False

    @cached_property
    def _ranked(self) -> DistanceMatrix:
        return DistanceMatrix(self.capacity)

    def __len__(self) -> int:
        return len(self.keys)

    def __contains__(self, key: K) -> bool:
        return key in (self._sample or self._slot_of)

    def fill(
        self, curves: Iterable[tuple[K, Samples]], progress: Progress = None, recall: LoadDistances | None = None
    ) -> None:
        """Load an empty window, oldest curve first, on all cores. No result depends on what can be recalled."""
        self._choose(dict(curves), progress, recall)

    def _choose(self, sample: dict[K, Samples], progress: Progress = None, recall: LoadDistances | None = None) -> bool:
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
            self._load(self.geometry, sample, progress, recall)
        return True

    def _load(
        self, geometry: Geometry, curves: dict[K, Samples], progress: Progress, recall: LoadDistances | None
    ) -> None:
        encoded = np.array([geometry.encode(curve) for curve in curves.values()])
        self._slots = self._slots_for(encoded, recall)
        self._free = np.setdiff1d(np.arange(self.capacity), self._slots)[::-1].tolist()
        self._slot_of = dict(zip(curves, self._slots.tolist(), strict=True))
        self._bank = np.zeros((self.capacity, encoded.shape[1]))
        self._bank[self._slots] = encoded
        if not geometry.geographic:
            self._joint = Joint(geometry, self.capacity)
            for key, curve in curves.items():
                self._joint.hold(slot := self._slot_of[key], curve, self._bank[slot])
        del encoded
        self._align_all(geometry, progress)

    def _slots_for(self, encoded: Floats, recall: LoadDistances | None) -> Indices:
        """Members whose distances can be recalled go back to the slots that they had."""
        vars(self).pop("_ranked", None)
        self._known = np.zeros(0, np.intp)
        if (
            recall
            and self.geometry
            and (slots := recalled(self._ranked, self.geometry, encoded, partial(recall, self._label)))
        ):
            self._known = slots.known
            return slots.every
        vars(self).pop("_ranked", None)
        return np.arange(len(encoded))

    def _align_all(self, geometry: Geometry, progress: Progress) -> None:
        known = len(self._known)
        order = np.concatenate([self._known, self._slots[~np.isin(self._slots, self._known)]])
        if progress:
            progress(known * (known - 1) // 2)
        bank = self._bank[order] if known else self._bank[: len(self)]
        for at, row in enumerate(Executor().rows(geometry, bank, range(known, len(order)), None), known):
            self._ranked.insert(order[:at], int(order[at]), row)
            self.pairs += at
            if progress:
                progress(at)
        self._standing, self._kept = None, known == len(order)

    @property
    def _label(self) -> str:
        return f"{VERSION} {self.capacity} {self.geometry!r}"

    @property
    def work(self) -> int:
        """Of filling it again, in steps of the lattice."""
        return len(self) ** 2 // 2 * self.geometry.pair_cost if self.geometry else 0

    def unsaved_distances(self) -> tuple[str, int, list[Any]] | None:
        """Return the label, the slot count and the arrays to save, or None if they are already saved."""
        if self._kept:
            return None
        self._kept, used = True, int(self._slots.max()) + 1
        return self._label, used, [marks_of(self._bank, self._slots, used), *self._ranked.arrays(used)]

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
        assert self.geometry is not None
        row = self._align(encoded := self.geometry.encode(curve))
        slot = self._slot_of[key] = self._free.pop()
        self._bank[slot] = encoded
        self._ranked.insert(self._slots, slot, row)
        if self._joint:
            self._joint.hold(slot, curve, encoded)
            self._joint.insert(self._slots, slot, row)
        self._slots = np.concatenate((self._slots[:index], [slot], self._slots[index:]))
        self.keys.insert(index, key)
        self._standing, self._kept = None, False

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
        if self.keys[-1] == key:
            return len(self.keys) - 1
        if self.keys[0] == key or not self.geometry:
            return self.keys.index(key)
        return int((self._slots == self._slot_of[key]).argmax())

    def statistics(self) -> WindowStatistics:
        if self._standing is None:
            self._standing = self._standing_of(*self._ranked.statistics(self._slots, self._align_again))
        return self._standing

    def _standing_of(self, medians: Floats, open_end: Floats) -> WindowStatistics:
        heights = self._joint.of_members(self._slots, self._stored_row) if self._joint else None
        amplitude, phase = 1 / (1 + medians)
        return WindowStatistics(
            amplitude, phase, open_end, open_end if heights is None else isolations(heights), heights
        )

    def _align(self, encoded: Floats, phase: bool = True) -> Singles:
        """A curve's distances to every member."""
        assert self.geometry is not None
        self.pairs += len(self._slots)
        return distance_row(self.geometry, encoded, self._bank, self._slots, phase)

    def _align_again(self, slot: int) -> Singles:
        return self._align(self._bank[slot], phase=False)

    def _visit(self, curve: Samples, live: bool) -> Singles:
        assert self.geometry is not None
        return self._align(self.geometry.encode(curve), phase=not live)

    def _stored_row(self, slot: int) -> Singles:
        return self._ranked.row(slot, self._slots)

    def _analogs_of(self, index: int) -> tuple[Indices, Floats]:
        return _nearest(self._stored_row(int(self._slots[index])), AMPLITUDE, index)

    def score_reference(self, index: int) -> ShapeScore:
        amplitude, phase, _, finished, heights = self.statistics()
        own, parts = float(finished[index]), None if heights is None else heights[:, index]
        p_value = p_value_from_counts(int(np.count_nonzero(finished >= own)) - 1, len(self) - 1)
        return ShapeScore(float(amplitude[index]), float(phase[index]), own, p_value, *self._analogs_of(index), parts)

    def score_query(self, curve: Samples, live: bool) -> ShapeScore:
        """Judge a curve that stays outside."""
        row, standing, nearest = self._visit(curve, live), self.statistics(), nearest_rank(len(self)) - 1
        heights = self._joint.of_query(curve, self._slots, row) if self._joint and not live else None
        own = float(np.partition(row[:, AHEAD], nearest)[nearest] if heights is None else isolations(heights)[0])
        p_value = conformal_p_value(own, standing.open_end if live else standing.isolation)
        column, phase = AHEAD if live else AMPLITUDE, None if live else query_depth(row[:, PHASE])
        parts = None if heights is None else heights[:, 0]
        return ShapeScore(query_depth(row[:, column]), phase, own, p_value, *_nearest(row, column, -1), parts)

    def misfits(self, curve: Samples, indices: Indices) -> Floats:
        """How badly each of a curve's evenly timed segments matches the members at `indices`."""
        assert self.geometry is not None
        return self.geometry.misfits(self.geometry.encode(curve), self._bank, self._slots[indices])

    def attribution(self, curve: Samples, verdict: ShapeScore, index: int | None) -> Attribution | None:
        """What sets a curve apart, unless it is a track. `index` is its own, if it is a member."""
        if self._joint is None or self.geometry is None:
            return None
        values, references, heights = self.geometry.plain(curve), self._joint.profiles[:, 0], verdict.heights
        if heights is None:
            analog_values = references[..., self._slots[verdict.analogs]].T
            return attribution.of_live(values, analog_values) if values.shape[1] > 1 else None
        if not values.shape[1]:
            return attribution.Attribution("timing" if heights[PHASE] > heights[AMPLITUDE] else "shape")
        channel, others = worst_channel(heights), self._slots if index is None else np.delete(self._slots, index)
        return attribution.of_finished(values[:, channel].copy(), references[channel], others, channel)


class WindowCopy(Window[K]):
    """A window whose members' figures are known, and that will not change. It aligns a row only when asked for one."""

    def __init__(self, kind: type[Geometry], choices: Choices, standing: WindowStatistics) -> None:
        super().__init__(kind, len(standing.amplitude), choices=choices)
        self._standing = standing

    def _align_all(self, geometry: Geometry, progress: Progress) -> None:
        pass

    def _stored_row(self, slot: int) -> Singles:
        assert self.geometry is not None
        return distance_row(self.geometry, self._bank[slot], self._bank, self._slots)
