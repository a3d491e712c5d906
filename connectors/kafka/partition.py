"""One partition's transport: its input, its share of the state topic, and one transaction for each batch.

Each partition has a transactional id of its own. Opening the transport fences whoever held that id and
aborts what they left open; only then is the state read, input position included. So exactness does not
rest on the consumer group, which only decides who should try.
"""

import time
from collections.abc import Callable
from typing import Any

import msgspec
from kafka import TopicPartition
from kafka import errors as kafka_errors

from ..errors import Refusal, Unavailable, Unusable
from ..messages import encode
from ..transport import FORMAT_KEY, FORMAT_VERSION, Batch, Envelope, Key, Location, Stored, Transport, check_format
from . import clients
from .clients import TIMEOUT, Broker
from .topics import Topics

_BARRIER = ("barrier",)


class Partition(Transport):
    """The transport for one partition, and so for the groups that live in it."""

    def __init__(
        self,
        broker: Broker,
        topics: Topics,
        number: int,
        partitions: int,
        on_position: Callable[[TopicPartition, int], None],
    ) -> None:
        self._broker, self._topics, self._number, self._partitions = broker, topics, number, partitions
        self._on_position = on_position
        self._inputs = {
            "curves": TopicPartition(topics.curves, number),
            "routed": TopicPartition(topics.beside("routed"), number),
        }
        self._positions: dict[str, int] = {}  # the next offset to hand out, by input
        self._result_partitions: dict[str, int] = {}
        self._producer: Any = None
        self._consumer: Any = None

    def owns(self, group: str) -> bool:
        return self._partitions == 1 or clients.home_partition(group, self._partitions) == self._number

    def open(self) -> Stored:
        with self._broker.errors():
            self._producer = self._broker.producer(transactional_id=f"{self._topics.consumer_group}.{self._number}")
            self._producer.init_transactions()
            self._consumer = self._broker.consumer(max_poll_records=1000)
            stored = self._restore()
            marked = check_format(stored, f"partition {self._number} of {self._topics.beside('state')}")
            if stored and (before := msgspec.json.decode(stored[FORMAT_KEY])["partitions"]) != self._partitions:
                raise self._topics.mismatch({"the stored state": before, self._topics.curves: self._partitions})
            if not marked:
                self.commit(Batch(changes={FORMAT_KEY: {"version": FORMAT_VERSION, "partitions": self._partitions}}))
            self._consumer.assign(list(self._inputs.values()))
            for name, source in self._inputs.items():
                self._positions[name] = int(stored.get(("position", name)) or clients.start_of(self._consumer, source))
                self._consumer.seek(source, self._positions[name])
                self._on_position(source, self._positions[name])
        return stored

    def _restore(self) -> dict[Key, bytes]:
        """Read the state up to a record written just now, behind which nothing can still be on its way."""
        state = TopicPartition(self._topics.beside("state"), self._number)
        self._producer.begin_transaction()
        barrier = self._producer.send(state.topic, b"{}", encode(_BARRIER), partition=self._number)
        clients.commit(self._producer, [barrier], {}, self._topics.consumer_group)
        self._consumer.assign([state])
        self._consumer.seek(state, clients.start_of(self._consumer, state))
        stored: dict[Key, bytes] = {}
        end, deadline = barrier.get(TIMEOUT).offset, time.monotonic() + TIMEOUT
        while time.monotonic() < deadline:
            for record in self._consumer.poll(200).get(state, ()):
                if record.offset >= end:
                    stored.pop(_BARRIER, None)
                    return stored
                try:
                    key = msgspec.json.decode(record.key or b"", type=Key)
                except msgspec.DecodeError:
                    raise Unusable(
                        f"{state.topic} holds a record that is not stormdepth's, at offset {record.offset}"
                    ) from None
                if record.value is None:
                    stored.pop(key, None)
                else:
                    stored[key] = record.value
                deadline = time.monotonic() + TIMEOUT
        raise Unavailable(f"Kafka at {self._broker.servers} stopped answering while {state.topic} was read")

    def poll(self) -> list[Envelope]:
        with self._broker.errors():
            envelopes: list[Envelope] = []
            try:
                envelopes += self._fetch(200)
                if 0 < len(envelopes) < 100:  # these were fetched before the last commit, and more have come since
                    envelopes += self._fetch(5)
            except kafka_errors.OffsetOutOfRangeError:
                return envelopes + self._gaps()
            return envelopes or self._markers()

    def _fetch(self, milliseconds: int) -> list[Envelope]:
        fetched = self._consumer.poll(milliseconds)
        return [
            self._envelope(name, record) for name, source in self._inputs.items() for record in fetched.get(source, ())
        ]

    def _markers(self) -> list[Envelope]:
        """Transaction markers take offsets too. Left behind, they would count as lag, and later as lost."""
        positions = {name: self._consumer.position(source, 0) or 0 for name, source in self._inputs.items()}
        return [
            Envelope(None, {}, self._mark(name, at)) for name, at in positions.items() if at > self._positions[name]
        ]

    def _mark(self, name: str, position: int) -> tuple[Key, int]:
        self._positions[name] = position
        return ("position", name), position

    def _envelope(self, name: str, record: Any) -> Envelope:
        location: Location = {"topic": record.topic, "partition": record.partition, "offset": record.offset}
        if name == "routed" and (origin := dict(record.headers).get("origin")):
            location = msgspec.json.decode(origin)
        payload = record.value
        if payload is None:
            payload = Refusal("malformed", 'the record has no value; to remove a curve, send "deleted": true')
        return Envelope(payload, location, self._mark(name, record.offset + 1))

    def _gaps(self) -> list[Envelope]:
        """Report where a position lies outside what Kafka now holds, and go on from the first message there is."""
        sources, envelopes = list(self._inputs.values()), []
        clients.close(self._consumer)
        self._consumer = self._broker.consumer(max_poll_records=1000)
        self._consumer.assign(sources)
        for name, source in self._inputs.items():
            at, start = self._positions[name], clients.start_of(self._consumer, source)
            if not start <= at <= clients.end_of(self._consumer, source):
                what = (
                    f"{start - at:,} offsets were deleted before they were read"
                    if at < start
                    else "the topic has shrunk"
                )
                location: Location = {"topic": source.topic, "partition": source.partition, "offset": at}
                envelopes.append(
                    Envelope(
                        Refusal("lost", f"{what}; going on from offset {start}"), location, self._mark(name, start)
                    )
                )
            self._consumer.seek(source, self._positions[name])
        return envelopes

    def commit(self, batch: Batch) -> None:
        send, beside = self._producer.send, self._topics.beside
        offsets = {
            source: at
            for name, source in self._inputs.items()
            if isinstance(at := batch.changes.get(("position", name)), int)
        }
        with self._broker.errors():
            self._producer.begin_transaction()
            futures = [
                send(topic, encode(result), result.group.encode(), partition=self._result_partition(topic))
                for topic, results in ((beside("scores"), batch.scores), (beside("alerts"), batch.alerts))
                for result in results
            ]
            for rejection in batch.rejections:
                futures.append(
                    send(beside("rejected"), encode(rejection), partition=self._result_partition(beside("rejected")))
                )
            for group, envelope in batch.forwards:
                home = clients.home_partition(group, self._partitions)
                futures.append(
                    send(beside("routed"), envelope.payload, None, [("origin", encode(envelope.location))], home)
                )
            for key, record in batch.changes.items():
                futures.append(
                    send(
                        beside("state"), None if record is None else encode(record), encode(key), partition=self._number
                    )
                )
            clients.commit(self._producer, futures, offsets, self._topics.consumer_group)
        for source, position in offsets.items():
            self._on_position(source, position)

    def _result_partition(self, topic: str) -> int:
        """A group's results stay in one partition, so in order, however many the topic was made with."""
        if topic not in self._result_partitions:
            self._result_partitions[topic] = self._number % len(self._producer.partitions_for(topic))
        return self._result_partitions[topic]

    def close(self) -> None:
        clients.close(self._producer)
        clients.close(self._consumer)
