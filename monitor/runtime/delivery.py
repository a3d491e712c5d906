"""Deliver the alert log to the receivers of notifications, in order and at least once.

Each loop has a thread for each receiver, which follows the log from a position and sends the alerts of the loop's own
groups. The thread only notes its new position in memory, and the loop stores that with its next commit. So a receiver
never delays scoring, and after a crash or a rebalance the alerts that were sent last may be sent again.
"""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import zip_longest

import msgspec

from stormdepth.connectors.errors import Damaged, Unavailable
from stormdepth.connectors.outputs.prometheus import ReceiverValues
from stormdepth.connectors.outputs.receivers import Service, Webhook
from stormdepth.connectors.storage.alert_log import Cursor, Filter, Logged
from stormdepth.connectors.transport import Key, Stored, Transport
from stormdepth.core.model import Priority
from stormdepth.monitor.policy.floods import FloodRule
from stormdepth.monitor.telemetry.snapshots import Snapshots
from stormdepth.monitor.words import notices

log = logging.getLogger("stormdepth.notify")

_POLL_SECONDS = 0.25
# The seconds to wait after a failure. The pause doubles with each failure, up to the longest.
_FIRST_PAUSE = 0.5
_LONGEST_PAUSE = 30.0
_BATCH = 200  # A webhook's thread reads this many alerts at once.
_MOST_SUMMARISED = 10_000  # One summary covers no more than this many alerts.
_STORE_SECONDS = 1.0  # Positions are stored no more often than this, because each commit waits for the disk.
_LAST_SEND_SECONDS = 2.0  # At a stop, the notifications that are under way get this long to finish.


class Position(msgspec.Struct, frozen=True):
    """The stored record of how far a receiver has got. Its key is ("delivered", the receiver's fingerprint)."""

    kind: str
    after: list[int]  # a Cursor


def webhook_body(entry: Logged, page_url: str) -> bytes:
    """Return an alert's JSON, with a link to its curve's page."""
    heading = entry.heading()
    return entry.with_fields(link=page_url + notices.curve_url(heading.group, heading.id))


@dataclass
class Recipient:
    """A receiver, with what all the daemon's loops share of it. The lock lets only one of them send at a time."""

    receiver: Webhook | Service
    floods: FloodRule = field(default_factory=FloodRule)
    lock: threading.Lock = field(default_factory=threading.Lock)


class Notifications:
    """A daemon's receivers, and the least priority that they are told of."""

    def __init__(self, receivers: Sequence[Webhook | Service], least: Priority, snapshots: Snapshots) -> None:
        self.recipients = [Recipient(receiver) for receiver in receivers]
        self.wanted = Filter(least=least)
        self.snapshots = snapshots
        for receiver in receivers:
            snapshots.metrics.start_receiver(receiver.name)


