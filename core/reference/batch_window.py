"""A window that is filled once, for a scan. It stores no distances, so its memory grows only as its members do.

The curves are taken in a random order, each with its row to those before it. Every row keeps a band round the rank
that it wants, which in that order seldom drifts far. The few rows that lose theirs are aligned again. So the figures
are exact, and the same as a rolling window's.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from math import isqrt

import numpy as np

from stormdepth.core.geometry import Choices, Geometry, Samples
from stormdepth.core.kernel.alignment import AHEAD, AMPLITUDE, BEHIND
from stormdepth.core.kernel.jit import Floats, Indices, Singles
from stormdepth.core.stats.distance_matrix import isolation_rank, middle_ranks
from stormdepth.core.stats.nearest import Nearest
from stormdepth.core.stats.order_statistics import OrderStatistics
from stormdepth.core.stats.parallel import Executor

from .warm_start import LoadDistances
from .window import ANALOGS, K, Progress, Window

_WIDEST = 384  # past about 100,000 curves more rows are aligned again, and no more memory is taken for each


def _column(row: Singles, column: int) -> Singles:
    return np.ascontiguousarray(row[:, column, None])


class BatchWindow(Window[K]):
    """It cannot change once it is filled. Its slots are the order in which it takes its members."""

    def __init__(self, kind: type[Geometry], capacity: int, warm_up: int, choices: Choices, executor: Executor) -> None:
        super().__init__(kind, capacity, warm_up, choices)
        self._executor, self._expected = executor, deque[Samples]()
        self._coming: Iterator[Singles] = iter(())

    def _slots_for(self, encoded: Floats, recall: LoadDistances | None) -> Indices:
        return np.random.default_rng(0).permutation(len(encoded))

    def _align_all(self, geometry: Geometry, progress: Progress) -> None:
        count, every = len(self), np.arange(len(self))
        self._indices = {key: index for index, key in enumerate(self.keys)}
        self._analogs = Nearest(count, 1, ANALOGS)
        self._analogs.marks[self._slots] = every
        width = min(3 * isqrt(count) // 2 + 8, _WIDEST)
        medians, open_ends = OrderStatistics(count, 2, width), OrderStatistics(count, 1, width // 3 + 8)

        def refill(slot: int, row: Singles, among: int, with_itself: bool) -> None:
            medians.refill(slot, row, middle_ranks(among)[0], with_itself)
            open_ends.refill(slot, _column(row, AHEAD), isolation_rank(among), with_itself)

        for slot, row in self._executor.triangle(geometry, self._bank[:count]):
            medians.insert(every[:slot], row, middle_ranks(slot + 1)[0])
            open_ends.insert(every[:slot], _column(row, BEHIND), isolation_rank(slot + 1))
            refill(slot, row, slot + 1, with_itself=False)
            self._analogs.insert(every[:slot], slot, row[:, AMPLITUDE, None].astype(float))
            if self._joint:
                self._joint.insert(every[:slot], slot, row)
            if progress:
                progress(slot)
        wanted = (medians, middle_ranks(count)), (open_ends, (isolation_rank(count),) * 2)
        lost = sorted({slot for bands, ranks in wanted for slot in bands.read(every, ranks)[1].tolist()})
        for slot, row in zip(lost, self._executor.rows(geometry, self._bank[:count], lost, count), strict=True):
            refill(slot, np.delete(row, slot, axis=0), count, with_itself=False)
        self.pairs += count * (count - 1) // 2 + count * len(lost)
        middle, (open_end,) = (bands.read(self._slots, ranks)[0] for bands, ranks in wanted)
        self._standing = self._standing_of(middle, open_end)

    def index(self, key: K) -> int:
        return self._indices[key] if self.geometry else super().index(key)

    def _analogs_of(self, index: int) -> tuple[Indices, Floats]:
        slots, distances = self._analogs.listed(self._slots[index])
        return self._analogs.marks[slots], distances

    def expect(self, visitors: Sequence[Samples]) -> None:
        """These finished curves are about to be judged, in this order, so the crew can work ahead."""
        if self.geometry and visitors:
            bank = np.vstack([self._bank[: len(self)], *map(self.geometry.encode, visitors)])
            self._coming = self._executor.rows(self.geometry, bank, range(len(self), len(bank)), len(self))
            self._expected = deque(visitors)

    def _visit(self, curve: Samples, live: bool) -> Singles:
        if not (self._expected and self._expected[0] is curve):
            return super()._visit(curve, live)
        self._expected.popleft()
        return np.asarray(next(self._coming).take(self._slots, axis=0))
