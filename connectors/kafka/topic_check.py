"""Watches that a partition's topics stay the ones that it opened, and clears away what has been routed."""

import threading
import time
from concurrent.futures import Future
from contextlib import suppress

from kafka import TopicPartition

from stormdepth.connectors.errors import Unavailable

from . import clients
from .clients import Broker
from .topics import Topics, describe

_CHECK_EVERY = 2.0  # seconds, while no message comes
_TRIM_EVERY = 3600.0


class Replaced(Unavailable):
    """A topic is gone, or is not the one that was opened. Its offsets then mean nothing."""


class TopicCheck:
    """Goes by the topics' ids."""

    def __init__(self, broker: Broker, topics: Topics, partitions: int) -> None:
        self._broker, self._topics, self._partitions = broker, topics, partitions
        self._admin, self._ids = broker.admin(), dict[str, str | None]()
        self._checked = self._trimmed = time.monotonic()
        self._checking: Future[None] | None = None

    def id_of(self, topic: str) -> str | None:
        return self._ids[topic]

    def check(self) -> None:
        """The first call notes the ids. Raises Replaced."""
        names = [self._topics.curves, self._topics.beside("routed"), self._topics.beside("state")]
        found, self._checked = describe(self._admin, names), time.monotonic()
        for name in names:
            if name not in found:
                raise Replaced(f"the topic {name} is gone. Make it again, or restart the daemon, which does")
            if found[name].partitions != self._partitions:
                raise self._topics.mismatch({name: found[name].partitions, "the stored state": self._partitions})
            if self._ids.setdefault(name, found[name].id) != found[name].id:
                raise Replaced(f"the topic {name} has been deleted and made again")

    def begin_check(self) -> None:
        """It runs while messages are scored. Nothing may be committed before `end_check`, which raises what it did."""
        self.end_check()
        self._checking = checking = Future[None]()

        def check() -> None:
            try:
                self.check()
                checking.set_result(None)
            except BaseException as error:
                checking.set_exception(error)

        threading.Thread(target=check, name="lookout", daemon=True).start()  # a pool's would hold up a stop

    def end_check(self) -> None:
        checking, self._checking = self._checking, None
        if checking:
            checking.result()

    def check_now_and_then(self) -> None:
        """An outage is no reason to restore an idle partition, and the probe reports it."""
        try:
            with self._broker.errors():
                if time.monotonic() - self._checked > _CHECK_EVERY:
                    self.check()
        except Replaced:
            raise
        except Unavailable:
            self._checked = time.monotonic()

    def trim(self, routed: TopicPartition, committed: int) -> None:
        """Without the right to delete, the topic only grows."""
        if committed and time.monotonic() - self._trimmed > _TRIM_EVERY:
            self._trimmed = time.monotonic()
            with suppress(Unavailable), self._broker.errors():
                self._admin.delete_records({routed: committed}, 4000)

    def close(self) -> None:
        clients.close(self._admin)
