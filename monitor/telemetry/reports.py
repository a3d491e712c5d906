"""Count and log what happened in a batch, once the batch has been committed."""

import logging
import time
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from stormdepth.connectors.outputs.prometheus import Metrics
from stormdepth.connectors.transport import Batch, describe
from stormdepth.core.model import Score
from stormdepth.monitor.policy.settings import Settings
from stormdepth.monitor.scoring.group import GroupView
from stormdepth.monitor.state.fair_queue import Identity
from stormdepth.monitor.words import briefing, counted
from stormdepth.monitor.words.notices import first_line

from .drift import DriftDetector

log = logging.getLogger("stormdepth")
alert_log = logging.getLogger("stormdepth.alerts")

_MOST_GROUPS = 5  # A warning names no more than this many groups.
_SLOW_MESSAGE = 0.1  # A message is slow if it takes more than this many seconds.
_SLOW_GROUP = 2.0  # A group is slow if its slow messages of the last minute took more than this many seconds in all.
_SLOW_WARNING_INTERVAL = 600.0  # The least number of seconds between two warnings that one group is slow.


class Duration(NamedTuple):
    """The time that one message took."""

    group: str
    seconds: float
    includes_compiling: bool


@dataclass
class BatchEvents:
    """What happened while a batch was scored, besides the results that are committed."""

    changed_groups: set[str] = field(default_factory=set)
    # The score of each curve that has just finished, with its two ranks for the drift detector.
    finished: list[tuple[Score, tuple[float, float]]] = field(default_factory=list)
    durations: list[Duration] = field(default_factory=list)
    refusals: list[tuple[str, str]] = field(default_factory=list)  # The group and the limit of each refusal.
    resets: list[tuple[str, int]] = field(default_factory=list)  # Each reset's group, and the alerts it withdrew.
    skipped: Counter[str] = field(default_factory=Counter)  # By group, the messages that a reset has made void.
    expired: list[Identity] = field(default_factory=list)  # The live curves that were dropped for their silence.
    displaced: Counter[str] = field(default_factory=Counter)  # By group, the history pushed out of the window.


@dataclass
class _GroupLog:
    """What the reporter remembers about one group from batch to batch."""

    drift: DriftDetector = field(default_factory=DriftDetector)
    warned_causes: set[str] = field(default_factory=set)
    displaced: int = 0  # The number of curves of history that have been pushed out of the window.
    # When each slow message of the last minute was reported, and the seconds that it took.
    slow_messages: list[tuple[float, float]] = field(default_factory=list)
    next_slow_warning: float = 0.0  # The earliest time for the next warning that the group is slow.

    def is_first_warning(self, cause: str) -> bool:
        """Return True the first time that this is called with a cause, and False from then on."""
        is_first = cause not in self.warned_causes
        self.warned_causes.add(cause)
        return is_first


