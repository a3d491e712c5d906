"""A daemon's membership of the consumer group, which says which partitions it should work on.

The member reads no messages. It has a thread to itself and polls without pause, so a long restore or
a slow batch cannot cost the daemon its partitions, and no finished join is dropped between polls.
"""

import re
import threading
from typing import Any

from kafka import ConsumerRebalanceListener
from kafka.errors import InvalidSessionTimeoutError

from stormdepth.connectors.errors import Unusable

from . import clients
from .clients import Broker
from .topics import Topics


class Membership(ConsumerRebalanceListener):  # type: ignore[misc]
    """Stays in the consumer group, and knows which partitions it has been given."""

    def __init__(self, broker: Broker, topics: Topics, session_timeout: float, page: str) -> None:
        """`page` is the HOST:PORT that this daemon serves on. The others learn it from its client id."""
        self._client_id = f"stormdepth@{page}"
        self.assigned: frozenset[int] = frozenset()
        self.settled = threading.Event()  # clear while the group is sharing out its partitions
        self._broker, self._topics, self._session_ms = broker, topics, int(session_timeout * 1000)
        self._consumer: Any = None

    def hold(self, stop: threading.Event) -> None:
        """Stay in the group until `stop` is set. Raises Unavailable."""
        try:
            with self._broker.errors():
                self._consumer = self._broker.consumer(
                    client_id=self._client_id,
                    group_id=self._topics.consumer_group,
                    session_timeout_ms=self._session_ms,
                    heartbeat_interval_ms=min(self._session_ms // 4, 1000),
                    max_poll_interval_ms=2 * self._session_ms + 10_000,
                    request_timeout_ms=2 * self._session_ms + 15_000,
                    connections_max_idle_ms=2 * self._session_ms + 540_000,
                    metadata_max_age_ms=30_000,
                    auto_offset_reset="latest",
                )
                self._consumer.subscribe([self._topics.curves], listener=self)
                self._poll(stop)
        finally:
            clients.close(self._consumer)
            self.on_partitions_lost(())

    def _poll(self, stop: threading.Event) -> None:
        try:
            while not stop.is_set():
                self._consumer.poll(500)
        except InvalidSessionTimeoutError:
            raise Unusable(
                f"the brokers refuse --session-timeout {self._session_ms / 1000:g}. It must lie between their "
                "group.min.session.timeout.ms and group.max.session.timeout.ms, which by default are 6 and 1,800 s."
            ) from None

    def others(self, admin: Any) -> dict[str, list[int]]:
        """The partitions of the group's other members, by the HOST:PORT of their pages. Raises Unavailable."""
        with self._broker.errors():
            members = admin.describe_groups([self._topics.consumer_group])[self._topics.consumer_group]["members"]
        found: dict[str, list[int]] = {}
        for member in members:
            topics = member["member_assignment"]["assigned_partitions"] if member["member_assignment"] else []
            numbers = [number for topic in topics for number in topic["partitions"] if number not in self.assigned]
            if numbers and (page := re.fullmatch(r"stormdepth@([\w.:\[\]-]*):(\d+)", member["client_id"])):
                host = member["client_host"].lstrip("/") if page[1] in ("", "0.0.0.0", "[::]") else page[1]
                found.setdefault(f"{host}:{page[2]}", []).extend(sorted(numbers))
        return found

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
