"""Resolve one storm that appears under two ids, and two storms that share an id, within a file or across files.

An item cannot be hashed, so the dictionaries in this module are keyed by `id(item)`.
"""

from collections import defaultdict
from collections.abc import Sequence

from msgspec.structs import replace

from stormdepth.connectors.messages.codec import lists_of
from stormdepth.connectors.transport import describe
from stormdepth.core.storms.basins import basin_at
from stormdepth.core.storms.identifiers import atcf_id, is_invest

from .source import Item, log
from .storms.labels import suffixes

_MAX_GAP = 20 * 86400  # seconds. Two tracks with a longer gap between them are not versions of the same storm.


def _fixes(item: Item) -> list[tuple[object, float, float]]:
    """Return the time, latitude and longitude of each fix."""
    lists = lists_of(item.message)
    return list(zip(item.message.times or (), lists["lat"], lists["lon"], strict=True))


def _formed_in_own_group(item: Item) -> bool:
    _, lat, lon = _fixes(item)[0]
    return item.message.group == basin_at(lat, lon)


def _is_copy(item: Item, original: Item) -> bool:
    """Return whether a track is in another group than the original, and shares most of its fixes with it."""
    if item.message.group == original.message.group:
        return False
    fixes = _fixes(item)
    return len(set(fixes) & set(_fixes(original))) >= max(0.8 * len(fixes), 2)


def without_crossovers(items: Sequence[Item]) -> list[Item]:
    """Remove the second copy of each storm that crossed into another basin and so is in both basins' archives.

    The copy that is kept starts first or, if both start together, is filed under the basin where the storm formed.
    """
    by_end_fix: dict[object, list[Item]] = defaultdict(list)  # Two copies share their first or their last fix.
    for item in items:
        if item.storm and atcf_id(str(item.message.id)):
            fixes = _fixes(item)
            for fix in {fixes[0], fixes[-1]}:
                by_end_fix[fix].append(item)
    original_of: dict[int, Item] = {}
    for candidates in by_end_fix.values():
        if len({item.message.group for item in candidates}) < 2:
            continue
        original = min(candidates, key=lambda item: (item.start, not _formed_in_own_group(item)))
        for item in candidates:
            if _is_copy(item, original):
                original_of[id(item)] = original
    for item in items:
        if id(item) in original_of:
            kept = original_of[id(item)].message
            log.info("%s: %s is %s, which formed in %s", describe(item.location), item.message.id, kept.id, kept.group)
    return [item for item in items if id(item) not in original_of]


def _split_into_storms(items: list[Item]) -> list[list[Item]]:
    """Divide tracks that share an id at the long gaps in time. Each list in the result is the versions of one storm."""
    storms: list[list[Item]] = []
    for item in sorted(items, key=lambda item: item.start or 0):
        if not storms or (item.start or 0) - max(other.end or 0 for other in storms[-1]) > _MAX_GAP:
            storms.append([])
        storms[-1].append(item)
    return storms


def with_ids_of_their_own(items: Sequence[Item], earlier: Sequence[Item] = ()) -> list[Item]:
    """Add a date to the ids of different storms that share an id, as happens when each year has its own file.

    Parameters
    ----------
    items : sequence of Item
        The items whose ids may change.
    earlier : sequence of Item, optional
        Items that are already in use. Their storms keep their ids, also where those storms appear in `items`.

    Returns
    -------
    list of Item
        The `items`, in the same order.
    """
    by_identity: dict[object, list[Item]] = defaultdict(list)
    for item in (*earlier, *items):
        if item.storm and not is_invest(str(item.message.id)):  # The ids of invests are meant to be used again.
            by_identity[item.message.group, item.message.id].append(item)
    in_use = {id(item) for item in earlier}
    new_ids: dict[int, str] = {}
    for namesakes in by_identity.values():
        storms = _split_into_storms(namesakes)
        if len(storms) < 2:
            continue
        shared_id = namesakes[0].message.id
        starts = [versions[0].start or 0 for versions in storms]
        last_renamed = None
        for suffix, versions in zip(suffixes(starts), storms, strict=True):
            if not any(id(item) in in_use for item in versions):
                new_ids |= {id(item): f"{shared_id}{suffix}" for item in versions}
                last_renamed = versions[0]
        if last_renamed:
            log.warning(
                "%s: %s is also the id of a storm of another time; this one is kept as %s",
                describe(last_renamed.location),
                shared_id,
                new_ids[id(last_renamed)],
            )
    return [
        item._replace(message=replace(item.message, id=new_ids[id(item)])) if id(item) in new_ids else item
        for item in items
    ]
