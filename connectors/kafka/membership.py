"""Keep a daemon in the consumer group, which decides which partitions the daemon should work on.

The group's consumer reads no messages: `partition` has separate consumers for that. It runs in its own thread and
polls without a pause, for two reasons. A long restore or a slow batch then cannot cost the daemon its partitions. And
kafka-python discards a join that completes between two polls, so a consumer that pauses may never finish joining.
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
    """One daemon's membership of the consumer group.

    Parameters
    ----------
    broker : Broker
    topics : Topics
    session_timeout : float
        The seconds without a heartbeat after which the brokers give this daemon's partitions to another.
    page : str
        The HOST:PORT on which this daemon serves its page. Other daemons read it from the Kafka client id.

    Attributes
    ----------
    assigned : frozenset of int
        The partitions that the group has assigned to this daemon.
    settled : threading.Event
        Is set while an assignment is in force, and clear during a rebalance.
    """

    def __init__(self, broker: Broker, topics: Topics, session_timeout: float, page: str) -> None:
        self._client_id = f"stormdepth@{page}"
        self.assigned: frozenset[int] = frozenset()
        self.settled = threading.Event()
        self._broker = broker
        self._topics = topics
        self._session_ms = int(session_timeout * 1000)
        self._consumer: Any = None

    def hold(self, stop: threading.Event) -> None:
        """Join the group, and block until `stop` is set. Raise Unavailable if Kafka fails."""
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
        """Return the partitions of the other daemons, keyed by the HOST:PORT of their pages, or raise Unavailable."""
        group = self._topics.consumer_group
        with self._broker.errors():
            members = admin.describe_groups([group])[group]["members"]
        partitions_by_page: dict[str, list[int]] = {}
        for member in members:
            assignment = member["member_assignment"]
            topics = assignment["assigned_partitions"] if assignment else []
            numbers = [number for topic in topics for number in topic["partitions"] if number not in self.assigned]
            if not numbers:
                continue
            address = re.fullmatch(r"stormdepth@([\w.:\[\]-]*):(\d+)", member["client_id"])
            if not address:
                continue
            host, port = address.groups()
            if host in ("", "0.0.0.0", "[::]"):  # The daemon listens everywhere, so use the address that Kafka sees.
                host = member["client_host"].lstrip("/")
            partitions_by_page.setdefault(f"{host}:{port}", []).extend(sorted(numbers))
        return partitions_by_page

    # kafka-python calls the next three methods on the consumer's I/O thread. If they block, heartbeats stop.

    def on_partitions_revoked(self, revoked: Any) -> None:
        """Note that a rebalance has begun, but keep working.

        Most partitions are assigned straight back. The new owner of any other partition fences this daemon.
        """
        self.settled.clear()

    def on_partitions_lost(self, lost: Any) -> None:
        """Give up all partitions, because this daemon is no longer in the group."""
        self.settled.clear()
        self.assigned = frozenset()

    def on_partitions_assigned(self, assigned: Any) -> None:
        """Record the new assignment, and pause its partitions so that this consumer fetches nothing."""
        self._consumer.pause(*assigned)
        self.assigned = frozenset(partition.partition for partition in assigned)
        self.settled.set()
