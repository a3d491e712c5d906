"""Turn a feed's changing files into messages, sending only what is new and never what is half-written.

The watcher sorts the items of all files into series, each of which holds the versions of one curve (see `offsets`). A
poll compares each series with its offset, which identifies the last version that was sent, and sends the later ones.

A storm file cannot say that its storm has ended. A live curve is therefore sent once more, as finished, when it goes
dormant, which means that it has had no new fix for a set time.
"""

import logging
import time
from collections import defaultdict
from collections.abc import Callable, Collection
from pathlib import PurePath
from typing import NamedTuple

from stormdepth.connectors.errors import Unavailable
from stormdepth.connectors.messages.codec import encode, is_increment
from stormdepth.connectors.readers.repeats import clashes_between_files
from stormdepth.connectors.readers.source import Item
from stormdepth.connectors.readers.storms.crossovers import without_crossovers
from stormdepth.connectors.transport import Envelope, Key, Stored
from stormdepth.core.model import digest
from stormdepth.core.storms.basins import BASINS
from stormdepth.core.storms.identifiers import is_invest

from .base import Feed, longer_pause
from .contents import Contents
from .freshness import PAST_SEASON_TEXT, FeedHealth, FeedState, folder_of, seems_cut_off, staleness
from .joining import join_forecasts
from .offsets import FeedOffset, Series, after_reset, offset_key, read_offsets
from .playback import Selection, by_end, envelope, identity, in_order, revised, with_forecast

log = logging.getLogger("stormdepth.feed")

# A curve that shrinks or vanishes may be in a half-written file, so the change must last this many seconds to count.
_SHRINK_WAIT = 600
# A vanished live storm is reported for at most this many seconds. A storm with so recent a fix is not archival.
_RECENT = 14 * 86400


class _Update(NamedTuple):
    """A version to send, with the offset that records it as sent."""

    item: Item
    offset: FeedOffset
    position: int  # the item's index among all the items of the feed, file after file


def _series_of(item: Item) -> Series:
    file_name = "" if item.storm else PurePath(str(item.location["file"])).name
    return *identity(item.message), file_name


def _digests(versions: list[Item]) -> list[str]:
    """Return each version's digest. An increment's digest covers the versions before it, so a change to any shows."""
    digests: list[str] = []
    for item in versions:
        previous = digests[-1] if digests and is_increment(item.message) else ""
        digests.append(digest(previous.encode() + encode(item.message)))
    return digests


def _is_live(item: Item) -> bool:
    """Return whether a curve may still grow, as far as its file says."""
    return item.storm or item.message.final is False or (is_increment(item.message) and not item.message.final)


def _index_of_sent(offset: FeedOffset, digests: list[str]) -> int:
    """Return the index of the version that was sent. If that version has moved, return its last occurrence."""
    if digests[offset.index : offset.index + 1] == [offset.digest]:
        return offset.index
    return len(digests) - 1 - digests[::-1].index(offset.digest)


def _has_shrunk(versions: list[Item], offset: FeedOffset) -> bool:
    """Return whether a series ends earlier than what was sent, or has fewer versions if it has no dates."""
    end = versions[-1].end
    if end is None or offset.end is None:
        return len(versions) - 1 < offset.index
    return end < offset.end


def _offset_only(series: Series, offset: FeedOffset | None) -> Envelope:
    """Return an envelope that sends no message, and stores an offset or, with None, deletes it."""
    return Envelope(None, {}, (offset_key(series), offset))


