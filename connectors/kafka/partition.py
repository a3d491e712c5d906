"""The transport for one Kafka partition, which commits each batch in one transaction.

Partition n has two inputs, which are partition n of the input topic ("curves") and of the routed topic ("routed"). It
keeps its state, including its offset in each input, in partition n of the state topic.

Opening and fencing
-------------------
After a rebalance, the previous owner may still be running without knowing that it has lost the partition. Each
partition therefore has its own transactional id, whichever daemon owns it, and opens in this order:

1. Initialise transactions under that id. Kafka fences the previous owner, which can then commit nothing more, and
   aborts any transaction that it left open.
2. Commit a barrier record to the state topic. Every earlier write is then either committed or aborted.
3. Read the state up to the barrier, and seek to the offsets in that state.

Exactly-once results thus do not depend on the consumer group, which only decides which daemon should try to open the
partition.

Committing
----------
1. Wait for the check that no topic has been recreated, since the batch's offsets would then refer to other messages.
2. Begin a transaction, and send the scores, alerts, rejections, forwarded messages and state records.
3. Wait until Kafka has acknowledged every record.
4. Add the consumer group's offsets, about once a second. They serve lag monitors, and the daemon never reads them.
5. Commit the transaction.

If any step fails, the caller closes the transport and opens a new one, which starts from the last committed batch.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import msgspec
from kafka import TopicPartition
from kafka import errors as kafka_errors

from stormdepth.connectors.errors import Damaged, Refusal, Unavailable
from stormdepth.connectors.messages.codec import encode
from stormdepth.connectors.messages.mapping import FieldMap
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
from .alert_topic import end_of_alerts
from .clients import TIMEOUT, Broker
from .publisher import FORMAT_HEADER
from .state import BARRIER, read_state
from .topic_check import TopicCheck
from .topics import Topics

RESET_HEADER = "stormdepth-reset"  # A reset is marked by a header, so that no message can be mistaken for a reset.
_GROUP_OFFSET_INTERVAL = 1.0  # seconds between updates of the consumer group's offsets


class _InputEnds(NamedTuple):
    """The end offset of each input at a wall-clock time."""

    time: float
    offsets: dict[str, int]


def _location(source: TopicPartition, offset: int) -> Location:
    return {"topic": source.topic, "partition": source.partition, "offset": offset}


class Partition(Transport):
    """The transport for one partition, and so for the groups of curves that the partition owns.

    Parameters
    ----------
    broker : Broker
    topics : Topics
    number : int
        The number of this partition.
    partitions : int
        How many partitions the input topic has.
    on_position : callable
        Is called with an input and its committed offset, on opening and after each commit that moves the offset.
    field_map : FieldMap, optional
        Converts the records of the input topic, if they are the user's own JSON.
    """

    def __init__(
        self,
        broker: Broker,
        topics: Topics,
        number: int,
        partitions: int,
        on_position: Callable[[TopicPartition, int], None],
        field_map: FieldMap | None = None,
    ) -> None:
        self._field_map = field_map
        self._broker = broker
        self._topics = topics
        self._number = number
        self._partitions = partitions
        self._on_position = on_position
        # The names of the inputs are part of the stored keys ("position", name) and ("topic", name).
        self._inputs = {
            "curves": TopicPartition(topics.curves, number),
            "routed": TopicPartition(topics.beside("routed"), number),
        }
        self._state = TopicPartition(topics.beside("state"), number)
        self._positions: dict[str, int] = {}  # the next offset that `poll` will return, by input
        self._recreated_ids: dict[str, str] = {}  # the new topic ids that have yet to be stored, by input
        self._last_resets: dict[str, Reset] = {}  # by group
        self._losses_at_open: list[Envelope] = []  # reports of recreated inputs, which the first poll returns
        self._pending_group_offsets: dict[TopicPartition, int] = {}
        self._group_offsets_due = 0.0  # by the monotonic clock
        self._read_until = 0.0
        self._ends_to_reach: _InputEnds | None = None
        self._result_partitions: dict[str, int] = {}  # by topic
        self._topic_check: Any = None
        self._producer: Any = None
        self._consumer: Any = None

    def owns(self, group: str) -> bool:
        """Return whether this partition is the group's home partition."""
        return self._partitions == 1 or clients.home_partition(group, self._partitions) == self._number

    def open(self) -> Stored:
        """Fence the previous owner, read the state, and seek to the stored offsets."""
        where = f"partition {self._number} of {self._state.topic}"
        with self._broker.errors():
            self._topic_check = TopicCheck(self._broker, self._topics, self._partitions)
            self._topic_check.check()
            self._producer = self._broker.producer(transactional_id=f"{self._topics.consumer_group}.{self._number}")
            self._producer.init_transactions()
            self._consumer = self._broker.consumer(max_poll_records=1000)
            stored = self._read_to_barrier()
            has_current_format = check_format(stored, where)
            try:
                self._resume(stored, has_current_format)
            except (msgspec.DecodeError, UnicodeError) as error:
                raise Damaged(where, error) from None
        return stored

    def _read_to_barrier(self) -> dict[Key, bytes]:
        """Commit a barrier record, and return the state before it. No earlier write can still be in flight."""
        self._producer.begin_transaction()
        barrier = self._producer.send(self._state.topic, b"{}", encode(BARRIER), partition=self._number)
        clients.commit(self._producer, [barrier], {}, self._topics.consumer_group)
        return read_state(self._consumer, self._state, barrier.get(TIMEOUT).offset)

    def _resume(self, stored: Stored, has_current_format: bool) -> None:
        """Continue from a stored state, and commit the format and the topic ids if the state lacks them."""
        if stored:
            stored_partitions = msgspec.json.decode(stored[FORMAT_KEY], type=dict[str, int]).get("partitions", 0)
            if stored_partitions != self._partitions:
                counts = {"the stored state": stored_partitions, self._topics.curves: self._partitions}
                raise self._topics.mismatch(counts)
        batch = Batch()
        if not has_current_format:
            batch.changes[FORMAT_KEY] = {"version": FORMAT_VERSION, "partitions": self._partitions}
        self._last_resets = {
            key[1]: msgspec.json.decode(value, type=Reset) for key, value in stored.items() if key[0] == "reset"
        }
        self._consumer.assign(list(self._inputs.values()))
        for name in self._inputs:
            self._resume_input(name, stored, batch)
        if batch.changes:
            self.commit(batch)

    def _resume_input(self, name: str, stored: Stored, batch: Batch) -> None:
        """Seek to an input's stored offset, or to its start if it has none or its topic has been recreated."""
        source = self._inputs[name]
        stored_id = msgspec.json.decode(stored.get(("topic", name), b"null"), type=str | None)
        current_id = self._topic_check.id_of(source.topic)
        offset = msgspec.json.decode(stored.get(("position", name), b"null"), type=int | None)
        if stored_id and current_id and stored_id != current_id:
            location = _location(source, offset or 0)
            offset = clients.start_of(self._consumer, source)
            detail = f"the topic was deleted, with any unread messages, and made again; going on from offset {offset}"
            self._losses_at_open.append(Envelope(Refusal("lost", detail), location, (("position", name), offset)))
            self._recreated_ids[name] = current_id
        elif current_id and not stored_id:
            batch.changes["topic", name] = current_id
        self._positions[name] = clients.start_of(self._consumer, source) if offset is None else offset
        self._consumer.seek(source, self._positions[name])
        self._on_position(source, self._positions[name])
        if offset:  # The previous owner may have stopped before it sent this offset to the consumer group.
            self._pending_group_offsets[source] = offset

    def precedes_reset(self, group: str, location: Location) -> bool:
        """Return whether a forwarded message was already in its input partition when its group was last reset."""
        reset = self._last_resets.get(group)
        if reset is None or "offset" not in location or reset.topic_id != self._topic_check.id_of(self._topics.curves):
            return False
        return int(location["offset"]) < reset.before.get(int(location["partition"]), 0)

    def end_of_alerts(self) -> tuple[int, ...]:
        with self._broker.errors():
            return end_of_alerts(self._consumer, self._topics)

    def read_until(self) -> float:
        """Return a wall-clock time such that `poll` has returned every message that was sent before it.

        The end offsets of the inputs are noted together with the time. That time becomes the answer once `poll` has
        reached those offsets.
        """
        if self._ends_to_reach is None and time.time() - self._read_until > 1:
            with suppress(Unavailable), self._broker.errors():  # The health probe reports an outage.
                now = time.time()
                offsets = {name: clients.end_of(self._consumer, source, 2) for name, source in self._inputs.items()}
                self._ends_to_reach = _InputEnds(now, offsets)
        ends = self._ends_to_reach
        if ends and all(self._positions[name] >= end for name, end in ends.offsets.items()):
            self._read_until = ends.time
            self._ends_to_reach = None
        return self._read_until

    def poll(self) -> list[Envelope]:
        """Return the next messages of both inputs. If there are none, bring the consumer group's offsets up to date."""
        if self._losses_at_open:
            losses = self._losses_at_open
            self._losses_at_open = []
            return losses
        self._topic_check.trim(self._inputs["routed"], self._positions["routed"])
        with self._broker.errors():
            envelopes: list[Envelope] = []
            try:
                started = time.monotonic()
                envelopes += self._fetch(200)
                # A few records that come back at once were fetched before the last commit. More may have arrived since.
                if 0 < len(envelopes) < 100 and time.monotonic() - started < 0.002:
                    envelopes += self._fetch(2)
            except kafka_errors.OffsetOutOfRangeError:
                self._topic_check.check()
                return envelopes + self._skip_lost_offsets()
            if not envelopes:
                envelopes = self._skip_transaction_markers()
            if envelopes:
                # The check starts after the fetch, so passing it proves that no record came from a recreated topic.
                self._topic_check.begin_check()
                return envelopes
        if self._pending_group_offsets:
            self._group_offsets_due = 0.0
            self.commit(Batch())
        self._topic_check.check_if_due()
        return []

    def _fetch(self, milliseconds: int) -> list[Envelope]:
        records = self._consumer.poll(milliseconds)
        return [
            self._to_envelope(name, record)
            for name, source in self._inputs.items()
            for record in records.get(source, ())
        ]

    def _skip_transaction_markers(self) -> list[Envelope]:
        """Return envelopes that move the stored offsets past any transaction markers at the end of the inputs.

        A marker occupies an offset but is no message. If the stored offset stayed before a marker, the marker would
        count as lag, and as a lost message once Kafka deleted it.
        """
        offsets = {name: self._consumer.position(source, 0) or 0 for name, source in self._inputs.items()}
        envelopes = []
        for name, offset in offsets.items():
            if offset > self._positions[name]:
                envelopes.append(Envelope(None, {}, self._move_to(name, offset)))
        return envelopes

    def _move_to(self, name: str, offset: int) -> tuple[Key, int]:
        """Set the position of an input, and return the state record that stores it."""
        self._positions[name] = offset
        return ("position", name), offset

    def _to_envelope(self, name: str, record: Any) -> Envelope:
        location: Location = {"topic": record.topic, "partition": record.partition, "offset": record.offset}
        if name == "routed":
            # A forwarded message is reported under the place where its sender put it.
            origin = dict(record.headers).get("origin")
            if origin:
                location = msgspec.json.decode(origin)
        payload = record.value
        if payload is None:
            payload = Refusal("malformed", 'the record has no value; to remove a curve, send "deleted": true')
        elif any(header == RESET_HEADER for header, _ in record.headers):
            payload = self._read_reset(payload)
        elif self._field_map and name == "curves" and FORMAT_HEADER not in record.headers:
            try:  # A message is forwarded after this, so those of the routed topic are already converted.
                payload = self._field_map.convert(payload, record.key)
            except Refusal as refusal:
                payload = Refusal(refusal.reason, str(refusal), payload)
        return Envelope(payload, location, self._move_to(name, record.offset + 1))

    def _read_reset(self, raw: bytes) -> Reset | Refusal:
        with suppress(ValueError):
            reset = msgspec.json.decode(raw, type=Reset)
            if self.owns(reset.group):
                self._last_resets[reset.group] = reset
                return reset
        return Refusal("invalid", f"the record has the header {RESET_HEADER}, and is not from `stormdepth reset`")

    def _skip_lost_offsets(self) -> list[Envelope]:
        """Report each input whose position is outside the offsets that Kafka holds, and move it to the first offset."""
        clients.close(self._consumer)  # A consumer must not be polled again after an error.
        self._consumer = self._broker.consumer(max_poll_records=1000)
        self._consumer.assign(list(self._inputs.values()))
        envelopes = []
        for name, source in self._inputs.items():
            position = self._positions[name]
            start = clients.start_of(self._consumer, source)
            if not start <= position <= clients.end_of(self._consumer, source):
                if position < start:
                    cause = f"{start - position:,} offsets were deleted before they were read"
                else:
                    cause = "the topic has shrunk"
                refusal = Refusal("lost", f"{cause}; going on from offset {start}")
                envelopes.append(Envelope(refusal, _location(source, position), self._move_to(name, start)))
            self._consumer.seek(source, self._positions[name])
        return envelopes

    def commit(self, batch: Batch) -> None:
        """Commit a batch in one transaction, in the order that the module's docstring gives."""
        offsets: dict[TopicPartition, int] = {}
        for name, source in self._inputs.items():
            offset = batch.changes.get(("position", name))
            if isinstance(offset, int):
                offsets[source] = offset
                # A new topic id is stored only together with an offset in that topic. If it were stored earlier, a
                # restart would apply the old topic's offset to the new topic.
                if name in self._recreated_ids:
                    batch.changes["topic", name] = self._recreated_ids.pop(name)
        with self._broker.errors():
            self._topic_check.end_check()
            self._producer.begin_transaction()
            futures = self._send_records(batch)
            clients.commit(self._producer, futures, self._due_group_offsets(offsets), self._topics.consumer_group)
        for source, offset in offsets.items():
            self._on_position(source, offset)

    def _send_records(self, batch: Batch) -> list[Any]:
        """Send all records of a batch within the open transaction, and return their futures."""
        send = self._producer.send
        futures = []
        for suffix, results in (("scores", batch.scores), ("alerts", batch.alerts)):
            topic = self._topics.beside(suffix)
            for result in results:
                key = result.group.encode()
                futures.append(send(topic, encode(result), key=key, partition=self._result_partition(topic)))
        for rejection in batch.rejections:
            topic = self._topics.beside("rejected")
            futures.append(send(topic, encode(rejection), partition=self._result_partition(topic)))
        for group, envelope in batch.forwards:
            home = clients.home_partition(group, self._partitions)
            headers = [("origin", encode(envelope.location))]
            futures.append(send(self._topics.beside("routed"), envelope.payload, headers=headers, partition=home))
        for state_key, record in batch.changes.items():
            value = None if record is None else encode(record)
            futures.append(send(self._state.topic, value, key=encode(state_key), partition=self._number))
        return futures

    def _due_group_offsets(self, offsets: dict[TopicPartition, int]) -> dict[TopicPartition, int]:
        """Note new offsets, and return those to send to the consumer group in this commit.

        They are held back between updates, because they cost a commit two more requests and only serve lag monitors.
        """
        self._pending_group_offsets |= offsets
        if time.monotonic() < self._group_offsets_due:
            return {}
        due = self._pending_group_offsets
        self._pending_group_offsets = {}
        self._group_offsets_due = time.monotonic() + _GROUP_OFFSET_INTERVAL
        return due

    def _result_partition(self, topic: str) -> int:
        """Return the partition of a result topic that receives all of this partition's results.

        A group's results thus stay in order, however many partitions the result topic has.
        """
        if topic not in self._result_partitions:
            self._result_partitions[topic] = self._number % len(self._producer.partitions_for(topic))
        return self._result_partitions[topic]

    def close(self) -> None:
        """Close the clients. The next owner aborts any transaction that is still open."""
        for client in (self._producer, self._consumer, self._topic_check):
            clients.close(client)
