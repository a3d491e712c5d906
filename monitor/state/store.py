"""What is remembered about each id, and for how long. It notes every change, for the next commit."""

from collections import OrderedDict

from msgspec.structs import replace

from stormdepth.connectors import limits
from stormdepth.connectors.transport import Key
from stormdepth.core.model import Curve
from stormdepth.monitor.scoring.group import Entry, Group

from .fair_queue import FairQueue, Identity
from .memory import weight
from .records import CurveRecord

# Finished curves that are kept whole: so many after an alert, for their pages and their metrics, and so many
# that came sample by sample, for the samples that are late. A large curve counts as several.
KEPT_ALERTS = 1000
_KEPT_BYTES = 2**16


class CurveStore:
    """A curve is held whole while it is in a window, live or lately finished. After that only its record is left."""

    def __init__(self, groups: dict[str, Group]) -> None:
        self.changes: dict[Key, object] = {}
        self.touched: set[str] = set()  # groups
        self.live: OrderedDict[Identity, None] = OrderedDict()  # oldest first
        self.live_counts: FairQueue[bool] = FairQueue(int)
        self.held: FairQueue[int] = FairQueue(int)  # the bytes of each member and live curve
        self._alerted: FairQueue[int] = FairQueue(int)
        self._pieced: FairQueue[int] = FairQueue(int)
        self._past: FairQueue[CurveRecord] = FairQueue(lambda _: 1)
        self._groups, self._counter = groups, 0

    def tick(self) -> int:
        self._counter += 1
        return self._counter

    def entry(self, key: Identity) -> Entry | None:
        group = self._groups.get(key[0])
        return group.entries.get(key[1]) if group else None

    def get(self, key: Identity) -> CurveRecord | None:
        entry = self.entry(key)
        return entry.record if entry else self._past.get(key)

    def of(self, group: str) -> dict[str, CurveRecord]:
        entries = self._groups[group].entries if group in self._groups else {}
        return {**self._past.of(group), **{identifier: entry.record for identifier, entry in entries.items()}}

    def restore(self, key: Identity, record: CurveRecord, curve: Curve | None) -> None:
        """Take up a stored record. They must come in their `order`."""
        self._counter = max(self._counter, record.order)
        self._file(key, record, curve)

    def write(self, key: Identity, record: CurveRecord, curve: Curve | None) -> None:
        """Replace what is known about an id. With no curve, only the record is kept."""
        self._unfile(key)
        kept = record.episode.raised or (record.detail and record.detail.pieced)
        wanted = curve is not None and (record.entered is not None or not curve.final or kept)
        record = record if wanted else replace(record, detail=None)
        self._file(key, record, curve if wanted else None)
        self._note(key, record)
        self.trim()

    def forget(self, key: Identity) -> None:
        self._unfile(key)
        self._note(key, None)

    def amend(self, key: Identity, curve: Curve | None = None, **changes: object) -> None:
        """Change a record, and perhaps the curve that is held with it, without making it the newest."""
        if entry := self.entry(key):
            entry = self._groups[key[0]].entries[key[1]] = Entry(curve or entry.curve, replace(entry.record, **changes))
            if curve or "entered" in changes:
                self._weigh(key, entry)
        else:
            self._past.put(key, replace(self._past.of(key[0])[key[1]], **changes))
        self._note(key, self.get(key))

    def evict(self, key: Identity) -> None:
        """The curve has left its window."""
        record = self._groups[key[0]].entries[key[1]].record
        changes = {"entered": None, "peaks": None, "was": record.entered}
        if self._alerted.get(key) or self._pieced.get(key):
            self.amend(key, None, **changes)
        else:
            self.release(key, **changes)

    def release(self, key: Identity, **changes: object) -> None:
        """Let go of a curve that is not in its window, and keep its record."""
        record = self._groups[key[0]].entries[key[1]].record
        self.write(key, replace(record, order=self.tick(), **changes), None)

    def trim(self) -> None:
        for queue in (self._alerted, self._pieced):
            while queue.total > KEPT_ALERTS:
                key = queue.pop_spare()
                if self._groups[key[0]].entries[key[1]].record.entered is None:
                    self.release(key)
        while self._past.total > limits.REMEMBERED_IDS:
            self.changes["curve", *self._past.pop_spare()] = None

    def _file(self, key: Identity, record: CurveRecord, curve: Curve | None) -> None:
        if curve is None:
            self._past.put(key, record)
            return
        entry = self._groups[key[0]].entries[key[1]] = Entry(curve, record)
        self._weigh(key, entry)
        if not curve.final:
            self.live[key] = None
            self.live_counts.put(key, True)
        elif record.episode.raised or (record.detail and record.detail.pieced):
            queue = self._alerted if record.episode.raised else self._pieced
            queue.put(key, 1 + weight(curve, None, member=False) // _KEPT_BYTES)

    def _weigh(self, key: Identity, entry: Entry) -> None:
        member = entry.record.entered is not None
        if member or not entry.curve.final:
            self.held.put(key, weight(entry.curve, entry.record, member))
        else:
            self.held.discard(key)

    def _unfile(self, key: Identity) -> None:
        if key[0] not in self._groups or self._groups[key[0]].entries.pop(key[1], None) is None:
            self._past.discard(key)
            return
        self.live.pop(key, None)
        for queue in (self.live_counts, self.held, self._alerted, self._pieced):
            queue.discard(key)

    def _note(self, key: Identity, record: CurveRecord | None) -> None:
        self.changes["curve", *key] = record
        self.touched.add(key[0])
