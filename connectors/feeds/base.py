"""What every feed provides: its files, as often as it is polled."""

import re
from abc import ABC, abstractmethod

from ..errors import Unavailable

# By name, a file's new content, or None if it is as it was, or why it could not be had.
Listing = dict[str, bytes | Unavailable | None]

IGNORED = re.compile(r"^[.~#]|(~|\.(tmp|part|partial|swp|crdownload|html?|css|js|png|gif|jpg|ico))$", re.IGNORECASE)


class Throttled(Unavailable):
    """The server has asked for a pause of so many `seconds`."""

    def __init__(self, why: str, seconds: float) -> None:
        super().__init__(why)
        self.seconds = seconds


class Feed(ABC):
    """A folder of files that change, wherever it is."""

    name: str  # fit for logs: it has no query, which might hold a token
    interval: float  # the default seconds between polls

    @abstractmethod
    def poll(self) -> Listing:
        """Raises Unavailable if the folder itself cannot be read."""
