"""Share the work of a scan over a Dask cluster. This needs the optional extra `dask`."""

import logging
import pickle
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

import numpy as np

from stormdepth.core.geometry import Geometry
from stormdepth.core.kernel.jit import VERSION, Floats, Singles
from stormdepth.core.stats.parallel import Executor, RowChunk, align_chunk

from .errors import Unavailable, Unusable

log = logging.getLogger("stormdepth")

_SCHEDULER_WAIT = 10  # seconds to wait for the scheduler to answer
_WORKER_WAIT = 120  # seconds to wait for the first worker
_MAX_FAILURES = 5  # attempts in a row that may fail without finishing a chunk
_BATCH_JOBS = 500  # The storm judges take about a second for this many storms.

S = TypeVar("S")
T = TypeVar("T")
R = TypeVar("R")


def _on_worker(version: str, work: Callable[[S, T], R], shared: S, job: T) -> R:
    if version != VERSION:
        raise ImportError("it has another release")
    return work(shared, job)


def _align_joined(geometry: Geometry, bank: Floats, chunk: RowChunk) -> Singles:
    """Return a chunk's rows joined end to end, because Dask transfers one array far more cheaply than many."""
    if not bank.flags.writeable:
        bank = bank.copy()
    return np.concatenate(align_chunk(geometry, bank, chunk))


def _work_through(work: Callable[[S, T], R], shared: S, pickled_jobs: bytes) -> bytes:
    """Do a batch of jobs. Both it and its results are pickled as one, which is far cheaper than Dask's own way."""
    return pickle.dumps([work(shared, job) for job in pickle.loads(pickled_jobs)])


class DaskExecutor(Executor):
    """An executor that aligns curves and calibrates the storm judges on the workers of the Dask scheduler at `address`.

    Every worker receives all the curves once, and then chunks of rows. If a worker dies, its chunks are aligned again.
    """

    grain = 24 * Executor.grain  # A chunk takes a second or two, which makes the scheduler's overhead small.

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise Unusable("--scheduler needs Dask: run pip install '.[dask]' in the checkout") from None
        self._dask: Any = distributed
        self._address = address
        # These loggers print tracebacks of errors that Dask then also raises.
        for name in ("distributed", "distributed.client"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        try:
            self._client = self._dask.Client(address, timeout=_SCHEDULER_WAIT, set_as_default=False)
        except ValueError as error:
            raise Unusable(f"--scheduler {address}: {error}. It should be as in tcp://127.0.0.1:8786") from None
        except OSError:
            raise Unavailable(f"no Dask scheduler answers at {address}, within {_SCHEDULER_WAIT} s") from None

    def _count_threads(self) -> int:
        """Return the total number of worker threads. If there is no worker, wait for one and return 1."""
        threads = sum(self._client.nthreads().values())
        if threads:
            return int(threads)
        log.warning("The Dask scheduler at %s has no workers. Waiting up to %d s for one.", self._address, _WORKER_WAIT)
        try:
            self._client.wait_for_workers(1, timeout=_WORKER_WAIT)
        except TimeoutError:
            raise Unavailable(f"the Dask scheduler at {self._address} has no workers") from None
        return 1

    def chunks(self, geometry: Geometry, bank: Floats, chunks: list[RowChunk], work: int) -> Iterator[list[Singles]]:
        """Yield the rows of each chunk in order."""
        for chunk, rows in zip(chunks, self._run(partial(_align_joined, geometry), bank, chunks), strict=True):
            joined_rows = np.require(rows, requirements=["ALIGNED", "WRITEABLE"])
            yield np.split(joined_rows, np.cumsum(chunk.lengths[:-1], dtype=np.intp))

    def map(self, work: Callable[[S, T], R], shared: S, jobs: Sequence[T], cells: int) -> Iterator[R]:
        """Yield the results in order. Every worker receives `shared` once, and then batches of jobs."""
        batches = [pickle.dumps(jobs[start : start + _BATCH_JOBS]) for start in range(0, len(jobs), _BATCH_JOBS)]
        for results in self._run(partial(_work_through, work), shared, batches):
            yield from pickle.loads(results)

    def _run(self, work: Callable[[S, T], R], shared: S, jobs: Sequence[T]) -> Iterator[R]:
        """Yield `work(shared, job)` for each job. After a failure, go on from the first job that is unfinished."""
        remaining = deque(jobs)
        failures = 0
        while remaining:
            try:
                for result in self._attempt(work, shared, remaining):
                    failures = 0
                    yield result
            except ImportError as error:
                raise Unusable(f"each Dask worker needs this release of stormdepth, but {error}") from None
            except (CancelledError, OSError, self._dask.KilledWorker, self._dask.client.ClosedClientError) as error:
                failures += 1
                connected = self._client.status == "running"
                if failures == _MAX_FAILURES or not connected:
                    problem = "keeps losing its workers" if connected else "has stopped answering"
                    raise Unavailable(f"the Dask scheduler at {self._address} {problem} ({error!r:.200})") from None

    def _attempt(self, work: Callable[[S, T], R], shared: S, remaining: deque[T]) -> Iterator[R]:
        """Yield the result of each job, and remove each finished job from `remaining`.

        The attempt fails if every worker that holds `shared` is gone.
        """
        max_running = 3 * self._count_threads() + 2
        running: deque[Any] = deque()
        (remote,) = self._client.scatter([shared], broadcast=True, hash=False)
        while remaining:
            while len(running) < min(max_running, len(remaining)):
                job = remaining[len(running)]
                running.append(self._client.submit(_on_worker, VERSION, work, remote, job, pure=False))
            result = running.popleft().result()
            remaining.popleft()
            yield result

    def close(self) -> None:
        """Disconnect from the scheduler."""
        with suppress(OSError):
            self._client.close(timeout=2)
