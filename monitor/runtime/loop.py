"""The one loop behind `demo`, `replay` and both forms of `run`: read, score, commit, then show.

Results, changes of state and the input position are committed together. Nothing is counted or shown
before that. If a commit fails, memory is ahead of the store, so the loop ends and a new one restores.
"""

import logging
import threading
import time
from collections import defaultdict, deque
from collections.abc import Sequence

from stormdepth.connectors.errors import Refusal
from stormdepth.connectors.messages import decode
from stormdepth.connectors.transport import Batch, Envelope, Location, Rejection, Transport, describe
from stormdepth.core.model import Score

from ..scoring import words
from ..scoring.drift import DriftWatch
from ..scoring.group import GroupView
from ..scoring.records import HISTORY_KEY
from ..scoring.scorer import Scorer
from ..scoring.settings import Settings
from .history import unloaded
from .snapshots import Snapshots

log = logging.getLogger("stormdepth")
alert_log = logging.getLogger("stormdepth.alerts")

_BATCH_SECONDS = 0.6  # of scoring a backlog, before its results are committed
_EXCERPT = 500


class Poisoned(Exception):
    """Scoring a message raised what it never should. The state in memory can no longer be trusted."""

    def __init__(self, location: Location) -> None:
        super().__init__(f"scoring failed on the message at {describe(location)}")
        self.location = location


class Loop:
    """Scores one transport's messages. It outlives a transport that fails, and runs again on the next."""

    def __init__(
        self, settings: Settings, snapshots: Snapshots, history: Sequence[Envelope] = (), name: str = "main"
    ) -> None:
        self.poisoned: list[Location] = []  # the messages to refuse, when they come again
        self._settings, self._snapshots, self._history, self._name = settings, snapshots, history, name
        self._drift: dict[str, DriftWatch] = defaultdict(DriftWatch)
        self._ranks: list[tuple[Score, tuple[float, float]]] = []
        self._warned: dict[str, set[str]] = defaultdict(set)  # by group, the causes that have been logged
        self._said_warming: set[str] = set()

    def run(self, transport: Transport, stop: threading.Event) -> None:
        """Work until the transport's messages end or `stop` is set. The transport is closed after, whatever happens."""
        snapshots, name = self._snapshots, self._name
        try:
            snapshots.health.beat(name)
            snapshots.health.wait(name, f"{name}: restoring the state")
            stored = transport.open()
            scorer = Scorer(self._settings, stored, lambda _: snapshots.health.beat(name))
            own = [envelope for envelope in self._history if transport.owns(envelope.group)]
            pending, counted = deque(unloaded(own, stored.get(HISTORY_KEY), scorer)), 0
            del stored
            while not stop.is_set():
                batch, deadline = Batch(), time.monotonic() + _BATCH_SECONDS
                self._ranks.clear()
                while pending and time.monotonic() < deadline:
                    self._handle(pending.popleft(), scorer, transport, batch)
                self._commit(scorer, transport, batch)
                snapshots.metrics.distances.inc(scorer.pairs - counted)
                counted = scorer.pairs
                snapshots.health.beat(name)
                if not pending:
                    snapshots.health.wait(name, None)
                    if (envelopes := transport.poll()) is None:
                        return
                    pending.extend(envelopes)
        finally:
            transport.close()

    def _handle(self, envelope: Envelope, scorer: Scorer, transport: Transport, batch: Batch) -> None:
        payload, started = envelope.payload, time.perf_counter()
        if envelope.mark:
            batch.changes[envelope.mark[0]] = envelope.mark[1]
        if payload is None:
            return
        now = self._snapshots.health.last_message = self._snapshots.clock()
        try:
            if isinstance(payload, Refusal):
                raise payload
            if envelope.location in self.poisoned:
                raise Refusal("internal", "scoring this message failed; the daemon's log has the details")
            curve = decode(payload)
            if not transport.owns(curve.group):
                batch.forwards.append((curve.group, envelope))
                return
            for fault in curve.ignored:
                log.warning("%s: in %s, ignored %s", describe(envelope.location), curve.id, fault)
            score, alert, ranks = scorer.step(curve, now)
        except Refusal as refusal:
            excerpt = payload[:_EXCERPT].decode(errors="replace") if isinstance(payload, bytes) else ""
            batch.rejections.append(Rejection(refusal.reason, str(refusal), envelope.location, excerpt))
            return
        except Exception as error:
            raise Poisoned(envelope.location) from error
        if score:
            batch.scores.append(score)
            self._snapshots.metrics.seconds.observe(time.perf_counter() - started)
        if alert:
            batch.alerts.append(alert)
        if score and ranks:
            self._ranks.append((score, ranks))

    def _commit(self, scorer: Scorer, transport: Transport, batch: Batch) -> None:
        expired = scorer.expire(self._snapshots.clock())
        changes, touched = scorer.drain()
        batch.changes |= changes
        if batch.changes or batch.rejections:
            transport.commit(batch)
        views = [scorer.view(group) for group in touched]
        self._snapshots.post(self._name, views)
        self._snapshots.metrics.count(batch)
        for group, identifier in expired:
            log.info("The live curve %s in group %s was never finished, and has expired", identifier, group)
        self._report(batch, views)

    def _report(self, batch: Batch, views: list[GroupView]) -> None:
        for rejection in batch.rejections:
            level = logging.ERROR if rejection.reason == "lost" else logging.WARNING
            log.log(level, "Rejected (%s): %s: %s", rejection.reason, describe(rejection.position), rejection.detail)
        for alert in batch.alerts:
            alert_log.info("%s", f"{words.headline(alert)} {alert.summary or ''}".rstrip())
        for score in batch.scores:
            stuck = score.status == "warming" and (not score.final or self._settings.rules(score.group).frozen)
            if stuck and score.group not in self._said_warming:
                self._said_warming.add(score.group)
                log.warning("%s: %s", score.name or score.id, score.summary)
        for view in views:
            for cause in view.warnings.keys() - self._warned[view.name]:
                log.warning("%s", view.warnings[cause])
                self._warned[view.name].add(cause)
        for score, ranks in self._ranks:
            self._snapshots.metrics.finals.labels(score.group).inc()
            if self._drift[score.group].update(*ranks):
                self._snapshots.metrics.drifts.labels(score.group).inc()
                log.warning("Drift in group %s, as of %s: the normal shape itself is moving", score.group, score.id)
