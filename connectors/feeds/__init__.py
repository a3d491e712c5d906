"""Turn files into a stream of messages, either by replaying them or by watching a feed.

A feed is a folder of files that change, on disk or behind an HTTP directory listing.
"""

from collections.abc import Sequence

from stormdepth.connectors.errors import Unusable

from .sources.base import Feed
from .sources.folder import Folder
from .sources.several import Several
from .sources.web import Web


def _open_target(target: str) -> Feed:
    if target.lower().startswith(("http://", "https://")):
        return Web(target)
    if "://" in target:
        raise Unusable("--watch takes a folder, or an http:// or https:// URL")
    return Folder(target)


def open_feed(targets: Sequence[str], interval: float | None = None) -> Feed:
    """Return one feed that covers all the targets.

    Parameters
    ----------
    targets : sequence of str
        Paths of folders, and URLs of directory listings.
    interval : float, optional
        The seconds between polls. By default each kind of feed has its own interval.

    Raises
    ------
    Unusable
        If a target is a URL that cannot be watched.
    """
    feeds = [_open_target(target) for target in dict.fromkeys(targets)]
    if interval:
        for feed in feeds:
            feed.interval = interval
    return feeds[0] if len(feeds) == 1 else Several(feeds)
