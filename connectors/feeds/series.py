"""Decide which curves of a feed's tables and storm files to send, by comparing each with what was last sent of it.

The items of all files are sorted into series, each of which holds the versions of one curve (see `offsets`). A series'
offset identifies the last version that was sent, and the later ones are sent next.

A storm file cannot say that its storm has ended. A live curve is therefore sent once more, as finished, when it goes
dormant, which means that it has had no new fix for a set time.
"""

import logging
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple

from msgspec.structs import replace

from stormdepth.connectors.readers.repeats import clashes_between_files
from stormdepth.connectors.readers.source import Item
from stormdepth.connectors.readers.storms.crossovers import without_crossovers
from stormdepth.connectors.transport import Record, Stored
from stormdepth.core.storms.basins import BASINS
from stormdepth.core.storms.identifiers import is_invest

from .contents import Contents
from .freshness import FeedState, folder_of, seems_cut_off, staleness
from .joining import join_forecasts
from .offsets import FeedOffset, Series, after_reset, count_sent, digests_of, offset_key, read_offsets, series_of
from .playback import by_end, revised, with_forecast

log = logging.getLogger("stormdepth.feed")

# A curve that shrinks or vanishes may be in a half-written file, so the change must last this many seconds to count.
_SHRINK_WAIT = 600
# A vanished live storm is reported for at most this many seconds. A storm with so recent a fix is not archival.
_RECENT = 14 * 86400
_MOST_COMPARED = 100  # This many curves of a file are kept, to notice if the next file reuses their ids.


class Update(NamedTuple):
    """A version to send, with the offset that records it as sent."""

    item: Item
    record: Record


def _is_live(item: Item) -> bool:
    """Return whether a curve may still grow, as far as its file says."""
    return item.storm or item.message.final is False


def _has_shrunk(newest: Item, sent: FeedOffset) -> bool:
    """Return whether a dated curve is a shorter version of what was sent, and not another curve with the same id."""
    if newest.end is None or sent.end is None or newest.end >= sent.end:
        return False
    return sent.start in (None, newest.start) or (newest.storm and newest.end >= (sent.start or 0))


