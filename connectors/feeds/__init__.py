"""Folders of files that change, and the watcher that turns them into messages."""

from ..errors import Unusable
from .base import Feed
from .folder import Folder
from .web import Web


def open_feed(target: str) -> Feed:
    if target.lower().startswith(("http://", "https://")):
        return Web(target)
    if "://" in target:
        raise Unusable("--watch takes a folder, or an http:// or https:// URL")
    return Folder(target)
