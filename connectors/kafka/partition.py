"""One partition's transport: its input, its share of the state topic, and one transaction for each batch.

Each partition has a transactional id of its own. Opening the transport fences whoever held that id and
aborts what they left open; only then is the state read, input position included. So exactness does not
rest on the consumer group, which only decides who should try.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import msgspec
from kafka import TopicPartition
from kafka import errors as kafka_errors

from stormdepth.connectors.errors import Damaged, Refusal, Unavailable
from stormdepth.connectors.messages.codec import encode
from stormdepth.connectors.transport import (
    FORMAT_KEY,
    FORMAT_VERSION,
    Batch,
    Envelope,
    Key,
    Location,
    Reset,
    Stored,
    Transport,
    check_format,
)

from . import clients
from .clients import TIMEOUT, Broker
from .state import BARRIER, read_state
from .topic_check import TopicCheck
from .topics import Topics

RESET_HEADER = "stormdepth-reset"  # marks a record as a reset, so that no message can be taken for one
_TELL_EVERY = 1.0  # seconds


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
        self._state = TopicPartition(topics.beside("state"), number)
        self._positions: dict[str, int] = {}  # the next offset to hand out, by input
        self._new_ids: dict[str, str] = {}  # of the inputs that have been made again, to be stored with their positions
        self._resets: dict[str, Reset] = {}  # each group's last
        self._first: list[Envelope] = []  # what opening it has brought to light
        self._untold: dict[TopicPartition, int] = {}
        self._tell_at = self._read_until = 0.0
        self._goal: tuple[float, dict[str, int]] | None = None
        self._result_partitions: dict[str, int] = {}
        self._topic_check: Any = None
        self._producer: Any = None
        self._consumer: Any = None

    def owns(self, group: str) -> bool:
        return self._partitions == 1 or clients.home_partition(group, self._partitions) == self._number

    def open(self) -> Stored:
        where = f"partition {self._number} of {self._state.topic}"
        with self._broker.errors():
            self._topic_check = TopicCheck(self._broker, self._topics, self._partitions)
            self._topic_check.check()
            self._producer = self._broker.producer(transactional_id=f"{self._topics.consumer_group}.{self._number}")
            self._producer.init_transactions()
            self._consumer = self._broker.consumer(max_poll_records=1000)
            stored = self._restore()
            marked = check_format(stored, where)
            try:
                self._take_up(stored, marked)
            except (msgspec.DecodeError, UnicodeError) as error:
                raise Damaged(where, error) from None
        return stored

    def _restore(self) -> dict[Key, bytes]:
        """Read the state up to a record written just now, behind which nothing can still be on its way."""
        self._producer.begin_transaction()
        barrier = self._producer.send(self._state.topic, b"{}", encode(BARRIER), partition=self._number)
        clients.commit(self._producer, [barrier], {}, self._topics.consumer_group)
        return read_state(self._consumer, self._state, barrier.get(TIMEOUT).offset)

    def _take_up(self, stored: Stored, marked: bool) -> None:
        """Go to the stored positions, or to the start of a topic that is not the one that they are of."""
        decode, batch = msgspec.json.decode, Batch()
        before = decode(stored[FORMAT_KEY], type=dict[str, int]).get("partitions", 0) if stored else self._partitions
        if before != self._partitions:
            raise self._topics.mismatch({"the stored state": before, self._topics.curves: self._partitions})
        if not marked:
            batch.changes[FORMAT_KEY] = {"version": FORMAT_VERSION, "partitions": self._partitions}
        self._resets = {key[1]: decode(value, type=Reset) for key, value in stored.items() if key[0] == "reset"}
        self._consumer.assign(list(self._inputs.values()))
        for name, source in self._inputs.items():
            known, now = (
                decode(stored.get(("topic", name), b"null"), type=str | None),
                self._topic_check.id_of(source.topic),
            )
            at = decode(stored.get(("position", name), b"null"), type=int | None)
            if known and now and known != now:
                start = clients.start_of(self._consumer, source)
                why = f"the topic was deleted, with any unread messages, and made again; going on from offset {start}"
                location: Location = {"topic": source.topic, "partition": source.partition, "offset": at or 0}
                self._first.append(Envelope(Refusal("lost", why), location, (("position", name), at := start)))
                self._new_ids[name] = now
            elif now and not known:
                batch.changes["topic", name] = now
            self._positions[name] = clients.start_of(self._consumer, source) if at is None else at
            self._consumer.seek(source, self._positions[name])
            self._on_position(source, self._positions[name])
            if at:  # the last owner may have stopped before it told the consumer group
                self._untold[source] = at
        if batch.changes:
            self.commit(batch)

    def precedes_reset(self, group: str, location: Location) -> bool:
        reset = self._resets.get(group)
        if reset is None or "offset" not in location or reset.topic_id != self._topic_check.id_of(self._topics.curves):
            return False
        return int(location["offset"]) < reset.before.get(int(location["partition"]), 0)

    def read_until(self) -> float:
        """The ends of the inputs are noted with the time, which holds once they have been reached."""
        if self._goal is None and time.time() - self._read_until > 1:
            with suppress(Unavailable), self._broker.errors():  # the probe reports an outage
                now = time.time()
                self._goal = now, {name: clients.end_of(self._consumer, one, 2) for name, one in self._inputs.items()}
        if self._goal and all(self._positions[name] >= end for name, end in self._goal[1].items()):
            self._read_until, self._goal = self._goal[0], None
        return self._read_until

    def poll(self) -> list[Envelope]:
        if self._first:
            first, self._first = self._first, []
            return first
        self._topic_check.trim(self._inputs["routed"], self._positions["routed"])
        with self._broker.errors():
            envelopes: list[Envelope] = []
            try:
                asked = time.monotonic()
                envelopes += self._fetch(200)
                if 0 < len(envelopes) < 100 and time.monotonic() - asked < 0.002:
                    envelopes += self._fetch(2)  # those were fetched before the last commit, and more may have come
            except kafka_errors.OffsetOutOfRangeError:
                self._topic_check.check()
                return envelopes + self._gaps()
            if envelopes := envelopes or self._markers():
                self._topic_check.begin_check()  # after the fetch, so that none of these can be from another topic
                return envelopes
        if self._untold:
            self._tell_at = 0.0
            self.commit(Batch())
        self._topic_check.check_now_and_then()
        return []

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
        elif any(header == RESET_HEADER for header, _ in record.headers):
            payload = self._reset(payload)
        return Envelope(payload, location, self._mark(name, record.offset + 1))

    def _reset(self, raw: bytes) -> Reset | Refusal:
        with suppress(ValueError):
            if self.owns((reset := msgspec.json.decode(raw, type=Reset)).group):
                self._resets[reset.group] = reset
                return reset
        return Refusal("invalid", f"the record has the header {RESET_HEADER}, and is not from `stormdepth reset`")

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
        for name in [name for name in self._new_ids if self._inputs[name] in offsets]:
            batch.changes["topic", name] = self._new_ids.pop(name)
        with self._broker.errors():
            self._topic_check.end_check()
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
            clients.commit(self._producer, futures, self._to_tell(offsets), self._topics.consumer_group)
        for source, position in offsets.items():
            self._on_position(source, position)

    def _to_tell(self, offsets: dict[TopicPartition, int]) -> dict[TopicPartition, int]:
        """The consumer group's offsets are only for lag tools, and cost a commit two more requests."""
        self._untold |= offsets
        if time.monotonic() < self._tell_at:
            return {}
        told, self._untold, self._tell_at = self._untold, {}, time.monotonic() + _TELL_EVERY
        return told

    def _result_partition(self, topic: str) -> int:
        """A group's results stay in one partition, so in order, however many the topic was made with."""
        if topic not in self._result_partitions:
            self._result_partitions[topic] = self._number % len(self._producer.partitions_for(topic))
        return self._result_partitions[topic]

    def close(self) -> None:
        for client in (self._producer, self._consumer, self._topic_check):
            clients.close(client)
