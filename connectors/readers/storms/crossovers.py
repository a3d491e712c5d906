"""Make one storm of a storm that crossed into another basin, and so has a track under each basin's id.

The second basin's track may be a copy of the first, a copy that goes on, or only the continuation.
"""

from collections.abc import Sequence
from functools import cached_property

import msgspec
from msgspec.structs import replace

from stormdepth.connectors.messages.channels import write_attributes
from stormdepth.connectors.messages.codec import lists_of
from stormdepth.connectors.readers.source import Item
from stormdepth.core.storms.basins import basin_at
from stormdepth.core.storms.identifiers import atcf_id

_NEIGHBOURS = [{"NA", "EP"}, {"EP", "WP"}, {"WP", "NI"}, {"SI", "SP"}, {"EP", "SP"}]  # A storm can cross between these.


class _Storm:
    """A track that has an ATCF id, and its place in a list of items."""

    def __init__(self, index: int, item: Item) -> None:
        self.index = index
        self.item = item
        self.start = item.start or 0
        self.end = item.end or 0

    @cached_property
    def fixes(self) -> list[tuple[object, float, float]]:
        """The time, latitude and longitude of each fix."""
        lists = lists_of(self.item.message)
        return list(zip(self.item.message.times or (), lists["lat"], lists["lon"], strict=True))

    def precedence(self) -> tuple[float, bool, float]:
        """The track that starts first is the original or, if both start together, that of the basin where it formed."""
        lists = lists_of(self.item.message)
        return self.start, self.item.message.group != basin_at(lists["lat"][0], lists["lon"][0]), -self.end

    def is_same_storm(self, later: "_Storm") -> bool:
        """Return whether a neighbouring basin's track mostly repeats this track, or takes over from its last fix."""
        if {self.item.message.group, later.item.message.group} not in _NEIGHBOURS:
            return False
        shared = set(self.fixes) & set(later.fixes)
        takes_over = later.end > self.end and {later.fixes[0], self.fixes[-1]} <= shared
        return takes_over or len(shared) >= max(0.8 * min(len(self.fixes), len(later.fixes)), 2)


def _continued(original: Item, later: Item) -> Item:
    """Return the original track with the fixes of the later track that come after its end."""
    own_times = original.message.times or []
    later_times = later.message.times or []
    first_new = sum(str(time) <= str(own_times[-1]) for time in later_times)  # ISO 8601 times sort as text.
    own, new = (msgspec.json.decode(item.message.channels or b"{}") for item in (original, later))
    attributes = {
        name: own.get(name, [None] * len(own_times)) + new.get(name, [None] * len(later_times))[first_new:]
        for name in own | new
    }
    lists = {
        field: own + lists_of(later.message)[field][first_new:] for field, own in lists_of(original.message).items()
    }
    message = replace(
        original.message,
        name=original.message.name or later.message.name,
        times=own_times + later_times[first_new:],
        channels=write_attributes(attributes),
        **lists,
    )
    # The item stays with the later file, because that is the file which is still being updated.
    return later._replace(message=message, start=original.start, rows=[*original.rows, *later.rows[first_new:]])


def without_crossovers(items: Sequence[Item]) -> tuple[list[Item], list[str]]:
    """Keep each storm once, with all its fixes, under the id of the basin where it formed.

    Returns
    -------
    items : list of Item
        The items in the same order, less the copies.
    notes : list of str
        A sentence for each copy.
    """
    storms = [_Storm(index, item) for index, item in enumerate(items) if item.storm and atcf_id(str(item.message.id))]
    kept = dict(enumerate(items))
    notes = []
    active: list[_Storm] = []
    for storm in sorted(storms, key=_Storm.precedence):
        active = [other for other in active if other.end >= storm.start]
        original = next((other for other in active if other.is_same_storm(storm)), None)
        if original is None:
            active.append(storm)
            continue
        message = original.item.message
        notes.append(f"{storm.item.message.id} is kept as {message.id}, since it formed in {message.group}")
        del kept[storm.index]
        if storm.end > original.end:
            kept[original.index] = _continued(original.item, storm.item)
            active[active.index(original)] = _Storm(original.index, kept[original.index])
    return list(kept.values()), list(dict.fromkeys(notes))
