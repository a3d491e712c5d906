"""Parse a feed's files as they change, and keep the last good content of each."""

import logging
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from stormdepth.connectors.errors import Refusal, Unavailable, Unusable
from stormdepth.connectors.readers import NothingToScore, json_lines, read_source, reader_of, tables
from stormdepth.connectors.readers.forecasts import starts_like_forecast
from stormdepth.connectors.readers.source import Item, Source, decode_text, flag_of
from stormdepth.core.model import digest

from .playback import Selection
from .sources.base import Listing, News, Unfinished
from .sources.logs import Lines, LogPosition

log = logging.getLogger("stormdepth.feed")

_CUT_WAIT = 30  # A file that may end in the middle of a number or a message is waited for this many seconds.
_FORECAST_WAIT = 0.2  # A poll waits this many seconds for forecasts, so that a small file is sent with its storm.


class MessageTexts(NamedTuple):
    """The JSON of some messages in a file, each with the number of its line."""

    file: str
    messages: list[tuple[int, bytes]]
    from_start: bool = True  # If this is false, the messages have been appended to those that came before.
    end: LogPosition | None = None  # where the next read starts, if the file is a log


class Changes(NamedTuple):
    """What one poll has changed."""

    files: set[str]  # the files whose items have been replaced or have gone
    texts: list[MessageTexts]


class _Pending(NamedTuple):
    """New content of a file, and the time from which it may be parsed."""

    due: float
    data: bytes
    is_unfinished: bool = False


class _Parsed(NamedTuple):
    """The usable content of a file, and what `Account.damage` says of the rest."""

    items: list[Item]
    damage: str | None = None
    texts: MessageTexts | None = None
    ends_in_part_line: bool = False


@dataclass(slots=True)
class File:
    """What is known about one file of a feed."""

    digest: str = ""  # of the latest content, whether or not that was usable
    items: list[Item] = field(default_factory=list)  # from the last usable content, for as long as they are needed
    pending: list[_Pending] = field(default_factory=list)  # from the oldest on
    parsing: Future[_Parsed] | None = None  # the result for a file of forecasts that is being parsed


def _may_end_in_cut_number(content: bytes) -> bool:
    """The readers of forecasts notice a cut themselves, and every whole BUFR file ends in a digit."""
    last_byte = content[-1:]
    return (last_byte.isdigit() or last_byte in (b".", b"-")) and not starts_like_forecast(content)


def _complete_lines(data: bytes) -> bytes:
    """Remove a last line that has no line end. Binary data and UTF-16 cannot be cut, and are returned whole."""
    return data if b"\0" in data[:1000] else data[: data.rfind(b"\n") + 1] or data


def _warn_of_unused(name: str, options: Iterable[str], file_format: str) -> None:
    """The feed's other files may need an option, so one that does not apply to this file is no error."""
    if flags := ", ".join(map(flag_of, options)):
        log.warning("%s: %s does not apply to this file (%s)", name, flags, file_format)


