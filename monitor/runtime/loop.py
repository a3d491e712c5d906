"""The one loop behind `demo`, `replay` and both forms of `run`.

The commit order
----------------
1. Read messages from the transport.
2. Score them in memory, and collect the results in a batch.
3. Commit the batch. Its scores, alerts, rejections, changes of state and input offsets are stored together or not
   at all.
4. Post a snapshot of each changed group, from which the page and the gauges are drawn.
5. Count the results in the metrics, and log the alerts.

So no result is shown, counted or logged before it is stored. If step 2 or 3 fails, the state in memory is ahead of
the store. The run then ends, and the next run restores the stored state and reads the uncommitted messages again.
"""

import ctypes
import logging
import threading
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from stormdepth.connectors.errors import Refusal
from stormdepth.connectors.messages.codec import decode, encode
from stormdepth.connectors.storage.distance_cache import DistanceCache
from stormdepth.connectors.transport import Batch, Envelope, Location, Rejection, Reset, Transport, describe
from stormdepth.core.model import digest
from stormdepth.monitor.policy.settings import Settings
from stormdepth.monitor.scoring.capacity import OverLimit, check_size
from stormdepth.monitor.scoring.scorer import Scorer
from stormdepth.monitor.state.fair_queue import Identity
from stormdepth.monitor.telemetry.compiler import compiler_uses
from stormdepth.monitor.telemetry.reports import BatchEvents, Duration, Reporter
from stormdepth.monitor.telemetry.snapshots import Snapshots

from .cache_writer import CacheWriter
from .delivery import Deliveries, Notifications
from .history import History
from .start import StartupLog

log = logging.getLogger("stormdepth")

_BATCH_SECONDS = 0.6  # In a backlog, the results are committed after this much scoring.
_EXCERPT_BYTES = 500  # A rejection quotes this much of its message.

# One item of the loop's work: a message, or the group and id of a live curve that has been silent for too long.
_Task = Envelope | Identity


class ScoringFailed(Exception):
    """Scoring a message raised an unexpected exception, so the state in memory can no longer be trusted."""

    def __init__(self, location: Location, cause: str) -> None:
        super().__init__(f"{cause} on the message at {describe(location)}")


def _release_freed_memory() -> None:
    """Return freed pages to the system after a restore.

    glibc would keep the pages that held the stored records, although the large arrays that follow cannot use them.
    """
    with suppress(AttributeError, OSError, TypeError):  # Other C libraries have no malloc_trim.
        ctypes.CDLL(None).malloc_trim(0)