class _Courier:
    """Send one loop's alerts to one receiver."""

    def __init__(
        self, recipient: Recipient, position: Cursor, owns: Callable[[str], bool], notifications: Notifications
    ) -> None:
        self.receiver = recipient.receiver
        self.position = position
        self._recipient = recipient
        self._owns = owns
        self._wanted = notifications.wanted
        self._snapshots = notifications.snapshots
        self._log = notifications.snapshots.alerts
        self._fault: str | None = None
        self._generation = self._log.generation
        self._idle_at = -1  # The revision of the log at which nothing was left to send.
        # How many alerts were waiting at the last look, and since when that has been so, and any have been waiting.
        self._waiting = 0
        self._unchanged_since = self._waiting_since = 0.0

    def values(self) -> ReceiverValues:
        """Return what the metrics and the page say of this courier. This runs in their threads."""
        try:
            backlogs = [one for one in self._log.backlogs(self.position, self._wanted) if self._owns(one.group)]
        except Unavailable as error:
            return ReceiverValues(self.receiver.name, 0, 0, str(error))
        now = time.time()
        oldest = min((backlog.oldest or now for backlog in backlogs), default=now)
        pending = sum(backlog.size for backlog in backlogs)
        return ReceiverValues(self.receiver.name, pending, max(now - oldest, 0), self._fault or self._log.fault)

    def run(self, stop: threading.Event) -> None:
        pause = _FIRST_PAUSE
        while not stop.is_set():
            try:
                has_more = self._deliver(stop)
            except Unavailable as error:
                self._fail(str(error))
            except Exception as error:  # A fault in one of Apprise's many services must not end the deliveries.
                self._fail(f"it failed with {type(error).__name__}")
            else:
                pause = _FIRST_PAUSE
                stop.wait(0 if has_more else _POLL_SECONDS)
                continue
            stop.wait(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)

    def _fail(self, fault: str) -> None:
        self._count("failed")
        if fault != self._fault:
            log.warning("Cannot notify %s: %s. Its alerts are kept, and will be sent again.", self.receiver.name, fault)
        self._fault = fault

    def _count(self, result: str, amount: int = 1) -> None:
        self._snapshots.metrics.notifications.add(self.receiver.name, result, amount=amount)

    def _send(self, send: Callable[[], None], entries: Sequence[Logged], result: str = "sent", count: int = 1) -> None:
        """Send one message, which stands for `count` alerts, and then move past some entries of the log."""
        send()
        if self._fault:
            log.info("Notifications reach %s again", self.receiver.name)
        self._fault = None
        self._count(result, count)
        self._pass(entries)

    def _pass(self, entries: Sequence[Logged]) -> None:
        if entries and self._log.has_dropped(self.position):
            self._count("dropped")
            log.warning("%s is so far behind that the alert log has dropped alerts for it", self.receiver.name)
        position = self.position
        for entry in entries:
            position = position.beyond(entry.partition, entry.offset)
        self.position = position

    def _deliver(self, stop: threading.Event) -> bool:
        """Send what is due, and return whether to look again at once."""
        if self._log.generation != self._generation:
            self._generation = self._log.generation
            self._idle_at = -1
            self.position = Cursor()
        revision = self._log.revision()
        if revision == self._idle_at:
            return False
        if not self._log.read(self.position, 1, self._wanted):
            # Pass the alerts of too low a priority. The end is noted first, in case a wanted alert comes meanwhile.
            end = self._log.end()
            if not self._log.read(self.position, 1, self._wanted):
                self.position = Cursor(map(max, zip_longest(self.position, end, fillvalue=0)))
                self._idle_at = revision
                self._waiting = 0
                return False
        if isinstance(self.receiver, Service):
            with self._recipient.lock:
                return not stop.is_set() and self._tell(self.receiver)
        entries = self._log.read(self.position, _BATCH, self._wanted)
        for entry in entries:
            with self._recipient.lock:
                if stop.is_set():
                    break
                if self._owns(entry.heading().group):
                    self._send(partial(self.receiver.post, webhook_body(entry, self._snapshots.page_url)), [entry])
                else:
                    self._pass([entry])
        return bool(entries)

    def _due_form(self) -> str:
        """Return what the flood rule makes of the waiting alerts, of which there is at least one."""
        now = time.monotonic()
        urgent = self._log.backlogs(self.position, Filter(priorities=("high",)))
        is_urgent = any(self._owns(backlog.group) for backlog in urgent)
        age = now - self._waiting_since
        return self._recipient.floods.decide(now, self._waiting, age, now - self._unchanged_since, is_urgent)

    def _tell(self, service: Service) -> bool:
        """Send people the oldest waiting alert, or a summary of all that wait, or nothing yet."""
        backlogs = self._log.backlogs(self.position, self._wanted)
        waiting = sum(backlog.size for backlog in backlogs if self._owns(backlog.group))
        if waiting > self._waiting:
            self._unchanged_since = time.monotonic()
            if not self._waiting:
                self._waiting_since = self._unchanged_since
        self._waiting = waiting
        form = self._due_form() if waiting else "single"
        if not backlogs or form == "wait":
            return False
        entries = self._log.read(self.position, _MOST_SUMMARISED if form == "summary" else 1, self._wanted)
        headings = (entry.heading() for entry in entries)
        own = [notices.notice_of(heading) for heading in headings if self._owns(heading.group)]
        page_url = self._snapshots.page_url
        if len(own) > 1:
            self._send(partial(service.tell, *notices.summary(own, page_url)), entries, "summarised", len(own))
        elif own:
            self._send(partial(service.tell, *notices.message(own[0], page_url)), entries)
        else:
            self._pass(entries)
            return True
        note = self._recipient.floods.note_summary if form == "summary" else self._recipient.floods.note_single
        note(time.monotonic())
        self._waiting = max(self._waiting - len(own), 0)
        return True


