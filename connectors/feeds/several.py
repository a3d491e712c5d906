"""Several feeds as one. Each is polled in its own thread and at its own pace, so none holds up another."""

import time
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field

from stormdepth.connectors.errors import Unavailable

from .base import Feed, Listing, longer_pause

_PATIENCE = 0.2  # seconds. What takes longer is picked up by a later poll.


@dataclass
class _Part:
    """One of the feeds, and how its last poll went."""

    feed: Feed
    pause: float
    due: float = 0.0
    polling: Future[Listing] | None = None
    names: list[str] = field(default_factory=list)
    fault: Unavailable | None = None

    def listing(self) -> Listing:
        """Between its answers, its files are as they were."""
        if not (self.polling and self.polling.done()):
            return dict.fromkeys(self.names)
        done, self.polling = self.polling, None
        try:
            listing = done.result()
            self.names, self.fault, self.pause = list(listing), None, self.feed.interval
        except Unavailable as error:
            self.fault, self.pause = error, longer_pause(self.pause, self.feed.interval, error)
            listing = dict.fromkeys(self.names)
        self.due = time.monotonic() + self.pause
        return listing


class Several(Feed):
    """Its own polls never fail, and cost nothing until one of its feeds is due."""

    def __init__(self, feeds: Sequence[Feed]) -> None:
        self.name = " and ".join(feed.name for feed in feeds)
        self.interval = min(1.0, *(feed.interval for feed in feeds))
        self._parts = [_Part(feed, feed.interval) for feed in feeds]
        self._threads = ThreadPoolExecutor(len(feeds), "feed")

    def poll(self) -> Listing:
        begun = []
        for part in self._parts:
            if part.polling is None and time.monotonic() >= part.due:
                part.polling = self._threads.submit(part.feed.poll)
                begun.append(part.polling)
        wait(begun, _PATIENCE)
        listing = {name: content for part in self._parts for name, content in part.listing().items()}
        self.fault = next((str(part.fault) for part in self._parts if part.fault), None)
        return listing

    def reaches(self, name: str) -> bool:
        return not any(part.fault and name in part.names for part in self._parts)
