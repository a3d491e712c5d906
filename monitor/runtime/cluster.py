"""Run one loop for each Kafka partition that the consumer group assigns to this daemon, for `run --kafka`."""

import logging
import threading
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from kafka import TopicPartition

from stormdepth.connectors.errors import Unavailable
from stormdepth.connectors.kafka import clients
from stormdepth.connectors.kafka.alert_topic import AlertTopic
from stormdepth.connectors.kafka.clients import Broker
from stormdepth.connectors.kafka.membership import Membership
from stormdepth.connectors.kafka.partition import Partition
from stormdepth.connectors.kafka.topics import Topics, prepare
from stormdepth.connectors.messages.mapping import FieldMap
from stormdepth.connectors.transport import Envelope
from stormdepth.monitor.policy.settings import Settings
from stormdepth.monitor.telemetry.snapshots import Snapshots

from .daemon import GRACE_SECONDS, Daemon
from .delivery import Notifications
from .loop import Loop

log = logging.getLogger("stormdepth.kafka")

_PROBE_INTERVAL = 1.0  # The seconds between two checks that the broker answers.
_PROBE_TIMEOUT = 4  # The seconds that the broker has to answer such a check.
_LEAVE_SECONDS = 2  # The part of the grace period that is kept for leaving the consumer group.


def report_kafka(snapshots: Snapshots, fault: Unavailable | None) -> None:
    """Record whether the broker answers, and log each change. A `fault` of None means that it answers."""
    has_changed = snapshots.health.source("kafka", str(fault) if fault else None)
    if not has_changed:
        return
    if fault:
        log.warning("%s. Waiting for it.", fault)
    else:
        log.info("Kafka is reachable")


class _Worker(NamedTuple):
    """The thread that runs one partition's loop, and the event that stops the loop."""

    thread: threading.Thread
    stop: threading.Event


