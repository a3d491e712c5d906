"""The transport that needs no broker: a watched feed in, SQLite and standard output out."""

import sys
import time
from collections.abc import Callable, Collection
from pathlib import Path

from stormdepth.connectors.messages.codec import encode
from stormdepth.connectors.storage.sqlite import Store
from stormdepth.connectors.transport import Batch, Envelope, Key, Stored, Transport

from .freshness import FeedHealth
from .watcher import Watcher


def print_lines(lines: list[str]) -> None:
    if lines:
        sys.stdout.write("\n".join(lines) + "\n")
        sys.stdout.flush()


class Watch(Transport):
    """Messages from a feed. Results are stored with the state, if there is a folder for it, and then printed."""

    def __init__(self, watcher: Watcher, folder: Path | None, report: Callable[[FeedHealth], None]) -> None:
        self._watcher, self._folder, self._report = watcher, folder, report
        self._store: Store | None = None
        self._next_poll = 0.0

    def open(self) -> Stored:
        if self._folder is None:
            return {}
        self._store = Store(self._folder)
        stored = self._store.load()
        self._watcher.restore(stored)
        with self._store.unprinted() as lines:
            print_lines(lines)
        return stored

    def after_reset(self, group: str, live: Collection[str]) -> dict[Key, object]:
        return self._watcher.reset(group, live)

    def read_until(self) -> float:
        return (self._watcher.health and self._watcher.health.last_success) or 0.0

    def poll(self) -> list[Envelope]:
        for reset in self._store.requests() if self._store else ():
            self._next_poll = 0.0
            return [Envelope(reset, {}, (("request", reset.token), None))]
        if (wait := self._next_poll - time.monotonic()) > 0:
            time.sleep(min(wait, 0.2))
            return []
        envelopes = self._watcher.poll()
        self._next_poll = time.monotonic() + self._watcher.pause
        if self._watcher.health:
            self._report(self._watcher.health)
        return envelopes

    def commit(self, batch: Batch) -> None:
        if self._store is None:
            print_lines([encode(result).decode() for result in (*batch.scores, *batch.alerts)])
            return
        self._store.commit(batch)
        with self._store.unprinted() as lines:
            print_lines(lines)

    def close(self) -> None:
        if self._store:
            self._store.close()
