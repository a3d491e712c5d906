"""Send messages to the input topic, keyed by group so that each group keeps its order."""

from collections.abc import Iterable
from typing import Any

from stormdepth.connectors.transport import Envelope

from . import clients
from .clients import Broker
from .topics import Topics, prepare

_IN_FLIGHT_BYTES = 4 * 2**20  # the producer's own buffer has no limit


class Publisher:
    """A producer that returns only when Kafka has confirmed all that it was given."""

    def __init__(self, broker: Broker, topics: Topics, partitions: int) -> None:
        self._broker, self._topics, self._partitions = broker, topics, partitions
        self.probe()
        with broker.errors():
            self._producer = broker.producer()

    def probe(self) -> None:
        """Raise Unavailable unless the broker answers. The topic is created if it is missing."""
        prepare(self._broker, self._topics, self._partitions, daemon=False)

    def send(self, envelopes: Iterable[Envelope]) -> int:
        """Returns how many were sent, once Kafka has confirmed them all. Raises Unavailable."""
        futures: list[Any] = []
        sent = size = 0
        with self._broker.errors():
            for envelope in envelopes:
                if not isinstance(envelope.payload, bytes):
                    continue
                futures.append(self._producer.send(self._topics.curves, envelope.payload, envelope.group.encode()))
                sent, size = sent + 1, size + len(envelope.payload)
                if size > _IN_FLIGHT_BYTES:
                    clients.confirm(self._producer, futures)
                    futures, size = [], 0
            clients.confirm(self._producer, futures)
        return sent

    def close(self) -> None:
        clients.close(self._producer)
