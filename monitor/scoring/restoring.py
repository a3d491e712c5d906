"""From the stored records to the groups, with their windows rebuilt."""

from collections.abc import Callable
from functools import partial

import msgspec
from msgspec.structs import replace

from stormdepth.connectors.errors import Damaged
from stormdepth.connectors.messages.codec import decode
from stormdepth.connectors.transport import Stored
from stormdepth.core.model import Curve
from stormdepth.core.reference.warm_start import Arrays
from stormdepth.monitor.judges.base import Progress
from stormdepth.monitor.policy.settings import Settings
from stormdepth.monitor.state.fair_queue import Identity
from stormdepth.monitor.state.records import CurveRecord, GroupRecord, read_records
from stormdepth.monitor.state.store import CurveStore

from .group import Entry, Group

Recalls = Callable[[str, str, Arrays], bool]  # a `LoadDistances`, for any group
Watcher = Callable[[str, int], Progress]  # is told of a group and its size, and gives the way to follow its restore


def _curve(key: Identity, record: CurveRecord, group: Group | None) -> Curve | None:
    if record.detail is None:
        return None
    curve = decode(bytes(record.detail.message))
    if group is None or (curve.group, curve.id) != key:
        raise ValueError("its key is not that of its message" if group else "its group has no record")
    return curve


def restore(
    stored: Stored,
    settings: Settings,
    groups: dict[str, Group],
    known: CurveStore,
    watcher: Watcher | None,
    recall: Recalls | None,
) -> tuple[dict[str, GroupRecord], dict[str, list[Entry]]]:
    """Fill `groups` and `known`. Returns the groups' records, and by group the members that no longer have room."""
    saved, records = read_records(stored)
    key: tuple[str, ...] = ()
    try:
        for name, group_record in saved.items():
            key, groups[name] = (name,), Group(name, group_record, settings.rules(name))
        for key, record in sorted(records.items(), key=lambda pair: pair[1].order):
            if (curve := _curve(key, record, groups.get(key[0]))) and record.detail:  # hold one copy of the message
                record = replace(record, detail=replace(record.detail, message=msgspec.Raw(curve.raw)))
            known.restore(key, record, curve)
    except (ValueError, KeyError) as error:
        raise Damaged("the stored state", f"{'/'.join(key)}: {error}") from None
    known.trim()
    dropped = {}
    for name, group in groups.items():
        members = [entry for entry in group.entries.values() if entry.record.entered is not None]
        members.sort(key=lambda entry: entry.record.entered or 0)
        if spare := members[: -group.rules.window]:
            dropped[name], members = spare, members[len(spare) :]
        for entry in spare:
            known.evict((name, entry.curve.id))
        group.shape.recall = recall and partial(recall, name)
        group.restore(members, watcher(name, len(members)) if watcher else None)
    known.touched |= groups.keys()
    return saved, dropped
