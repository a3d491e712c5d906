"""Rows of distances on a Dask cluster. It is the extra `dask`."""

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

_CONNECT, _WORKERS = 10, 120  # seconds to wait for the scheduler, and for a worker
_ATTEMPTS = 5


def _align(version: str, geometry: Geometry, bank: Floats, strip: RowChunk) -> Singles:
    """The rows end to end, since one array travels far more cheaply than many."""
    if version != VERSION:
        raise ImportError("it has another release")
    return np.concatenate(align_chunk(geometry, bank if bank.flags.writeable else bank.copy(), strip))


class DaskExecutor(Executor):
    """Each worker holds the curves, and is given strips of rows. What a worker takes with it is aligned again."""

    grain = 24 * Executor.grain  # a second or two, beside which the scheduler's part is small

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise Unusable("--scheduler needs Dask: run pip install '.[dask]' in the checkout") from None
        self._dask: Any = distributed
        self._address = address
        for name in ("distributed", "distributed.client"):  # they log tracebacks of what is then raised
            logging.getLogger(name).setLevel(logging.CRITICAL)
        try:
            self._client = self._dask.Client(address, timeout=_CONNECT, set_as_default=False)
        except ValueError as error:
            raise Unusable(f"--scheduler {address}: {error}. It should be as in tcp://127.0.0.1:8786") from None
        except OSError:
            raise Unavailable(f"no Dask scheduler answers at {address}, within {_CONNECT} s") from None

    def _threads(self) -> int:
        """Of all the workers, once there are any."""
        if not (threads := sum(self._client.nthreads().values())):
            log.warning("The Dask scheduler at %s has no workers. Waiting up to %d s for one.", self._address, _WORKERS)
            try:
                self._client.wait_for_workers(1, timeout=_WORKERS)
            except TimeoutError:
                raise Unavailable(f"the Dask scheduler at {self._address} has no workers") from None
        return int(threads) or 1

    def chunks(self, geometry: Geometry, bank: Floats, chunks: list[RowChunk], work: int) -> Iterator[list[Singles]]:
        left, failures = deque(chunks), 0
        while left:
            try:
                for aligned in self._attempt(geometry, bank, left):
                    failures = 0
                    yield aligned
            except ImportError as error:
                raise Unusable(f"each Dask worker needs this release of stormdepth, but {error}") from None
            except (CancelledError, OSError, self._dask.KilledWorker, self._dask.client.ClosedClientError) as error:
                if (failures := failures + 1) == _ATTEMPTS or self._client.status != "running":
                    what = "keeps losing its workers" if self._client.status == "running" else "has stopped answering"
                    raise Unavailable(f"the Dask scheduler at {self._address} {what} ({error!r:.200})") from None

    def _attempt(self, geometry: Geometry, bank: Floats, left: deque[RowChunk]) -> Iterator[list[Singles]]:
        """Takes strips from `left` as they are done. It fails if all the workers that hold the curves are gone."""
        ahead, running = 3 * self._threads() + 2, deque[Any]()
        (held,) = self._client.scatter([bank], broadcast=True, hash=False)
        while left:
            while len(running) < min(ahead, len(left)):
                running.append(self._client.submit(_align, VERSION, geometry, held, left[len(running)], pure=False))
            aligned = np.require(running.popleft().result(), requirements=["ALIGNED", "WRITEABLE"])
            yield np.split(aligned, np.cumsum(left.popleft().lengths[:-1], dtype=np.intp))

    def close(self) -> None:
        with suppress(OSError):
            self._client.close(timeout=2)
