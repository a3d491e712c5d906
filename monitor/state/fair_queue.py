"""A queue that all groups share, from which the largest group is evicted first."""

from collections import OrderedDict
from collections.abc import Callable, Mapping
from typing import Generic, TypeVar

V = TypeVar("V")

Identity = tuple[str, str]  # A curve is identified by its group and its id.


class FairQueue(Generic[V]):
    """Hold weighted values by group and id, each group's oldest first.

    When the queue is too heavy, the caller evicts from the heaviest group. A busy group therefore pushes out only
    its own values, and never those of a quiet group.

    >>> queue = FairQueue(weigh=lambda value: 1)
    >>> for key in [("quiet", "a"), ("busy", "b"), ("busy", "c")]:
    ...     queue.put(key, True)
    >>> queue.total, queue.evict()
    (3, ('busy', 'b'))
    """

    def __init__(self, weigh: Callable[[V], int]) -> None:
        self.total = 0  # The weight of all values together.
        self._weigh = weigh
        self._queues: dict[str, OrderedDict[str, V]] = {}
        self._totals: dict[str, int] = {}

    def of(self, group: str) -> Mapping[str, V]:
        """Return one group's values by id, oldest first."""
        return self._queues.get(group, {})

    def total_of(self, group: str) -> int:
        """Return the weight of one group's values."""
        return self._totals.get(group, 0)

    def get(self, key: Identity) -> V | None:
        group, identifier = key
        return self.of(group).get(identifier)

    def put(self, key: Identity, value: V) -> None:
        """Add a value as the newest of its group. If the key is present, replace its value and keep its position."""
        group, identifier = key
        queue = self._queues.get(group)
        if queue is None:
            queue = self._queues[group] = OrderedDict()
        gain = self._weigh(value)
        if identifier in queue:
            gain -= self._weigh(queue[identifier])
        queue[identifier] = value
        self._totals[group] = self.total_of(group) + gain
        self.total += gain

    def discard(self, key: Identity) -> None:
        group, identifier = key
        queue = self._queues.get(group)
        if queue is None or identifier not in queue:
            return
        weight = self._weigh(queue.pop(identifier))
        self._totals[group] -= weight
        self.total -= weight
        if not queue:
            del self._queues[group]
            del self._totals[group]

    def evict(self) -> Identity:
        """Remove the oldest value of the heaviest group, and return its key."""
        _, group = max(zip(self._totals.values(), self._totals, strict=True))
        key = (group, next(iter(self._queues[group])))
        self.discard(key)
        return key
