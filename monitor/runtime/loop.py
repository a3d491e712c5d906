"""The one loop behind `demo`, `replay` and both forms of `run`: read, score, commit, then show.

Results, changes of state and the input position are committed together. Nothing is counted or shown
before that. If a commit fails, memory is ahead of the store, so the loop ends and a new one restores.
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
from stormdepth.monitor.scoring.capacity import OverLimit
from stormdepth.monitor.scoring.scorer import Scorer
from stormdepth.monitor.state.fair_queue import Identity
from stormdepth.monitor.telemetry.reports import News, Reporter
from stormdepth.monitor.telemetry.snapshots import Snapshots

from .cache_writer import CacheWriter
from .history import History
from .start import Start

log = logging.getLogger("stormdepth")

_BATCH_SECONDS = 0.6  # of scoring a backlog, before its results are committed
_EXCERPT = 500


class Poisoned(Exception):
    """Scoring a message raised what it never should. The state in memory can no longer be trusted."""

    def __init__(self, location: Location, why: str) -> None:
        super().__init__(f"{why} on the message at {describe(location)}")


def _give_back_memory() -> None:
    """The stored records have been freed. glibc would keep their pages, which the large arrays to come cannot use."""
    with suppress(AttributeError, OSError, TypeError):  # any other C library
        ctypes.CDLL(None).malloc_trim(0)


class Loop:
    """Scores one transport's messages. It outlives a transport that fails, and runs again on the next."""

    def __init__(
        self,
        settings: Settings,
        snapshots: Snapshots,
        history: Sequence[Envelope] = (),
        name: str = "main",
        daemon: bool = False,
        cache: DistanceCache | None = None,
    ) -> None:
        """A `daemon` logs how it starts, and which groups are slow. The `cache` keeps distances for the next start."""
        self._cache = cache
        self._settings = replace(settings, with_history=frozenset(envelope.group for envelope in history))
        self._snapshots, self._references, self._name, self._daemon = snapshots, history, name, daemon
        self._reporter = Reporter(settings, snapshots.metrics, daemon)
        # By their digests, the messages to refuse when they come again: for as long as it runs, and just once.
        self._barred: set[str] = set()
        self._starved: set[str] = set()

    def run(self, transport: Transport, stop: threading.Event) -> None:
        """Work until the transport's messages end or `stop` is set. The transport is closed after, whatever happens."""
        health, name, self._transport = self._snapshots.health, self._name, transport
        try:
            start = self._restore()
            _give_back_memory()
            pending, counted, cache_writer = self._pending, 0, CacheWriter(self._cache, self._scorer)
            while not stop.is_set():
                batch, news, deadline = Batch(), News(), time.monotonic() + _BATCH_SECONDS
                while pending and time.monotonic() < deadline:
                    self._take(pending.popleft(), batch, news)
                self._commit(batch, news)
                self._snapshots.metrics.distances.inc(self._scorer.pairs - counted)
                counted = self._scorer.pairs
                health.beat(name)
                start.loading(len(pending), self._scorer, self._history)
                if not pending:
                    health.wait(name, None)
                    cache_writer.save()
                    pending.extend(self._silent())
                    if (envelopes := transport.poll()) is None:
                        return
                    pending.extend(envelopes)
            cache_writer.save(now=True)
        finally:
            transport.close()
            vars(self).pop("_scorer", None)  # or the next restore would need twice the memory

    def _restore(self) -> Start:
        start = Start(self._name, self._settings, self._snapshots.health, self._daemon)
        stored, cache = self._transport.open(), self._cache
        self._scorer = Scorer(self._settings, stored, start.restoring, cache.load if cache else None)
        self._history = History([one for one in self._references if self._transport.owns(one.group)], self._settings)
        self._pending: deque[Envelope | Identity] = deque(self._history.due(stored))
        start.restored(self._scorer, len(self._pending))
        return start

    def _silent(self) -> list[Identity]:
        """A curve whose next message waits in a backlog, or behind an outage, is not silent."""
        now = self._snapshots.clock()
        return self._scorer.silent(min(now, self._transport.read_until())) if self._scorer.silent(now) else []

    def _take(self, work: Envelope | Identity, batch: Batch, news: News) -> None:
        if not isinstance(work, Envelope):
            self._end_silence(work, batch, news)
        else:
            if work.offset:
                batch.changes[work.offset[0]] = work.offset[1]
            if isinstance(reset := work.payload, Reset):
                batch.changes |= self._transport.after_reset(reset.group, self._scorer.live(reset.group))
                batch.alerts += (withdrawn := self._scorer.reset(reset.group))
                batch.changes["reset", reset.group] = reset
                news.resets.append((reset.group, len(withdrawn)))
            elif isinstance(work.payload, bytes | Refusal):
                self._snapshots.health.last_message = self._snapshots.clock()
                self._handle(work.payload, work, batch, news)
        while self._scorer.emptied:
            group = self._scorer.emptied.pop()
            if not (isinstance(work, Envelope) and work.history):  # or it would empty the group for ever
                batch.changes["history", group] = None
                self._pending.extendleft(reversed(self._history.of(group)))

    def _end_silence(self, key: Identity, batch: Batch, news: News) -> None:
        if self._settings.finish_after is not None:
            word = encode({"group": key[0], "id": key[1], "final": True})
            self._handle(word, Envelope(word, {"file": "--finish-after"}), batch, news)
        if self._scorer.expire(key):
            news.expired.append(key)

    def _handle(self, payload: bytes | Refusal, envelope: Envelope, batch: Batch, news: News) -> None:
        try:
            if isinstance(payload, Refusal):
                raise payload
            self._check_barred(payload)
            self._score(payload, envelope, batch, news)
        except Refusal as refusal:
            excerpt = payload[:_EXCERPT].decode(errors="replace") if isinstance(payload, bytes) else ""
            batch.rejections.append(Rejection(refusal.reason, str(refusal), envelope.location, excerpt))
            if isinstance(refusal, OverLimit):
                named = refusal.group in self._scorer or self._settings.expects(refusal.group)
                news.refusals.append((refusal.group if named else "", refusal.limit))
        except Exception as error:
            assert isinstance(payload, bytes)
            starved = isinstance(error, MemoryError)
            (self._starved if starved else self._barred).add(digest(payload))
            raise Poisoned(envelope.location, "memory ran out" if starved else "scoring failed") from error

    def _check_barred(self, payload: bytes) -> None:
        if not (self._barred or self._starved):
            return
        if (content := digest(payload)) in self._barred:
            raise Refusal("internal", "scoring this message failed; the daemon's log has the details")
        if content in self._starved:
            self._starved.remove(content)
            raise OverLimit("memory", "", "the process ran out of memory on this message; lower --memory or --window")

    def _score(self, payload: bytes, envelope: Envelope, batch: Batch, news: News) -> None:
        started, curve = time.perf_counter(), decode(payload)
        if not self._settings.takes(curve.group):
            raise Refusal("group", f"group {curve.group} is not among those of --only-group")
        if not self._transport.owns(curve.group):
            batch.forwards.append((curve.group, envelope))
            return
        if self._transport.precedes_reset(curve.group, envelope.location):
            return
        for fault in curve.ignored:
            log.warning("%s: in %s, ignored %s", describe(envelope.location), curve.id, fault)
        score, alert, ranks = self._scorer.step(curve, self._snapshots.clock(), envelope.rank)
        news.seconds.append((curve.group, seconds := time.perf_counter() - started))
        if score:
            batch.scores.append(score)
            self._snapshots.metrics.seconds.observe(seconds)
        if alert:
            batch.alerts.append(alert)
        if score and ranks:
            news.ranks.append((score, ranks))

    def _commit(self, batch: Batch, news: News) -> None:
        scorer = self._scorer
        changes, touched = scorer.drain()
        batch.changes |= changes
        news.displaced = scorer.drain_displaced()
        if batch.changes or batch.rejections:
            self._transport.commit(batch)
        views = [scorer.view(group) for group in touched if group in scorer]
        self._snapshots.post(self._name, views, scorer.groups)
        self._reporter.report(batch, news, views)
        for group in touched | {group for group, _ in news.seconds}:
            if group not in scorer:
                self._reporter.forget(group)
                self._snapshots.metrics.retire_group(group)
