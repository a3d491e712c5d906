"""The one owner of every curve's state: its record, its position in a window and its calibration scores."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from stormdepth.connectors import limits
from stormdepth.connectors.transport import Key
from stormdepth.core.model import Curve
from stormdepth.monitor.policy import frozen
from stormdepth.monitor.policy.settings import Rules

from .fair_queue import FairQueue, Identity
from .group_state import GroupState
from .lifetimes import Lifetimes
from .records import CurveRecord, LifetimeMaxima
from .retention import Retention, is_worth_holding
from .views import Entry, GroupCurves, WindowChange
from .window_order import former_position, index_for_history

# The room that is opened between two positions, so that a run of history can be inserted without moving others again.
_POSITION_GAP = 2**20

NewCalibration = Mapping[str, Mapping[str, float]]  # Calibration scores by finding, and then by id.


class Placement(NamedTuple):
    """Where the store put a curve. All but `change` are fields for the curve's next record."""

    position: int | None
    learned: bool
    former_position: int | None = None
    change: WindowChange = WindowChange()


class CurveStore:
    """Hold what is known about each id, and note every change for the next commit.

    A curve is held whole while it is a reference, while it is live, and for a while after it has alerted. After that
    only its record is kept, so that a repeat or a stale revision is still recognised. The oldest records are
    forgotten at `limits.REMEMBERED_IDS`.

    The store knows nothing of judges. A method that changes a window returns a `WindowChange`, which the caller must
    pass to the group.
    """

    def __init__(self) -> None:
        self._groups: dict[str, GroupState] = {}
        self._retention = Retention()
        self._records_only: FairQueue[CurveRecord] = FairQueue(lambda _: 1)  # The curves that are not held whole.
        self._lifetimes: dict[str, Lifetimes] = {}  # An index of the records' maxima, by group.
        self._counter = 0
        self._changes: dict[Key, object] = {}
        self._changed_groups: set[str] = set()
        self._displaced: Counter[str] = Counter()

    # Reading

    def entry(self, key: Identity) -> Entry | None:
        """Return a curve with its record, if the curve is held whole."""
        group = self._groups.get(key[0])
        return group.entries.get(key[1]) if group else None

    def record(self, key: Identity) -> CurveRecord | None:
        entry = self.entry(key)
        return entry.record if entry else self._records_only.get(key)

    def records_of(self, name: str) -> dict[str, CurveRecord]:
        """Return all the records of one group, by id."""
        entries = self._groups[name].entries if name in self._groups else {}
        return {**self._records_only.of(name), **{identifier: entry.record for identifier, entry in entries.items()}}

    @property
    def live(self) -> Collection[Identity]:
        """The live curves of all groups, least recently changed first."""
        return self._retention.live

    def live_ids(self, name: str) -> Collection[str]:
        return self._retention.live_by_group.of(name).keys()

    @property
    def total_bytes(self) -> int:
        """The estimated memory of all references and live curves, and of the distances between the references."""
        return self._retention.bytes.total + self._retention.distance_bytes

    def group_bytes(self, name: str) -> int:
        return self._retention.bytes.total_of(name) + self._retention.distance_bytes_of(name)

    def curve_bytes(self, key: Identity) -> int:
        return self._retention.bytes.get(key) or 0

    def is_in_use(self, name: str) -> bool:
        """Return whether a group has a reference or a live curve."""
        return self.group_bytes(name) > 0

    def has_room_to_return(self, history: Curve, record: CurveRecord, rules: Rules) -> bool:
        """Return whether a curve that has left its window is late enough to enter the window again."""
        group = self._groups.get(history.group)
        return group is None or index_for_history(group, rules.window, history, former_position(record)) is not None

    # Committing

    def drain(self) -> tuple[dict[Key, object], set[str]]:
        """Return the records that have changed since the last call, and the names of the groups that have changed."""
        drained = (self._changes, self._changed_groups)
        self._changes = {}
        self._changed_groups = set()
        return drained

    def drain_displaced(self) -> Counter[str]:
        """Return, by group, how many curves of history the monitored curves have pushed out since the last call."""
        displaced = self._displaced
        self._displaced = Counter()
        return displaced

    # Groups

    def open_group(self, name: str) -> GroupCurves:
        """Return a read-only view of a group's curves. A group must be open before it can hold a curve."""
        self._changed_groups.add(name)
        if name not in self._groups:
            self._groups[name] = GroupState(self._lifetimes.setdefault(name, Lifetimes()))
        return self._groups[name]

    def close_group(self, name: str) -> None:
        """Let go of a group's curves. Their records remain."""
        for identifier in list(self._groups[name].entries if name in self._groups else ()):
            self.release((name, identifier))
        self._groups.pop(name, None)
        self._drop_unused_lifetimes(name)
        self._changed_groups.add(name)

    def restore(self, entries: Iterable[tuple[Identity, CurveRecord, Curve | None]]) -> None:
        """Take up stored records, which must come sorted by `order`. Call `restore_window` for each group next."""
        for key, record, curve in entries:
            self._counter = max(self._counter, record.order)
            self._insert(key, record, curve)
            self._index_maxima(key, record)
        self._trim()

    def restore_window(self, name: str, capacity: int) -> list[Entry]:
        """Rebuild a window from the restored records. Return the oldest references, if they no longer fit."""
        entries = [entry for entry in self._groups[name].entries.values() if entry.record.position is not None]
        entries.sort(key=lambda entry: entry.record.position or 0)
        dropped = entries[:-capacity]
        for entry in dropped:
            self._record_eviction((name, entry.curve.id))
        self.load_window(name, entries[-capacity:])
        return dropped

    def load_window(self, name: str, references: Iterable[Entry]) -> None:
        """Fill an empty window, oldest reference first, with the calibration scores that the records hold."""
        group = self._groups[name]
        for curve, record in references:
            group.add_reference(curve)
            for finding, score in (record.calibration_scores or {}).items():
                group.calibration(finding).put(curve.id, score)

    def load_maxima(self, name: str, maxima: Mapping[str, LifetimeMaxima]) -> None:
        """Give an open group the maxima of storms that have no record here. Nothing is stored."""
        for identifier, storm in maxima.items():
            self._lifetimes[name].put(identifier, storm)

    # Records

    def next_order(self) -> int:
        """Return a number that is higher than the `order` and the `position` of every record so far."""
        self._counter += 1
        return self._counter

    def write(self, key: Identity, record: CurveRecord, curve: Curve | None) -> None:
        """Replace what is known about an id. The curve itself is held only if it is needed."""
        self._remove(key)
        if curve is None or not is_worth_holding(Entry(curve, record)):
            curve = None
            record = replace(record, detail=None)
        elif record.position is not None:
            record = replace(record, calibration_scores=self._groups[key[0]].calibration_scores_of(key[1]))
        self._insert(key, record, curve)
        self._note_change(key, record)
        self._trim()

    def release(self, key: Identity) -> None:
        """Let go of a curve that is not in its window, and keep its record."""
        record = self._groups[key[0]].entries[key[1]].record
        self.write(key, replace(record, order=self.next_order()), None)

    def forget(self, key: Identity) -> None:
        """Delete an id's record. If the curve is a reference, its group must be closed next."""
        self._remove(key)
        self._note_change(key, None)

    def set_revision(self, key: Identity, revision: float | None) -> None:
        self._amend(key, revision=revision)

    def set_waiting(self, key: Identity, samples: tuple[msgspec.Raw, ...], seen: float) -> None:
        """Replace the samples that wait for a live curve's next score. The curve counts as changed at `seen`."""
        curve, record = self._groups[key[0]].entries[key[1]]
        assert record.detail is not None
        detail = replace(record.detail, waiting=samples, seen=seen)
        self.write(key, replace(record, order=self.next_order(), detail=detail), curve)

    def set_maxima(self, key: Identity, maxima: LifetimeMaxima | None) -> None:
        self._amend(key, maxima=maxima)

    def set_calibration(self, name: str, scores: NewCalibration) -> None:
        """Store the calibration scores that a group's judges have worked out for its references."""
        group = self._groups[name]
        for finding, by_id in scores.items():
            for identifier, score in by_id.items():
                group.calibration(finding).put(identifier, score)
                # A curve that is just entering has no position in its record yet. `write` adds its scores.
                entry = group.entries.get(identifier)
                if entry and entry.record.position is not None:
                    self._amend((name, identifier), calibration_scores=group.calibration_scores_of(identifier))

    # Windows

    def place(self, curve: Curve, old: CurveRecord, rules: Rules, rank: int | None = None) -> Placement:
        """Put a new version of a curve into its window or take it out, as the rules require.

        The caller must then `write` a record that has the returned fields. For `rank`, see `former_position`.
        """
        group = self._groups[curve.group]
        belongs = rules.learns(curve)
        if old.position is not None:
            if belongs or (rules.frozen and frozen.is_same_curve(curve, group.references[curve.id])):
                group.add_reference(curve)
                return Placement(old.position, learned=True, change=WindowChange(entered=curve))
            group.remove_reference(curve.id)
            return Placement(None, learned=False, change=WindowChange(left=curve.id))
        if not belongs:
            return Placement(None, learned=False)
        if curve.version.reference:
            return self.place_history(curve, old, rules, rank)
        if old.learned:  # A monitored curve has one turn in the window. A revision does not give it another.
            return Placement(None, learned=True, former_position=old.former_position)
        return self._enter(curve, len(group.references), None, rules.window)

    def place_history(self, curve: Curve, old: CurveRecord, rules: Rules, rank: int | None = None) -> Placement:
        """Insert a curve where its dates or its former position put it, if there is room. See `place`."""
        former = former_position(old, rank)
        index = index_for_history(self._groups[curve.group], rules.window, curve, former)
        if index is None:
            return Placement(None, learned=True, former_position=self.next_order() if former is None else former)
        return self._enter(curve, index, former, rules.window)

    def replace_reference(self, curve: Curve) -> WindowChange:
        """Swap a reference for a fuller version of the same curve. Its digests, score and position stay."""
        key = (curve.group, curve.id)
        group = self._groups[curve.group]
        detail = group.entries[curve.id].record.detail
        assert detail is not None
        group.add_reference(curve)
        self._amend(key, curve, detail=replace(detail, message=msgspec.Raw(curve.raw)), calibration_scores=None)
        return WindowChange(entered=curve)

    def evict(self, key: Identity) -> WindowChange:
        """Take a reference out of its window, and remember the position that it had."""
        self._groups[key[0]].remove_reference(key[1])
        self._record_eviction(key)
        return WindowChange(left=key[1])

    def vacate(self, key: Identity) -> WindowChange:
        """Take a reference out of its window and free its id for another curve. Only the episode is remembered."""
        group = self._groups[key[0]]
        episode = group.entries[key[1]].record.episode
        group.remove_reference(key[1])
        self.write(key, CurveRecord(self.next_order(), digest="", episode=episode, excused=()), None)
        return WindowChange(left=key[1])

    def _enter(self, curve: Curve, index: int, former: int | None, capacity: int) -> Placement:
        """Insert a curve at an index of its window. If the window is full, evict the oldest reference first."""
        group = self._groups[curve.group]
        left = None
        if len(group.references) == capacity:
            oldest = next(iter(group.references.values()))
            if oldest.version.reference and not curve.version.reference:
                self._displaced[curve.group] += 1
            left = self.evict((curve.group, oldest.id)).left
            index -= 1
        if former is None and index == len(group.references):
            position = self.next_order()
        else:
            position = self._position_at(curve.group, index, former)
        group.add_reference(curve, index)
        return Placement(position, learned=True, change=WindowChange(left, curve))

    def _position_at(self, name: str, index: int, former: int | None) -> int:
        """Return a position between those of the references round an index, preferring the `former` position."""
        group = self._groups[name]
        identifiers = list(group.references)
        before = group.position_of(identifiers[index - 1]) if index else None
        after = group.position_of(identifiers[index]) if index < len(identifiers) else None
        if former is not None and (before is None or before < former) and (after is None or former < after):
            return former
        if after is None:
            return self.next_order()
        if before is None:
            return after - _POSITION_GAP
        if before + 1 == after:  # No number is free, so all the earlier references move down.
            for identifier in identifiers[:index]:
                self._amend((name, identifier), position=group.position_of(identifier) - _POSITION_GAP)
            before -= _POSITION_GAP
        return before + 1

    def _record_eviction(self, key: Identity) -> None:
        record = self._groups[key[0]].entries[key[1]].record
        changes = {"position": None, "calibration_scores": None, "former_position": record.position}
        if self._retention.keeps_finished(key):
            self._amend(key, None, **changes)
        else:
            self.write(key, replace(record, order=self.next_order(), **changes), None)

    # Bookkeeping

    def _amend(self, key: Identity, curve: Curve | None = None, **changes: object) -> None:
        """Change fields of a record, and optionally its curve, without making it the newest record."""
        if entry := self.entry(key):
            record = replace(entry.record, **changes)
            entry = self._groups[key[0]].entries[key[1]] = Entry(curve or entry.curve, record)
            if curve or "position" in changes:
                self._retention.update_bytes(key, entry)
        else:
            record = replace(self._records_only.of(key[0])[key[1]], **changes)
            self._records_only.put(key, record)
        self._note_change(key, record)

    def _insert(self, key: Identity, record: CurveRecord, curve: Curve | None) -> None:
        if curve is None:
            self._records_only.put(key, record)
        else:
            entry = self._groups[key[0]].entries[key[1]] = Entry(curve, record)
            self._retention.add(key, entry)

    def _remove(self, key: Identity) -> None:
        if self.entry(key):
            del self._groups[key[0]].entries[key[1]]
            self._retention.remove(key)
        else:
            self._records_only.discard(key)

    def _trim(self) -> None:
        """Enforce the limits on finished curves that are held whole, and on records."""
        while key := self._retention.pop_excess():
            if self._groups[key[0]].entries[key[1]].record.position is None:
                self.release(key)
        while self._records_only.total > limits.REMEMBERED_IDS:
            key = self._records_only.evict()
            self._changes["curve", *key] = None
            self._index_maxima(key, None)

    def _index_maxima(self, key: Identity, record: CurveRecord | None) -> None:
        name, identifier = key
        if record and record.maxima:
            self._lifetimes.setdefault(name, Lifetimes()).put(identifier, record.maxima)
        elif name in self._lifetimes:
            self._lifetimes[name].discard(identifier)
            self._drop_unused_lifetimes(name)

    def _drop_unused_lifetimes(self, name: str) -> None:
        if name not in self._groups and name in self._lifetimes and not self._lifetimes[name].by_id:
            del self._lifetimes[name]

    def _note_change(self, key: Identity, record: CurveRecord | None) -> None:
        self._changes["curve", *key] = record
        self._changed_groups.add(key[0])
        self._index_maxima(key, record)
