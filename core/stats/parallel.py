"""Spread rows of distances over the cores. A pair's result never depends on how they were spread."""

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

_CELLS_A_THREAD = 2_000_000  # about a millisecond: less is not worth waking a thread for

T = TypeVar("T")
R = TypeVar("R")


def _threads(cells: int) -> int:
    if cells < 2 * _CELLS_A_THREAD:
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, min(cores, int(numba.config.NUMBA_NUM_THREADS), cells // _CELLS_A_THREAD))


@cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    """One pool for each process, since a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(threads, thread_name_prefix="align")


def _map(work: Callable[[T], R], jobs: Iterable[T], threads: int) -> Iterator[R]:
    """Only a few jobs run ahead of the reader, so that results do not pile up."""
    if threads == 1:
        yield from map(work, jobs)
        return
    pool, running = _pool(os.getpid(), _threads(2**62)), deque[Future[R]]()
    for job in jobs:
        running.append(pool.submit(work, job))
        if len(running) > 4 * threads:
            yield running.popleft().result()
    while running:
        yield running.popleft().result()


def parallel_map(work: Callable[[T], R], jobs: Sequence[T], cells: int) -> Iterator[R]:
    """The results in order, from as many cores as work of about so many lattice cells is worth."""
    return _map(work, jobs, _threads(cells))


def distance_row(geometry: Geometry, curve: Floats, bank: Floats, members: Indices, phase: bool = True) -> Singles:
    """`geometry.row`, in parallel if it is long."""
    threads = _threads(len(members) * geometry.pair_cost)
    if threads == 1:
        return geometry.row(curve, bank, members, phase)
    share = -(-len(members) // (threads * LANES)) * LANES
    parts = [members[start : start + share] for start in range(0, len(members), share)]
    return np.concatenate(list(_map(lambda part: geometry.row(curve, bank, part, phase), parts, threads)))


class RowChunk(NamedTuple):
    """Some curves of a bank, each to be aligned with the first so many, or with None with those before it."""

    rows: Sequence[int]
    columns: int | None

    @property
    def lengths(self) -> Sequence[int]:
        return self.rows if self.columns is None else [self.columns] * len(self.rows)


def align_chunk(geometry: Geometry, bank: Floats, strip: RowChunk) -> list[Singles]:
    return [geometry.row(bank[i], bank, np.arange(count)) for i, count in zip(strip.rows, strip.lengths, strict=True)]


class Executor:
    """Aligns many rows, on this machine's cores. Another kind may do so elsewhere."""

    grain = 20 * _CELLS_A_THREAD  # the most work in one strip, unless a single row is more

    def rows(self, geometry: Geometry, bank: Floats, rows: Sequence[int], columns: int | None) -> Iterator[Singles]:
        """In order. For `columns`, see `RowChunk`."""
        costs = np.maximum(RowChunk(rows, columns).lengths, LANES)
        ends = np.cumsum(costs * float(max(geometry.pair_cost, 1000)))  # cheap pairs take memory all the same
        total = int(ends[-1]) if len(rows) else 0
        cuts = np.flatnonzero(np.diff(ends // min(self.grain, max(total // 64, _CELLS_A_THREAD)))) + 1
        bounds = [0, *cuts.tolist(), len(rows)] if len(rows) else []
        chunks = [RowChunk(rows[start:end], columns) for start, end in pairwise(bounds)]
        for aligned in self.chunks(geometry, bank, chunks, total):
            yield from aligned

    def chunks(self, geometry: Geometry, bank: Floats, chunks: list[RowChunk], work: int) -> Iterator[list[Singles]]:
        return _map(partial(align_chunk, geometry, bank), chunks, _threads(work))

    def triangle(self, geometry: Geometry, bank: Floats) -> Iterator[tuple[int, Singles]]:
        """Every pair once: each curve's index, with its distances to those before it."""
        return enumerate(self.rows(geometry, bank, range(len(bank)), None))

    def close(self) -> None:
        """Let go of whatever it has connected to."""
