"""Keep a daemon's copy of the alerts topic up to date. Every daemon reads all partitions, whichever it scores."""

import threading
import time
from typing import Any

from kafka import TopicPartition
from kafka.errors import OffsetOutOfRangeError

from stormdepth.connectors.errors import Unavailable
from stormdepth.connectors.storage.alert_log import KEPT_ALERTS, AlertLog, Cursor, Logged

from . import clients
from .clients import Broker
from .topics import Topics, describe_topics

_CHECK_SECONDS = 30  # This often, the topic is checked for new partitions, and for having been deleted and made again.


def _partitions(consumer: Any, topic: str) -> list[TopicPartition]:
    numbers = consumer.partitions_for_topic(topic)
    if not numbers:
        raise Unavailable(f"the topic {topic} does not exist, or this user may not read it")
    return [TopicPartition(topic, number) for number in sorted(numbers)]


def end_of_alerts(consumer: Any, topics: Topics) -> Cursor:
    """Return the cursor after the last committed alert."""
    return Cursor(clients.end_of(consumer, source) for source in _partitions(consumer, topics.beside("alerts")))


class AlertTopic:
    """Copy the committed records of the alerts topic into a log. A record's timestamp is when it was logged."""

    def __init__(self, broker: Broker, topics: Topics, log: AlertLog) -> None:
        self._broker = broker
        self._name = topics.beside("alerts")
        self._log = log
        self._topic_id: str | None = None
        self._positions: dict[int, int] = {}  # The next offset to copy, by partition.

    def follow(self, stop: threading.Event) -> None:
        """Copy records until `stop` is set. If Kafka fails, raise Unavailable. The next call goes on from there."""
        admin = consumer = None
        try:
            with self._broker.errors():
                admin = self._broker.admin()
                consumer = self._broker.consumer(fetch_max_wait_ms=1000)
                while not stop.is_set():
                    self._copy(consumer, self._resume(admin, consumer), stop)
        except Unavailable as error:
            self._log.fault = str(error)
            raise
        finally:
            clients.close(consumer)
            clients.close(admin)

    def _resume(self, admin: Any, consumer: Any) -> dict[TopicPartition, int]:
        """Seek to the records that have not been copied, and return the offset at which each partition now ends."""
        description = describe_topics(admin, [self._name]).get(self._name)
        if description is None:
            raise Unavailable(f"the topic {self._name} does not exist, or this user may not read it")
        if self._topic_id and description.id != self._topic_id:
            self._positions.clear()
            self._log.clear()
        self._topic_id = description.id
        sources = [TopicPartition(self._name, number) for number in range(description.partitions)]
        consumer.assign(sources)
        ends = {source: clients.end_of(consumer, source) for source in sources}
        for source, end in ends.items():
            # Each transaction also takes an offset for its marker, so an alert may take two.
            position = self._positions.get(source.partition, end - 2 * KEPT_ALERTS)
            consumer.seek(source, min(max(position, clients.start_of(consumer, source)), end))
        return ends

    def _copy(self, consumer: Any, ends: dict[TopicPartition, int], stop: threading.Event) -> None:
        deadline = time.monotonic() + _CHECK_SECONDS
        while not stop.is_set() and time.monotonic() < deadline:
            if self._log.fault and all(consumer.position(source) >= end for source, end in ends.items()):
                self._log.fault = None
            try:
                polled = consumer.poll(100 if self._log.fault else 1000)
            except OffsetOutOfRangeError:
                raise Unavailable(f"records of {self._name} were deleted while they were being read") from None
            for source, records in polled.items():
                entries = [Logged(one.partition, one.offset, one.timestamp / 1000, one.value or b"") for one in records]
                self._log.copy(entries)
                self._positions[source.partition] = records[-1].offset + 1
