"""Whether a daemon is alive and ready, and if not, why."""

import threading
from collections.abc import Callable, Mapping

from stormdepth.connectors.feeds.freshness import FeedHealth

STUCK_AFTER = 600  # seconds without a sign of life from a loop


class Health:
    """Each thread reports on its own part. The probes, the page and the metrics read the whole."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self.sources: dict[str, bool] = {}
        self.faults: dict[str, str] = {}  # why a source is down
        self.feed: FeedHealth | None = None
        self.lag: Mapping[int, int] = {}
        self.last_message: float | None = None
        self.note: str | None = None  # for people, such as that a demo has paused
        self.standing_by = False  # it is in the consumer group, and has no partition
        self.elsewhere: Mapping[str, list[int]] = {}  # the other daemons' partitions, by the address of their pages
        self._clock, self._lock = clock, threading.Lock()
        self._waiting: dict[str, str] = {"start": "starting"}
        self._beats: dict[str, float] = {}

    def leave(self, loop: str) -> None:
        with self._lock:
            self._waiting.pop(loop, None)
            self._beats.pop(loop, None)

    def beat(self, loop: str) -> None:
        self._beats[loop] = self._clock()

    def wait(self, who: str, why: str | None) -> None:
        """Say why the daemon is not ready, or with None that this part is."""
        with self._lock:
            if why:
                self._waiting[who] = why
            else:
                self._waiting.pop(who, None)

    def source(self, name: str, fault: str | None) -> bool:
        """Record a source's health. Returns whether it has changed."""
        with self._lock:
            changed = self.sources.get(name) is not (fault is None)
            self.sources = self.sources | {name: fault is None}
            self.faults = {key: why for key, why in (self.faults | {name: fault}).items() if why}
        return changed

    def report_feed(self, health: FeedHealth) -> None:
        self.feed = health
        self.source("feed", health.detail if health.state == "unreachable" else None)

    def not_ready(self) -> list[str]:
        with self._lock:
            return list(self.faults.values()) or list(self._waiting.values())

    @property
    def starting(self) -> bool:
        """Whether there may be groups that it has yet to restore."""
        return bool(self._waiting)

    def stuck(self) -> list[str]:
        return [loop for loop, at in self._beats.copy().items() if self._clock() - at > STUCK_AFTER]