class Loop:
    """Score the messages of a transport. If the transport fails, the same loop can be run again on a new one.

    Parameters
    ----------
    settings : Settings
        The scoring options.
    snapshots : Snapshots
        Receives the committed state, the loop's health and the metrics.
    history : sequence of Envelope, optional
        The curves of --reference.
    name : str, optional
        The loop's name in the log and in the health report.
    daemon : bool, optional
        Whether to log the progress of each start, slow groups, and the loss of history from a window.
    cache : DistanceCache, optional
        Keeps the windows' distances for the next start.
    notifications : Notifications, optional
        The receivers to which the alerts of this loop's groups are sent.
    """

    def __init__(
        self,
        settings: Settings,
        snapshots: Snapshots,
        history: Sequence[Envelope] = (),
        name: str = "main",
        daemon: bool = False,
        cache: DistanceCache | None = None,
        notifications: Notifications | None = None,
    ) -> None:
        self._notifications = notifications
        self._deliveries: Deliveries | None = None
        self._settings = replace(settings, with_history=frozenset(envelope.group for envelope in history))
        self._snapshots = snapshots
        self._all_history = history
        self._name = name
        self._is_daemon = daemon
        self._cache = cache
        self._reporter = Reporter(self._settings, snapshots.metrics, daemon)
        # The digests of the messages that ended a run. The next run reads those messages again, and rejects them.
        self._failed_digests: set[str] = set()  # These are rejected for as long as the loop exists.
        self._out_of_memory_digests: set[str] = set()  # These are rejected once, since memory may be free later.
        self._rejected_digest: str | None = None  # The digest, from either set, that the present batch has rejected.

    def run(self, transport: Transport, stop: threading.Event) -> None:
        """Restore the stored state, and work until the messages end or `stop` is set. Always close the transport.

        Raises
        ------
        Unavailable
            If the transport fails.
        ScoringFailed
            If a message causes an unexpected exception. The next run rejects that message.
        """
        self._transport = transport
        self._rejected_digest = None
        health = self._snapshots.health
        try:
            startup = self._restore()
            _release_freed_memory()
            cache_writer = CacheWriter(self._cache, self._scorer)
            while not stop.is_set():
                batch, events = self._score_batch()
                self._commit(batch)
                self._out_of_memory_digests -= {self._rejected_digest}
                self._rejected_digest = None
                health.note_backlog(self._name, bool(self._pending))
                self._publish(batch, events)
                health.beat(self._name)
                if batch.scores or batch.rejections:
                    health.note_progress(self._name)
                startup.after_commit(len(self._pending), self._scorer, self._history)
                if self._pending:
                    continue
                health.wait(self._name, None)
                cache_writer.save()
                self._pending.extend(self._silent_curves())
                envelopes = transport.poll()
                if envelopes is None:
                    return
                if not envelopes:
                    health.note_progress(self._name)
                self._pending.extend(envelopes)
                health.note_backlog(self._name, bool(self._pending))
            if self._deliveries:
                self._deliveries.stop(wait=True)
                self._commit(Batch(changes=self._deliveries.changes(at_once=True)))
            cache_writer.save(now=True)
        finally:
            if self._deliveries:
                self._deliveries.stop()
            transport.close()
            with suppress(AttributeError):  # There is no scorer if the restore failed.
                del self._scorer  # Otherwise the next restore would need twice the memory.

    def _restore(self) -> StartupLog:
        """Build a scorer from the stored state, and queue the history that the state has not been given yet."""
        startup = StartupLog(self._name, self._settings, self._snapshots.health, self._is_daemon)
        stored = self._transport.open()
        if self._notifications:  # Alerts that are still waiting need not also wait for the restore.
            self._deliveries = Deliveries(self._notifications, self._name, self._transport, stored)
            self._commit(Batch(changes=self._deliveries.changes()))
            self._deliveries.start()
        load_distances = self._cache.load if self._cache else None
        self._scorer = Scorer(self._settings, stored, startup.restore_progress, load_distances)
        self._counted_pairs = 0  # The part of the scorer's `pairs` that has been added to the metrics.
        owned_history = [envelope for envelope in self._all_history if self._transport.owns(envelope.group)]
        self._history = History(owned_history, self._settings)
        self._pending: deque[_Task] = deque(self._history.due(stored))
        startup.after_restore(self._scorer, len(self._pending))
        return startup

    def _silent_curves(self) -> list[Identity]:
        """Return the live curves that have had no message for too long.

        Silence counts only up to the time to which the input has been read, because a curve's next message may be
        waiting in a backlog or behind an outage.
        """
        now = self._snapshots.clock()
        if not self._scorer.silent(now):
            return []
        return self._scorer.silent(min(now, self._transport.read_until()))

    def _score_batch(self) -> tuple[Batch, BatchEvents]:
        """Handle pending tasks until there are none left or it is time to commit."""
        batch = Batch()
        events = BatchEvents()
        deadline = time.monotonic() + _BATCH_SECONDS
        # The rejection of a message that ended a run is committed at once, in case a later message ends this run too.
        while self._pending and time.monotonic() < deadline and not self._rejected_digest:
            task = self._pending.popleft()
            if isinstance(task, Envelope):
                self._handle_envelope(task, batch, events)
            else:
                self._end_silent_curve(task, batch, events)
            if self._scorer.emptied:
                self._reload_history_of_emptied_groups(task, batch)
        changes, events.changed_groups = self._scorer.drain()
        batch.changes |= changes
        if self._deliveries:
            batch.changes |= self._deliveries.changes()
        events.displaced = self._scorer.drain_displaced()
        return batch, events

    def _handle_envelope(self, envelope: Envelope, batch: Batch, events: BatchEvents) -> None:
        if envelope.offset:
            key, offset = envelope.offset
            batch.changes[key] = offset
        if isinstance(envelope.payload, Reset):
            self._reset_group(envelope.payload, batch, events)
        elif isinstance(envelope.payload, bytes | Refusal):
            self._snapshots.health.last_message = self._snapshots.clock()
            self._score_or_reject(envelope.payload, envelope, batch, events)

    def _reset_group(self, reset: Reset, batch: Batch, events: BatchEvents) -> None:
        batch.changes |= self._transport.after_reset(reset.group, self._scorer.live(reset.group))
        withdrawals = self._scorer.reset(reset.group)
        batch.alerts += withdrawals
        batch.changes["reset", reset.group] = reset
        events.resets.append((reset.group, len(withdrawals)))

    def _end_silent_curve(self, key: Identity, batch: Batch, events: BatchEvents) -> None:
        """Finish a silent curve if --finish-after is given, and drop the curve if it is then still live."""
        if self._settings.finish_after is not None:
            group, identifier = key
            message = encode({"group": group, "id": identifier, "final": True})
            self._score_or_reject(message, Envelope(message, {"file": "--finish-after"}), batch, events)
        if self._scorer.expire(key):
            events.expired.append(key)

    def _reload_history_of_emptied_groups(self, task: _Task, batch: Batch) -> None:
        """Put the history of each group that the task has emptied at the front of the queue."""
        # If the history itself emptied a group, loading it again would empty the group again, without end.
        task_is_history = isinstance(task, Envelope) and task.history
        while self._scorer.emptied:
            group = self._scorer.emptied.pop()
            if not task_is_history:
                batch.changes["history", group] = None
                self._pending.extendleft(reversed(self._history.of(group)))

    def _score_or_reject(self, payload: bytes | Refusal, envelope: Envelope, batch: Batch, events: BatchEvents) -> None:
        """Add a message's results or its rejection to the batch. A Refusal is a message that could not be read."""
        try:
            if isinstance(payload, Refusal):
                raise payload
            self._refuse_if_failed_before(payload)
            self._score(payload, envelope, batch, events)
        except Refusal as refusal:
            message = payload if isinstance(payload, bytes) else refusal.message
            excerpt = message[:_EXCERPT_BYTES].decode(errors="replace")
            batch.rejections.append(Rejection(refusal.reason, str(refusal), envelope.location, excerpt))
            if isinstance(refusal, OverLimit):
                # Unknown groups share the empty name, so that senders cannot create any number of metric series.
                is_known = refusal.group in self._scorer or self._settings.expects(refusal.group)
                events.refusals.append((refusal.group if is_known else "", refusal.limit))
        except Exception as error:
            assert isinstance(payload, bytes)
            if isinstance(error, MemoryError):
                self._out_of_memory_digests.add(digest(payload))
                raise ScoringFailed(envelope.location, "memory ran out") from error
            self._failed_digests.add(digest(payload))
            raise ScoringFailed(envelope.location, "scoring failed") from error

    def _refuse_if_failed_before(self, payload: bytes) -> None:
        if not (self._failed_digests or self._out_of_memory_digests):
            return
        payload_digest = digest(payload)
        if payload_digest in self._failed_digests:
            self._rejected_digest = payload_digest
            raise Refusal("internal", "scoring this message failed; the daemon's log has the details")
        if payload_digest in self._out_of_memory_digests:
            self._rejected_digest = payload_digest
            raise OverLimit("memory", "", "the process ran out of memory on this message; lower --memory or --window")

    def _score(self, payload: bytes, envelope: Envelope, batch: Batch, events: BatchEvents) -> None:
        """Decode and score one message, or forward it if another partition owns its group. Raises Refusal."""
        started = time.perf_counter()
        earlier_uses = compiler_uses.count
        curve = decode(payload)
        if not self._settings.takes(curve.group):
            raise Refusal("group", f"group {curve.group} is not among those of --only-group")
        if not self._transport.owns(curve.group):
            check_size(len(payload), self._settings)
            batch.forwards.append((curve.group, envelope))
            return
        if self._transport.precedes_reset(curve.group, envelope.location):
            events.skipped[curve.group] += 1
            return
        for fault in curve.ignored:
            log.warning("%s: in %s, ignored %s", describe(envelope.location), curve.id, fault)
        score, alert, drift_ranks, recovery = self._scorer.step(curve, self._snapshots.clock(), envelope.rank)
        seconds = time.perf_counter() - started
        events.durations.append(Duration(curve.group, seconds, compiler_uses.count != earlier_uses))
        if score:
            batch.scores.append(score)
            self._snapshots.metrics.scoring_seconds.observe(seconds)
        batch.alerts += filter(None, (alert, recovery))
        if score and drift_ranks:
            events.finished.append((score, drift_ranks))

    def _commit(self, batch: Batch) -> None:
        if batch.changes or batch.rejections:
            self._transport.commit(batch)

    def _publish(self, batch: Batch, events: BatchEvents) -> None:
        """Pass a committed batch on to the page, the metrics and the log."""
        scorer = self._scorer
        metrics = self._snapshots.metrics
        views = [scorer.view(group) for group in events.changed_groups if group in scorer]
        self._snapshots.post(self._name, views, scorer.groups)
        self._snapshots.health.report_rejections(batch.rejections)
        self._reporter.report(batch, events, views)
        for group in events.changed_groups | {duration.group for duration in events.durations}:
            if group not in scorer:
                self._reporter.forget(group)
                metrics.retire_group(group)
        metrics.distances.add(amount=scorer.pairs - self._counted_pairs)
        self._counted_pairs = scorer.pairs