class Contents:
    """The files of a feed, by name. A file is parsed only when it changes.

    Forecasts are parsed in a background thread, because they can be large enough to delay the storms.

    Attributes
    ----------
    files : dict
    faults : dict
        For each file that cannot be used at present, the reason.
    damage : dict
        For each file of which only a part can be used, how much cannot.
    """

    def __init__(self, selection: Selection) -> None:
        self.files: dict[str, File] = {}
        self.faults: dict[str, str] = {}
        self.damage: dict[str, str] = {}
        self._selection = selection
        self._forecast_thread = ThreadPoolExecutor(1, "forecasts")
        self._waiting: set[str] = set()  # the files that have content to parse, or are being parsed
        self._part_line_since: dict[str, float] = {}  # the files of messages that end in the middle of a line

    def is_up_to_date(self, name: str) -> bool:
        """Return whether a file's items are those of its present content."""
        return name not in self.faults and not self.files[name].pending

    def forget_digests(self, names: Iterable[str]) -> None:
        """Parse these files when they are next delivered, even if their content is the same."""
        for name in self.files.keys() & names:
            self.files[name].digest = ""

    def update(self, listing: Listing, now: float) -> Changes:
        """Take in the result of a poll at the time `now`.

        A file that has become unreadable keeps the items of its last good content.
        """
        changes = Changes(set(), [])
        if self.files.keys() != listing.keys():
            self._note_names(listing, changes)
        for name, news in listing.items():
            if news is not None:
                self._note_news(name, news, now, changes)
        started = [future for name in sorted(self._waiting) if (future := self._parse_if_due(name, now, changes))]
        wait(started, _FORECAST_WAIT)
        for name in sorted(self._waiting):
            file = self.files[name]
            if file.parsing and file.parsing.done():
                self._store(name, file.parsing.result, now, changes)
                file.parsing = None
            if not (file.pending or file.parsing):
                self._waiting.remove(name)
        for name, since in list(self._part_line_since.items()):
            if now - since >= _CUT_WAIT:
                self.damage[name] = f"{name}: its last line is not a whole message. Complete that line, or delete it"
                log.warning("%s", self.damage[name])
                del self._part_line_since[name]
        return changes

    def _note_names(self, listing: Listing, changes: Changes) -> None:
        """Take up the files that have appeared, and forget those that have gone once their last content is parsed."""
        files = {name: self.files.get(name) or File() for name in listing}
        for name in self.files.keys() - listing.keys():
            file = self.files[name]
            if file.pending and not file.parsing:
                file.pending[0] = file.pending[0]._replace(due=0)
                files[name] = file
                continue
            changes.files.add(name)
            self._waiting.discard(name)
            self.faults.pop(name, None)
            self.damage.pop(name, None)
            self._part_line_since.pop(name, None)
        self.files = files

    def _note_news(self, name: str, news: News, now: float, changes: Changes) -> None:
        file = self.files[name]
        earlier_digest = file.digest
        file.digest = digest(news) if isinstance(news, bytes) else ""
        if isinstance(news, Unavailable):
            self._set_fault(name, str(news), until="it can be had")
        elif isinstance(news, list):
            file.pending.clear()
            for lines in news:
                self._store(name, partial(self._parse_lines, name, lines), now, changes)
        elif isinstance(news, Unfinished):
            self._add_pending(name, _Pending(now, news.data, is_unfinished=True))
        elif file.digest != earlier_digest:
            self._add_pending(name, _Pending(now + _CUT_WAIT * _may_end_in_cut_number(news), news))

    def _add_pending(self, name: str, content: _Pending) -> None:
        """Queue new content. Earlier content that was waiting for the end of its last number need wait no longer."""
        file = self.files[name]
        earlier = file.pending[-1] if file.pending and not file.parsing else None
        file.pending = [content]
        if earlier:
            is_extended = content.data.startswith(earlier.data)
            was_cut = is_extended and not content.data.startswith((b"\r", b"\n"), len(earlier.data))
            if not is_extended or _may_end_in_cut_number(content.data):  # Otherwise the new content is all that counts.
                file.pending.insert(0, _Pending(0, earlier.data, earlier.is_unfinished or was_cut))
        self._waiting.add(name)

    def _parse_if_due(self, name: str, now: float, changes: Changes) -> Future[_Parsed] | None:
        """Parse a file's oldest pending content, or return the future result if that is begun in the background."""
        file = self.files[name]
        if file.parsing or not file.pending or now < file.pending[0].due:
            return None
        content = file.pending.pop(0)
        if starts_like_forecast(content.data):
            file.parsing = self._forecast_thread.submit(self._parse, name, content)
        else:
            self._store(name, partial(self._parse, name, content), now, changes)
        return file.parsing

    def _parse_lines(self, name: str, lines: Lines) -> _Parsed:
        """Split the lines of a log. Each is decoded alone, so that its text does not depend on the others."""
        hints = self._selection.hints
        messages = []
        for number, line in enumerate(lines.data.splitlines(), lines.start.lines + 1):
            decoded = line.decode() if line.isascii() else decode_text(line, hints.encoding)
            text = line if decoded is None else json_lines.message_on(decoded)
            if text is not None:
                messages.append((number, text))
        texts = MessageTexts(name, messages, not lines.start.size, lines.end)
        if texts.from_start and messages:
            unused = [option for option in hints.given() if option not in ("encoding", "field_map")]
            _warn_of_unused(name, unused, json_lines.FORMAT)
        return _Parsed([], texts=texts, ends_in_part_line=lines.ends_in_part_line)

    def _parse(self, name: str, content: _Pending) -> _Parsed:
        data = _complete_lines(content.data) if content.is_unfinished else content.data
        source = Source(name, data, self._selection.hints)
        parsed = self._parse_messages(source) or self._parse_curves(source, content.is_unfinished)
        _warn_of_unused(name, source.unused_options, source.account.format)
        return parsed

    def _parse_curves(self, source: Source, is_unfinished: bool) -> _Parsed:
        items = read_source(source)
        if is_unfinished and len(items) > 1 and not (items[-1].storm or items[-1].cycles):
            items.pop()  # The last curve is probably the one that is being written.
        return _Parsed(self._selection.apply(items), source.account.damage())

    def _parse_messages(self, source: Source) -> _Parsed | None:
        """Split a whole file of messages. Return None for another format, and for JSON that holds no message."""
        reader = reader_of(source) if source.data else None
        is_named_so = json_lines.is_named_as_log(source.name)
        if reader is not json_lines and not (reader is tables and is_named_so):
            return None
        messages = [(line, text) for line, _, _, text in json_lines.split_messages(source)]
        if not (is_named_so or any(self._is_message(text) for _, text in messages)):
            return None
        source.obeys("field_map")
        source.account.format = json_lines.FORMAT
        is_cut = bool(messages) and messages[-1][0] == len(source.lines) and json_lines.is_cut_off(messages[-1][1])
        texts = MessageTexts(source.name, messages[:-1] if is_cut else messages)
        return _Parsed([], texts=texts, ends_in_part_line=is_cut)

    def _is_message(self, text: bytes) -> bool:
        try:
            json_lines.to_message(self._selection.hints, text)
        except Refusal:
            return False
        return True

    def _store(self, name: str, parse: Callable[[], _Parsed], now: float, changes: Changes) -> None:
        """Replace a file's items with the result of `parse`, or record why that failed."""
        self.damage.pop(name, None)
        self._part_line_since.pop(name, None)
        try:
            parsed = parse()
        except NothingToScore as notice:
            log.info("%s", notice)
            parsed = _Parsed([])
        except Unusable as error:
            self._set_fault(name, str(error), until="it changes")
            return
        self.faults.pop(name, None)
        self.files[name].items = parsed.items
        if parsed.texts is None or parsed.texts.from_start:
            changes.files.add(name)
        if parsed.damage:
            self.damage[name] = parsed.damage
        if parsed.texts:
            changes.texts.append(parsed.texts)
        if parsed.ends_in_part_line:
            self._part_line_since[name] = now

    def _set_fault(self, name: str, fault: str, until: str) -> None:
        if fault != self.faults.get(name):
            log.warning("Passing over a file until %s. %s", until, fault)
        self.faults[name] = fault
        self.damage.pop(name, None)
