"""Give operators' commands access to the state on Kafka while daemons are running.

Writing the state would take a partition's transactional id, and that would fence the daemon that owns the partition.
The console therefore only reads the state. To reset a group, it sends a request through the input topic.
"""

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
from .state import read_changes, read_state
from .topics import Topics, describe_topics


class Console(ExitStack):
    """A connection to the topics of a daemon. Use it in a `with` block, whose end closes the Kafka clients."""

    def __init__(self, broker: Broker, topics: Topics) -> None:
        super().__init__()
        self._broker = broker
        self._topics = topics
        self._state_topic = topics.beside("state")
        with broker.errors():
            self._admin = self._close_on_exit(broker.admin())
            self._consumer = self._close_on_exit(broker.consumer())
            descriptions = describe_topics(self._admin, [topics.curves, self._state_topic])
        for name in (topics.curves, self._state_topic):
            if name not in descriptions:
                raise Unusable(f"Kafka at {broker.servers} has no topic {name}. Is --topic that of the daemon?")
        self._input = descriptions[topics.curves]
        self._partitions = descriptions[self._state_topic].partitions

    def _close_on_exit(self, client: Any) -> Any:
        self.callback(clients.close, client)
        return client

    def stored(self) -> Stored:
        """Return the committed state records of all partitions."""
        records: dict[Key, bytes] = {}
        with self._broker.errors():
            for number in range(self._partitions):
                state = TopicPartition(self._state_topic, number)
                stored = read_state(self._consumer, state, clients.end_of(self._consumer, state))
                check_format(stored, f"partition {number} of {self._state_topic}")
                records |= stored
        return records

    def reset(self, group: str, token: str, patience: float) -> bool:
        """Ask the daemon that owns a group to forget the group. The request takes its turn among the messages.

        Parameters
        ----------
        group : str
            The group to forget.
        token : str
            A unique string that identifies this request.
        patience : float
            The seconds to wait for a daemon to carry out the request.

        Returns
        -------
        bool
            Whether a daemon has carried out the request. If not, the request stays in the input topic.
        """
        home = clients.home_partition(group, self._partitions)
        state = TopicPartition(self._state_topic, home)
        with self._broker.errors():
            request = Reset(group, token, self._input.id, self._other_input_ends(home))
            end = clients.end_of(self._consumer, state)
            self._send(request, home)
            deadline = time.monotonic() + patience
            while self._has_daemon() and time.monotonic() < deadline:
                time.sleep(0.2)
                start = end
                end = clients.end_of(self._consumer, state)
                for key, record in read_changes(self._consumer, state, start, end):
                    if key == ("reset", group) and record and msgspec.json.decode(record, type=Reset).token == token:
                        return True
        return False

    def _other_input_ends(self, home: int) -> dict[int, int]:
        """Return the end offset of every input partition except `home`."""
        return {
            number: clients.end_of(self._consumer, TopicPartition(self._topics.curves, number))
            for number in range(self._input.partitions)
            if number != home
        }

    def _send(self, request: Reset, partition: int) -> None:
        producer = self._close_on_exit(self._broker.producer())
        future = producer.send(
            self._topics.curves,
            value=encode(request),
            key=request.group.encode(),
            headers=[(RESET_HEADER, b"")],
            partition=partition,
        )
        clients.confirm(producer, [future])

    def _has_daemon(self) -> bool:
        name = self._topics.consumer_group
        return bool(self._admin.describe_groups([name])[name]["members"])
