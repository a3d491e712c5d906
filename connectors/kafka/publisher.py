"""Send messages to the input topic. The group is the record's key, so the messages of a group keep their order."""

from collections.abc import Iterable
from typing import Any

from stormdepth.connectors.transport import Envelope

from . import clients
from .clients import Broker
from .topics import Topics, prepare

# The publisher waits for acknowledgements after this many bytes, because the producer's own buffer has no limit.
_MAX_UNCONFIRMED_BYTES = 4 * 2**20
# This marks a record that is already in stormdepth's own form, so that a daemon's --map and --kafka-key leave it alone.
FORMAT_HEADER = ("stormdepth-format", b"message")


class Publisher:
    """A producer for the input topic. If the topic is missing, it is created with `partitions` partitions."""

    def __init__(self, broker: Broker, topics: Topics, partitions: int) -> None:
        self._broker = broker
        self._topics = topics
        self._partitions = partitions
        self.probe()
        with broker.errors():
            self._producer = broker.producer()

    def probe(self) -> None:
        """Raise Unavailable unless the broker answers. Create the input topic if it is missing."""
        prepare(self._broker, self._topics, self._partitions, daemon=False)

    def send(self, envelopes: Iterable[Envelope]) -> int:
        """Send the envelopes that hold a message, and return their number once Kafka has acknowledged them all.

        Raises
        ------
        Unavailable
            If a message could not be delivered.
        """
        futures: list[Any] = []
        count = 0
        unconfirmed_bytes = 0
        with self._broker.errors():
            for envelope in envelopes:
                if not isinstance(envelope.payload, bytes):
                    continue
                key = envelope.group.encode()
                futures.append(self._producer.send(self._topics.curves, envelope.payload, key, [FORMAT_HEADER]))
                count += 1
                unconfirmed_bytes += len(envelope.payload)
                if unconfirmed_bytes > _MAX_UNCONFIRMED_BYTES:
                    clients.confirm(self._producer, futures)
                    futures = []
                    unconfirmed_bytes = 0
            clients.confirm(self._producer, futures)
        return count

    def close(self) -> None:
        """Close the producer at once, dropping any record that is unsent."""
        clients.close(self._producer)
