"""One bounded queue that all groups share, in which a busy group pushes out only its own."""

from collections import OrderedDict
from collections.abc import Callable, Mapping
from typing import Generic, TypeVar

V = TypeVar("V")

Identity = tuple[str, str]  # a group and an id


class FairQueue(Generic[V]):
    """Values by group and id, each group's oldest first.

    >>> queue = FairQueue(lambda value: 1)
    >>> for key in [("quiet", "a"), ("busy", "b"), ("busy", "c")]:
    ...     queue.put(key, True)
    >>> queue.total, queue.pop_spare()
    (3, ('busy', 'b'))
    """

    def __init__(self, weigh: Callable[[V], int]) -> None:
        self.total = 0
        self._weigh = weigh
        self._queues: dict[str, OrderedDict[str, V]] = {}
        self._totals: dict[str, int] = {}

    def of(self, group: str) -> Mapping[str, V]:
        return self._queues.get(group, {})

    def share(self, group: str) -> int:
        return self._totals.get(group, 0)

    def get(self, key: Identity) -> V | None:
        return self.of(key[0]).get(key[1])

    def put(self, key: Identity, value: V) -> None:
        """A key that is there already keeps its turn."""
        if (queue := self._queues.get(key[0])) is None:
            queue = self._queues[key[0]] = OrderedDict()
        gain = self._weigh(value) - (self._weigh(queue[key[1]]) if key[1] in queue else 0)
        queue[key[1]] = value
        self._totals[key[0]], self.total = self.share(key[0]) + gain, self.total + gain

    def discard(self, key: Identity) -> None:
        if (queue := self._queues.get(key[0])) and key[1] in queue:
            weight = self._weigh(queue.pop(key[1]))
            self._totals[key[0]] -= weight
            self.total -= weight
            if not queue:
                del self._queues[key[0]], self._totals[key[0]]

    def pop_spare(self) -> Identity:
        """Take out the oldest of the group that has most."""
        _, group = max(zip(self._totals.values(), self._totals, strict=True))
        self.discard(key := (group, next(iter(self._queues[group]))))
        return key
