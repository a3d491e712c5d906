"""Decide whether a feed is stale, which means that it still answers but is no longer being updated."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from stormdepth.connectors.messages.channels import read_attributes
from stormdepth.connectors.readers.source import Item
from stormdepth.core.storms.basins import BASINS
from stormdepth.core.times import to_iso

STALE_AFTER = 12 * 3600  # seconds. Agencies add a fix every 6 hours, and post it up to 3 hours late.
_GALE = 34  # kt. A system with weaker winds is a depression.
_PAST_SEASON_AFTER = 60 * 86400  # seconds since the newest fix
PAST_SEASON_TEXT = "from a past season, as --dormant-after allows"

FeedState = Literal["active", "quiet", "stale", "unreachable"]


class FeedHealth(NamedTuple):
    """The outcome of a feed's last poll."""

    state: FeedState
    detail: str
    last_success: float | None  # the wall-clock time of the last poll that reached the whole feed
    unreadable: tuple[str, ...] = ()  # for each file that cannot be used, its name and the cause
    past_season: bool = False  # whether the feed is stale only because old storms are being kept live
    damaged: tuple[str, ...] = ()  # for each file of which some rows cannot be used, its name and how many


def folder_of(item: Item) -> str:
    """Return the folder or URL that holds an item's file. Each folder is judged alone, since each can freeze alone."""
    return item.file.rpartition("/")[0]


def seems_cut_off(storm: Item) -> bool:
    """Return whether a storm's last fix gives no sign that the storm was ending.

    Agencies stop tracking a storm when it is no longer tropical, or when it has weakened to a depression.
    """
    if storm.spent or not storm.storm:
        return False
    attributes = read_attributes(storm.message.channels, len(storm.message.times or ()), [])
    if attributes is None:
        return True
    last_wind = attributes.wind[-1]
    weakened_to_depression = last_wind < _GALE and (attributes.wind > last_wind).any()
    return not weakened_to_depression


def staleness(live: Sequence[Item], cut_off: Sequence[Item], now: float) -> str | None:
    """Return why a feed is stale, or None if it is not.

    Parameters
    ----------
    live : sequence of Item
        The feed's live curves.
    cut_off : sequence of Item
        The storms that have the newest fix in their folder, and that went dormant with no sign of ending.
    now : float
        The wall-clock time.
    """
    for folder in sorted({folder_of(item) for item in (*live, *cut_off)}):
        live_here = [item for item in live if folder_of(item) == folder]
        cut_off_here = [item for item in cut_off if folder_of(item) == folder]
        cause = _live_staleness(live_here, now) if live_here else _cut_off_staleness(cut_off_here, now)
        if cause:
            return cause
    return None


def _live_staleness(live: Sequence[Item], now: float) -> str | None:
    age = now - max(item.end or now for item in live)
    newest = "newest fix" if any(item.storm or item.message.group in BASINS for item in live) else "newest sample"
    if age > _PAST_SEASON_AFTER:
        return f"{len(live)} live, {PAST_SEASON_TEXT}. The {newest} is of {to_iso(now - age)[:10]}"
    if age > STALE_AFTER and not all(item.spent for item in live):
        return f"{len(live)} live, but the {newest} is {age / 3600:.0f} hours old"
    return None


def _cut_off_staleness(cut_off: Sequence[Item], now: float) -> str | None:
    for item in cut_off:
        if item.end is not None and now - item.end > STALE_AFTER:
            return (
                f"{item.message.id} was still tropical at its last fix, of {to_iso(item.end)[:10]}, and no storm has "
                "had one since"
            )
    return None
