"""The interface of a feed, and the rule for backing off after a failed poll."""

import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from typing import NamedTuple

from stormdepth.connectors import limits
from stormdepth.connectors.errors import Unavailable

from .logs import Lines, LogPosition


class Unfinished(NamedTuple):
    """The content of a file that is still being written."""

    data: bytes


# What is new in a file: its whole content, the new lines of a log of messages, or the error in reading the file.
News = bytes | Unfinished | list[Lines] | Unavailable
Listing = dict[str, News | None]  # by file name, with None for a file that is unchanged

# Feeds skip hidden files, editors' backups, unfinished downloads, and the parts of web pages.
IGNORED = re.compile(r"^[.~#]|(~|\.(tmp|part|partial|swp|crdownload|html?|css|js|png|gif|jpg|ico))$", re.IGNORECASE)

MAX_PAUSE = 3600  # seconds, unless the feed's own interval is longer


class Throttled(Unavailable):
    """The server has asked for a pause. `seconds` is its length, or 0 if the server gave none."""

    def __init__(self, why: str, seconds: float) -> None:
        super().__init__(why)
        self.seconds = seconds


def longer_pause(pause: float, interval: float, error: Unavailable) -> float:
    """Return the seconds to wait after a failed poll.

    The previous `pause` is doubled, up to 16 times the feed's `interval`. If the server asked for a longer pause, that
    is used instead. The result is at most MAX_PAUSE or one interval, whichever is longer.
    """
    backoff = min(2 * pause, 16 * interval)
    requested = error.seconds if isinstance(error, Throttled) else 0
    return min(max(backoff, requested), max(MAX_PAUSE, interval))


def too_many_files(feed: str, count: int, which: str) -> str | None:
    """Return the warning for a feed that has `count` files, if that is over the limit. `which` says which are kept."""
    if count <= limits.FEED_FILES:
        return None
    return (
        f"{feed} has {count:,} files, and the limit is {limits.FEED_FILES:,}. Only those that {which} are watched, so "
        "move old files away"
    )


class Feed(ABC):
    """A local or remote folder of files that change."""

    name: str  # This is safe to log, because it leaves out a URL's query, which might hold a token.
    interval: float  # seconds between polls
    fault: str | None = None  # why one part of the feed cannot be read, although the rest can
    overflow: str | None = None  # the warning that the feed has more files than are watched
    changing: Collection[str] = ()  # the files that have changed, but that the last poll did not read yet

    @abstractmethod
    def poll(self) -> Listing:
        """Return the feed's present files. Raise Unavailable if the folder itself cannot be read."""

    @abstractmethod
    def read_again(self, names: Collection[str]) -> None:
        """Have the next poll return these files whole, even if they have not changed."""

    def resume(self, positions: Mapping[str, LogPosition]) -> None:  # noqa: B027
        """Before the first poll, say how far an earlier run has read each log. A feed may still return a log whole."""

    def close(self) -> None:  # noqa: B027
        """Close any files that the feed holds open."""

    def reaches(self, name: str) -> bool:
        """Return whether the last poll could read the folder that holds the named file."""
        return True
