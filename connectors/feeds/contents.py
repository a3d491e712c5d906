"""The last good content of each file in a feed."""

import logging
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from functools import partial

from stormdepth.connectors.errors import Unavailable, Unusable
from stormdepth.connectors.readers import NothingToScore, read_source
from stormdepth.connectors.readers.forecasts import adeck
from stormdepth.connectors.readers.source import Item, Source
from stormdepth.core.model import digest

from .base import Listing
from .playback import Selection

log = logging.getLogger("stormdepth.feed")

_CUT_NUMBER_WAIT = 30  # seconds that a file ending in mid-number must rest before it is believed
_PATIENCE = 0.2  # seconds that a poll waits for a-decks, so that small ones go out with their storms


@dataclass
class File:
    """One file's last good curves, what is wrong with it now, and any new content that is not yet believed."""

    digest: str = ""
    items: list[Item] = field(default_factory=list)
    fault: str | None = None
    resting: tuple[float, bytes] | None = None
    parsing: Future[list[Item]] | None = None


class Contents:
    """A feed's files by name, each parsed only when it changes. A-decks can be large, so a thread parses those."""

    def __init__(self, selection: Selection) -> None:
        self.files: dict[str, File] = {}
        self._selection = selection
        self._worker = ThreadPoolExecutor(1, "a-decks")

    def file_of(self, item: Item) -> File:
        return self.files[str(item.location["file"])]

    def absorb(self, listing: Listing, now: float) -> bool:
        """Read what has changed, and say if anything has. A file that has gone bad keeps its last good content."""
        changed = bool(self.files.keys() - listing.keys())
        self.files = {name: self.files.get(name) or File() for name in listing}
        begun: list[Future[list[Item]]] = []
        for name, content in listing.items():
            file = self.files[name]
            if isinstance(content, Unavailable):
                file.digest = ""
                self._fault(file, str(content), "it can be had")
            elif content is not None and (fresh := digest(content)) != file.digest:
                cut = content[-1:].isdigit() or content[-1:] in (b".", b"-")
                file.digest, file.resting = fresh, (now + cut * _CUT_NUMBER_WAIT, content)
            if file.resting and now >= file.resting[0] and not file.parsing:
                data, file.resting = file.resting[1], None
                if adeck.looks_like_one(data):
                    begun.append(future := self._worker.submit(self._parse, name, data))
                    file.parsing = future
                else:
                    self._take(file, partial(self._parse, name, data))
                    changed = True
        wait(begun, _PATIENCE)
        for file in self.files.values():
            if file.parsing and file.parsing.done():
                self._take(file, file.parsing.result)
                file.parsing, changed = None, True
        return changed

    def _parse(self, name: str, data: bytes) -> list[Item]:
        return self._selection.apply(read_source(Source(name, data, self._selection.hints)))

    def _take(self, file: File, parsed: Callable[[], list[Item]]) -> None:
        try:
            file.items, file.fault = parsed(), None
        except NothingToScore as nothing:
            log.info("%s", nothing)
            file.items, file.fault = [], None
        except Unusable as error:
            self._fault(file, str(error), "it changes")

    @staticmethod
    def _fault(file: File, why: str, until: str) -> None:
        if why != file.fault:
            log.warning("Passing over a file until %s. %s", until, why)
        file.fault = why
