"""Read the records of the state topic. Both the owner of a partition and the operators' commands use this."""

import time
from collections.abc import Iterator
from typing import Any

from kafka import TopicPartition

from stormdepth.connectors.errors import Unavailable
from stormdepth.connectors.transport import Key, read_key

from . import clients
from .clients import TIMEOUT

# The key of the record that a new owner writes to find the end of the state. That record is no part of the state.
BARRIER = ("barrier",)


def read_changes(consumer: Any, state: TopicPartition, start: int, end: int) -> Iterator[tuple[Key, bytes | None]]:
    """Yield the committed records in a range of offsets.

    Parameters
    ----------
    consumer : KafkaConsumer
        The consumer to read with. Its assignment is replaced.
    state : TopicPartition
        A partition of the state topic.
    start, end : int
        The first offset to read, and the offset before which to stop.

    Yields
    ------
    tuple
        A record's key and value. The value None is a deletion.

    Raises
    ------
    Unavailable
        If no record arrives for TIMEOUT seconds.
    """
    consumer.assign([state])
    consumer.seek(state, start)
    deadline = time.monotonic() + TIMEOUT
    while consumer.position(state) < end:
        if time.monotonic() > deadline:
            raise Unavailable(f"Kafka stopped answering while {state.topic} was read")
        for record in consumer.poll(200).get(state, ()):
            deadline = time.monotonic() + TIMEOUT
            if record.offset < end:
                where = f"partition {state.partition} of {state.topic}, at offset {record.offset},"
                yield read_key(record.key or b"", where), record.value


def read_state(consumer: Any, state: TopicPartition, end: int) -> dict[Key, bytes]:
    """Return the latest value of each key in a partition of the state topic, before the offset `end`."""
    stored: dict[Key, bytes] = {}
    for key, value in read_changes(consumer, state, clients.start_of(consumer, state), end):
        if value is None:
            stored.pop(key, None)
        elif key != BARRIER:
            stored[key] = value
    return stored
