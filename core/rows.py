"""Spread rows of distances over the cores. A pair's result never depends on how they were spread."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import numba
import numpy as np

from .geometry import Geometry
from .jit import Floats, Indices, Singles
from .lattice import LANES

_CELLS_A_THREAD = 2_000_000  # about a millisecond: less is not worth waking a thread for

T = TypeVar("T")
R = TypeVar("R")


def _threads(cells: int) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, min(cores, int(numba.config.NUMBA_NUM_THREADS), cells // _CELLS_A_THREAD))


@cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    """One pool for each process, since a forked child has none of its parent's threads."""
    return ThreadPoolExecutor(threads, thread_name_prefix="align")


def _map(work: Callable[[T], R], jobs: Sequence[T], threads: int) -> Iterator[R]:
    return map(work, jobs) if threads == 1 else _pool(os.getpid(), _threads(2**62)).map(work, jobs)


def spread(work: Callable[[T], R], jobs: Sequence[T], cells: int) -> Iterator[R]:
    """The results in order, from as many cores as work of about so many lattice cells is worth."""
    return _map(work, jobs, _threads(cells))


def one_row(geometry: Geometry, curve: Floats, bank: Floats, members: Indices, phase: bool = True) -> Singles:
    """`geometry.row`, in parallel if it is long."""
    threads = _threads(len(members) * geometry.pair_cost)
    if threads == 1:
        return geometry.row(curve, bank, members, phase)
    share = -(-len(members) // (threads * LANES)) * LANES
    parts = [members[start : start + share] for start in range(0, len(members), share)]
    return np.concatenate(list(_map(lambda part: geometry.row(curve, bank, part, phase), parts, threads)))


def all_rows(
    geometry: Geometry,
    bank: Floats,
    keep: Callable[[int, Singles], None],
    progress: Callable[[int], object] | None = None,
) -> None:
    """Align every pair once: `keep(i, row)` gets the distances from curve i to those before it."""
    members = np.arange(len(bank))
    threads = _threads(len(bank) ** 2 // 2 * geometry.pair_cost)
    step = max(1, min(LANES, 20 * _CELLS_A_THREAD // (max(len(bank), 1) * geometry.pair_cost)))

    def work(start: int) -> int:
        rows = range(start, min(start + step, len(bank)))
        for i in rows:
            keep(i, geometry.row(bank[i], bank, members[:i]))
        return sum(rows)

    for pairs in _map(work, range(1, len(bank), step), threads):
        if progress:
            progress(pairs)
