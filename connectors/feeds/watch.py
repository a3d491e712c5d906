"""The transport that needs no broker. It reads a watched feed, stores the state in SQLite, and prints the results."""

import sys
import time
from collections.abc import Callable, Collection
from pathlib import Path

from stormdepth.connectors.messages.codec import encode
from stormdepth.connectors.storage.alert_log import AlertLog, Cursor
from stormdepth.connectors.storage.sqlite import Store
from stormdepth.connectors.transport import Batch, Envelope, Key, Stored, Transport

from .freshness import FeedHealth
from .watcher import Watcher

_MAX_SLEEP = 0.2  # seconds, so that the loop notices a stop or a reset while it waits for the next poll


def _print_lines(lines: list[str]) -> None:
    if lines:
        sys.stdout.write("\n".join(lines) + "\n")
        sys.stdout.flush()


class Watch(Transport):
    """A transport that takes its messages from a feed.

    Results are committed together with the state before they are printed. `storage.sqlite` describes that order.

    Parameters
    ----------
    watcher : Watcher
        Turns the feed's files into messages.
    folder : Path or None
        The state folder. With None, nothing is stored and results are only printed.
    report : callable
        Receives the feed's health after each poll of the feed.
    alerts : AlertLog
        The log in the state folder. With no folder, it is a temporary log, to which this transport adds the alerts.
    """

    def __init__(
        self, watcher: Watcher, folder: Path | None, report: Callable[[FeedHealth], None], alerts: AlertLog
    ) -> None:
        self._alerts = alerts
        self._watcher = watcher
        self._folder = folder
        self._report = report
        self._store: Store | None = None
        self._next_poll = 0.0  # by the monotonic clock

    def open(self) -> Stored:
        """Load the state, and print any results that the last run committed but did not print."""
        if self._folder is None:
            return {}
        self._store = Store(self._folder)
        stored = self._store.load()
        self._watcher.restore(stored)
        with self._store.unprinted() as lines:
            _print_lines(lines)
        return stored

    def after_reset(self, group: str, live: Collection[str]) -> dict[Key, object]:
        """Have the group's history and live curves sent again, and return the feed offsets that change."""
        return self._watcher.reset(group, live)

    def end_of_alerts(self) -> Cursor:
        return self._alerts.end()

    def read_until(self) -> float:
        """Return the time of the last poll that reached the whole feed, or 0 if there has been none."""
        health = self._watcher.health
        if health is None or health.last_success is None:
            return 0.0
        return health.last_success

    def poll(self) -> list[Envelope]:
        """Return a requested reset if there is one, and otherwise the feed's new messages if a poll is due."""
        resets = self._store.requests() if self._store else []
        if resets:
            reset = resets[0]
            self._next_poll = 0.0
            delete_request = (("request", reset.token), None)
            return [Envelope(reset, {}, delete_request)]
        remaining = self._next_poll - time.monotonic()
        if remaining > 0:
            time.sleep(min(remaining, _MAX_SLEEP))
            return []
        envelopes = self._watcher.poll()
        self._next_poll = time.monotonic() + self._watcher.pause
        if self._watcher.health:
            self._report(self._watcher.health)
        return envelopes

    def commit(self, batch: Batch) -> None:
        """Store the batch if there is a state folder, and then print its scores and alerts."""
        if self._store is None:
            self._alerts.add(batch.alerts, time.time())
            _print_lines([encode(result).decode() for result in (*batch.scores, *batch.alerts)])
            return
        self._store.commit(batch)
        with self._store.unprinted() as lines:
            _print_lines(lines)

    def close(self) -> None:
        """Close the feed's files and the database."""
        self._watcher.close()
        if self._store:
            self._store.close()
