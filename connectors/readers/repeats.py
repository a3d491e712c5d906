"""One storm under two ids, and two storms under one, within a file or across several."""

from collections import defaultdict
from collections.abc import Sequence

from msgspec.structs import replace

from stormdepth.connectors.messages.codec import lists_of
from stormdepth.connectors.transport import describe
from stormdepth.core.storms.basins import basin_at
from stormdepth.core.storms.identifiers import atcf_id, is_invest

from .source import Item, log
from .storms.labels import suffixes

_APART = 20 * 86400  # two tracks with so long between them are not two versions of one

Fixes = list[tuple[object, float, float]]


def _fixes(item: Item) -> Fixes:
    lists = lists_of(item.message)
    return list(zip(item.message.times or (), lists["lat"], lists["lon"], strict=True))


def without_crossovers(items: Sequence[Item]) -> list[Item]:
    """A storm that crosses into another basin is in both archives. It is kept under the one where it formed."""
    ends: dict[object, list[Item]] = defaultdict(list)
    for item in items:
        if item.storm and atcf_id(str(item.message.id)):
            fixes = _fixes(item)
            for end in {fixes[0], fixes[-1]}:
                ends[end].append(item)
    copies: dict[int, Item] = {}
    for found in (found for found in ends.values() if len({item.message.group for item in found}) > 1):
        kept = min(found, key=lambda item: (item.start, item.message.group != basin_at(*_fixes(item)[0][1:])))
        for item in found:
            own = _fixes(item)
            if item.message.group != kept.message.group and len(set(own) & set(_fixes(kept))) >= max(0.8 * len(own), 2):
                copies[id(item)] = kept
    for item in (item for item in items if id(item) in copies):
        own_copy = copies[id(item)].message
        log.info(
            "%s: %s is %s, which formed in %s", describe(item.location), item.message.id, own_copy.id, own_copy.group
        )
    return [item for item in items if id(item) not in copies]


def with_ids_of_their_own(items: Sequence[Item], earlier: Sequence[Item] = ()) -> list[Item]:
    """Storms of different times that have one id, as when each year has its file. Those of `earlier` keep theirs."""
    versions: dict[object, list[Item]] = defaultdict(list)
    for item in (*earlier, *items):
        if item.storm and not is_invest(str(item.message.id)):  # those are meant to be used again
            versions[item.message.group, item.message.id].append(item)
    renamed, fixed = dict[int, str](), {id(item) for item in earlier}
    for found in (found for found in versions.values() if len(found) > 1):
        storms: list[list[Item]] = []
        for item in sorted(found, key=lambda item: item.start or 0):
            if not storms or (item.start or 0) - max(other.end or 0 for other in storms[-1]) > _APART:
                storms.append([])
            storms[-1].append(item)
        if len(storms) > 1:
            ids = [f"{found[0].message.id}{suffix}" for suffix in suffixes([same[0].start or 0 for same in storms])]
            moved = [
                (own, same) for own, same in zip(ids, storms, strict=True) if not any(id(one) in fixed for one in same)
            ]
            renamed |= {id(item): own for own, same in moved for item in same}
            for own, same in moved[-1:]:
                where = describe(same[0].location)
                log.warning(
                    "%s: %s is also the id of a storm of another time; this one is kept as %s",
                    where,
                    found[0].message.id,
                    own,
                )
    return [
        item._replace(message=replace(item.message, id=renamed[id(item)])) if id(item) in renamed else item
        for item in items
    ]
