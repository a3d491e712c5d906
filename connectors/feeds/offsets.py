"""The watcher's position in its feed: what it has sent of each curve."""

from collections.abc import Collection, Mapping

import msgspec
from msgspec.structs import replace

from stormdepth.connectors.errors import Damaged
from stormdepth.connectors.transport import Stored

# One curve's versions in one file: its group, its id and the file's name. A storm's snapshots can be put in
# order by their fixes, so all its files make one series, with "" for the name.
Series = tuple[str, ...]


class FeedOffset(msgspec.Struct, frozen=True, omit_defaults=True):
    """The last version of a curve that was sent."""

    digest: str
    index: int
    end: float | None
    final: bool
    file: str = ""
    history: bool = False
    cut_off: bool = False  # it went dormant with no sign that it was over


def read_offsets(stored: Stored) -> dict[Series, FeedOffset]:
    try:
        return {
            key[1:]: msgspec.json.decode(value, type=FeedOffset) for key, value in stored.items() if key[0] == "sent"
        }
    except ValueError as error:
        raise Damaged("the stored state", f"the position in the feed: {error}") from None


def after_reset(marks: Mapping[Series, FeedOffset], group: str, live: Collection[str]) -> dict[Series, FeedOffset]:
    """The marks that change, so that a group's history and the curves that were `live` are sent again, and no other."""
    return {
        key: replace(sent, digest="")
        for key, sent in marks.items()
        if key[0] == group and (sent.history or key[1] in live)
    }
