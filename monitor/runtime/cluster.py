"""`run --kafka`: one loop for each partition that the consumer group hands to this daemon."""

import logging
import threading
import time
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

from kafka import TopicPartition

from stormdepth.connectors.errors import Unavailable
from stormdepth.connectors.kafka import clients
from stormdepth.connectors.kafka.clients import Broker
from stormdepth.connectors.kafka.membership import Membership
from stormdepth.connectors.kafka.partition import Partition
from stormdepth.connectors.kafka.topics import Topics, prepare
from stormdepth.connectors.transport import Envelope
from stormdepth.monitor.policy.settings import Settings
from stormdepth.monitor.telemetry.snapshots import Snapshots

from .daemon import GRACE, Daemon
from .loop import Loop

log = logging.getLogger("stormdepth.kafka")

_PROBE_SECONDS = 1.0


def report_kafka(snapshots: Snapshots, fault: Unavailable | None) -> None:
    """Record whether the broker answers, and say so once for each change."""
    if snapshots.health.source("kafka", str(fault) if fault else None):
        if fault:
            log.warning("%s. Waiting for it.", fault)
        else:
            log.info("Kafka is reachable")


class _Worker(NamedTuple):
    """The thread that runs one partition's loop, and the way to end it."""

    thread: threading.Thread
    stop: threading.Event


class PartitionWorkers:
    """Starts and stops loops as the consumer group hands out partitions, and watches the broker."""

    def __init__(
        self,
        daemon: Daemon,
        broker: Broker,
        topics: Topics,
        settings: Settings,
        history: Sequence[Envelope],
        session_timeout: float,
        page: str,
    ) -> None:
        self._daemon, self._snapshots, self._broker, self._topics = daemon, daemon.snapshots, broker, topics
        self._settings, self._history = settings, history
        self._membership = Membership(broker, topics, session_timeout, page)
        self._workers: dict[int, _Worker] = {}
        self._positions: dict[Any, int] = {}  # committed, by topic and partition
        self._partitions = 0

    def run(self, partitions: int) -> None:
        """`partitions` is for the input topic, if it has to be created."""
        stop, leave = self._daemon.stop, threading.Event()
        while not self._partitions:
            self._snapshots.health.beat("cluster")
            try:
                self._partitions = prepare(self._broker, self._topics, partitions, daemon=True)
            except Unavailable as error:
                report_kafka(self._snapshots, error)
                if stop.wait(1):
                    return
        report_kafka(self._snapshots, None)
        member = self._daemon.spawn("member", partial(self._stay_in_group, leave))
        self._daemon.spawn("probe", self._probe)
        self._daemon.spawn("others", self._find_others)
        while not stop.wait(0.05):
            self._follow_assignment()
            self._snapshots.health.beat("cluster")
        deadline = time.monotonic() + GRACE - 2
        for worker in self._workers.values():
            worker.stop.set()
        for worker in self._workers.values():
            worker.thread.join(max(deadline - time.monotonic(), 0))
        leave.set()
        member.join(2)

    def _stay_in_group(self, leave: threading.Event) -> None:
        said = ""
        while not leave.is_set():
            try:
                self._membership.hold(leave)
            except Unavailable as error:
                if str(error) != said and self._snapshots.health.sources["kafka"]:
                    log.warning("Cannot join the consumer group %s. %s", self._topics.consumer_group, error)
                said = str(error)
                leave.wait(1)

    def _follow_assignment(self) -> None:
        settled, assigned = self._membership.settled.is_set(), self._membership.assigned
        if any(number >= self._partitions for number in assigned):
            raise self._topics.mismatch(
                {self._topics.curves: max(assigned) + 1, self._topics.beside("state"): self._partitions}
            )
        for number, worker in list(self._workers.items()):
            if number not in assigned and not worker.stop.is_set():
                log.info("Giving up partition %d", number)
                worker.stop.set()
            if not worker.thread.is_alive():
                del self._workers[number]
                self._positions = {
                    source: at for source, at in self._positions.copy().items() if source.partition != number
                }
        for number in sorted(assigned - self._workers.keys()):
            log.info("Taking partition %d of %s", number, self._topics.curves)
            self._start(number)
        changing = not settled or any(worker.stop.is_set() for worker in self._workers.values())
        self._snapshots.health.wait("start", "joining the consumer group" if changing else None)
        self._snapshots.health.standing_by = settled and not assigned

    def _start(self, number: int) -> None:
        name, stop = f"partition {number}", threading.Event()
        self._snapshots.health.wait(name, f"{name}: starting")

        def connect() -> Partition:
            return Partition(self._broker, self._topics, number, self._partitions, self._note_position)

        def may_start() -> bool:  # opening a partition fences its owner, so only its owner should
            return (
                self._membership.settled.is_set()
                and number in self._membership.assigned
                and self._snapshots.health.sources["kafka"]
            )

        loop = Loop(self._settings, self._snapshots, self._history, name, daemon=True)
        work = partial(self._daemon.keep_running, name, loop, connect, stop, may_start)
        self._workers[number] = _Worker(self._daemon.spawn(name, work), stop)

    def _note_position(self, source: Any, position: int) -> None:
        self._positions[source] = position

    def _find_others(self) -> None:
        """For the page, which says where the groups are that this daemon does not have."""
        admin = None
        while not self._daemon.stop.wait(2 * _PROBE_SECONDS):
            others = {}
            try:
                if len(self._membership.assigned) < self._partitions:
                    with self._broker.errors():
                        admin = admin or self._broker.admin()
                    others = self._membership.others(admin)
            except Unavailable:  # the probe reports an outage
                clients.close(admin)
                admin = None
            self._snapshots.health.elsewhere = others
        clients.close(admin)

    def _probe(self) -> None:
        """A poll is silent when the broker is down, so ask for the ends of the input. They give the lag too."""
        consumer = None
        while not self._daemon.stop.wait(_PROBE_SECONDS):
            positions = self._positions.copy()
            try:
                with self._broker.errors():
                    consumer = consumer or self._broker.consumer()
                    sources = list(positions) or [TopicPartition(self._topics.curves, 0)]
                    ends = {source: clients.end_of(consumer, source, 4) for source in sources}
            except Unavailable as error:
                clients.close(consumer)
                consumer = None
                report_kafka(self._snapshots, error)
                continue
            report_kafka(self._snapshots, None)
            lag = dict.fromkeys((source.partition for source in positions), 0)
            for source, position in positions.items():
                lag[source.partition] += max(ends[source] - position, 0)
            self._snapshots.health.lag = lag
        clients.close(consumer)
