"""Compute rows of a distance matrix on a Dask cluster. This needs the optional extra `dask`."""

import logging
from collections import deque
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

import numpy as np

from stormdepth.core.geometry import Geometry
from stormdepth.core.kernel.jit import VERSION, Floats, Singles
from stormdepth.core.stats.parallel import Executor, RowChunk, align_chunk

from .errors import Unavailable, Unusable

log = logging.getLogger("stormdepth")

_SCHEDULER_WAIT = 10  # seconds to wait for the scheduler to answer
_WORKER_WAIT = 120  # seconds to wait for the first worker
_MAX_FAILURES = 5  # attempts in a row that may fail without finishing a chunk


def _align_on_worker(version: str, geometry: Geometry, bank: Floats, chunk: RowChunk) -> Singles:
    """Return a chunk's rows joined end to end, because Dask transfers one array far more cheaply than many."""
    if version != VERSION:
        raise ImportError("it has another release")
    if not bank.flags.writeable:
        bank = bank.copy()
    return np.concatenate(align_chunk(geometry, bank, chunk))


class DaskExecutor(Executor):
    """An executor that aligns curves on the workers of the Dask scheduler at `address`.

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
        """Yield the rows of each chunk in order. After a failure, go on from the first chunk that is unfinished."""
        remaining = deque(chunks)
        failures = 0
        while remaining:
            try:
                for rows in self._attempt(geometry, bank, remaining):
                    failures = 0
                    yield rows
            except ImportError as error:
                raise Unusable(f"each Dask worker needs this release of stormdepth, but {error}") from None
            except (CancelledError, OSError, self._dask.KilledWorker, self._dask.client.ClosedClientError) as error:
                failures += 1
                connected = self._client.status == "running"
                if failures == _MAX_FAILURES or not connected:
                    problem = "keeps losing its workers" if connected else "has stopped answering"
                    raise Unavailable(f"the Dask scheduler at {self._address} {problem} ({error!r:.200})") from None

    def _attempt(self, geometry: Geometry, bank: Floats, remaining: deque[RowChunk]) -> Iterator[list[Singles]]:
        """Yield the rows of each chunk, and remove each finished chunk from `remaining`.

        The attempt fails if every worker that holds the curves is gone.
        """
        max_running = 3 * self._count_threads() + 2
        running: deque[Any] = deque()
        (remote_bank,) = self._client.scatter([bank], broadcast=True, hash=False)
        while remaining:
            while len(running) < min(max_running, len(remaining)):
                chunk = remaining[len(running)]
                running.append(self._client.submit(_align_on_worker, VERSION, geometry, remote_bank, chunk, pure=False))
            joined_rows = np.require(running.popleft().result(), requirements=["ALIGNED", "WRITEABLE"])
            row_lengths = remaining.popleft().lengths
            yield np.split(joined_rows, np.cumsum(row_lengths[:-1], dtype=np.intp))

    def close(self) -> None:
        """Disconnect from the scheduler."""
        with suppress(OSError):
            self._client.close(timeout=2)
