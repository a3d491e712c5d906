"""Find the new messages in a feed's files of JSON messages, so that each is sent exactly once.

Such a file is a stream, like a Kafka topic: every message in it is scored or rejected. A message is new unless
`sent_messages` has its digest. After a new message, all the later messages about the same curve are new too, because a
curve's last message must win.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from stormdepth.connectors.errors import Refusal
from stormdepth.connectors.messages.codec import check, is_increment
from stormdepth.connectors.readers import json_lines
from stormdepth.connectors.readers.source import Item
from stormdepth.connectors.transport import Location, Record, Stored

from .contents import MessageTexts
from .offsets import count_sent, digests_of, series_in, series_of
from .playback import Identity, Selection, identity
from .sent_messages import FileRecord, SentLists, SentMessages, message_digest
from .series import SeriesTracker
from .sources.logs import LogPosition

_QUOTED_BYTES = 1000  # A refusal keeps this much of its message, for the rejection to quote.
_COMPARED = 4  # A file is recognised under a new name by any of this many messages at its start.

_Versions = Mapping[int, Item]  # the items about one curve, by their indices among a file's messages


class Arrival(NamedTuple):
    """A message to send or to reject. `content` is None if the options leave the message out."""

    content: Item | Refusal | None
    location: Location
    digest: bytes
    sent: SentMessages | None = None  # the list to which the message is added, unless it is sent again after a reset

    def record(self) -> Record | None:
        """Note that the message is being sent, and return the record to commit with its results."""
        return self.sent.add(self.digest) if self.sent else None


@dataclass
class Arrivals:
    """The new messages of one poll.

    Attributes
    ----------
    before : list of Record
        The records to store before any of the messages.
    messages : list of Arrival
    curves : set
        The curves that the messages are about.
    texts : dict
        The texts that were read, by the list of their file.
    """

    before: list[Record] = field(default_factory=list)
    messages: list[Arrival] = field(default_factory=list)
    curves: set[Identity] = field(default_factory=set)
    texts: dict[SentMessages, MessageTexts] = field(default_factory=dict)

    def after(self) -> list[Record]:
        """Return the records to store after all the messages. Call this once each message has given its `record`."""
        records = []
        for sent, texts in self.texts.items():
            before = sent.record
            position = None if sent.absent else texts.end
            record = sent.update(position=position, count=sent.count, resets={} if texts.from_start else before.resets)
            if sent.record != before:
                records.append(record)
        return records


def _first_digest(texts: MessageTexts) -> bytes:
    return message_digest(texts.messages[0][1]) if texts.messages else b""


def _prefixes(file: str) -> list[str]:
    """Return the names that a file's name extends, as "log.1" extends "log", and its own name."""
    return [file[: end.start()] for end in re.finditer(r"[-._]|$", file)]


def _can_go_dormant(item: Item) -> bool:
    return item.message.final is False and item.end is not None


def _by_curve(messages: Sequence[Arrival]) -> Mapping[Identity, _Versions]:
    curves: dict[Identity, dict[int, Item]] = defaultdict(dict)
    for index, message in enumerate(messages):
        if isinstance(message.content, Item):
            curves[identity(message.content.message)][index] = message.content
    return curves


def _new_among(messages: Sequence[Arrival], absent: Counter[bytes]) -> set[int]:
    """Return the indices of the new messages, and remove the digests of the others from `absent`."""
    new = set()
    changed_curves = set()
    for index, message in enumerate(messages):
        key = identity(message.content.message) if isinstance(message.content, Item) else index
        if absent[message.digest] and key not in changed_curves:
            absent[message.digest] -= 1
        else:
            new.add(index)
            changed_curves.add(key)
    return new


