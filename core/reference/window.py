"""The rolling window of reference curves, in which a new curve costs one row of distances.

A reference is identified in three ways:

- Its key is the caller's name for it.
- Its index is its place in the window, from the oldest to the newest. Indices shift as references come and go.
- Its slot is its row in the arrays of encoded curves and distances. It stays the same until the reference leaves.

A query is a curve that is scored against the window without entering it.
"""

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
from stormdepth.core.stats.isolation import VALUES, JointIsolation, isolations, worst_variable
from stormdepth.core.stats.parallel import Executor, distance_row
from stormdepth.core.stats.slots import extended, slots_for
from stormdepth.core.stats.top_k import NO_INDEX, smallest_k

from .fitting import Schedule
from .warm_start import LoadDistances, restore_distances, slot_digests

MAX_WINDOW = 20_000  # The distances between this many references take 1.6 GB.
ANALOGS = 5  # A score names this many nearest references.

K = TypeVar("K", bound=Hashable)
Progress = Callable[[int], object] | None  # It is called with the number of pairs aligned since its last call.


class WindowStatistics(NamedTuple):
    """The statistics of all the references. Each array has an entry for each reference, from the oldest on.

    Attributes
    ----------
    amplitude, phase : ndarray
        The amplitude depths and the phase depths.
    open_end : ndarray
        The open-end isolations, against which a live curve is ranked.
    isolation : ndarray
        The isolations against which a finished curve is ranked. For tracks these are the open-end isolations, and for
        other curves they are the joint isolations.
    heights : ndarray of shape (parts, references), or None
        The parts of the joint isolations (see `stats.isolation`). Tracks have none.
    """

    amplitude: Floats
    phase: Floats
    open_end: Floats
    isolation: Floats
    heights: Floats | None


class ShapeScore(NamedTuple):
    """The statistics of one curve against the window.

    Attributes
    ----------
    amplitude : float
        The amplitude depth. For a live curve it is based on open-end distances.
    phase : float or None
        The phase depth. A live curve has none.
    isolation : float
        The nonconformity score, which measures how far the curve is from its nearest references.
    p_value : float
        The conformal p-value of the isolation.
    analogs : ndarray of int
        The indices of the nearest references, from the nearest on.
    distances : ndarray
        The amplitude distances to the analogs, or the open-end distances for a live curve.
    heights : ndarray of shape (parts,), or None
        The parts of the joint isolation. Tracks and live curves have none.
    """

    amplitude: float
    phase: float | None
    isolation: float
    p_value: float
    analogs: Indices
    distances: Floats
    heights: Floats | None


@jit
def _find_analogs(row: Singles, column: int, skip: int) -> tuple[Indices, Floats]:
    """Return the indices of the nearest references other than `skip`, and their distances. Ties go to the older."""
    return smallest_k(row[:, column], ANALOGS, skip)


