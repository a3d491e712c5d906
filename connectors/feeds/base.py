"""What every feed provides: its files, as often as it is polled."""

import re
from abc import ABC, abstractmethod

from stormdepth.connectors.errors import Unavailable

# By name, a file's new content, or None if it is as it was, or why it could not be had.
Listing = dict[str, bytes | Unavailable | None]

IGNORED = re.compile(r"^[.~#]|(~|\.(tmp|part|partial|swp|crdownload|html?|css|js|png|gif|jpg|ico))$", re.IGNORECASE)


class Throttled(Unavailable):
    """The server has asked for a pause of so many `seconds`."""

    def __init__(self, why: str, seconds: float) -> None:
        super().__init__(why)
        self.seconds = seconds


def longer_pause(pause: float, interval: float, error: Unavailable) -> float:
    """After a failure: double the last, up to 16 intervals, or what the server asked for. An hour is the most."""
    asked = error.seconds if isinstance(error, Throttled) else 0
    return min(max(min(2 * pause, 16 * interval), asked), max(3600, interval))


class Feed(ABC):
    """A folder of files that change, wherever it is."""

    name: str  # fit for logs: it has no query, which might hold a token
    interval: float  # the default seconds between polls
    fault: str | None = None  # why a part of it cannot be read, though the rest can

    @abstractmethod
    def poll(self) -> Listing:
        """Raises Unavailable if the folder itself cannot be read."""

    def reaches(self, name: str) -> bool:
        """Whether the last poll got as far as this file's folder."""
        return True
