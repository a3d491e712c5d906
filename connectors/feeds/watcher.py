"""Turn a feed's changing files into messages: only what is new, and never what is half-written."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Collection
from pathlib import PurePath
from typing import NamedTuple

from stormdepth.connectors.errors import Unavailable
from stormdepth.connectors.messages.codec import encode, is_increment
from stormdepth.connectors.readers.source import Item
from stormdepth.connectors.transport import Envelope, Key, Stored
from stormdepth.core.model import digest
from stormdepth.core.storms.identifiers import is_invest

from .base import Feed, longer_pause
from .contents import Contents
from .freshness import OF_THE_PAST, FeedHealth, FeedState, folder_of, seems_cut_off, staleness
from .offsets import FeedOffset, Series, after_reset, read_offsets
from .playback import Decks, Selection, by_end, envelope, identity, in_order, revised, with_forecast

log = logging.getLogger("stormdepth.feed")

_SHORTER_WAIT = 600  # seconds before believing that a curve has lost its end, or vanished
_MISSED_FOR = 14 * 86400  # at the most


class _News(NamedTuple):
    """A version to send, with the record that it has been sent."""

    item: Item
    sent: FeedOffset
    turn: int  # its rank among all the items, file after file


def _series(item: Item) -> Series:
    return *identity(item.message), "" if item.storm else PurePath(str(item.location["file"])).name


def _digests(versions: list[Item]) -> list[str]:
    """A sample's covers those before it too, so that a change to any of them shows."""
    digests: list[str] = []
    for item in versions:
        earlier = digests[-1] if digests and is_increment(item.message) else ""
        digests.append(digest(earlier.encode() + encode(item.message)))
    return digests


def _is_live(item: Item) -> bool:
    return item.storm or item.message.final is False or (is_increment(item.message) and not item.message.final)


