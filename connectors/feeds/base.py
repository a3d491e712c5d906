"""The interface of a feed, and the rule for backing off after a failed poll."""

import re
from abc import ABC, abstractmethod

from stormdepth.connectors.errors import Unavailable

# A listing maps each file's name to its new content, to None if it is unchanged, or to the error in reading it.
Listing = dict[str, bytes | Unavailable | None]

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


class Feed(ABC):
    """A local or remote folder of files that change."""

    name: str  # This is safe to log, because it leaves out a URL's query, which might hold a token.
    interval: float  # seconds between polls
    fault: str | None = None  # why one part of the feed cannot be read, although the rest can

    @abstractmethod
    def poll(self) -> Listing:
        """Return the feed's present files. Raise Unavailable if the folder itself cannot be read."""

    def reaches(self, name: str) -> bool:
        """Return whether the last poll could read the folder that holds the named file."""
        return True
