"""Keep loops running through outages, and stop on a signal even when a thread is stuck."""

import gc
import logging
import signal
import threading
import time
from collections.abc import Callable

from stormdepth.connectors.errors import Unavailable
from stormdepth.connectors.transport import Transport
from stormdepth.monitor.telemetry.snapshots import Snapshots

from .loop import Loop, ScoringFailed

log = logging.getLogger("stormdepth")

GRACE_SECONDS = 7.0  # The time that the work has to finish after SIGTERM or SIGINT.
# The seconds to wait before trying again after an outage. The pause doubles with each failure, up to the longest.
_FIRST_PAUSE = 0.5
_LONGEST_PAUSE = 15.0
_RECOVERED_AFTER = 4 * _LONGEST_PAUSE  # A failure after a run of this many seconds counts as a new outage.


class Daemon:
    """Run work in threads. The main thread only waits, so that it can always handle a signal.

    Attributes
    ----------
    snapshots : Snapshots
        The committed state, the health and the metrics, which all the threads share.
    stop : threading.Event
        Is set when all work should end.
    """

    def __init__(self, snapshots: Snapshots) -> None:
        self.snapshots = snapshots
        self.stop = threading.Event()
        self._failure: BaseException | None = None

    def spawn(self, name: str, work: Callable[[], None]) -> threading.Thread:
        """Start `work` in a new thread. If it raises an exception, the daemon stops and `serve` raises it again."""

        def guarded() -> None:
            try:
                work()
            except BaseException as error:
                self._failure = self._failure or error
                self.stop.set()

        thread = threading.Thread(target=guarded, name=name, daemon=True)
        thread.start()
        return thread

    def serve(self, work: Callable[[], None]) -> None:
        """Run `work` until it returns, any thread fails, or a signal arrives. Call this from the main thread."""
        # The handler must not set `stop`, because the main thread may be holding that event's lock.
        signals: list[int] = []
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda received, _: signals.append(received))
        thread = self.spawn("work", work)
        while thread.is_alive() and not signals and not self.stop.is_set():
            thread.join(0.1)
        self.stop.set()
        thread.join(GRACE_SECONDS)  # Whatever is not committed by then is done again at the next start.
        if self._failure:
            raise self._failure

    def keep_running(
        self,
        name: str,
        loop: Loop,
        connect: Callable[[], Transport],
        stop: threading.Event,
        may_start: Callable[[], bool] = lambda: True,
    ) -> None:
        """Run a loop, and after each outage or scoring failure run it again from the stored state.

        Parameters
        ----------
        name : str
            The loop's name in the log and in the health report.
        loop : Loop
            The loop to run.
        connect : callable
            Returns a new transport for each run.
        stop : threading.Event
            Ends the loop and this call.
        may_start : callable, optional
            No run starts while this returns False.
        """
        health = self.snapshots.health
        pause = _FIRST_PAUSE
        last_error = ""
        try:
            while not stop.is_set():
                health.beat(name)
                if not may_start():
                    stop.wait(0.1)
                    continue
                # Reference cycles hold the previous run's windows. Free them before new windows are restored.
                gc.collect()
                started = time.monotonic()
                try:
                    loop.run(connect(), stop)
                except ScoringFailed as failure:
                    log.exception("%s. It will be rejected, and the state restored.", failure)
                    health.note_failure(name, str(failure))
                except MemoryError:
                    log.error("%s: memory ran out. Raise the cap on memory, or lower --memory or --window.", name)
                    health.note_failure(name, "memory ran out")
                    stop.wait(pause)
                    pause = min(2 * pause, _LONGEST_PAUSE)
                except Unavailable as error:
                    self.snapshots.metrics.store_failures.add()
                    health.wait(name, f"{name}: {error}")
                    if time.monotonic() - started > _RECOVERED_AFTER:
                        pause = _FIRST_PAUSE
                        last_error = ""
                    # An outage of Kafka as a whole is logged once, by `report_kafka`.
                    if str(error) != last_error and not health.faults.get("kafka"):
                        log.warning("%s: %s. Nothing committed is lost; going on from the stored state.", name, error)
                    stop.wait(pause)
                    pause = min(2 * pause, _LONGEST_PAUSE)
                    last_error = str(error)
        finally:
            self.snapshots.leave(name)