class Reporter:
    """Update the counters and write the log for one loop. A group's lasting problem is logged only once.

    Only a `daemon` warns of slow groups and of history that has been pushed out of a window.
    """

    def __init__(self, settings: Settings, metrics: Metrics, daemon: bool) -> None:
        self._settings = settings
        self._metrics = metrics
        self._is_daemon = daemon
        self._groups: dict[str, _GroupLog] = defaultdict(_GroupLog)

    def forget(self, group: str) -> None:
        """Forget a group that has been reset or emptied, so that its warnings can be logged again."""
        self._groups.pop(group, None)

    def report(self, batch: Batch, events: BatchEvents, views: list[GroupView]) -> None:
        """Report a committed batch. `views` are the snapshots of the groups that it changed."""
        self._metrics.count(batch)
        for group, withdrawn in events.resets:
            self.forget(group)
            log.warning("Group %s has been reset. Its curves are forgotten, and %d alerts withdrawn.", group, withdrawn)
        for group, count in events.skipped.items():
            log.warning("Skipped %s of group %s, sent before that group was reset.", counted(count, "message"), group)
        for group, identifier in events.expired:
            log.info("The live curve %s in group %s was never finished, and has expired", identifier, group)
        for group, limit in events.refusals:
            self._metrics.refusals.add(group, limit)
        self._log_results(batch)
        for view in views:
            for cause, warning in view.warnings.items():
                if self._groups[view.name].is_first_warning(cause):
                    log.warning("%s", warning)
            if count := events.displaced[view.name]:
                self._report_displaced(view, count)
        for score, ranks in events.finished:
            self._metrics.finished_curves.add(score.group)
            if self._groups[score.group].drift.update(*ranks):
                self._metrics.drifts.add(score.group)
                log.warning("Drift in group %s, as of %s: the normal shape itself is moving", score.group, score.id)
        self._report_durations(events.durations)

    def _log_results(self, batch: Batch) -> None:
        for rejection in batch.rejections:
            level = logging.ERROR if rejection.reason == "lost" else logging.WARNING
            log.log(level, "Rejected (%s): %s: %s", rejection.reason, describe(rejection.position), rejection.detail)
        for alert in batch.alerts:
            alert_log.info("%s", f"{first_line(alert)} {briefing.on_one_line(alert.summary)} Alert: {alert.alert_id}")
        for score in batch.scores:
            # Finished curves warm a rolling window up by themselves. Live curves and frozen groups need history.
            needs_history = score.status == "warming" and (not score.final or self._settings.rules(score.group).frozen)
            if needs_history and self._groups[score.group].is_first_warning("warming"):
                notes = [line.text for line in briefing.split(score.summary) if line.label == "Note"]
                loaded = sorted(self._settings.with_history)
                if loaded and score.group not in loaded:
                    notes.append(f"The history that was given is of other groups: {', '.join(loaded[:_MOST_GROUPS])}.")
                log.warning("%s: %s", score.name or f"Curve {score.id}", " ".join(notes))

    def _report_displaced(self, view: GroupView, count: int) -> None:
        """Count history that has been pushed out. Warn when most of it has gone, and again when all of it has."""
        self._metrics.history_displaced.add(view.name, amount=count)
        group_log = self._groups[view.name]
        group_log.displaced += count
        if not self._is_daemon or group_log.displaced <= view.history:
            return
        if group_log.is_first_warning("displaced" if view.history else "gone"):
            log.warning(
                "New curves have pushed %s of the history out of group %s: %d curves have left, and %d remain. If they "
                "do not belong there, `stormdepth reset %s` brings it back, and then --frozen keeps it.",
                "most" if view.history else "all",
                view.name,
                group_log.displaced,
                view.history,
                view.name,
            )

    def _report_durations(self, durations: list[Duration]) -> None:
        now = time.monotonic()
        totals: dict[str, float] = defaultdict(float)
        for group, seconds, includes_compiling in durations:
            totals[group] += seconds
            if self._is_daemon and seconds > _SLOW_MESSAGE and not includes_compiling:
                self._note_slow_message(group, seconds, now)
        for group, seconds in totals.items():
            self._metrics.group_seconds.add(group, amount=seconds)

    def _note_slow_message(self, group: str, seconds: float, now: float) -> None:
        """Remember a slow message, and warn if its group has become slow."""
        group_log = self._groups[group]
        if now < group_log.next_slow_warning:
            return
        recent = [(reported, duration) for reported, duration in group_log.slow_messages if reported > now - 60]
        recent.append((now, seconds))
        group_log.slow_messages = recent
        total = sum(duration for _, duration in recent)
        if total > _SLOW_GROUP:
            log.warning(
                "Group %s is slow, and the groups beside it wait: its messages take %.2f s each. "
                "Give it a smaller --window or fewer --points.",
                group,
                total / len(recent),
            )
            group_log.slow_messages = []
            group_log.next_slow_warning = now + _SLOW_WARNING_INTERVAL
