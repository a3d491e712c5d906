"""Spread the alignment of many pairs over the processor's cores. No distance depends on how the work was divided.

Work is measured in lattice cells, which is the unit of `Geometry.pair_cost`.
"""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache, partial
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numba
import numpy as np

from stormdepth.core.geometry import Geometry
from stormdepth.core.kernel.jit import Floats, Indices, Singles
from stormdepth.core.kernel.lattice import LANES

_CELLS_PER_THREAD = 2_000_000  # This takes about a millisecond. Less work is not worth waking a thread for.
_UNLIMITED_CELLS = 2**62
_MIN_PAIR_COST = 1000  # Even the cheapest pair takes memory for its result, so it counts as this many cells.
_TARGET_CHUNKS = 64  # A large task is cut into at least about this many chunks, to keep all the threads busy.

S = TypeVar("S")
T = TypeVar("T")
R = TypeVar("R")


def usable_cores() -> int:
    """Return the number of cores that this process may use, within NUMBA_NUM_THREADS."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, int(numba.config.NUMBA_NUM_THREADS))


def _threads(cells: int) -> int:
    """Return the number of threads that this much work is worth."""
    if cells < 2 * _CELLS_PER_THREAD:
        return 1
    return max(1, min(usable_cores(), cells // _CELLS_PER_THREAD))


@cache
def _pool(process_id: int, threads: int) -> ThreadPoolExecutor:
    """Return a shared thread pool. The process id is part of the cache key, since a forked child has no threads."""
    return ThreadPoolExecutor(threads, thread_name_prefix="align")


def _map(function: Callable[[T], R], jobs: Iterable[T], threads: int) -> Iterator[R]:
    """Yield the results in order. Only a few jobs run ahead of the caller, so that results do not pile up."""
    if threads == 1:
        yield from map(function, jobs)
        return
    pool = _pool(os.getpid(), _threads(_UNLIMITED_CELLS))
    running: deque[Future[R]] = deque()
    for job in jobs:
        running.append(pool.submit(function, job))
        if len(running) > 4 * threads:
            yield running.popleft().result()
    while running:
        yield running.popleft().result()


def distance_row(geometry: Geometry, curve: Floats, bank: Floats, references: Indices, phase: bool = True) -> Singles:
    """Return `geometry.row(curve, bank, references, phase)`, computed on several threads if the row is long."""
    threads = _threads(len(references) * geometry.pair_cost)
    if threads == 1:
        return geometry.row(curve, bank, references, phase)
    # Each thread gets a multiple of LANES references, so that no SIMD lane is idle before the end of the row.
    per_thread = -(-len(references) // (threads * LANES)) * LANES
    parts = [references[start : start + per_thread] for start in range(0, len(references), per_thread)]
    return np.concatenate(list(_map(lambda part: geometry.row(curve, bank, part, phase), parts, threads)))


class RowChunk(NamedTuple):
    """One job, which consists of several rows of a distance matrix.

    Attributes
    ----------
    rows : sequence of int
        The indices in the bank of the curves to align.
    columns : int or None
        Each of those curves is aligned with this many curves from the start of the bank. If it is None, each is aligned
        with all the curves before it.
    """

    rows: Sequence[int]
    columns: int | None

    @property
    def lengths(self) -> Sequence[int]:
        """The number of pairs in each row."""
        return self.rows if self.columns is None else [self.columns] * len(self.rows)


def align_chunk(geometry: Geometry, bank: Floats, chunk: RowChunk) -> list[Singles]:
    """Return a chunk's rows of distances, computed on the calling thread."""
    return [
        geometry.row(bank[row], bank, np.arange(length)) for row, length in zip(chunk.rows, chunk.lengths, strict=True)
    ]


class Executor:
    """Compute many rows of distances on this machine's cores. A subclass can override its methods to work elsewhere."""

    grain = 20 * _CELLS_PER_THREAD  # A chunk holds about this much work at most, unless a single row is more.

    def rows(self, geometry: Geometry, bank: Floats, rows: Sequence[int], columns: int | None) -> Iterator[Singles]:
        """Yield rows of distances in order. `rows` and `columns` are as in `RowChunk`."""
        pair_counts = np.maximum(RowChunk(rows, columns).lengths, LANES)  # A shorter row still fills all the lanes.
        cumulative_work = np.cumsum(pair_counts * float(max(geometry.pair_cost, _MIN_PAIR_COST)))
        total_work = int(cumulative_work[-1]) if len(rows) else 0
        chunk_work = min(self.grain, max(total_work // _TARGET_CHUNKS, _CELLS_PER_THREAD))
        cuts = np.flatnonzero(np.diff(cumulative_work // chunk_work)) + 1
        bounds = [0, *cuts.tolist(), len(rows)] if len(rows) else []
        chunks = [RowChunk(rows[start:end], columns) for start, end in pairwise(bounds)]
        for aligned in self.chunks(geometry, bank, chunks, total_work):
            yield from aligned

    def chunks(self, geometry: Geometry, bank: Floats, chunks: list[RowChunk], work: int) -> Iterator[list[Singles]]:
        """Yield the rows of each chunk in order. `work` is the total of all the chunks, in lattice cells."""
        return _map(partial(align_chunk, geometry, bank), chunks, _threads(work))

    def map(self, work: Callable[[S, T], R], shared: S, jobs: Sequence[T], cells: int) -> Iterator[R]:
        """Yield `work(shared, job)` for each job in order. `cells` estimates the total work.

        A subclass may do the work in other processes, so all three arguments must be fit for pickling.
        """
        return _map(partial(work, shared), jobs, _threads(cells))

    def triangle(self, geometry: Geometry, bank: Floats) -> Iterator[tuple[int, Singles]]:
        """Align every pair once, and yield each curve's index with its distances to the curves before it."""
        return enumerate(self.rows(geometry, bank, range(len(bank)), None))

    def close(self) -> None:
        """Release any connection that the executor holds. This class holds none."""
