"""A daemon's membership of the consumer group, which says which partitions it should work on.

The member reads no messages. It has a thread to itself and polls without pause, so a long restore or
a slow batch cannot cost the daemon its partitions, and no finished join is dropped between polls.
"""

import threading
from typing import Any

from kafka import ConsumerRebalanceListener

from . import clients
from .clients import Broker
from .topics import Topics


class Membership(ConsumerRebalanceListener):  # type: ignore[misc]
    """Stays in the consumer group, and knows which partitions it has been given."""

    def __init__(self, broker: Broker, topics: Topics, session_timeout: float) -> None:
        self.assigned: frozenset[int] = frozenset()
        self.settled = threading.Event()  # clear while the group is sharing out its partitions
        self._broker, self._topics, self._session_ms = broker, topics, int(session_timeout * 1000)
        self._consumer: Any = None

    def hold(self, stop: threading.Event) -> None:
        """Stay in the group until `stop` is set. Raises Unavailable."""
        try:
            with self._broker.errors():
                self._consumer = self._broker.consumer(
                    group_id=self._topics.consumer_group,
                    session_timeout_ms=self._session_ms,
                    heartbeat_interval_ms=min(self._session_ms // 4, 1000),
                    max_poll_interval_ms=2 * self._session_ms + 10_000,
                    request_timeout_ms=2 * self._session_ms + 15_000,
                    metadata_max_age_ms=30_000,
                    auto_offset_reset="latest",
                )
                self._consumer.subscribe([self._topics.curves], listener=self)
                while not stop.is_set():
                    self._consumer.poll(500)
        finally:
            clients.close(self._consumer)
            self.on_partitions_lost(())

    # These run on the consumer's own thread, where nothing may block.

    def on_partitions_revoked(self, revoked: Any) -> None:
        self.settled.clear()  # work goes on: most partitions come straight back, and fencing guards the rest

    def on_partitions_lost(self, lost: Any) -> None:
        self.settled.clear()
        self.assigned = frozenset()

    def on_partitions_assigned(self, assigned: Any) -> None:
        self._consumer.pause(*assigned)
        self.assigned = frozenset(partition.partition for partition in assigned)
        self.settled.set()