class Window(Generic[K]):
    """The latest `capacity` curves, by key. Its statistics always equal those of the batch algorithm on those curves.

    The geometry's open choices are made from the first curves, as a `Schedule` directs, and are then kept.

    Parameters
    ----------
    geometry_type : type
        The geometry of the curves.
    capacity : int
        The largest number of references.
    warm_up : int, default 1
        The number of references that the caller needs before it scores a curve. Fitting may wait until then.
    choices : Choices, optional
        The geometry's choices that are already made.

    Attributes
    ----------
    kind : type
        The `geometry_type`.
    geometry : Geometry or None
        The fitted geometry. It is None until there are enough curves, and no curve can be scored until then.
    choices : Choices
        The choices that are fixed for good.
    keys : list
        The references' keys, from the oldest on.
    pairs : int
        The number of pairs that have been aligned so far.

    Examples
    --------
    >>> from stormdepth.core.geometry import GEOMETRIES
    >>> window = Window(GEOMETRIES["function"], capacity=3)
    >>> for height in (25.0, 1.0, 4.0, 9.0):
    ...     window.put(height, Samples(np.c_[[0, height]], np.arange(2.0)))
    >>> window.keys, window.statistics().amplitude
    ([1.0, 4.0, 9.0], array([0.5, 0.5, 0.5]))
    """

    def __init__(self, geometry_type: type[Geometry], capacity: int, warm_up: int = 1, choices: Choices = OPEN) -> None:
        self.kind = geometry_type
        self.capacity = capacity
        self.choices = choices
        self.geometry: Geometry | None = None
        self.keys: list[K] = []
        self.pairs = 0
        self._schedule = Schedule(geometry_type, choices, capacity, warm_up)
        # The references' samples are kept for refitting. This becomes None once the choices are fixed.
        self._fitting_curves: dict[K, Samples] | None = {}
        self._slots: Indices = np.zeros(0, np.intp)  # This maps an index to a slot.
        self._free_slots: list[int] = []
        self._slot_of: dict[K, int] = {}
        self._bank = np.zeros((0, 0))  # This holds the encoded curves, by slot.
        self._joint: JointIsolation | None = None
        self._statistics: WindowStatistics | None = None  # Any change to the references resets this to None.
        self._restored_slots = np.zeros(0, np.intp)  # A warm start loaded the distances between these slots.
        self._saved = False

    @cached_property
    def _matrix(self) -> DistanceMatrix:
        """The distance matrix. It is allocated at first use, because the subclasses never need it."""
        return DistanceMatrix(self.capacity)

    def _discard_distances(self) -> None:
        vars(self).pop("_matrix", None)

    def __len__(self) -> int:
        return len(self.keys)

    def __contains__(self, key: K) -> bool:
        return key in (self._fitting_curves or self._slot_of)

    def fill(
        self,
        curves: Iterable[tuple[K, Samples]],
        progress: Progress = None,
        load_distances: LoadDistances | None = None,
    ) -> None:
        """Load an empty window, using all cores.

        Parameters
        ----------
        curves : iterable of (key, Samples)
            The references, from the oldest on.
        progress : callable, optional
            It is called after each row, with the number of pairs in that row.
        load_distances : callable, optional
            A source of the distances that an earlier run saved. It saves time, and changes no result.
        """
        self._refit(dict(curves), progress, load_distances)

    def _refit(
        self, curves: dict[K, Samples], progress: Progress = None, load_distances: LoadDistances | None = None
    ) -> bool:
        """Fit the geometry to a new set of references, and rebuild the window from that set if the geometry changes.

        Return whether the window was rebuilt. If it was not, the caller must add or remove the curve that differs.
        """
        previous = self.geometry
        has_enough = len(curves) >= self._schedule.first
        self.geometry = self.kind.fit(list(curves.values()), self.choices) if has_enough else None
        self._fitting_curves = curves
        if self.geometry and len(curves) >= self._schedule.last:
            self.choices = self.geometry.choices
            self._fitting_curves = None
        if previous and previous == self.geometry:
            return False
        self.keys = list(curves)
        self._slot_of = {}
        if self.geometry:
            self._rebuild(self.geometry, curves, progress, load_distances)
        return True

    def _rebuild(
        self, geometry: Geometry, curves: dict[K, Samples], progress: Progress, load_distances: LoadDistances | None
    ) -> None:
        """Encode all the references, give them slots, and align them."""
        encoded = np.array([geometry.encode(curve) for curve in curves.values()])
        self._slots = self._assign_slots(encoded, load_distances)
        slot_count = slots_for(int(self._slots.max()) + 1, self.capacity)
        self._free_slots = np.setdiff1d(np.arange(slot_count), self._slots)[::-1].tolist()
        self._slot_of = dict(zip(curves, self._slots.tolist(), strict=True))
        self._bank = np.zeros((slot_count, encoded.shape[1]))
        self._bank[self._slots] = encoded
        if not geometry.geographic:
            self._joint = JointIsolation(geometry, self.capacity)
            self._joint.grow(slot_count)
            for key, curve in curves.items():
                slot = self._slot_of[key]
                self._joint.store_profile(slot, curve, self._bank[slot])
        del encoded  # Free this copy before the alignment takes its memory.
        self._align_all(geometry, progress)

    def _assign_slots(self, encoded: Floats, load_distances: LoadDistances | None) -> Indices:
        """Return a slot for each reference. A reference whose distances can be loaded gets its former slot back."""
        self._discard_distances()
        self._restored_slots = np.zeros(0, np.intp)
        if load_distances and self.geometry:
            load = partial(load_distances, self._cache_label)
            warm_start = restore_distances(self._matrix, self.geometry, encoded, load)
            if warm_start:
                self._restored_slots = warm_start.restored
                return warm_start.slots
            self._discard_distances()
        return np.arange(len(encoded))

    def _align_all(self, geometry: Geometry, progress: Progress) -> None:
        """Align every pair of references whose distances a warm start has not loaded."""
        restored = len(self._restored_slots)
        new_slots = self._slots[~np.isin(self._slots, self._restored_slots)]
        order = np.concatenate([self._restored_slots, new_slots])
        if progress:
            progress(restored * (restored - 1) // 2)
        # Without a warm start the slots are already in order, so the bank need not be copied.
        bank = self._bank[order] if restored else self._bank[: len(self)]
        self._matrix.reserve(int(order.max()) + 1)
        rows = Executor().rows(geometry, bank, range(restored, len(order)), None)
        for position, row in enumerate(rows, restored):
            self._matrix.insert(order[:position], int(order[position]), row)
            self.pairs += position
            if progress:
                progress(position)
        self._statistics = None
        self._saved = restored == len(order)

    @property
    def _cache_label(self) -> str:
        """Saved distances are valid only under the same label, which names the source, capacity and geometry."""
        return f"{VERSION} {self.capacity} {self.geometry!r}"

    @property
    def work(self) -> int:
        """The work of aligning all the references again, in lattice cells."""
        return len(self) ** 2 // 2 * self.geometry.pair_cost if self.geometry else 0

    def unsaved_distances(self) -> tuple[str, int, list[Any]] | None:
        """Return the label, the slot count and the arrays to save, or None if they are already saved.

        The distances count as saved from this call until the next curve enters.
        """
        if self._saved:
            return None
        self._saved = True
        slot_count = int(self._slots.max()) + 1
        digests = slot_digests(self._bank, self._slots, slot_count)
        return self._cache_label, slot_count, [digests, *self._matrix.arrays(slot_count)]

    def geometry_with(self, curve: Samples) -> Geometry | None:
        """Return approximately the geometry that the window would have if this curve entered it."""
        if self._fitting_curves is None or not len(curve.times):
            return self.geometry
        return self.kind.fit([*self._fitting_curves.values(), curve], self.choices)

    def put(self, key: K, curve: Samples, at: int | None = None) -> None:
        """Add a reference, or replace the reference that has this key.

        A replacement keeps its index. A new reference goes last, and pushes out the oldest if the window is full. If
        there is room, `at` can give a new reference another index.
        """
        if self._fitting_curves is not None:
            references = list(self._fitting_curves.items())
            references.insert(len(references) if at is None else at, (key, curve))
            if self._refit(dict(references)):
                return
        if key in self._slot_of:
            index = self.index(key)
            self._take_out(key)
        else:
            index = min(len(self) if at is None else at, self.capacity - 1)
            if len(self) == self.capacity:
                self._take_out(self.keys[0])
        assert self.geometry is not None
        encoded = self.geometry.encode(curve)
        row = self._align(encoded)
        slot = self._take_free_slot()
        self._slot_of[key] = slot
        self._bank[slot] = encoded
        self._matrix.insert(self._slots, slot, row)
        if self._joint:
            self._joint.store_profile(slot, curve, encoded)
            self._joint.insert(self._slots, slot, row)
        self._slots = np.concatenate((self._slots[:index], [slot], self._slots[index:]))
        self.keys.insert(index, key)
        self._statistics = None
        self._saved = False

    def _take_free_slot(self) -> int:
        if not self._free_slots:
            used = len(self._bank)
            slot_count = slots_for(used + 1, self.capacity)
            self._bank = extended(self._bank, slot_count)
            if self._joint:
                self._joint.grow(slot_count)
            self._free_slots = list(reversed(range(used, slot_count)))
        return self._free_slots.pop()

    def remove(self, key: K) -> None:
        """Remove the reference that has this key."""
        if self._fitting_curves is not None:
            remaining = {other: curve for other, curve in self._fitting_curves.items() if other != key}
            if self._refit(remaining):
                return
        self._take_out(key)

    def _take_out(self, key: K) -> None:
        """Remove a reference and free its slot, without refitting the geometry."""
        index = self.index(key)
        slot = self._slot_of.pop(key)
        del self.keys[index]
        self._slots = np.concatenate((self._slots[:index], self._slots[index + 1 :]))
        self._matrix.remove(self._slots, slot)
        if self._joint:
            self._joint.nearest.remove(self._slots, slot)
        self._free_slots.append(slot)
        self._statistics = None

    def index(self, key: K) -> int:
        """Return a reference's index, which is the number of references that are older."""
        # The newest and the oldest reference are asked for most often, and need no search.
        if self.keys[-1] == key:
            return len(self.keys) - 1
        if self.keys[0] == key or not self.geometry:
            return self.keys.index(key)
        return int((self._slots == self._slot_of[key]).argmax())

    def statistics(self) -> WindowStatistics:
        """Return the statistics of all the references. The same object is returned until the window changes."""
        if self._statistics is None:
            medians, open_end = self._matrix.statistics(self._slots, self._align_again)
            self._statistics = self._statistics_from(medians, open_end)
        return self._statistics

    def _statistics_from(self, medians: Floats, open_end: Floats) -> WindowStatistics:
        """Complete the statistics, given the references' median distances and open-end isolations."""
        heights = self._joint.reference_heights(self._slots, self._row_of) if self._joint else None
        amplitude, phase = 1 / (1 + medians)
        isolation = open_end if heights is None else isolations(heights)
        return WindowStatistics(amplitude, phase, open_end, isolation, heights)

    def _align(self, encoded: Floats, phase: bool = True) -> Singles:
        """Return an encoded curve's distances to every reference."""
        assert self.geometry is not None
        self.pairs += len(self._slots)
        return distance_row(self.geometry, encoded, self._bank, self._slots, phase)

    def _align_again(self, slot: int) -> Singles:
        return self._align(self._bank[slot], phase=False)

    def _align_query(self, curve: Samples, live: bool) -> Singles:
        assert self.geometry is not None
        return self._align(self.geometry.encode(curve), phase=not live)

    def _row_of(self, slot: int) -> Singles:
        """Return the amplitude and phase distances from the reference in a slot to every reference."""
        return self._matrix.row(slot, self._slots)

    def _analogs_of(self, index: int) -> tuple[Indices, Floats]:
        return _find_analogs(self._row_of(int(self._slots[index])), AMPLITUDE, index)

    def score_reference(self, index: int) -> ShapeScore:
        """Score the reference at an index against the other references."""
        statistics = self.statistics()
        isolation = float(statistics.isolation[index])
        others_as_isolated = int(np.count_nonzero(statistics.isolation >= isolation)) - 1
        analogs, distances = self._analogs_of(index)
        return ShapeScore(
            amplitude=float(statistics.amplitude[index]),
            phase=float(statistics.phase[index]),
            isolation=isolation,
            p_value=p_value_from_counts(others_as_isolated, len(self) - 1),
            analogs=analogs,
            distances=distances,
            heights=None if statistics.heights is None else statistics.heights[:, index],
        )

    def score_query(self, curve: Samples, live: bool) -> ShapeScore:
        """Score a curve without adding it. A `live` curve is compared with the beginnings of the references."""
        row = self._align_query(curve, live)
        statistics = self.statistics()
        if self._joint and not live:
            height_column = self._joint.query_heights(curve, self._slots, row)
            heights = height_column[:, 0]
            isolation = float(isolations(height_column)[0])
        else:
            heights = None
            rank = nearest_rank(len(self)) - 1
            isolation = float(np.partition(row[:, AHEAD], rank)[rank])
        column = AHEAD if live else AMPLITUDE
        analogs, distances = _find_analogs(row, column, NO_INDEX)
        return ShapeScore(
            amplitude=query_depth(row[:, column]),
            phase=None if live else query_depth(row[:, PHASE]),
            isolation=isolation,
            p_value=conformal_p_value(isolation, statistics.open_end if live else statistics.isolation),
            analogs=analogs,
            distances=distances,
            heights=heights,
        )

    def misfits(self, curve: Samples, indices: Indices) -> Floats:
        """Return how badly each of a curve's evenly timed segments matches the references at these indices."""
        assert self.geometry is not None
        return self.geometry.misfits(self.geometry.encode(curve), self._bank, self._slots[indices])

    def nearest_in_values(self, curve: Samples, count: int, index: int | None) -> Indices:
        """Return the indices of the references whose plain values are nearest to a finished curve's.

        `index` is the curve's own, if it is a reference. The geometry must have plain variables.
        """
        assert self._joint is not None and self.geometry is not None
        gaps = np.zeros(len(self._bank))
        for values, others in zip(self.geometry.plain(curve).T, self._joint.profiles[:, VALUES], strict=True):
            gaps += np.abs(others - values[:, None]).sum(axis=0)
        nearest, _ = smallest_k(gaps[self._slots], count, NO_INDEX if index is None else index)
        return nearest

    def attribution(self, curve: Samples, score: ShapeScore, index: int | None) -> Attribution | None:
        """Say what makes a curve unusual.

        Parameters
        ----------
        curve : Samples
            The curve.
        score : ShapeScore
            The curve's score against the window as it is now.
        index : int or None
            The curve's index if it is a reference, and None if it is a query.

        Returns
        -------
        Attribution or None
            None for a track, and for a live curve.
        """
        heights = score.heights
        if self._joint is None or self.geometry is None or heights is None:
            return None
        values = self.geometry.plain(curve)
        variables = values.shape[1]
        reference_values = self._joint.profiles[:, VALUES]
        if not variables:  # Open curves and outlines have only the two elastic parts.
            return Attribution("timing" if heights[PHASE] > heights[AMPLITUDE] else "shape")
        variable = worst_variable(heights)
        others = self._slots if index is None else np.delete(self._slots, index)
        return attribution.of_finished(values[:, variable].copy(), reference_values[variable], others, variable)


class WindowCopy(Window[K]):
    """A read-only copy of a window whose statistics are already known.

    Filling the copy aligns nothing. It aligns a reference's row of distances only when that row is needed.
    """

    def __init__(self, geometry_type: type[Geometry], choices: Choices, statistics: WindowStatistics) -> None:
        super().__init__(geometry_type, len(statistics.amplitude), choices=choices)
        self._statistics = statistics

    def _align_all(self, geometry: Geometry, progress: Progress) -> None:
        pass

    def _row_of(self, slot: int) -> Singles:
        assert self.geometry is not None
        return distance_row(self.geometry, self._bank[slot], self._bank, self._slots)
