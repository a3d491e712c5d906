"""Parse a feed's files as they change, and keep the last good content of each."""

import logging
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from stormdepth.connectors.errors import Unavailable, Unusable
from stormdepth.connectors.readers import NothingToScore, read_source
from stormdepth.connectors.readers.forecasts import starts_like_forecast
from stormdepth.connectors.readers.source import Item, Source, flag_of
from stormdepth.core.model import digest

from .base import Listing
from .playback import Selection

log = logging.getLogger("stormdepth.feed")

_CUT_NUMBER_WAIT = 30  # seconds for which a file that may end in the middle of a number must stay unchanged
_FORECAST_WAIT = (
    0.2  # seconds that a poll waits for forecasts, so that a small file of them is sent together with its storm
)


class PendingContent(NamedTuple):
    """New content of a file, and the time from which it may be parsed."""

    due: float
    data: bytes


class Parsed(NamedTuple):
    """The usable content of a file, and what `Account.damage` says of the rest."""

    items: list[Item]
    damage: str | None


@dataclass
class File:
    """What is known about one file of a feed."""

    digest: str = ""  # of the latest content, whether or not that was usable
    items: list[Item] = field(default_factory=list)  # from the last content that was usable
    fault: str | None = None  # why the file cannot be used at present
    damage: str | None = None  # how many of its rows cannot be used
    pending: PendingContent | None = None
    parsing: Future[Parsed] | None = None  # the result for a file of forecasts that is being parsed


def _may_end_in_cut_number(content: bytes) -> bool:
    """The readers of forecasts notice a cut themselves, and every whole BUFR file ends in a digit."""
    last_byte = content[-1:]
    return (last_byte.isdigit() or last_byte in (b".", b"-")) and not starts_like_forecast(content)


class Contents:
    """The files of a feed, by name. A file is parsed only when it changes.

    Forecasts are parsed in a background thread, because they can be large enough to delay the storms.
    """

    def __init__(self, selection: Selection) -> None:
        self.files: dict[str, File] = {}
        self._selection = selection
        self._forecast_thread = ThreadPoolExecutor(1, "forecasts")

    def file_of(self, item: Item) -> File:
        """Return the file from which an item was read."""
        return self.files[str(item.location["file"])]

    def update(self, listing: Listing, now: float) -> bool:
        """Take in the result of a poll at the time `now`, and return whether any file was parsed or removed.

        A file that has become unreadable keeps the items of its last good content.
        """
        changed = bool(self.files.keys() - listing.keys())
        self.files = {name: self.files.get(name) or File() for name in listing}
        started: list[Future[Parsed]] = []
        for name, content in listing.items():
            file = self.files[name]
            self._note_content(file, content, now)
            if file.pending and now >= file.pending.due and not file.parsing:
                data = file.pending.data
                file.pending = None
                if starts_like_forecast(data):
                    file.parsing = self._forecast_thread.submit(self._parse, name, data)
                    started.append(file.parsing)
                else:
                    self._store_items(file, partial(self._parse, name, data))
                    changed = True
        wait(started, _FORECAST_WAIT)
        for file in self.files.values():
            if file.parsing and file.parsing.done():
                self._store_items(file, file.parsing.result)
                file.parsing = None
                changed = True
        return changed

    def _note_content(self, file: File, content: bytes | Unavailable | None, now: float) -> None:
        """Record a file's entry in a listing. Content that differs from the last becomes pending."""
        if isinstance(content, Unavailable):
            file.digest = ""
            self._set_fault(file, str(content), until="it can be had")
        elif content is not None:
            new_digest = digest(content)
            if new_digest != file.digest:
                delay = _CUT_NUMBER_WAIT if _may_end_in_cut_number(content) else 0
                file.digest = new_digest
                file.pending = PendingContent(now + delay, content)

    def _parse(self, name: str, data: bytes) -> Parsed:
        source = Source(name, data, self._selection.hints)
        items = read_source(source)
        if source.unused_options:  # The feed's other files may need the option, so the daemon goes on.
            flags = ", ".join(map(flag_of, source.unused_options))
            log.warning("%s: %s does not apply to this file (%s)", name, flags, source.account.format)
        return Parsed(self._selection.apply(items), source.account.damage())

    def _store_items(self, file: File, get_items: Callable[[], Parsed]) -> None:
        """Replace a file's items with the result of `get_items`, or record why that failed."""
        file.damage = None
        try:
            file.items, file.damage = get_items()
            file.fault = None
        except NothingToScore as notice:
            log.info("%s", notice)
            file.items = []
            file.fault = None
        except Unusable as error:
            self._set_fault(file, str(error), until="it changes")

    @staticmethod
    def _set_fault(file: File, fault: str, until: str) -> None:
        if fault != file.fault:
            log.warning("Passing over a file until %s. %s", until, fault)
        file.fault = fault