def _needed_after_resets(curves: Mapping[Identity, _Versions], resets: Mapping[str, list[str]]) -> set[int]:
    """Return the indices of the messages that bring back the history and the live curves of groups that were reset."""
    needed: set[int] = set()
    for (group, identifier), versions in curves.items():
        if group in resets and (versions[max(versions)].message.reference or identifier in resets[group]):
            last_whole = max((index for index, item in versions.items() if not is_increment(item.message)), default=0)
            needed.update(index for index in versions if index >= last_whole)
    return needed


class MessageFiles:
    """Compares the texts of a feed's files of messages with what has been sent from them.

    Attributes
    ----------
    lists : SentLists
    live : dict
        The last message about each curve, if that leaves the curve live and dated. Such a curve gets forecasts and goes
        dormant as a storm does, so the `SeriesTracker` sends it.
    """

    def __init__(self, selection: Selection, series: SeriesTracker) -> None:
        self.lists = SentLists({})
        self.live: dict[Identity, Item] = {}
        self._selection = selection
        self._series = series
        self._postponed: list[MessageTexts] = []

    def restore(self, stored: Stored) -> dict[str, LogPosition]:
        """Continue from the stored state. Return the position of each log that need not be read from its start."""
        self.lists = SentLists(stored)
        with_live_curves = self._series.files_with_offsets()
        return {
            file: sent.record.position
            for file, sent in self.lists.present.items()
            if sent.record.position and not sent.record.resets and file not in with_live_curves
        }

    def read(self, news: Sequence[MessageTexts], files: Collection[str], changing: Collection[str]) -> Arrivals:
        """Return the new messages among the texts of one poll.

        `files` are the names of all the feed's files, and `changing` those of the files that are yet to be read again.
        """
        postponed = self._postponed
        self._postponed = []
        arrivals = Arrivals()
        firsts = {texts.file: _first_digest(texts) for texts in (*postponed, *news) if texts.from_start}
        moved = self.lists.moved(files, dict.fromkeys(changing, b"") | firsts) if firsts else []
        # Appended lines go first. Then come rotated logs, since they are older than the files that took their names.
        turns = {texts.file: (texts.from_start, not self._origin_of(texts, moved)) for texts in reversed(news)}
        busy_files: set[str] = set()  # Their lists lack this poll's messages until those have been sent.
        for texts in (*postponed, *sorted(news, key=lambda texts: turns[texts.file])):
            sent = self._origin_of(texts, moved) or self.lists.present.get(texts.file)
            own_files = {texts.file, sent.record.file if sent else texts.file}
            if not busy_files.isdisjoint([*own_files, *(_prefixes(texts.file) if texts.from_start else ())]):
                self._postponed.append(texts)
                busy_files.add(texts.file)
            elif self._read_file(texts, sent, arrivals):
                busy_files |= own_files
        self.live = {key: item for key, item in self.live.items() if item.file in files}
        return arrivals

    def _origin_of(self, texts: MessageTexts, moved: Sequence[SentMessages]) -> SentMessages | None:
        """Return the list of another file, if that file has been rotated into this one.

        The other file must have had one of this file's first messages. It must also have lost its content, as the
        lists in `moved` have, or this file's name must extend its name, as a fresh copy "log.1" extends "log".
        """
        own = self.lists.present.get(texts.file)
        if not texts.from_start or (own and own.record.first == _first_digest(texts)):
            return None
        digests = [message_digest(text) for _, text in texts.messages[:_COMPARED]]
        namesakes = filter(None, map(self.lists.present.get, _prefixes(texts.file)))
        candidates = [sent for sent in moved if sent.record.file != texts.file] + list(namesakes)
        matches = [sent for sent in candidates if any(map(sent.has, digests))]
        newest = max(matches, key=lambda sent: sent.number, default=None)
        return None if newest is own else newest

    def _starts_afresh(self, file: str, sent: SentMessages, first: bytes) -> bool:
        """Return whether a file's earlier content has been rotated into another file, and the file has begun anew.

        Each of its lines is then new, even one that reads the same as a line of the earlier content.
        """
        if sent.record.file != file or not sent.count or sent.has(first):
            return False
        others = (other for other in self.lists.present.values() if other is not sent)
        return any(other.record.first == sent.record.first for other in others)

    def _parse(self, file: str, line: int, text: bytes) -> Arrival:
        location: Location = {"file": file, "line": line}
        content: Item | Refusal | None
        try:
            message = json_lines.to_message(self._selection.hints, text)
            item = Item(message, location, verbatim="the line")
            if not is_increment(message):
                item = item.with_times_of(check(message))
            content = next(iter(self._selection.apply([item])), None)
        except Refusal as refusal:
            content = Refusal(refusal.reason, str(refusal), text[:_QUOTED_BYTES])
        return Arrival(content, location, message_digest(text))

    def _read_file(self, texts: MessageTexts, sent: SentMessages | None, arrivals: Arrivals) -> bool:
        """Add a file's new messages to the arrivals, and return whether it has any.

        `sent` is what has been sent of the file, under any name.
        """
        messages = [self._parse(texts.file, line, text) for line, text in texts.messages]
        curves = _by_curve(messages)
        if sent is None:
            if not messages:
                return False
            record = FileRecord(texts.file, messages[0].digest)
            sent = self.lists.create(record, self._sent_by_earlier_release(texts.file, messages, curves))
            arrivals.before += sent.creation()
        former = sent.record
        absent = Counter(sent.digests()) if texts.from_start else sent.absent
        if texts.from_start and messages and self._starts_afresh(texts.file, sent, messages[0].digest):
            new = set(range(len(messages)))
        else:
            new = _new_among(messages, absent)
        absent = +absent
        # Absent messages may yet return to a half-written file. They are forgotten only once the file has a new one.
        if former.file != texts.file or (new and absent):
            kept = Counter(sent.digests()) - absent if new else Counter(sent.digests())
            first = messages[0].digest if texts.from_start else former.first
            sent = self.lists.create(FileRecord(texts.file, first, resets=former.resets), kept.elements())
            arrivals.before += sent.creation()
        sent.absent = Counter() if new else absent
        arrivals.texts[sent] = texts

        to_send = new
        if texts.from_start:
            self.live = {key: item for key, item in self.live.items() if item.file != texts.file}
            to_send = new | _needed_after_resets(curves, former.resets)
        for key, versions in curves.items():
            last = max(versions)
            self._follow_curve(key, versions[last], last in to_send, former.file, arrivals)
        arrivals.messages += (
            messages[index]._replace(sent=sent if index in new else None) for index in sorted(to_send)
        )
        return bool(to_send)

    def _sent_by_earlier_release(
        self, file: str, messages: Sequence[Arrival], curves: Mapping[Identity, _Versions]
    ) -> list[bytes]:
        """Return the digests of the messages that formats 1 and 2 record as sent, with an offset for each curve."""
        digests: list[bytes] = []
        for key, versions in curves.items():
            if offset := self._series.offset_of(series_in(file, key)):
                items = list(versions.values())
                count = count_sent(offset, digests_of(items))
                if not count and not is_increment(items[-1].message):  # Those releases would send only the last.
                    count = len(items) - 1
                digests += (messages[index].digest for index in list(versions)[:count])
        return digests

    def _follow_curve(self, key: Identity, last: Item, is_sent: bool, former_file: str, arrivals: Arrivals) -> None:
        """Bring `live` up to date with a file's last message about a curve, and drop the offsets that it outdates."""
        outdated = {series_in(former_file, key), series_of(last)}
        if is_sent:
            arrivals.curves.add(key)
            if earlier := self.live.pop(key, None):
                outdated.add(series_of(earlier))
            if _can_go_dormant(last):
                self.live[key] = last
        elif _can_go_dormant(last) and key not in arrivals.curves and any(map(self._series.offset_of, outdated)):
            self.live[key] = last
            return
        arrivals.before += filter(None, map(self._series.drop, sorted(outdated)))
