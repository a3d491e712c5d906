"""Combine several feeds. Each is polled in its own thread and at its own pace, so a slow feed delays no other."""

import time
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field

from stormdepth.connectors.errors import Unavailable

from .base import Feed, Listing, longer_pause
from .logs import LogPosition

_ANSWER_WAIT = 0.2  # seconds that a poll waits for the feeds. A later poll collects any slower answer.


@dataclass
class _PolledFeed:
    """One of the combined feeds, with its schedule and the outcome of its last poll."""

    feed: Feed
    pause: float  # seconds between its last answer and its next poll
    due: float = 0.0  # the time of its next poll, by the monotonic clock
    polling: Future[Listing] | None = None
    names: list[str] = field(default_factory=list)  # the files in its last successful answer
    fault: Unavailable | None = None

    def collect(self) -> Listing:
        """Return the feed's answer, and schedule its next poll. Without a new answer, list its files as unchanged."""
        if not (self.polling and self.polling.done()):
            return dict.fromkeys(self.names)
        answer = self.polling
        self.polling = None
        try:
            listing = answer.result()
            self.names = list(listing)
            self.fault = None
            self.pause = self.feed.interval
        except Unavailable as error:
            listing = dict.fromkeys(self.names)
            self.fault = error
            self.pause = longer_pause(self.pause, self.feed.interval, error)
        self.due = time.monotonic() + self.pause
        return listing

    def close(self) -> None:
        """Close the feed, as soon as no thread is polling it."""
        if self.polling:
            self.polling.add_done_callback(lambda _: self.feed.close())
        else:
            self.feed.close()


class Several(Feed):
    """A feed that is made of other feeds. Polling it costs nothing until one of those feeds is due."""

    def __init__(self, feeds: Sequence[Feed]) -> None:
        self.name = " and ".join(feed.name for feed in feeds)
        self.interval = min(1.0, *(feed.interval for feed in feeds))
        self._parts = [_PolledFeed(feed, feed.interval) for feed in feeds]
        self._threads = ThreadPoolExecutor(len(feeds), "feed")

    def poll(self) -> Listing:
        """Return the files of all the feeds. A feed that fails sets `fault` instead of raising Unavailable."""
        started = []
        for part in self._parts:
            if part.polling is None and time.monotonic() >= part.due:
                part.polling = self._threads.submit(part.feed.poll)
                started.append(part.polling)
        wait(started, _ANSWER_WAIT)
        listing: Listing = {}
        for part in self._parts:
            listing |= part.collect()
        self.fault = next((str(part.fault) for part in self._parts if part.fault), None)
        self.changing = [name for part in self._parts for name in part.feed.changing]
        self.overflow = next((part.feed.overflow for part in self._parts if part.feed.overflow), None)
        return listing

    def read_again(self, names: Collection[str]) -> None:
        for part in self._parts:
            part.feed.read_again(names)

    def resume(self, positions: Mapping[str, LogPosition]) -> None:
        for part in self._parts:
            part.feed.resume(positions)

    def close(self) -> None:
        for part in self._parts:
            part.close()

    def reaches(self, name: str) -> bool:
        """Return whether the last poll of the feed that holds the named file succeeded."""
        return not any(part.fault and name in part.names for part in self._parts)
