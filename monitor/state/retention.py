"""Which curves the store holds whole, and how much memory they count as."""

from collections import OrderedDict

from .fair_queue import FairQueue, Identity
from .memory import distance_bytes, estimated_bytes
from .records import DEGRADATION
from .views import Entry

# Up to this many finished curves are held whole after an alert, for their pages and metrics. As many again are held
# after arriving sample by sample, so that a late sample can still be added.
KEPT_FINISHED = 1000
_BYTES_PER_COUNT = 2**16  # A large curve counts as one more toward that limit for each so many bytes.


def is_worth_holding(entry: Entry) -> bool:
    """Return whether a curve is needed whole. Otherwise the store keeps only a small record of it."""
    record = entry.record
    if record.position is not None or not entry.curve.final or record.episode.raised:
        return True
    return record.detail is not None and record.detail.from_increments


class Retention:
    """Index the curves that are held whole by the reason for which they are held."""

    def __init__(self) -> None:
        self.live: OrderedDict[Identity, None] = OrderedDict()  # The live curves, least recently changed first.
        self.live_by_group: FairQueue[bool] = FairQueue(int)
        self.bytes: FairQueue[int] = FairQueue(int)  # Only references and live curves count against --memory.
        self.distance_bytes = 0  # The distances within all the windows count against --memory too.
        self._references: FairQueue[bool] = FairQueue(int)
        self._alerted: FairQueue[int] = FairQueue(int)
        self._from_increments: FairQueue[int] = FairQueue(int)
        self._degraded: set[Identity] = set()  # The alert of a degradation is held for as long as it is open.

    def add(self, key: Identity, entry: Entry) -> None:
        curve, record = entry
        self.update_bytes(key, entry)
        if not curve.final:
            self.live[key] = None
            self.live_by_group.put(key, True)
        elif DEGRADATION in record.episode.open_findings:
            self._degraded.add(key)
        elif record.episode.raised or (record.detail and record.detail.from_increments):
            queue = self._alerted if record.episode.raised else self._from_increments
            queue.put(key, 1 + estimated_bytes(curve, None, is_reference=False) // _BYTES_PER_COUNT)

    def update_bytes(self, key: Identity, entry: Entry) -> None:
        is_reference = entry.record.position is not None
        self._count_reference(key, is_reference)
        if is_reference or not entry.curve.final:
            self.bytes.put(key, estimated_bytes(entry.curve, entry.record, is_reference))
        else:
            self.bytes.discard(key)

    def distance_bytes_of(self, group: str) -> int:
        return distance_bytes(self._references.total_of(group))

    def _count_reference(self, key: Identity, is_reference: bool) -> None:
        if is_reference == bool(self._references.get(key)):
            return
        self.distance_bytes -= self.distance_bytes_of(key[0])
        if is_reference:
            self._references.put(key, True)
        else:
            self._references.discard(key)
        self.distance_bytes += self.distance_bytes_of(key[0])

    def remove(self, key: Identity) -> None:
        self._count_reference(key, False)
        self.live.pop(key, None)
        self._degraded.discard(key)
        for queue in (self.live_by_group, self.bytes, self._alerted, self._from_increments):
            queue.discard(key)

    def keeps_finished(self, key: Identity) -> bool:
        """Return whether a finished curve stays whole even outside the window."""
        return key in self._degraded or bool(self._alerted.get(key) or self._from_increments.get(key))

    def pop_excess(self) -> Identity | None:
        """Stop keeping one finished curve that is over the limit, and return its key. Return None if none is."""
        for queue in (self._alerted, self._from_increments):
            if queue.total > KEPT_FINISHED:
                return queue.evict()
        return None
