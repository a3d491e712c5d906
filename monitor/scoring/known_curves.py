"""What is remembered about each id, and for how long. It notes every change, for the next commit."""

from collections import OrderedDict

from msgspec.structs import replace

from stormdepth.connectors import limits
from stormdepth.connectors.transport import Key
from stormdepth.core.model import Curve

from .group import Entry, Group
from .records import CurveRecord

KEPT_ALERTS = 1000  # finished curves kept whole after an alert, for their pages and their metrics

Identity = tuple[str, str]


class KnownCurves:
    """A curve is held whole while it is in a window, live or lately alerting. After that only its record is left."""

    def __init__(self, groups: dict[str, Group]) -> None:
        self.changes: dict[Key, object] = {}
        self.touched: set[str] = set()  # groups
        self.live: OrderedDict[Identity, None] = OrderedDict()  # each of these is oldest first
        self._alerted: OrderedDict[Identity, None] = OrderedDict()
        self._past: OrderedDict[Identity, CurveRecord] = OrderedDict()
        self._groups, self._counter = groups, 0

    def tick(self) -> int:
        self._counter += 1
        return self._counter

    def get(self, key: Identity) -> CurveRecord | None:
        entry = self._groups[key[0]].entries.get(key[1])
        return entry.record if entry else self._past.get(key)

    def restore(self, key: Identity, record: CurveRecord, curve: Curve | None) -> None:
        """Take up a stored record. They must come in their `order`."""
        self._counter = max(self._counter, record.order)
        self._file(key, record, curve)

    def write(self, key: Identity, record: CurveRecord, curve: Curve | None) -> None:
        """Replace what is known about an id. With no curve, only the record is kept."""
        for queue in (self.live, self._alerted, self._past):
            queue.pop(key, None)
        wanted = curve is not None and (record.entered is not None or not curve.final or record.episode.raised > 0)
        record = record if wanted else replace(record, detail=None)
        self._file(key, record, curve if wanted else None)
        self._note(key, record)
        self.trim()

    def amend(self, key: Identity, **changes: object) -> None:
        """Change a record without making it the newest."""
        entries = self._groups[key[0]].entries
        if entry := entries.get(key[1]):
            entries[key[1]] = entry._replace(record=replace(entry.record, **changes))
        else:
            self._past[key] = replace(self._past[key], **changes)
        self._note(key, self.get(key))

    def evict(self, key: Identity) -> None:
        """The curve has left its window."""
        if key in self._alerted:
            self.amend(key, entered=None, peaks=None)
        else:
            self.release(key)

    def release(self, key: Identity) -> None:
        record = self._groups[key[0]].entries[key[1]].record
        self.write(key, replace(record, order=self.tick(), entered=None, peaks=None), None)

    def trim(self) -> None:
        while len(self._alerted) > KEPT_ALERTS:
            key, _ = self._alerted.popitem(last=False)
            if self._groups[key[0]].entries[key[1]].record.entered is None:
                self.release(key)
        while len(self._past) > limits.REMEMBERED_IDS:
            self._note(self._past.popitem(last=False)[0], None)

    def _file(self, key: Identity, record: CurveRecord, curve: Curve | None) -> None:
        group = self._groups[key[0]]
        key = group.name, key[1]  # one string for all of a group's ids
        if curve is None:
            group.entries.pop(key[1], None)
            self._past[key] = record
            return
        group.entries[key[1]] = Entry(curve, record)
        if not curve.final:
            self.live[key] = None
        elif record.episode.raised:
            self._alerted[key] = None

    def _note(self, key: Identity, record: CurveRecord | None) -> None:
        self.changes["curve", *key] = record
        self.touched.add(key[0])
