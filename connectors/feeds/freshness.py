"""Whether a feed that answers is still being kept up."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from stormdepth.connectors.messages.channels import read_attributes
from stormdepth.connectors.readers.source import Item
from stormdepth.core.times import to_iso

STALE_AFTER = 12 * 3600  # agencies add a fix every 6 hours, and post it up to 3 hours late
_GALE = 34  # kt
_PAST_SEASON = 60 * 86400
OF_THE_PAST = "from a past season, as --dormant-after allows. The newest fix is of"

FeedState = Literal["active", "quiet", "stale", "unreachable"]


class FeedHealth(NamedTuple):
    """How the last poll went."""

    state: FeedState
    detail: str
    last_success: float | None
    unreadable: tuple[str, ...] = ()  # each such file, with the cause
    past_season: bool = False  # it is stale only because old storms are being kept live


def folder_of(item: Item) -> str:
    """Each of several feeds can freeze by itself."""
    return str(item.location["file"]).rpartition("/")[0]


def seems_cut_off(storm: Item) -> bool:
    """Whether its last fix gives no sign of an end. Agencies also stop at a depression that has been stronger."""
    if storm.spent or not storm.storm:
        return False
    channels = read_attributes(storm.message.channels, len(storm.message.times or ()), [])
    return channels is None or not (channels.wind[-1] < _GALE and (channels.wind > channels.wind[-1]).any())


def staleness(live: Sequence[Item], cut_off: Sequence[Item], now: float) -> str | None:
    """Why a feed is stale, if it is. `cut_off` are its folders' latest storms, if they went dormant while tropical."""
    for folder in sorted({folder_of(item) for item in (*live, *cut_off)}):
        own_live, own_cut_off = ([item for item in these if folder_of(item) == folder] for these in (live, cut_off))
        if why := _of_one_folder(own_live, own_cut_off, now):
            return why
    return None


def _of_one_folder(live: Sequence[Item], cut_off: Sequence[Item], now: float) -> str | None:
    if not live:
        return next(
            (
                f"{item.message.id} was still tropical at its last fix, of {to_iso(item.end)[:10]}, and no storm has "
                "had one since"
                for item in cut_off
                if item.end is not None and now - item.end > STALE_AFTER
            ),
            None,
        )
    age = now - max(item.end or now for item in live)
    if age > _PAST_SEASON:
        return f"{len(live)} live, {OF_THE_PAST} {to_iso(now - age)[:10]}"
    if age > STALE_AFTER and not all(item.spent for item in live):
        return f"{len(live)} live, but the newest fix is {age / 3600:.0f} hours old"
    return None