class Watcher:
    """Knows what has been sent of each curve in a feed, and when a silent storm has ended."""

    def __init__(
        self,
        feed: Feed,
        selection: Selection,
        dormant_after: float | None,
        clock: Callable[[], float] = time.time,
    ) -> None:
        """`dormant_after` is in seconds."""
        self.health: FeedHealth | None = None
        self._feed, self._contents, self._dormant_after, self._clock = feed, Contents(selection), dormant_after, clock
        self.pause = self._feed.interval  # before the next poll
        self._versions: dict[Series, list[Item]] = {}
        self._turns: dict[Series, list[int]] = {}
        self._foremost: dict[tuple[str, ...], Series] = {}  # by group and id, the series that ends last
        self._latest: list[Series] = []  # the storms that have the newest fix in their folders
        self._sent: dict[Series, FeedOffset] = {}
        self._unsettled: set[Series] = set()  # those with something to send, now or in time
        self._decks, self._alone = Decks(()), set[str]()  # and what has been said of those with no storm
        self._doubted: dict[Series, float] = {}

    def restore(self, stored: Stored) -> None:
        self._sent = read_offsets(stored)
        self._unsettled = set(self._sent)

    def reset(self, group: str, live: Collection[str]) -> dict[Key, object]:
        """The group has been forgotten, and the next poll brings its live curves and its history again."""
        marks = after_reset(self._sent, group, live)
        self._sent |= marks
        self._unsettled |= marks.keys()
        return {("sent", *key): sent for key, sent in marks.items()}

    def poll(self) -> list[Envelope]:
        """Poll the feed once. If that fails nothing is sent, so an outage finishes no storm."""
        now = self._clock()
        try:
            listing = self._feed.poll()
        except Unavailable as error:
            self.pause = longer_pause(self.pause, self._feed.interval, error)
            self._report("unreachable", str(error), self.health and self.health.last_success)
            return []
        self.pause = self._feed.interval
        envelopes = []
        if self._contents.absorb(listing, now):
            self._gather()
            envelopes += self._follow_renames()
        news = [one for key in self._unsettled & self._versions.keys() for one in self._news(key, now)]
        news.sort(key=lambda one: one.turn)
        marks = {id(one.item): one.sent for one in news}
        for item in in_order([one.item for one in news]):
            self._sent[_series(item)] = marks[id(item)]
            envelopes.append(envelope(item, (("sent", *_series(item)), marks[id(item)])))
        for key in self._unsettled - self._versions.keys():
            if key not in self._sent or (self._has_waited(key, now) and not self._is_missed(key, now)):
                self._unsettled.remove(key)
                self._sent.pop(key, None)
                self._doubted.pop(key, None)
                envelopes.append(Envelope(None, {}, (("sent", *key), None)))
        if self._feed.fault:
            self._report("unreachable", self._feed.fault, self.health and self.health.last_success)
        else:
            self._report(*self._state(now), now)
        return envelopes

    def _gather(self) -> None:
        versions: dict[Series, list[Item]] = defaultdict(list)
        self._turns = defaultdict(list)
        every = [item for file in self._contents.files.values() for item in file.items]
        curves, self._decks = [item for item in every if not item.cycles], Decks(every)
        alone = set(self._decks.without_storm(curves))
        for missing in sorted(alone - self._alone):
            log.warning("%s", missing)
        self._alone = alone
        for turn, item in enumerate(curves):
            versions[_series(item)].append(item)
            self._turns[_series(item)].append(turn)
        for key, items in versions.items():
            if len(items) > 1 and items[-1].storm:  # snapshots of one storm, in several files
                items[:] = by_end(items)
            if items != self._versions.get(key):
                self._unsettled.add(key)
        self._unsettled |= self._versions.keys() - versions.keys()
        self._versions = dict(versions)
        ends = sorted((items[-1].end or 0, self._turns[key][-1], key) for key, items in versions.items())
        self._foremost = {key[:2]: key for *_, key in ends}
        storms = [(folder_of(versions[key][-1]), end, key) for end, _, key in ends if versions[key][-1].storm]
        newest = {folder: end for folder, end, _ in storms}
        self._latest = [key for folder, end, key in storms if end == newest[folder]]

    def _follow_renames(self) -> list[Envelope]:
        """A log that is rotated is not new: its curves go on from where they were under the old name."""
        gone = {key[:2]: sent for key, sent in self._sent.items() if key not in self._versions}
        marks = []
        for key in self._versions.keys() - self._sent.keys() if gone else ():
            if (sent := gone.get(key[:2])) and sent.digest in _digests(self._versions[key]):
                self._sent[key] = sent
                marks.append(Envelope(None, {}, (("sent", *key), sent)))
        return marks

    def _has_waited(self, key: Series, now: float) -> bool:
        return now - self._doubted.setdefault(key, now) >= _SHORTER_WAIT

    def _is_missed(self, key: Series, now: float) -> bool:
        """Whether a live track has gone from the feed. An invest does so when it is numbered, and that is no fault."""
        sent = self._sent[key]
        if sent.final or sent.end is None or key[:2] in self._foremost or is_invest(key[1]):
            return False
        return now - self._doubted.setdefault(key, now) < min(self._dormant_after or _MISSED_FOR, _MISSED_FOR)

    def _news(self, key: Series, now: float) -> list[_News]:
        versions, sent = self._versions[key], self._sent.get(key)
        newest, last = versions[-1], len(versions) - 1
        source = self._contents.file_of(newest)
        ended = newest.end is not None and self._dormant_after is not None and now - newest.end >= self._dormant_after
        outdated = self._foremost[key[:2]] != key  # another file has more of the curve
        unsure = source.fault or source.resting or not self._feed.reaches(str(newest.location["file"]))
        final = not _is_live(newest) or (ended and not (outdated or unsure))
        if _is_live(newest) and not ended:
            versions = [*versions[:last], with_forecast(self._decks.joined(newest))]
        digests = _digests(versions)
        if sent is None:
            first = last if newest.storm else 0
        elif sent.digest in digests:
            same = digests[sent.index : sent.index + 1] == [sent.digest]
            first = 1 + (sent.index if same else last - digests[::-1].index(sent.digest))
            first = min(first, last) if final and not sent.final else first
        else:
            shorter = last < sent.index if None in (newest.end, sent.end) else (newest.end or 0) < (sent.end or 0)
            if shorter and not self._has_waited(key, now):
                return []
            first = 0 if is_increment(newest.message) else last
        self._doubted.pop(key, None)
        if final or outdated or newest.end is None or (first > last and sent and sent.final):
            self._unsettled.remove(key)
        # A storm of the archives may well end on a tropical fix. One that was being followed has been cut off.
        followed = (sent and (sent.cut_off or not sent.final)) or now - (newest.end or 0) < _MISSED_FOR
        cut_off, news = bool(final and followed and seems_cut_off(newest)), []
        for index in range(first, last + 1):
            item = versions[index]
            done = final if index == last else not _is_live(item)
            mark = FeedOffset(
                digests[index], index, item.end, done, str(item.location["file"]), bool(item.message.reference), cut_off
            )
            item = item if is_increment(item.message) else revised(item, final=None if done else False)
            news.append(_News(item, mark, self._turns[key][index]))
        return news

    def _state(self, now: float) -> tuple[FeedState, str]:
        waiting = (key for key in self._unsettled if key in self._versions and key in self._sent)
        live = [self._versions[key][-1] for key in waiting if not self._sent[key].final]
        for key in sorted(key for key in self._unsettled & self._sent.keys() if self._is_missed(key, now)):
            file = self._sent[key].file or "its file"
            what = "no longer has" if file in self._contents.files else "is gone, and with it"
            return "stale", f"{file} {what} the live storm {key[1]}"
        for item in live:
            if fault := self._contents.file_of(item).fault:
                return "stale", fault
        cut_off = [self._versions[key][-1] for key in self._latest if key in self._sent and self._sent[key].cut_off]
        if why := staleness(live, cut_off, now):
            return "stale", why
        return ("active", f"{len(live)} live") if live else ("quiet", "no storm is live")

    def _report(self, state: FeedState, detail: str, last_success: float | None) -> None:
        if not self.health or state != self.health.state:
            level = logging.WARNING if state in ("stale", "unreachable") else logging.INFO
            log.log(level, "The feed %s is %s: %s", self._feed.name, state, detail)
        unreadable = tuple(file.fault for file in self._contents.files.values() if file.fault)
        self.health = FeedHealth(state, detail, last_success, unreadable, OF_THE_PAST in detail)
