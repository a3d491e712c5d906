"""What a loop counts and logs once a batch is committed."""

import logging
import time
from collections import Counter, defaultdict
from dataclasses import dataclass, field

from stormdepth.connectors.outputs.prometheus import Metrics
from stormdepth.connectors.transport import Batch, describe
from stormdepth.core.model import Score
from stormdepth.monitor.judges.reporting import headline
from stormdepth.monitor.policy.settings import Settings
from stormdepth.monitor.scoring.group import GroupView
from stormdepth.monitor.state.fair_queue import Identity

from .drift import DriftWatch

log = logging.getLogger("stormdepth")
alert_log = logging.getLogger("stormdepth.alerts")

_SLOW_MESSAGE = 0.1  # seconds
_SLOW_GROUP = 2.0  # seconds in a minute, on such messages
_SLOW_AGAIN = 600.0


@dataclass
class News:
    """What happened in a batch, besides its results."""

    ranks: list[tuple[Score, tuple[float, float]]] = field(default_factory=list)
    seconds: list[tuple[str, float]] = field(default_factory=list)  # each message's group and time
    refusals: list[tuple[str, str]] = field(default_factory=list)  # each one's group and limit
    resets: list[tuple[str, int]] = field(default_factory=list)  # each one's group and withdrawn alerts
    expired: list[Identity] = field(default_factory=list)
    displaced: Counter[str] = field(default_factory=Counter)  # history, by group


@dataclass
class _Notes:
    """What has been seen and said of one group."""

    drift: DriftWatch = field(default_factory=DriftWatch)
    said: set[str] = field(default_factory=set)  # causes
    displaced: int = 0
    slow: list[tuple[float, float]] = field(default_factory=list)  # of its last minute's slow messages, when and how
    quiet_until: float = 0.0

    def is_new(self, cause: str) -> bool:
        new = cause not in self.said
        self.said.add(cause)
        return new


class Reporter:
    """Says each lasting thing about a group once."""

    def __init__(self, settings: Settings, metrics: Metrics, daemon: bool) -> None:
        self._settings, self._metrics, self._daemon = settings, metrics, daemon
        self._notes: dict[str, _Notes] = defaultdict(_Notes)

    def forget(self, group: str) -> None:
        self._notes.pop(group, None)

    def report(self, batch: Batch, news: News, views: list[GroupView]) -> None:
        self._metrics.count(batch)
        for group, withdrawn in news.resets:
            self.forget(group)
            log.warning("Group %s has been reset. Its curves are forgotten, and %d alerts withdrawn.", group, withdrawn)
        for group, identifier in news.expired:
            log.info("The live curve %s in group %s was never finished, and has expired", identifier, group)
        for group, limit in news.refusals:
            self._metrics.refusals.labels(group, limit).inc()
        self._results(batch)
        for view in views:
            for cause, warning in view.warnings.items():
                if self._notes[view.name].is_new(cause):
                    log.warning("%s", warning)
            if count := news.displaced[view.name]:
                self._displaced(view, count)
        for score, ranks in news.ranks:
            self._metrics.finals.labels(score.group).inc()
            if self._notes[score.group].drift.update(*ranks):
                self._metrics.drifts.labels(score.group).inc()
                log.warning("Drift in group %s, as of %s: the normal shape itself is moving", score.group, score.id)
        self._times(news.seconds)

    def _results(self, batch: Batch) -> None:
        for rejection in batch.rejections:
            level = logging.ERROR if rejection.reason == "lost" else logging.WARNING
            log.log(level, "Rejected (%s): %s: %s", rejection.reason, describe(rejection.position), rejection.detail)
        for alert in batch.alerts:
            alert_log.info("%s", f"{headline(alert)} {alert.summary or ''}".rstrip())
        for score in batch.scores:
            stuck = score.status == "warming" and (not score.final or self._settings.rules(score.group).frozen)
            if stuck and self._notes[score.group].is_new("warming"):
                log.warning("%s: %s", score.name or score.id, score.summary)

    def _displaced(self, view: GroupView, count: int) -> None:
        self._metrics.displaced.labels(view.name).inc(count)
        notes = self._notes[view.name]
        notes.displaced += count
        if self._daemon and notes.displaced > view.history and notes.is_new("displaced" if view.history else "gone"):
            log.warning(
                "New curves have pushed %s of the history out of group %s: %d curves have left, and %d remain. If they "
                "do not belong there, `stormdepth reset %s` brings it back, and then --frozen keeps it.",
                *("most" if view.history else "all", view.name, notes.displaced, view.history, view.name),
            )

    def _times(self, spent: list[tuple[str, float]]) -> None:
        totals, now = defaultdict[str, float](float), time.monotonic()
        for group, seconds in spent:
            totals[group] += seconds
            if self._daemon and seconds > _SLOW_MESSAGE and now >= (notes := self._notes[group]).quiet_until:
                notes.slow = [*(one for one in notes.slow if one[0] > now - 60), (now, seconds)]
                if (total := sum(one[1] for one in notes.slow)) > _SLOW_GROUP:
                    log.warning(
                        "Group %s is slow, and the groups beside it wait: its messages take %.2f s each. "
                        "Give it a smaller --window or fewer --points.",
                        *(group, total / len(notes.slow)),
                    )
                    notes.slow, notes.quiet_until = [], now + _SLOW_AGAIN
        for group, seconds in totals.items():
            self._metrics.group_seconds.labels(group).inc(seconds)