def _stored_positions(stored: Stored) -> dict[str, Position]:
    try:
        return {
            key[1]: msgspec.json.decode(value, type=Position) for key, value in stored.items() if key[0] == "delivered"
        }
    except ValueError as error:
        raise Damaged("the stored state", f"delivered: {error}") from None


class Deliveries:
    """The couriers of one run of a loop.

    A new receiver starts at the end of the log, so that it hears nothing of the past. But if it replaces a receiver of
    its kind, as after a password has been corrected, it takes over that receiver's position.
    """

    def __init__(self, notifications: Notifications, loop: str, transport: Transport, stored: Stored) -> None:
        self._snapshots = notifications.snapshots
        self._loop = loop
        self._stop = threading.Event()
        self._stored = _stored_positions(stored)
        self._stored_at = 0.0
        self._replaced: list[str] = []
        fingerprints = {recipient.receiver.fingerprint for recipient in notifications.recipients}
        unused = {key: position for key, position in self._stored.items() if key not in fingerprints}
        end = transport.end_of_alerts()
        self._couriers = []
        for recipient in notifications.recipients:
            receiver = recipient.receiver
            position = self._stored.get(receiver.fingerprint)
            predecessor = next((key for key, other in unused.items() if other.kind == receiver.kind), None)
            if position is None and predecessor:
                position = unused.pop(predecessor)
                self._replaced.append(predecessor)
            cursor = Cursor(end if position is None else position.after)
            # A position beyond the end is from an alerts topic that has been deleted and made again.
            cursor = Cursor(0 if at > last else at for at, last in zip(cursor, end, strict=False))
            self._couriers.append(_Courier(recipient, cursor, transport.owns, notifications))
        self._threads = [
            threading.Thread(target=courier.run, args=(self._stop,), name=courier.receiver.name, daemon=True)
            for courier in self._couriers
        ]

    def start(self) -> None:
        for thread in self._threads:
            thread.start()
        self._snapshots.post_couriers(self._loop, [courier.values for courier in self._couriers])

    def changes(self, at_once: bool = False) -> dict[Key, object]:
        """Return the records that the loop must commit next. Its first commit gives every receiver a record."""
        if not at_once and self._stored_at and time.monotonic() - self._stored_at < _STORE_SECONDS:
            return {}
        changes: dict[Key, object] = {("delivered", fingerprint): None for fingerprint in self._replaced}
        self._replaced = []
        for courier in self._couriers:
            fingerprint = courier.receiver.fingerprint
            position = Position(courier.receiver.kind, list(courier.position))
            if position != self._stored.get(fingerprint):
                changes["delivered", fingerprint] = self._stored[fingerprint] = position
                self._stored_at = time.monotonic()
        return changes

    def stop(self, wait: bool = False) -> None:
        """Start no more notifications. With `wait`, give those that are under way a moment to finish."""
        self._stop.set()
        deadline = time.monotonic() + _LAST_SEND_SECONDS
        for thread in self._threads if wait else ():
            thread.join(max(deadline - time.monotonic(), 0))
