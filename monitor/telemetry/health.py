"""Track whether a daemon is alive and ready, and if it is not, why."""

import threading
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from stormdepth.connectors.feeds.freshness import FeedHealth
from stormdepth.connectors.transport import Rejection

_STUCK_AFTER = 600  # A loop is stuck after this many seconds without a heartbeat.
_MOST_FAILURES = 3  # A loop is also stuck once this many runs in a row have failed with no message handled.
_REJECTIONS_SHOWN_FOR = 86400  # Rejections are forgotten after this many seconds without another.


class Rejections(NamedTuple):
    """The messages that have been rejected lately. The times are by the wall clock."""

    total: int
    first_at: float
    last_at: float
    latest: Rejection


class Health:
    """Collect what each thread reports about its own part of the daemon, for the probes, the page and the metrics.

    The mappings below are replaced and never changed in place, so any thread may read them without a lock.

    Attributes
    ----------
    sources : dict
        Whether each source, "kafka" or "feed", answers.
    faults : dict
        The reason for each source that does not answer.
    feed : FeedHealth or None
        The result of the last poll of the watched feed.
    lag : mapping
        The number of messages that are not committed yet, by Kafka partition.
    last_message : float or None
        When a message was last handled, by the wall clock.
    note : str or None
        A remark for the page's header, such as that the demo has paused.
    replays_past : bool
        Whether recorded curves are being replayed, as in the demo, so that their age is no sign of a fault.
    standing_by : bool
        Whether the daemon is in the consumer group but has no partition.
    elsewhere : mapping
        The other daemons' partitions, by the address of each daemon's page.
    """

    def __init__(self, clock: Callable[[], float]) -> None:
        self.sources: dict[str, bool] = {}
        self.faults: dict[str, str] = {}
        self.feed: FeedHealth | None = None
        self.lag: Mapping[int, int] = {}
        self.last_message: float | None = None
        self.note: str | None = None
        self.replays_past = False
        self.standing_by = False
        self.elsewhere: Mapping[str, list[int]] = {}
        self._clock = clock
        self._rejections: Rejections | None = None
        self._lock = threading.Lock()
        self._waiting: dict[str, str] = {"start": "starting"}  # The reason for each part that is not ready.
        self._heartbeats: dict[str, float] = {}  # The time of each loop's last heartbeat.
        self._busy: set[str] = set()  # The loops that have messages waiting.
        self._failures: dict[str, tuple[int, str]] = {}  # How many runs of a loop have failed in a row, and why.

    def leave(self, loop: str) -> None:
        """Forget a loop that has ended, so that it counts neither as stuck nor as not ready."""
        with self._lock:
            self._waiting.pop(loop, None)
            self._heartbeats.pop(loop, None)
            self._failures.pop(loop, None)
            self._busy.discard(loop)

    def beat(self, loop: str) -> None:
        """Record a heartbeat, which shows that the loop is not stuck."""
        self._heartbeats[loop] = self._clock()

    def note_failure(self, loop: str, cause: str) -> None:
        """Record that a run of a loop has ended in a fault of the process itself, and not in an outage."""
        count, _ = self._failures.get(loop, (0, ""))
        self._failures[loop] = count + 1, cause

    def note_progress(self, loop: str) -> None:
        """Record that a loop has handled a message, or has none to handle."""
        self._failures.pop(loop, None)

    def note_backlog(self, loop: str, has_backlog: bool) -> None:
        """Record whether a loop has messages waiting."""
        if has_backlog:
            self._busy.add(loop)
        else:
            self._busy.discard(loop)

    @property
    def is_busy(self) -> bool:
        """Whether any loop has messages waiting, so that other work would delay them."""
        return bool(self._busy)

    def wait(self, part: str, reason: str | None) -> None:
        """Record why a part of the daemon is not ready, or with None that the part is ready. This does not block."""
        with self._lock:
            if reason:
                self._waiting[part] = reason
            else:
                self._waiting.pop(part, None)

    def source(self, name: str, fault: str | None) -> bool:
        """Record why a source does not answer, or with None that it does. Return whether it has gone up or down."""
        is_up = fault is None
        with self._lock:
            has_changed = self.sources.get(name) != is_up
            self.sources = self.sources | {name: is_up}
            faults = self.faults | {name: fault}
            self.faults = {source: reason for source, reason in faults.items() if reason}
        return has_changed

    def report_feed(self, health: FeedHealth) -> None:
        """Record the result of a poll of the watched feed."""
        self.feed = health
        self.source("feed", health.detail if health.state == "unreachable" else None)

    def report_rejections(self, rejections: Sequence[Rejection]) -> None:
        """Record the rejections of a committed batch."""
        if rejections:
            with self._lock:
                now = self._clock()
                earlier = self.rejections or Rejections(0, now, now, rejections[-1])
                self._rejections = Rejections(earlier.total + len(rejections), earlier.first_at, now, rejections[-1])

    @property
    def rejections(self) -> Rejections | None:
        """The rejections since the last whole day that had none, or None if that day is the one just past."""
        rejections = self._rejections
        return rejections if rejections and self._clock() - rejections.last_at < _REJECTIONS_SHOWN_FOR else None

    def not_ready(self) -> list[str]:
        """Return the reasons why the daemon is not ready. If a source is down, return only the sources' faults."""
        with self._lock:
            return list(self.faults.values()) or list(self._waiting.values())

    @property
    def starting(self) -> bool:
        """Whether the daemon may have groups that it has not restored yet."""
        return bool(self._waiting)

    def stuck(self) -> list[str]:
        """Return a phrase for each loop that has had no heartbeat for ten minutes, or that fails again and again."""
        now = self._clock()
        silent = [loop for loop, heartbeat in self._heartbeats.copy().items() if now - heartbeat > _STUCK_AFTER]
        return [f"{loop} is stuck: it has done nothing for ten minutes" for loop in silent] + [
            f"{loop} is stuck: it has failed {count} times in a row, because {cause}"
            for loop, (count, cause) in self._failures.copy().items()
            if count >= _MOST_FAILURES
        ]
