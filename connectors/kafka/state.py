"""Read the state topic: for its owner, who goes on to change it, or for a command that only looks."""

import time
from collections.abc import Iterator
from typing import Any

from kafka import TopicPartition

from stormdepth.connectors.errors import Unavailable
from stormdepth.connectors.transport import Key, read_key

from . import clients
from .clients import TIMEOUT

BARRIER = ("barrier",)


def changes(consumer: Any, state: TopicPartition, start: int, end: int) -> Iterator[tuple[Key, bytes | None]]:
    """The committed records between two offsets. None is a deletion."""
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
    stored: dict[Key, bytes] = {}
    for key, value in changes(consumer, state, clients.start_of(consumer, state), end):
        if value is None:
            stored.pop(key, None)
        elif key != BARRIER:
            stored[key] = value
    return stored
