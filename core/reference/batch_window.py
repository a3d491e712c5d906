"""A window that is filled once, for a scan. It stores no distance matrix, so its memory grows about linearly.

The references are taken in a random order, and each is aligned with those before it. Every row keeps only a sorted
slice around the rank that it needs (see `stats.order_statistics`), and in a random order that rank seldom drifts far.
The few rows whose rank leaves their slice are aligned again at the end. The statistics are therefore exact, and equal
to those of a rolling window.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from math import isqrt

import numpy as np

from stormdepth.core.geometry import Choices, Geometry, Samples
from stormdepth.core.kernel.alignment import AHEAD, AMPLITUDE, BEHIND
from stormdepth.core.kernel.jit import Floats, Indices, Singles
from stormdepth.core.stats.distance_matrix import isolation_rank, middle_ranks
from stormdepth.core.stats.nearest import NearestLists
from stormdepth.core.stats.order_statistics import OrderStatistics
from stormdepth.core.stats.parallel import Executor

from .warm_start import LoadDistances
from .window import ANALOGS, K, Progress, Window

# A sorted slice holds at most this many values. Past about 100,000 curves, more rows are therefore aligned again, but
# no more memory is taken for each curve.
_WIDEST = 384


def _column(row: Singles, column: int) -> Singles:
    """Return one kind of distance as a contiguous array with a single column."""
    return np.ascontiguousarray(row[:, column, None])


class BatchWindow(Window[K]):
    """A window that cannot change once it is filled. Its references are aligned by `executor`, in order of slot."""

    def __init__(
        self, geometry_type: type[Geometry], capacity: int, warm_up: int, choices: Choices, executor: Executor
    ) -> None:
        super().__init__(geometry_type, capacity, warm_up, choices)
        self._executor = executor
        self._expected_queries: deque[Samples] = deque()
        self._expected_rows: Iterator[Singles] = iter(())

    def _assign_slots(self, encoded: Floats, load_distances: LoadDistances | None) -> Indices:
        """Shuffle the references, in the same way every time."""
        return np.random.default_rng(0).permutation(len(encoded))

    def _align_all(self, geometry: Geometry, progress: Progress) -> None:
        count = len(self)
        bank = self._bank[:count]
        all_slots = np.arange(count)
        self._index_of = {key: index for index, key in enumerate(self.keys)}
        self._analogs = NearestLists(count, 1, ANALOGS)
        # A slot's tie-breaker is its reference's index, so the older of two equally near references comes first.
        self._analogs.tie_breakers[self._slots] = np.arange(count)
        width = min(3 * isqrt(count) // 2 + 8, _WIDEST)
        medians = OrderStatistics(count, 2, width)
        open_ends = OrderStatistics(count, 1, width // 3 + 8)

        def refill(slot: int, row: Singles) -> None:
            """Rebuild a slot's slices from its distances to all the other references so far."""
            medians.refill(slot, row, middle_ranks(len(row) + 1)[0], includes_self=False)
            open_ends.refill(slot, _column(row, AHEAD), isolation_rank(len(row) + 1), includes_self=False)

        for slot, row in self._executor.triangle(geometry, bank):
            earlier = all_slots[:slot]
            medians.insert(earlier, row, middle_ranks(slot + 1)[0])
            open_ends.insert(earlier, _column(row, BEHIND), isolation_rank(slot + 1))
            refill(slot, row)
            self._analogs.insert(earlier, slot, row[:, AMPLITUDE, None].astype(float))
            if self._joint:
                self._joint.insert(earlier, slot, row)
            if progress:
                progress(slot)

        median_ranks = middle_ranks(count)
        open_end_ranks = isolation_rank(count), isolation_rank(count)
        _, missed_medians = medians.read(all_slots, median_ranks)
        _, missed_open_ends = open_ends.read(all_slots, open_end_ranks)
        missed = sorted({*missed_medians.tolist(), *missed_open_ends.tolist()})
        for slot, row in zip(missed, self._executor.rows(geometry, bank, missed, count), strict=True):
            refill(slot, np.delete(row, slot, axis=0))
        self.pairs += count * (count - 1) // 2 + count * len(missed)

        median_distances, _ = medians.read(self._slots, median_ranks)
        open_end_distances, _ = open_ends.read(self._slots, open_end_ranks)
        self._statistics = self._statistics_from(median_distances, open_end_distances[0])

    def index(self, key: K) -> int:
        return self._index_of[key] if self.geometry else super().index(key)

    def _analogs_of(self, index: int) -> tuple[Indices, Floats]:
        slots, distances = self._analogs.neighbours_of(self._slots[index])
        indices = self._analogs.tie_breakers[slots]
        return indices, distances

    def expect(self, queries: Sequence[Samples]) -> None:
        """Announce the finished curves that `score_query` will get next, in order, so the executor can work ahead."""
        if self.geometry and queries:
            bank = np.vstack([self._bank[: len(self)], *map(self.geometry.encode, queries)])
            self._expected_rows = self._executor.rows(self.geometry, bank, range(len(self), len(bank)), len(self))
            self._expected_queries = deque(queries)

    def _align_query(self, curve: Samples, live: bool) -> Singles:
        if not (self._expected_queries and self._expected_queries[0] is curve):
            return super()._align_query(curve, live)
        self._expected_queries.popleft()
        by_slot = next(self._expected_rows)
        return np.asarray(by_slot.take(self._slots, axis=0))