class PartitionWorkers:
    """Start and stop loops as the consumer group assigns partitions, and watch whether the broker answers.

    Parameters
    ----------
    daemon : Daemon
        Runs the threads, and says when to stop.
    broker, topics : Broker, Topics
        The connection settings and the names of the topics.
    settings : Settings
        The scoring options.
    history : sequence of Envelope
        The curves of --reference. Each loop loads the groups that its partition owns.
    session_timeout : float
        The seconds of silence after which the consumer group gives this daemon's partitions to another daemon.
    page : str
        The HOST:PORT of this daemon's page, to which the other daemons' pages link.
    notifications : Notifications or None
        The receivers of this daemon's alerts.
    field_map : FieldMap, optional
        Converts the records of the input topic, if they are the user's own JSON.
    """

    def __init__(
        self,
        daemon: Daemon,
        broker: Broker,
        topics: Topics,
        settings: Settings,
        history: Sequence[Envelope],
        session_timeout: float,
        page: str,
        notifications: Notifications | None,
        field_map: FieldMap | None = None,
    ) -> None:
        self._field_map = field_map
        self._notifications = notifications
        self._alert_topic = AlertTopic(broker, topics, daemon.snapshots.alerts)
        self._daemon = daemon
        self._snapshots = daemon.snapshots
        self._health = daemon.snapshots.health
        self._broker = broker
        self._topics = topics
        self._settings = settings
        self._history = history
        self._membership = Membership(broker, topics, session_timeout, page)
        self._workers: dict[int, _Worker] = {}  # By partition number.
        self._offsets: dict[Any, int] = {}  # The committed offsets, by TopicPartition.
        self._partition_count = 0  # The input topic's. It is 0 until the broker has answered.

    def run(self, partitions: int) -> None:
        """Work until the daemon stops. If the input topic does not exist, create it with this many `partitions`."""
        if not self._prepare_topics(partitions):
            return
        leave_group = threading.Event()
        membership_thread = self._daemon.spawn("member", partial(self._stay_in_group, leave_group))
        self._daemon.spawn("probe", self._probe_broker)
        self._daemon.spawn("others", self._find_other_daemons)
        self._daemon.spawn("alerts", self._copy_alerts)
        while not self._daemon.stop.wait(0.05):
            self._follow_assignment()
            self._health.beat("cluster")
        self._stop_workers()
        leave_group.set()
        membership_thread.join(_LEAVE_SECONDS)

    def _prepare_topics(self, partitions: int) -> bool:
        """Create and check the topics, waiting for the broker if need be. Return False if the daemon stops first."""
        while not self._partition_count:
            self._health.beat("cluster")
            try:
                self._partition_count, message_bytes = prepare(self._broker, self._topics, partitions, daemon=True)
                self._settings = replace(self._settings, message_bytes=message_bytes)
            except Unavailable as error:
                report_kafka(self._snapshots, error)
                if self._daemon.stop.wait(1):
                    return False
        report_kafka(self._snapshots, None)
        return True

    def _stop_workers(self) -> None:
        deadline = time.monotonic() + GRACE_SECONDS - _LEAVE_SECONDS
        for worker in self._workers.values():
            worker.stop.set()
        for worker in self._workers.values():
            worker.thread.join(max(deadline - time.monotonic(), 0))

    def _stay_in_group(self, leave_group: threading.Event) -> None:
        """Join the consumer group, and join it again after each failure, until `leave_group` is set."""
        last_error = ""
        while not leave_group.is_set():
            try:
                self._membership.hold(leave_group)
            except Unavailable as error:
                # If the broker is down, the probe has already logged the outage.
                if str(error) != last_error and self._health.sources["kafka"]:
                    log.warning("Cannot join the consumer group %s. %s", self._topics.consumer_group, error)
                last_error = str(error)
                leave_group.wait(1)

    def _copy_alerts(self) -> None:
        """Keep the alert log up to date. Scoring goes on even if the alerts topic cannot be read."""
        last_error = ""
        while not self._daemon.stop.is_set():
            try:
                self._alert_topic.follow(self._daemon.stop)
            except Unavailable as error:
                self._daemon.stop.wait(2 * _PROBE_INTERVAL)  # By then the probe has logged any outage of the broker.
                if str(error) != last_error and self._health.sources["kafka"]:
                    log.warning("The alert log and notifications are held up, because %s", error)
                last_error = str(error)

    def _follow_assignment(self) -> None:
        """Stop the loops of the partitions that this daemon has lost, and start loops for the ones it has gained."""
        is_settled = self._membership.settled.is_set()
        assigned = self._membership.assigned
        if any(number >= self._partition_count for number in assigned):
            # Partitions have been added to the input topic, which no longer matches the state topic.
            raise self._topics.mismatch(
                {self._topics.curves: max(assigned) + 1, self._topics.beside("state"): self._partition_count}
            )
        for number, worker in list(self._workers.items()):
            if number not in assigned and not worker.stop.is_set():
                log.info("Giving up partition %d", number)
                worker.stop.set()
            if not worker.thread.is_alive():
                del self._workers[number]
                offsets = self._offsets.copy()  # The other workers write to the original meanwhile.
                self._offsets = {source: offset for source, offset in offsets.items() if source.partition != number}
        for number in sorted(assigned - self._workers.keys()):
            log.info("Taking partition %d of %s", number, self._topics.curves)
            self._start_worker(number)
        is_changing = not is_settled or any(worker.stop.is_set() for worker in self._workers.values())
        self._health.wait("start", "joining the consumer group" if is_changing else None)
        self._health.standing_by = is_settled and not assigned

    def _start_worker(self, number: int) -> None:
        name = f"partition {number}"
        stop = threading.Event()
        self._health.wait(name, f"{name}: starting")

        def connect() -> Partition:
            count = self._partition_count
            return Partition(self._broker, self._topics, number, count, self._record_offset, self._field_map)

        def may_start() -> bool:
            # Opening a partition fences whichever daemon had it open, so only its rightful owner may open it.
            return (
                self._membership.settled.is_set()
                and number in self._membership.assigned
                and self._health.sources["kafka"]
            )

        loop = Loop(
            self._settings, self._snapshots, self._history, name, daemon=True, notifications=self._notifications
        )
        work = partial(self._daemon.keep_running, name, loop, connect, stop, may_start)
        self._workers[number] = _Worker(self._daemon.spawn(name, work), stop)

    def _record_offset(self, source: Any, offset: int) -> None:
        self._offsets[source] = offset

    def _find_other_daemons(self) -> None:
        """Keep asking which daemons have the other partitions, so that the page can link to them."""
        admin = None
        while not self._daemon.stop.wait(2 * _PROBE_INTERVAL):
            others = {}
            try:
                if len(self._membership.assigned) < self._partition_count:
                    with self._broker.errors():
                        admin = admin or self._broker.admin()
                    others = self._membership.others(admin)
            except Unavailable:  # The probe reports the outage.
                clients.close(admin)
                admin = None
            self._health.elsewhere = others
        clients.close(admin)

    def _probe_broker(self) -> None:
        """Keep asking for the end offsets of the input, to learn whether the broker answers and what the lag is.

        The loops cannot tell, because a poll of a broker that is down returns no messages and no error.
        """
        consumer = None
        while not self._daemon.stop.wait(_PROBE_INTERVAL):
            offsets = self._offsets.copy()
            try:
                with self._broker.errors():
                    consumer = consumer or self._broker.consumer()
                    sources = list(offsets) or [TopicPartition(self._topics.curves, 0)]
                    end_offsets = {source: clients.end_of(consumer, source, _PROBE_TIMEOUT) for source in sources}
            except Unavailable as error:
                clients.close(consumer)
                consumer = None
                report_kafka(self._snapshots, error)
                continue
            report_kafka(self._snapshots, None)
            lag = {source.partition: 0 for source in offsets}
            for source, offset in offsets.items():
                lag[source.partition] += max(end_offsets[source] - offset, 0)
            self._health.lag = lag
        clients.close(consumer)
