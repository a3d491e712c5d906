"""Keep loops running: retry after outages, and stop on a signal even when a thread cannot."""

import gc
import logging
import signal
import threading
import time
from collections.abc import Callable

from stormdepth.connectors.errors import Unavailable
from stormdepth.connectors.transport import Transport
from stormdepth.monitor.telemetry.snapshots import Snapshots

from .loop import Loop, Poisoned

log = logging.getLogger("stormdepth")

GRACE = 7.0  # seconds that work gets to finish after SIGTERM
_LONGEST_PAUSE = 15.0


class Daemon:
    """The work runs in threads. The main thread only waits, so it always hears a signal."""

    def __init__(self, snapshots: Snapshots) -> None:
        self.snapshots = snapshots
        self.stop = threading.Event()
        self._failure: BaseException | None = None

    def spawn(self, name: str, work: Callable[[], None]) -> threading.Thread:
        """An exception that leaves `work` ends the daemon."""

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
        """Run `work` until it returns, fails, or a signal comes."""
        signals: list[int] = []  # a handler may not take the event's lock, which this thread could be holding
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, lambda received, _: signals.append(received))
        thread = self.spawn("work", work)
        while thread.is_alive() and not signals and not self.stop.is_set():
            thread.join(0.1)
        self.stop.set()
        thread.join(GRACE)  # what is not committed by then is done again at the next start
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
        """Run a loop until `stop` is set, each time on a new transport and from the stored state."""
        pause, said = 0.5, ""
        try:
            while not stop.is_set():
                self.snapshots.health.beat(name)
                if not may_start():
                    stop.wait(0.1)
                    continue
                gc.collect()  # the last run's windows are in cycles, and must go before they are restored
                started = time.monotonic()
                try:
                    loop.run(connect(), stop)
                except Poisoned as poisoned:
                    log.exception("%s. It will be rejected, and the state restored.", poisoned)
                except Unavailable as error:
                    self.snapshots.metrics.store_failures.inc()
                    self.snapshots.health.wait(name, f"{name}: {error}")
                    if time.monotonic() - started > 4 * _LONGEST_PAUSE:
                        pause, said = 0.5, ""
                    if str(error) != said and not self.snapshots.health.faults.get("kafka"):
                        log.warning("%s: %s. Nothing committed is lost; going on from the stored state.", name, error)
                    stop.wait(pause)
                    pause, said = min(2 * pause, _LONGEST_PAUSE), str(error)
        finally:
            self.snapshots.leave(name)
