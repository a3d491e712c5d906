"""Detect that a partition's topics were deleted or recreated, and delete routed messages that have been scored."""

import threading
import time
from concurrent.futures import Future
from contextlib import suppress

from kafka import TopicPartition

from stormdepth.connectors.errors import Unavailable

from . import clients
from .clients import Broker
from .topics import Topics, describe_topics

_IDLE_CHECK_INTERVAL = 2.0  # seconds between checks while no message arrives
_TRIM_INTERVAL = 3600.0  # seconds between deletions from the routed topic


class Replaced(Unavailable):
    """A topic was deleted or recreated after it was opened, so the offsets in it are no longer valid."""


class TopicCheck:
    """Detects a deleted or recreated Kafka topic by comparing topic ids.

    It watches the input, routed and state topics, each of which must have `partitions` partitions.
    """

    def __init__(self, broker: Broker, topics: Topics, partitions: int) -> None:
        self._broker = broker
        self._topics = topics
        self._partitions = partitions
        self._admin = broker.admin()
        self._ids: dict[str, str | None] = {}
        self._checked_at = time.monotonic()
        self._trimmed_at = self._checked_at
        self._pending_check: Future[None] | None = None

    def id_of(self, topic: str) -> str | None:
        """Return the id that a topic had at the first check. Brokers before Kafka 2.8 give no id."""
        return self._ids[topic]

    def check(self) -> None:
        """Compare the topics' ids with the ids at the first call.

        Raises
        ------
        Replaced
            If a topic is gone or has another id.
        Unusable
            If the number of partitions has changed.
        """
        names = [self._topics.curves, self._topics.beside("routed"), self._topics.beside("state")]
        descriptions = describe_topics(self._admin, names)
        self._checked_at = time.monotonic()
        for name in names:
            if name not in descriptions:
                raise Replaced(f"the topic {name} is gone. Make it again, or restart the daemon, which does")
            topic = descriptions[name]
            if topic.partitions != self._partitions:
                raise self._topics.mismatch({name: topic.partitions, "the stored state": self._partitions})
            if self._ids.setdefault(name, topic.id) != topic.id:
                raise Replaced(f"the topic {name} has been deleted and made again")

    def begin_check(self) -> None:
        """Start a check that runs while messages are scored. The caller must call `end_check` before it commits."""
        self.end_check()
        outcome: Future[None] = Future()
        self._pending_check = outcome

        def run_check() -> None:
            try:
                self.check()
                outcome.set_result(None)
            except BaseException as error:
                outcome.set_exception(error)

        # Python waits for the threads of a pool when it exits, so a pool would delay a shutdown during an outage.
        threading.Thread(target=run_check, name="topic-check", daemon=True).start()

    def end_check(self) -> None:
        """Wait for the check that `begin_check` started, if there is one, and raise its error if it failed."""
        pending = self._pending_check
        self._pending_check = None
        if pending:
            pending.result()

    def check_if_due(self) -> None:
        """Check the topics of an idle partition, unless they were checked recently.

        An outage is ignored here. It is no reason to restore an idle partition, and the health probe reports it.
        """
        try:
            with self._broker.errors():
                if time.monotonic() - self._checked_at > _IDLE_CHECK_INTERVAL:
                    self.check()
        except Replaced:
            raise
        except Unavailable:
            self._checked_at = time.monotonic()

    def trim(self, routed: TopicPartition, committed: int) -> None:
        """Delete the routed messages before the offset `committed`, at most once an hour.

        A failure is ignored. Without the permission to delete records, the only harm is that the topic grows.
        """
        if committed and time.monotonic() - self._trimmed_at > _TRIM_INTERVAL:
            self._trimmed_at = time.monotonic()
            with suppress(Unavailable), self._broker.errors():
                self._admin.delete_records({routed: committed}, 4000)

    def close(self) -> None:
        """Close the admin client."""
        clients.close(self._admin)
