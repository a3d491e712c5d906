"""The last version that the watcher has sent of each curve in a table or a storm file, and of each live curve."""

import os
from collections.abc import Collection, Mapping, Sequence

import msgspec
from msgspec.structs import replace

from stormdepth.connectors.errors import Damaged
from stormdepth.connectors.messages.codec import encode, is_increment
from stormdepth.connectors.readers.source import Item
from stormdepth.connectors.transport import Key, Stored
from stormdepth.core.model import digest

from .playback import Identity, identity

# A series is the sequence of one curve's versions in one file. Its key is (group, id, file name). The snapshots of a
# storm can be ordered by their last fixes, so all its files form a single series, whose file name is "".
Series = tuple[str, ...]


class FeedOffset(msgspec.Struct, frozen=True, omit_defaults=True):
    """The last version of a series that was sent. This record is stored, so its fields cannot be renamed."""

    digest: str  # of the version's message
    index: int  # the version's position in its series
    end: float | None  # the time of its last sample, if it is dated
    final: bool  # whether it was sent as finished
    file: str = ""  # the path or URL that it came from
    history: bool = False  # whether it was marked as a reference
    cut_off: bool = False  # whether the storm went dormant with no sign that it was ending
    start: float | None = None  # the time of its first sample, if it is dated


def series_in(file: str, curve: Identity) -> Series:
    """Return the series of the versions that a file has of a curve."""
    return *curve, os.path.basename(file)


def series_of(item: Item) -> Series:
    return series_in("" if item.storm else item.file, identity(item.message))


def digests_of(versions: Sequence[Item]) -> list[str]:
    """Return each version's digest. An increment's digest covers the versions before it, so a change to any shows."""
    digests: list[str] = []
    for item in versions:
        previous = digests[-1] if digests and is_increment(item.message) else ""
        digests.append(digest(previous.encode() + encode(item.message)))
    return digests


def count_sent(offset: FeedOffset, digests: list[str]) -> int:
    """Return how many of a series' versions have been sent, or 0 if the last that was sent is not among them.

    If that version has moved, its last occurrence counts.
    """
    if digests[offset.index : offset.index + 1] == [offset.digest]:
        return offset.index + 1
    return len(digests) - digests[::-1].index(offset.digest) if offset.digest in digests else 0


def offset_key(series: Series) -> Key:
    """Return the key under which the offset of a series is stored."""
    return ("sent", *series)


def read_offsets(stored: Stored) -> dict[Series, FeedOffset]:
    """Decode the feed offsets among the state records, or raise Damaged."""
    try:
        return {
            key[1:]: msgspec.json.decode(value, type=FeedOffset) for key, value in stored.items() if key[0] == "sent"
        }
    except ValueError as error:
        raise Damaged("the stored state", f"the position in the feed: {error}") from None


def after_reset(offsets: Mapping[Series, FeedOffset], group: str, live: Collection[str]) -> dict[Series, FeedOffset]:
    """Return the offsets that change when a group is reset.

    Clearing an offset's digest makes the watcher send the curve again. That is done for the group's history and its
    live curves, but not for its other finished curves.

    Parameters
    ----------
    offsets : mapping
        The present offsets.
    group : str
        The group that is reset.
    live : collection of str
        The ids of the curves that were live in the group.
    """
    return {
        series: replace(offset, digest="")
        for series, offset in offsets.items()
        if series[0] == group and (offset.history or series[1] in live)
    }