class Watcher:
    """Polls a feed, and remembers what has been sent of each curve.

    Parameters
    ----------
    feed : Feed
        The files to watch.
    selection : Selection
        Which curves to take, and how to read the files.
    dormant_after : float or None
        The seconds after its last fix at which a live curve is finished. With None, no curve goes dormant.
    clock : callable, optional
        Returns the wall-clock time.

    Attributes
    ----------
    health : FeedHealth or None
        The outcome of the last poll.
    pause : float
        The seconds that the caller should wait before the next poll.
    """

    def __init__(
        self,
        feed: Feed,
        selection: Selection,
        dormant_after: float | None,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self.health: FeedHealth | None = None
        self.pause = feed.interval
        self._feed = feed
        self._contents = Contents(selection)
        self._dormant_after = dormant_after
        self._clock = clock

        # `_index_items` rebuilds these whenever a file changes.
        self._versions: dict[Series, list[Item]] = {}
        self._positions: dict[Series, list[int]] = {}  # the indices of a series' items among all items
        self._leading_series: dict[tuple[str, ...], Series] = {}  # by group and id, the curve's series that ends last
        self._newest_storms: list[Series] = []  # the storms that have the newest fix in their folder
        self._logged: set[str] = set()  # what has been said of the files' forecasts and ids, which is not said again

        self._offsets: dict[Series, FeedOffset] = {}
        self._unsettled: set[Series] = set()  # the series that may have something to send, now or when time passes
        self._shrunk_since: dict[Series, float] = {}  # when a series was first seen to have shrunk or vanished

    def restore(self, stored: Stored) -> None:
        """Continue from the offsets in the stored state."""
        self._offsets = read_offsets(stored)
        self._unsettled = set(self._offsets)

    def reset(self, group: str, live: Collection[str]) -> dict[Key, object]:
        """Make the next poll send a group's history and its `live` curves again. Return the records to store."""
        offsets = after_reset(self._offsets, group, live)
        self._offsets |= offsets
        self._unsettled |= offsets.keys()
        return {offset_key(series): offset for series, offset in offsets.items()}

    def poll(self) -> list[Envelope]:
        """Poll the feed once, and return what is new. A failed poll returns nothing, so an outage finishes no storm."""
        now = self._clock()
        last_success = self.health.last_success if self.health else None
        try:
            listing = self._feed.poll()
        except Unavailable as error:
            self.pause = longer_pause(self.pause, self._feed.interval, error)
            self._set_health("unreachable", str(error), last_success)
            return []
        self.pause = self._feed.interval
        envelopes = []
        if self._contents.update(listing, now):
            self._index_items()
            envelopes += self._follow_renames()
        envelopes += self._send_updates(now)
        envelopes += self._forget_vanished(now)
        if self._feed.fault:
            self._set_health("unreachable", self._feed.fault, last_success)
        else:
            state, detail = self._feed_state(now)
            self._set_health(state, detail, now)
        return envelopes

    def _index_items(self) -> None:
        """Sort the items of all files into series, and mark the series that have changed as unsettled."""
        items, notes = without_crossovers([item for file in self._contents.files.values() for item in file.items])
        curves, warnings = join_forecasts(items)
        warnings += clashes_between_files(curves)
        for text in sorted({*notes, *warnings} - self._logged):
            log.log(logging.INFO if text in notes else logging.WARNING, "%s", text)
        self._logged = {*notes, *warnings}

        versions: dict[Series, list[Item]] = defaultdict(list)
        self._positions = defaultdict(list)
        for position, item in enumerate(curves):
            series = _series_of(item)
            versions[series].append(item)
            self._positions[series].append(position)
        for series, items in versions.items():
            if len(items) > 1 and items[-1].storm:  # These are snapshots of one storm in several files.
                items[:] = by_end(items)
            if items != self._versions.get(series):
                self._unsettled.add(series)
        self._unsettled |= self._versions.keys() - versions.keys()
        self._versions = dict(versions)
        self._find_newest()

    def _find_newest(self) -> None:
        """Find the series of each curve that ends last, and the storms that end last in each folder."""
        ends = {series: items[-1].end or 0 for series, items in self._versions.items()}
        oldest_first = sorted(ends, key=lambda series: (ends[series], self._positions[series][-1]))
        # In both dictionaries below, a later series overwrites an earlier one.
        self._leading_series = {series[:2]: series for series in oldest_first}
        storms = [series for series in oldest_first if self._versions[series][-1].storm]
        folders = {series: folder_of(self._versions[series][-1]) for series in storms}
        newest_end = {folders[series]: ends[series] for series in storms}
        self._newest_storms = [series for series in storms if ends[series] == newest_end[folders[series]]]

    def _follow_renames(self) -> list[Envelope]:
        """Carry offsets over to a renamed file, so that a rotated log is not sent again."""
        vanished = {series[:2]: offset for series, offset in self._offsets.items() if series not in self._versions}
        if not vanished:
            return []
        envelopes = []
        for series in self._versions.keys() - self._offsets.keys():
            offset = vanished.get(series[:2])
            if offset and offset.digest in _digests(self._versions[series]):
                self._offsets[series] = offset
                envelopes.append(_offset_only(series, offset))
        return envelopes

    def _send_updates(self, now: float) -> list[Envelope]:
        """Return the new versions of all unsettled series in order, and advance their offsets."""
        updates: list[_Update] = []
        for series in self._unsettled & self._versions.keys():
            updates += self._updates_of(series, now)
        updates.sort(key=lambda update: update.position)
        offset_by_item = {id(update.item): update.offset for update in updates}
        envelopes = []
        for item in in_order([update.item for update in updates]):
            series = _series_of(item)
            offset = offset_by_item[id(item)]
            self._offsets[series] = offset
            envelopes.append(envelope(item, (offset_key(series), offset)))
        return envelopes

    def _forget_vanished(self, now: float) -> list[Envelope]:
        """Delete the offsets of series that have been gone for long enough."""
        envelopes = []
        for series in self._unsettled - self._versions.keys():
            never_sent = series not in self._offsets
            if never_sent or (self._time_shrunk(series, now) >= _SHRINK_WAIT and not self._is_missing(series, now)):
                self._unsettled.remove(series)
                self._offsets.pop(series, None)
                self._shrunk_since.pop(series, None)
                envelopes.append(_offset_only(series, None))
        return envelopes

    def _time_shrunk(self, series: Series, now: float) -> float:
        """Return the seconds for which a series has been shorter or gone. The first call starts the count."""
        return now - self._shrunk_since.setdefault(series, now)

    def _is_missing(self, series: Series, now: float) -> bool:
        """Return whether a live track has vanished from the feed and would not yet have gone dormant.

        An invest vanishes when it becomes a numbered storm, so it never counts as missing.
        """
        offset = self._offsets[series]
        if offset.final or offset.end is None or series[:2] in self._leading_series or is_invest(series[1]):
            return False
        return self._time_shrunk(series, now) < min(self._dormant_after or _RECENT, _RECENT)

    def _is_dormant(self, item: Item, now: float) -> bool:
        return item.end is not None and self._dormant_after is not None and now - item.end >= self._dormant_after

    def _may_have_unread_fixes(self, item: Item) -> bool:
        """Return whether an item's file is unreadable, unreachable, or has content that is waiting to be parsed."""
        file = self._contents.file_of(item)
        return bool(file.fault or file.pending) or not self._feed.reaches(str(item.location["file"]))

    def _updates_of(self, series: Series, now: float) -> list[_Update]:
        """Return the versions of a series that must be sent. If nothing more can follow, mark the series settled."""
        versions = self._versions[series]
        sent = self._offsets.get(series)
        newest = versions[-1]
        last = len(versions) - 1
        live = _is_live(newest)
        dormant = self._is_dormant(newest, now)
        outdated = self._leading_series[series[:2]] != series  # Another file has more of the curve.
        final = not live or (dormant and not outdated and not self._may_have_unread_fixes(newest))
        if live and not dormant:
            versions = [*versions[:last], with_forecast(newest)]
        digests = _digests(versions)

        # Find the first version to send.
        if sent is None:
            first = last if newest.storm else 0  # A storm's newest snapshot replaces all the earlier ones.
        elif sent.digest in digests:
            first = _index_of_sent(sent, digests) + 1
            if final and not sent.final:  # The last version must be sent as finished, even if it is unchanged.
                first = min(first, last)
        elif _has_shrunk(versions, sent) and self._time_shrunk(series, now) < _SHRINK_WAIT:
            return []
        else:  # The version that was sent has been rewritten.
            first = 0 if is_increment(newest.message) else last

        self._shrunk_since.pop(series, None)
        if final or outdated or newest.end is None or (first > last and sent and sent.final):
            self._unsettled.remove(series)
        # A storm in an archive may well end on a tropical fix. Only a storm that was being followed can be cut off.
        followed = (sent and (sent.cut_off or not sent.final)) or now - (newest.end or 0) < _RECENT
        cut_off = bool(final and followed and seems_cut_off(newest))

        updates = []
        for index in range(first, last + 1):
            item = versions[index]
            finished = final if index == last else not _is_live(item)
            offset = FeedOffset(
                digest=digests[index],
                index=index,
                end=item.end,
                final=finished,
                file=str(item.location["file"]),
                history=bool(item.message.reference),
                cut_off=cut_off,
            )
            if not is_increment(item.message):
                item = revised(item, final=None if finished else False)
            updates.append(_Update(item, offset, self._positions[series][index]))
        return updates

    def _feed_state(self, now: float) -> tuple[FeedState, str]:
        """Return the state of a feed that has answered, and a phrase that explains it."""
        missing = [series for series in self._unsettled & self._offsets.keys() if self._is_missing(series, now)]
        if missing:
            series = min(missing)
            file = self._offsets[series].file or "its file"
            phrase = "no longer has" if file in self._contents.files else "is gone, and with it"
            return "stale", f"{file} {phrase} the live {'storm' if series[0] in BASINS else 'curve'} {series[1]}"
        live = [
            self._versions[series][-1]
            for series in self._unsettled
            if series in self._versions and series in self._offsets and not self._offsets[series].final
        ]
        for item in live:
            if fault := self._contents.file_of(item).fault:
                return "stale", fault
        cut_off = [
            self._versions[series][-1]
            for series in self._newest_storms
            if series in self._offsets and self._offsets[series].cut_off
        ]
        if cause := staleness(live, cut_off, now):
            return "stale", cause
        if live:
            return "active", f"{len(live)} live"
        return "quiet", "nothing is live"

    def _set_health(self, state: FeedState, detail: str, last_success: float | None) -> None:
        """Record the outcome of a poll, and log it if the state has changed."""
        if not self.health or state != self.health.state:
            level = logging.WARNING if state in ("stale", "unreachable") else logging.INFO
            log.log(level, "The feed %s is %s: %s", self._feed.name, state, detail)
        unreadable = tuple(file.fault for file in self._contents.files.values() if file.fault)
        damaged = tuple(file.damage for file in self._contents.files.values() if file.damage and not file.fault)
        self.health = FeedHealth(state, detail, last_success, unreadable, PAST_SEASON_TEXT in detail, damaged)
