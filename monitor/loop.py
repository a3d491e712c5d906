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
from stormdepth.connectors.link import Batch, Envelope, Link
from stormdepth.connectors.messages import decode, digest, encode
from stormdepth.connectors.results import Place, Rejection, Score, describe

from . import words
from .board import Board
from .drift import DriftWatch
from .group import GroupView
from .records import HISTORY_KEY
from .scorer import Scorer
from .settings import Settings

log = logging.getLogger("stormdepth")
alert_log = logging.getLogger("stormdepth.alerts")

_BATCH_SECONDS = 0.6  # of scoring a backlog, before its results are committed
_EXCERPT = 500


class Poisoned(Exception):
    """Scoring a message raised what it never should. The state in memory can no longer be trusted."""

    def __init__(self, place: Place) -> None:
        super().__init__(f"scoring failed on the message at {describe(place)}")
        self.place = place


class Loop:
    def __init__(self, settings: Settings, board: Board, history: Sequence[Envelope] = (), name: str = "main") -> None:
        self.poisoned: list[Place] = []  # the messages to refuse, when they come again
        self._settings, self._board, self._history, self._name = settings, board, history, name
        self._drift: dict[str, DriftWatch] = defaultdict(DriftWatch)
        self._ranks: list[tuple[Score, float]] = []
        self._said: set[tuple[str, str]] = set()

    def run(self, link: Link, stop: threading.Event) -> None:
        """Work until the link's messages end or `stop` is set. The link is closed after, whatever happens."""
        board, name = self._board, self._name
        try:
            board.beat(name)
            board.wait(name, f"{name}: restoring the state")
            stored = link.open()
            scorer = Scorer(self._settings, stored, lambda _: board.beat(name))
            pending, counted = deque(self._unloaded(link, stored.get(HISTORY_KEY))), 0
            del stored
            while not stop.is_set():
                batch, deadline = Batch(), time.monotonic() + _BATCH_SECONDS
                self._ranks.clear()
                while pending and time.monotonic() < deadline:
                    self._handle(pending.popleft(), scorer, link, batch)
                self._commit(scorer, link, batch)
                board.metrics.distances.inc(scorer.pairs - counted)
                counted = scorer.pairs
                board.beat(name)
                if not pending:
                    board.wait(name, None)
                    if (envelopes := link.poll()) is None:
                        return
                    pending.extend(envelopes)
        finally:
            link.close()

    def _unloaded(self, link: Link, loaded: bytes | None) -> list[Envelope]:
        """The history, unless it is what was loaded before: its ids may have been forgotten since."""
        own = [envelope for envelope in self._history if link.owns(envelope.group)]
        stamp = digest(b"\n".join(envelope.payload for envelope in own if isinstance(envelope.payload, bytes)))
        return [*own, Envelope(None, {}, (HISTORY_KEY, stamp))] if own and encode(stamp) != loaded else []

    def _handle(self, envelope: Envelope, scorer: Scorer, link: Link, batch: Batch) -> None:
        payload, started = envelope.payload, time.perf_counter()
        if envelope.mark:
            batch.changes[envelope.mark[0]] = envelope.mark[1]
        if payload is None:
            return
        now = self._board.last_message = self._board.clock()
        try:
            if isinstance(payload, Refusal):
                raise payload
            if envelope.place in self.poisoned:
                raise Refusal("internal", "scoring this message failed; the daemon's log has the details")
            curve = decode(payload)
            if not link.owns(curve.group):
                batch.forwards.append((curve.group, envelope))
                return
            score, alert, centrality = scorer.step(curve, now)
        except Refusal as refusal:
            excerpt = payload[:_EXCERPT].decode(errors="replace") if isinstance(payload, bytes) else ""
            batch.rejections.append(Rejection(refusal.reason, str(refusal), envelope.place, excerpt))
            return
        except Exception as error:
            raise Poisoned(envelope.place) from error
        if score:
            batch.scores.append(score)
            self._board.metrics.seconds.observe(time.perf_counter() - started)
        if alert:
            batch.alerts.append(alert)
        if score and centrality is not None:
            self._ranks.append((score, centrality))

    def _commit(self, scorer: Scorer, link: Link, batch: Batch) -> None:
        expired = scorer.expire(self._board.clock())
        changes, touched = scorer.drain()
        batch.changes |= changes
        if batch.changes or batch.rejections:
            link.commit(batch)
        views = [scorer.view(group) for group in touched]
        self._board.post(self._name, views)
        self._board.metrics.count(batch)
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
            if score.status == "warming" and not score.final and self._first_time(score.group, "warming", True):
                log.warning("%s: %s", score.name or score.id, score.summary)
        for view in views:
            for kind, plot in view.boxplots.items():
                if self._first_time(view.name, kind, plot.whisker <= 0 and view.rules.alerts_on(kind)):
                    log.warning(
                        "The %s whisker of group %s is %.3f, so no curve can be an outlier. Lower --k.",
                        *(kind, view.name, plot.whisker),
                    )
        for score, rank in self._ranks:
            self._board.metrics.finals.labels(score.group).inc()
            if self._drift[score.group].update(rank, score.p_value or 1):
                self._board.metrics.drifts.labels(score.group).inc()
                log.warning("Drift in group %s, as of %s: the normal shape itself is moving", score.group, score.id)

    def _first_time(self, group: str, what: str, holds: bool) -> bool:
        """Whether a condition has just begun to hold."""
        fresh = holds and (group, what) not in self._said
        (self._said.add if holds else self._said.discard)((group, what))
        return fresh
