"""An operator's way to the state on Kafka. It fences no daemon: it only reads, and asks the owner for a reset."""

import time
from contextlib import ExitStack
from typing import Any

import msgspec
from kafka import TopicPartition

from stormdepth.connectors.errors import Unusable
from stormdepth.connectors.messages.codec import encode
from stormdepth.connectors.transport import Key, Reset, Stored, check_format

from . import clients
from .clients import Broker
from .partition import RESET_HEADER
from .state import changes, read_state
from .topics import Topics, describe


class Console(ExitStack):
    """Its clients are closed when its block is left."""

    def __init__(self, broker: Broker, topics: Topics) -> None:
        super().__init__()
        self._broker, self._topics, self._state = broker, topics, topics.beside("state")
        with broker.errors():
            self._admin, self._consumer = self._closing(broker.admin()), self._closing(broker.consumer())
            self._found = describe(self._admin, [topics.curves, self._state])
        if missing := [name for name in (topics.curves, self._state) if name not in self._found]:
            raise Unusable(f"Kafka at {broker.servers} has no topic {missing[0]}. Is --topic that of the daemon?")
        self._partitions = self._found[self._state].partitions

    def _closing(self, client: Any) -> Any:
        self.callback(clients.close, client)
        return client

    def stored(self) -> Stored:
        """The committed records of all partitions."""
        every: dict[Key, bytes] = {}
        with self._broker.errors():
            for state in (TopicPartition(self._state, number) for number in range(self._partitions)):
                stored = read_state(self._consumer, state, clients.end_of(self._consumer, state))
                check_format(stored, f"partition {state.partition} of {self._state}")
                every |= stored
        return every

    def reset(self, group: str, token: str, patience: float) -> bool:
        """Put a reset in its turn among the group's messages. Returns whether a daemon has carried it out."""
        home, curves = clients.home_partition(group, self._partitions), self._topics.curves
        state = TopicPartition(self._state, home)
        with self._broker.errors():
            others = (TopicPartition(curves, n) for n in range(self._found[curves].partitions) if n != home)
            before = {source.partition: clients.end_of(self._consumer, source) for source in others}
            at, producer = clients.end_of(self._consumer, state), self._closing(self._broker.producer())
            value = encode(Reset(group, token, self._found[curves].id, before))
            clients.confirm(producer, [producer.send(curves, value, group.encode(), [(RESET_HEADER, b"")], home)])
            deadline = time.monotonic() + patience
            while self._is_served() and time.monotonic() < deadline:
                time.sleep(0.2)
                start, at = at, clients.end_of(self._consumer, state)
                for key, record in changes(self._consumer, state, start, at):
                    if key == ("reset", group) and record and msgspec.json.decode(record, type=Reset).token == token:
                        return True
        return False

    def _is_served(self) -> bool:
        name = self._topics.consumer_group
        return bool(self._admin.describe_groups([name])[name]["members"])
