"""Turn a feed's changing files into messages: only what is new, and never what is half-written."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import PurePath
from typing import Literal, NamedTuple

import msgspec

from stormdepth.core.model import digest
from stormdepth.core.times import to_iso

from ..errors import Unavailable
from ..messages import encode
from ..playback import Decks, Selection, by_end, envelope, identity, in_order, revised, with_forecast
from ..readers.source import Item
from ..readers.storms.tracks import is_invest
from ..transport import Envelope, Stored
from .base import Feed, longer_pause
from .contents import Contents

log = logging.getLogger("stormdepth.feed")

STALE_AFTER = 12 * 3600  # agencies add a fix every 6 hours, and post it up to 3 hours late
_SHORTER_WAIT = 600  # seconds before believing that a curve has lost its end, or vanished
_MISSED_FOR = 14 * 86400  # at the most
_PAST_SEASON = 60 * 86400
_OF_THE_PAST = "from a past season, as --dormant-after allows. The newest fix is of"

FeedState = Literal["active", "quiet", "stale", "unreachable"]
# One curve's versions in one file: its group, its id and the file's name. A storm's snapshots can be put in
# order by their fixes, so all its files make one series, with "" for the name.
Series = tuple[str, ...]


class FeedHealth(NamedTuple):
    """How the last poll went."""

    state: FeedState
    detail: str
    last_success: float | None
    unreadable: tuple[str, ...] = ()  # each such file, with the cause
    past_season: bool = False  # it is stale only because old storms are being kept live


class _Sent(msgspec.Struct, frozen=True):
    """The last version of a curve that was sent: the watcher's position in its input."""

    digest: str
    index: int
    end: float | None
    final: bool
    file: str = ""


class _News(NamedTuple):
    """A version to send, with the record that it has been sent."""

    item: Item
    sent: _Sent
    turn: int  # its rank among all the items, file after file


def _series(item: Item) -> Series:
    return *identity(item.message), "" if item.storm else PurePath(str(item.location["file"])).name


def _digest(item: Item) -> str:
    return digest(encode(item.message))


def _is_live(item: Item) -> bool:
    return item.storm or item.message.final is False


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
        self._sent: dict[Series, _Sent] = {}
        self._unsettled: set[Series] = set()  # those with something to send, now or in time
        self._decks, self._alone = Decks(()), set[str]()  # and what has been said of those with no storm
        self._doubted: dict[Series, float] = {}

    def restore(self, stored: Stored) -> None:
        self._sent = {k[1:]: msgspec.json.decode(v, type=_Sent) for k, v in stored.items() if k[0] == "sent"}
        self._unsettled = set(self._sent)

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

    def _follow_renames(self) -> list[Envelope]:
        """A log that is rotated is not new: its curves go on from where they were under the old name."""
        gone = {key[:2]: sent for key, sent in self._sent.items() if key not in self._versions}
        marks = []
        for key in self._versions.keys() - self._sent.keys() if gone else ():
            if (sent := gone.get(key[:2])) and sent.digest in map(_digest, self._versions[key]):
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
        digests = [_digest(item) for item in versions]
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
            first = last
        self._doubted.pop(key, None)
        if final or outdated or newest.end is None or (first > last and sent and sent.final):
            self._unsettled.remove(key)
        news = []
        for index in range(first, last + 1):
            item = versions[index]
            done = final if index == last else not _is_live(item)
            mark = _Sent(digests[index], index, item.end, done, str(item.location["file"]))
            news.append(_News(revised(item, final=None if done else False), mark, self._turns[key][index]))
        return news

    def _state(self, now: float) -> tuple[FeedState, str]:
        waiting = (key for key in self._unsettled if key in self._versions and key in self._sent)
        live = [self._versions[key][-1] for key in waiting if not self._sent[key].final]
        for key in sorted(key for key in self._unsettled & self._sent.keys() if self._is_missed(key, now)):
            file = self._sent[key].file or "its file"
            what = "no longer has" if file in self._contents.files else "is gone, and with it"
            return "stale", f"{file} {what} the live storm {key[1]}"
        if not live:
            return "quiet", "no storm is live"
        for item in live:
            if fault := self._contents.file_of(item).fault:
                return "stale", fault
        age = now - max(item.end or now for item in live)
        if age > _PAST_SEASON:
            return "stale", f"{len(live)} live, {_OF_THE_PAST} {to_iso(now - age)[:10]}"
        if age > STALE_AFTER and not all(item.spent for item in live):
            return "stale", f"{len(live)} live, but the newest fix is {age / 3600:.0f} hours old"
        return "active", f"{len(live)} live"

    def _report(self, state: FeedState, detail: str, last_success: float | None) -> None:
        if not self.health or state != self.health.state:
            level = logging.WARNING if state in ("stale", "unreachable") else logging.INFO
            log.log(level, "The feed %s is %s: %s", self._feed.name, state, detail)
        unreadable = tuple(file.fault for file in self._contents.files.values() if file.fault)
        self.health = FeedHealth(state, detail, last_success, unreadable, _OF_THE_PAST in detail)