class SeriesTracker:
    """Remembers what has been sent of each series.

    Parameters
    ----------
    contents : Contents
        The feed's files. Once a curve that can no longer change has been sent, its item is removed from its file.
    dormant_after : float or None
        The seconds after its last fix at which a live curve is finished. With None, no curve goes dormant.
    reaches : callable
        Says whether the last poll could read the folder that holds a file.
    """

    def __init__(self, contents: Contents, dormant_after: float | None, reaches: Callable[[str], bool]) -> None:
        self._contents = contents
        self._dormant_after = dormant_after
        self._reaches = reaches

        # `index` rebuilds these whenever a file changes.
        self._versions: dict[Series, list[Item]] = {}
        self._leading_series: dict[tuple[str, ...], Series] = {}  # by group and id, the curve's series that ends last
        self._newest_storms: list[Series] = []  # the storms that have the newest fix in their folder
        self._logged: set[str] = set()  # what has been said of the files' forecasts and ids, which is not said again

        self._offsets: dict[Series, FeedOffset] = {}
        self._unsettled: set[Series] = set()  # the series that may have something to send, now or when time passes
        self._shrunk_since: dict[Series, float] = {}  # when a series was first seen to have shrunk or vanished
        self._released: dict[str, list[Series]] = defaultdict(list)  # by file, the series whose items were removed
        self._last_released: list[Item] = []
        self._has_warned_of_ids = False

    def restore(self, stored: Stored) -> None:
        """Continue from the offsets in the stored state."""
        self._offsets = read_offsets(stored)
        self._unsettled = set(self._offsets)

    def offset_of(self, series: Series) -> FeedOffset | None:
        return self._offsets.get(series)

    def files_with_offsets(self) -> set[str]:
        return {offset.file for offset in self._offsets.values()}

    def drop(self, series: Series) -> Record | None:
        """Forget what was sent of a series. Return the record that deletes its offset, if it has one."""
        if self._offsets.pop(series, None) is None:
            return None
        self._unsettled.add(series)
        return offset_key(series), None

    def reset(self, group: str, live: Collection[str]) -> list[Record]:
        """Have a group's history and its `live` curves sent again. Return the records to store."""
        offsets = after_reset(self._offsets, group, live)
        self._offsets |= offsets
        self._unsettled |= offsets.keys() & self._versions.keys()
        return [(offset_key(series), offset) for series, offset in offsets.items()]

    def index(self, changed_files: Collection[str], live_messages: Iterable[Item]) -> list[Record]:
        """Sort all items into series, and mark the series that have changed as unsettled. Return records to store."""
        for name in changed_files:
            self._unsettled.update(self._released.pop(name, ()))
        items = [item for file in self._contents.files.values() for item in file.items]
        items, notes = without_crossovers([*items, *live_messages])
        curves, warnings = join_forecasts(items)
        if not self._has_warned_of_ids and (clashes := clashes_between_files([*self._last_released, *curves])):
            warnings += clashes
            self._has_warned_of_ids = True
        for text in sorted({*notes, *warnings} - self._logged):
            log.log(logging.INFO if text in notes else logging.WARNING, "%s", text)
        self._logged = {*notes, *warnings}

        versions: dict[Series, list[Item]] = defaultdict(list)
        for item in curves:
            versions[series_of(item)].append(item)
        for series, items in versions.items():
            if len(items) > 1 and items[-1].storm:  # These are snapshots of one storm in several files.
                items[:] = by_end(items)
            if items != self._versions.get(series):
                self._unsettled.add(series)
        self._unsettled |= self._versions.keys() - versions.keys()
        self._versions = dict(versions)
        self._find_newest()
        return self._follow_renames()

    def _find_newest(self) -> None:
        """Find the series of each curve that ends last, and the storms that end last in each folder."""
        ends = {series: items[-1].end or 0 for series, items in self._versions.items()}
        oldest_first = sorted(ends, key=ends.__getitem__)
        # In both dictionaries below, a later series overwrites an earlier one.
        self._leading_series = {series[:2]: series for series in oldest_first}
        storms = [series for series in oldest_first if self._versions[series][-1].storm]
        folders = {series: folder_of(self._versions[series][-1]) for series in storms}
        newest_end = {folders[series]: ends[series] for series in storms}
        self._newest_storms = [series for series in storms if ends[series] == newest_end[folders[series]]]

    def _vanished(self) -> list[Series]:
        return [series for series in self._unsettled if series not in self._versions]

    def _follow_renames(self) -> list[Record]:
        """Carry offsets over to a renamed file, so that its curves are not sent again."""
        vanished = {series[:2]: self._offsets[series] for series in self._vanished() if series in self._offsets}
        records: list[Record] = []
        for series in self._unsettled & self._versions.keys():
            offset = vanished.get(series[:2])
            if offset and series not in self._offsets and offset.digest in digests_of(self._versions[series]):
                self._offsets[series] = replace(offset, file=self._versions[series][-1].file)
                records.append((offset_key(series), self._offsets[series]))
        return records

    def updates(self, now: float) -> list[Update]:
        """Return the new versions of all unsettled series, in the order of the files, and advance their offsets."""
        if not self._unsettled:
            return []
        unsettled = [series for series in self._versions if series in self._unsettled]
        updates = [update for series in unsettled for update in self._updates_of(series, now)]
        self._release(series for series in unsettled if series not in self._unsettled)
        return updates

    def _release(self, settled: Iterable[Series]) -> None:
        """Free the items of the curves that can change only if their files do."""
        released: dict[str, list[Item]] = defaultdict(list)
        for series in settled:
            if not _is_live(self._versions[series][-1]):
                for item in self._versions.pop(series):
                    self._released[item.file].append(series)
                    released[item.file].append(item)
        for name, items in released.items():
            ids = set(map(id, items))  # An item has no hash.
            file = self._contents.files[name]
            file.items = [item for item in file.items if id(item) not in ids]
            self._last_released = items[:_MOST_COMPARED]

    def forget_vanished(self, now: float) -> list[Record]:
        """Delete the offsets of series that have been gone for long enough. Return the records to store."""
        records: list[Record] = []
        for series in self._vanished():
            is_stored = series in self._offsets
            if is_stored and (self._time_shrunk(series, now) < _SHRINK_WAIT or self._is_missing(series, now)):
                continue
            self._unsettled.remove(series)
            self._shrunk_since.pop(series, None)
            if self._offsets.pop(series, None):
                records.append((offset_key(series), None))
        return records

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
        return not (self._contents.is_up_to_date(item.file) and self._reaches(item.file))

    def _updates_of(self, series: Series, now: float) -> list[Update]:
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
        digests = digests_of(versions)

        # Find the first version to send.
        if sent and (first := count_sent(sent, digests)):
            if final and not sent.final:  # The last version must be sent as finished, even if it is unchanged.
                first = min(first, last)
        elif sent and _has_shrunk(newest, sent) and self._time_shrunk(series, now) < _SHRINK_WAIT:
            return []
        else:
            first = last if newest.storm else 0  # A storm's newest snapshot replaces all the earlier ones.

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
            self._offsets[series] = FeedOffset(
                digest=digests[index],
                index=index,
                start=item.start,
                end=item.end,
                final=finished,
                file=item.file,
                history=bool(item.message.reference),
                cut_off=cut_off,
            )
            record = offset_key(series), self._offsets[series]
            updates.append(Update(revised(item, final=None if finished else False), record))
        return updates

    def feed_state(self, now: float) -> tuple[FeedState, str]:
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
            if fault := self._contents.faults.get(item.file):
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
