"""Turn a feed's changing files into messages, sending only what is new and never what is half-written.

`contents` parses the files that have changed. `message_files` finds the new messages in files of JSON messages, and
`series` finds the changed curves in all other files. This module puts the two in order, and reports the feed's health.
"""

import logging
import time
from collections.abc import Callable, Collection, Iterable, Sequence

from stormdepth.connectors.errors import Refusal, Unavailable
from stormdepth.connectors.readers.source import Item
from stormdepth.connectors.transport import Envelope, Key, Record, Stored

from .contents import Contents
from .freshness import PAST_SEASON_TEXT, FeedHealth, FeedState
from .message_files import Arrival, MessageFiles
from .offsets import after_reset, offset_key, read_offsets
from .playback import Selection, envelope, identity, in_order
from .sent_messages import note_reset, read_sent_messages
from .series import SeriesTracker, Update
from .sources.base import Feed, longer_pause

log = logging.getLogger("stormdepth.feed")

_ACTIVE_FOR = 600  # A feed counts as active for this many seconds after a log has grown.


def _storing(records: Iterable[Record]) -> list[Envelope]:
    """Return envelopes that send no message, and only store or delete a record."""
    return [Envelope(None, {}, record) for record in records]


def reset_stored(stored: Stored, group: str, live: Collection[str]) -> dict[Key, object]:
    """Return the records with which `Watcher.reset` would change the state of a daemon that is not running."""
    offsets = after_reset(read_offsets(stored), group, live)
    lists, _ = read_sent_messages(stored)
    return {offset_key(series): offset for series, offset in offsets.items()} | dict(note_reset(lists, group, live))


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
        self._series = SeriesTracker(self._contents, dormant_after, feed.reaches)
        self._messages = MessageFiles(selection, self._series)
        self._clock = clock
        self._active_until = 0.0

    def restore(self, stored: Stored) -> None:
        """Continue from the stored state."""
        self._series.restore(stored)
        self._feed.resume(self._messages.restore(stored))

    def reset(self, group: str, live: Collection[str]) -> dict[Key, object]:
        """Make the next poll send a group's history and its `live` curves again. Return the records to store."""
        lists = self._messages.lists.present
        self._feed.read_again(list(lists))
        self._contents.forget_digests(lists)
        return dict([*self._series.reset(group, live), *note_reset(lists.values(), group, live)])

    def close(self) -> None:
        self._feed.close()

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
        changes = self._contents.update(listing, now)
        live_before = list(self._messages.live.values())
        # Blocks that a crash has left behind are deleted first, because a new list may take their number.
        envelopes = _storing(self._messages.lists.take_deletions())
        arrivals = self._messages.read(changes.texts, self._contents.files, self._feed.changing)
        envelopes += _storing(arrivals.before)
        live = list(self._messages.live.values())
        if changes.files or live != live_before:
            envelopes += _storing(self._series.index(changes.files, live))
        envelopes += self._in_order(self._series.updates(now), arrivals.messages)
        envelopes += _storing(arrivals.after())
        envelopes += _storing(self._series.forget_vanished(now))
        if any(texts.messages and not texts.from_start for texts in changes.texts):
            self._active_until = now + _ACTIVE_FOR
        if self._feed.fault:
            self._set_health("unreachable", self._feed.fault, last_success)
        else:
            self._messages.lists.forget_unused(self._contents.files, now)
            self._set_health(*self._feed_state(now), now)
        return envelopes + _storing(self._messages.lists.take_deletions())

    def _in_order(self, updates: Sequence[Update], arrivals: Sequence[Arrival]) -> list[Envelope]:
        """Return the envelopes of one poll, with the dated curves in the order in which they end."""
        # A live curve's last message is among the updates, where it may have gained a forecast. It keeps its place.
        live_updates = {identity(update.item.message): update.item for update in updates if update.item.verbatim}
        # An item has no hash, so these two are keyed by `id(item)`.
        offsets = {id(update.item): update.record for update in updates}
        messages: dict[int, Arrival] = {}
        items = [update.item for update in updates if not update.item.verbatim]
        others: list[Arrival] = []
        for arrival in arrivals:
            item = arrival.content
            if not isinstance(item, Item):
                others.append(arrival)
            elif self._messages.live.get(key := identity(item.message)) is item:
                items += filter(None, [live_updates.pop(key, None)])
                others.append(arrival)
            else:
                messages[id(item)] = arrival
                items.append(item)
        items = [*live_updates.values(), *items]  # These curves have gone dormant, or have got a new forecast.
        envelopes = [envelope(item, offsets.get(id(item)) or messages[id(item)].record()) for item in in_order(items)]
        for arrival in others:
            refusal = arrival.content if isinstance(arrival.content, Refusal) else None
            envelopes.append(Envelope(refusal, arrival.location, arrival.record()))
        return envelopes

    def _feed_state(self, now: float) -> tuple[FeedState, str]:
        """Return the state of a feed that has answered, and a phrase that explains it."""
        if self._feed.overflow:
            return "stale", self._feed.overflow
        state, detail = self._series.feed_state(now)
        if state == "quiet" and now < self._active_until:
            return "active", "a file of messages is growing"
        return state, detail

    def _set_health(self, state: FeedState, detail: str, last_success: float | None) -> None:
        """Record the outcome of a poll, and log it if the state has changed."""
        if not self.health or state != self.health.state:
            level = logging.WARNING if state in ("stale", "unreachable") else logging.INFO
            log.log(level, "The feed %s is %s: %s", self._feed.name, state, detail)
        unreadable = tuple(self._contents.faults.values())
        damaged = tuple(self._contents.damage.values())
        self.health = FeedHealth(state, detail, last_success, unreadable, PAST_SEASON_TEXT in detail, damaged)
