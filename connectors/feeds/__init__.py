"""Folders of files that change, and the watcher that turns them into messages."""

from collections.abc import Sequence

from stormdepth.connectors.errors import Unusable

from .base import Feed
from .folder import Folder
from .several import Several
from .web import Web


def _open(target: str) -> Feed:
    if target.lower().startswith(("http://", "https://")):
        return Web(target)
    if "://" in target:
        raise Unusable("--watch takes a folder, or an http:// or https:// URL")
    return Folder(target)


def open_feed(targets: Sequence[str], interval: float | None = None) -> Feed:
    """`interval` is the seconds between polls, in place of each feed's own."""
    feeds = [_open(target) for target in dict.fromkeys(targets)]
    for feed in feeds:
        feed.interval = interval or feed.interval
    return feeds[0] if len(feeds) == 1 else Several(feeds)
