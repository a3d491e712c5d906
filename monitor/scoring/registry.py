"""The groups of one store: how they are restored, created and forgotten."""

from collections.abc import Callable
from functools import partial

import msgspec
from msgspec.structs import replace

from stormdepth.connectors import limits
from stormdepth.connectors.errors import Damaged
from stormdepth.connectors.messages.codec import decode
from stormdepth.connectors.transport import Key, Stored
from stormdepth.core.geometry.function import Function
from stormdepth.core.model import Curve
from stormdepth.core.reference.warm_start import Arrays
from stormdepth.monitor.judges.base import Progress
from stormdepth.monitor.judges.reporting import lifetime_maxima
from stormdepth.monitor.migrations import format1
from stormdepth.monitor.policy.admission import Admission
from stormdepth.monitor.policy.settings import Settings
from stormdepth.monitor.state.fair_queue import Identity
from stormdepth.monitor.state.records import CurveRecord, GroupRecord, read_records
from stormdepth.monitor.state.store import CurveStore
from stormdepth.monitor.state.views import Entry, WindowChange

from . import capacity
from .group import Group

LoadGroupDistances = Callable[[str, str, Arrays], bool]  # `LoadDistances`, with the group's name as a first argument.
RestoreProgress = Callable[[str, int], Progress]  # Given a group's name and size, return a callback for its restore.


class GroupRegistry:
    """Hold a `Group` for each open group of a `CurveStore`, and keep the two in step."""

    def __init__(self, settings: Settings, store: CurveStore) -> None:
        self.groups: dict[str, Group] = {}
        self.emptied: list[str] = []  # The groups that were forgotten. The loop takes them, to load their history.
        self._settings = settings
        self._store = store
        self._saved: dict[str, GroupRecord] = {}  # The groups' records as they were last committed.
        self._pairs_of_forgotten = 0

    @property
    def pairs(self) -> int:
        """The number of pairs of curves that have been aligned so far."""
        return self._pairs_of_forgotten + sum(group.shape.window.pairs for group in self.groups.values())

    def with_curves(self, name: str) -> Group | None:
        """Return a group, unless it holds no curve. An empty group is not bound to its earlier choices."""
        group = self.groups.get(name)
        return group if group and group.curves.entries else None

    def apply(self, group: Group, change: WindowChange) -> None:
        """Pass a change of the window to the group's judges, and store the calibration scores that result."""
        self._store.set_calibration(group.name, group.follow(change))

    def admit(self, curve: Curve) -> Group:
        """Return a curve's group, creating the group if need be. Raises Refusal before anything has changed."""
        name = curve.group
        group = self.with_curves(name)
        # A group whose curves all lack samples has not yet shown whether it holds one variable or several.
        is_undecided = group is not None and group.admission.dim is None and group.admission.has_same_fields(curve)
        # Finished curves outside the window do not bind a group to its geometry.
        if group and not is_undecided and (self._store.is_in_use(name) or group.admission.accepts(curve)):
            self._make_room(curve, group)
        else:
            self._make_room(curve, None)
            if group and not is_undecided:
                self.forget(name)
            group = self._create(name, GroupRecord((curve.geometry or Function).name))
        if curve.geometry:
            group.admission.admit(curve)
        return group

    def _make_room(self, curve: Curve, group: Group | None) -> None:
        """Check a curve against its group, or against a new group, and forget the idle groups if too many exist."""
        if curve.geometry is None:  # A deletion needs no room.
            return
        name = curve.group
        (group.admission if group else Admission(name, curve.geometry)).check(curve)
        idle = []
        if name not in self.groups and len(self.groups) >= limits.GROUPS and not self._settings.expects(name):
            idle = [other for other in self.groups if not self._store.is_in_use(other)]
            capacity.check_group_count(name, len(self.groups) - len(idle))
        capacity.check_curve(curve, group, self._store, self._settings)
        for other in idle:
            self.forget(other)

    def _create(self, name: str, record: GroupRecord) -> Group:
        self._discard(name)
        group = self.groups[name] = Group(name, record, self._settings.rules(name), self._store.open_group(name))
        return group

    def forget(self, name: str) -> None:
        """Forget a group's choices and its curves. The store keeps the curves' records."""
        self._store.close_group(name)
        self._discard(name)
        self.emptied.append(name)

    def _discard(self, name: str) -> None:
        if group := self.groups.pop(name, None):
            self._pairs_of_forgotten += group.shape.window.pairs

    def changed_records(self, names: set[str]) -> dict[Key, object]:
        """Return the records of these groups that differ from what was last returned. None deletes a record."""
        changes: dict[Key, object] = {}
        for name in names:
            if name not in self.groups:
                if self._saved.pop(name, None):
                    changes["group", name] = None
            elif (record := self.groups[name].record()) != self._saved.get(name):
                changes["group", name] = self._saved[name] = record
        return changes

    def restore(
        self, stored: Stored, progress: RestoreProgress | None, load_distances: LoadGroupDistances | None
    ) -> dict[str, list[Entry]]:
        """Rebuild the groups and their windows. Return, by group, the references for which there is no longer room.

        Raises Damaged.
        """
        self._saved, records = read_records(stored)
        for name, record in self._saved.items():
            try:
                self._create(name, format1.upgrade_group(record))
            except (ValueError, KeyError) as error:
                raise Damaged("the stored state", f"{name}: {error}") from None
        oldest_first = sorted(records, key=lambda key: records[key].order)
        self._store.restore(self._decode(key, format1.upgrade_curve(records.pop(key))) for key in oldest_first)
        dropped = {}
        for name, group in self.groups.items():
            self._add_missing_maxima(group)
            if entries := self._store.restore_window(name, group.rules.window):
                dropped[name] = entries
            group.shape.load_distances = partial(load_distances, name) if load_distances else None
            calibration = group.fill(progress(name, len(group.curves.references)) if progress else None)
            self._store.set_calibration(name, calibration)
        return dropped

    def _add_missing_maxima(self, group: Group) -> None:
        """Work out the maxima of the learned storms that are held whole, which formats 1 and 2 did not store."""
        for curve, record in list(group.curves.entries.values()):
            if record.learned and record.maxima is None and (maxima := lifetime_maxima(curve)):
                self._store.set_maxima((group.name, curve.id), maxima)

    def _decode(self, key: Identity, record: CurveRecord) -> tuple[Identity, CurveRecord, Curve | None]:
        """Decode the curve that a stored record holds, if it holds one. Raises Damaged."""
        if record.detail is None:
            return key, record, None
        try:
            curve = decode(bytes(record.detail.message))
            if key[0] not in self.groups:
                raise ValueError("its group has no record")
            if (curve.group, curve.id) != key:
                raise ValueError("its key is not that of its message")
        except (ValueError, KeyError) as error:
            raise Damaged("the stored state", f"{'/'.join(key)}: {error}") from None
        # The record shares the curve's copy of the message, so that the stored bytes can be freed.
        return key, replace(record, detail=replace(record.detail, message=msgspec.Raw(curve.raw))), curve
