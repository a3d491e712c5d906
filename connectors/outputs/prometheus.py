"""The Prometheus metrics. The gauges are read from the daemon at each scrape, so none of them can go stale."""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import Any, NamedTuple, get_args

from prometheus_client import (
    CollectorRegistry,
    Histogram,
    Metric,
    ProcessCollector,
    disable_created_metrics,
    generate_latest,
)
from prometheus_client.registry import Collector

from stormdepth.connectors.feeds.freshness import FeedHealth, FeedState
from stormdepth.connectors.transport import Batch
from stormdepth.core.model import PRIORITIES, Event, Priority, Score, Status

from .exposition import Counter, Family

CURVE_SERIES = 500  # At most this many curves have series of their own, which bounds the size of a scrape.
# The values of the labels `reason` and `limit`.
REASONS = ("malformed", "invalid", "too_large", "geometry", "limit", "lost", "internal", "group")
LIMITS = ("groups", "live", "memory", "work")
RESULTS = ("sent", "summarised", "failed", "dropped")  # The values of the label `result`.
_MOST_RETIRED = 100  # The counters of this many groups that no longer exist are still exported.
_SECONDS_BUCKETS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5)

disable_created_metrics()


class GroupValues(NamedTuple):
    """The values of one group's gauges."""

    name: str
    references: int
    budget: float  # The shape judge's.
    budgets: Mapping[str, float]  # By finding, for each judge that is on.
    history: int  # The number of references that are history.
    live: int
    held_bytes: int
    warming: bool
    # These three are by kind of depth, "amplitude" or "phase".
    whiskers: Mapping[str, float]
    median_depths: Mapping[str, float]
    last_depths: Mapping[str, float]  # The depths of the newest reference.
    # These two are None unless the group has the degradation judge.
    degraded: bool | None = None
    last_p_value: float | None = None  # That of the latest finished curve.


class CurveValues(NamedTuple):
    """The values of the gauges of one curve that is live or has an open alert."""

    score: Score
    level: int  # The episode's level: 0 with no open alert, 1 for unusual and 2 for outlier.
    findings: Sequence[str]  # The findings that keep the episode open.
    p_values: Mapping[str, float]  # By finding.
    position: tuple[float, float] | None  # The latitude and longitude of a track's last fix.
    priority: Priority | None = None  # Only a curve with an open alert has one.
    dormant: bool = False  # The storm has ended, and is exported only so that its Prometheus alert does not end.

    @property
    def labels(self) -> tuple[str, str]:
        """The values of the labels `group` and `id`."""
        return self.score.group, self.score.id


class ReceiverValues(NamedTuple):
    """How the notifications to one receiver stand."""

    name: str
    pending: int  # The alerts that have yet to be sent.
    delay: float  # The seconds for which the oldest of them has waited.
    fault: str | None  # Why the last attempt failed, if it did.


@dataclass
class GaugeValues:
    """The values of all gauges at one scrape."""

    groups: list[GroupValues] = field(default_factory=list)
    curves: list[CurveValues] = field(default_factory=list)  # The most urgent comes first.
    sources: Mapping[str, bool] = field(default_factory=dict)  # Whether each source answers.
    lag: Mapping[int, int] = field(default_factory=dict)  # By Kafka partition.
    feed: FeedHealth | None = None
    ready: bool = False
    last_message: float | None = None
    receivers: Sequence[ReceiverValues] = ()


def _gauge(name: str, help_text: str, labels: str, rows: Iterable[tuple[Any, ...]]) -> Family:
    """Return a gauge with one sample for each row.

    `labels` holds the names of the labels, separated by spaces. A row holds the labels' values and then the sample's
    value. A row whose value is None is left out.
    """
    known = [(row[:-1], row[-1]) for row in rows if row[-1] is not None]
    return Family(f"stormdepth_{name}", "gauge", help_text, tuple(labels.split()), known)


def _daemon_gauges(values: GaugeValues) -> Iterator[Family]:
    yield _gauge("ready", "1 when /-/ready succeeds.", "", [(values.ready,)])
    yield _gauge("source_up", "1 if the source answers.", "source", values.sources.items())
    yield _gauge("consumer_lag_messages", "Offsets not yet committed.", "partition", values.lag.items())
    yield _gauge("last_message_timestamp_seconds", "When a message was last handled.", "", [(values.last_message,)])
    if values.receivers:
        pending = [(receiver.name, receiver.pending) for receiver in values.receivers]
        delays = [(receiver.name, receiver.delay) for receiver in values.receivers]
        yield _gauge("notifications_pending", "Alerts that have yet to be sent.", "receiver", pending)
        yield _gauge("notifications_delay_seconds", "How long the oldest pending alert has waited.", "receiver", delays)
    if feed := values.feed:
        states = [(state, state == feed.state) for state in get_args(FeedState)]
        yield _gauge("feed_state", "1 for the feed's present state.", "state", states)
        yield _gauge("feed_last_success_timestamp_seconds", "When the feed last answered.", "", [(feed.last_success,)])
        yield _gauge("feed_unreadable_files", "Files in the feed that cannot be read.", "", [(len(feed.unreadable),)])


def _group_gauges(groups: list[GroupValues]) -> Iterator[Family]:
    yield _gauge(
        "reference_curves",
        "Reference curves in the group's window.",
        "group",
        ((group.name, group.references) for group in groups),
    )
    yield _gauge(
        "history_curves",
        "Reference curves in the group's window that were loaded as history.",
        "group",
        ((group.name, group.history) for group in groups),
    )
    yield _gauge(
        "held_bytes",
        "Estimated memory of the group's reference and live curves, as counted against --memory.",
        "group",
        ((group.name, group.held_bytes) for group in groups),
    )
    yield _gauge(
        "live_curves",
        "Curves that are still growing.",
        "group",
        ((group.name, group.live) for group in groups),
    )
    yield _gauge(
        "warming",
        "1 while the window is too small to score against.",
        "group",
        ((group.name, group.warming) for group in groups),
    )
    yield _gauge(
        "group_degraded",
        "1 while a run of unusual cycles shows that the group's machine has a lasting fault.",
        "group",
        ((group.name, group.degraded) for group in groups),
    )
    yield _gauge(
        "last_p_value",
        "The shape p-value of the latest finished cycle.",
        "group",
        ((group.name, group.last_p_value) for group in groups),
    )
    yield _gauge(
        "budget_ratio",
        "The shape judge's significance level: the share of curves expected to be unusual in shape.",
        "group",
        ((group.name, group.budget) for group in groups),
    )
    yield _gauge(
        "finding_budget_ratio",
        "Each judge's significance level: the share of curves expected to have its finding.",
        "group finding",
        ((group.name, finding, budget) for group in groups for finding, budget in group.budgets.items()),
    )
    yield _gauge(
        "whisker",
        "A curve whose depth is below this is an outlier.",
        "group kind",
        ((group.name, kind, whisker) for group in groups for kind, whisker in group.whiskers.items()),
    )
    yield _gauge(
        "median_depth",
        "The median depth in the window.",
        "group kind",
        ((group.name, kind, depth) for group in groups for kind, depth in group.median_depths.items()),
    )
    yield _gauge(
        "last_depth",
        "The depth of the newest curve in the window.",
        "group kind",
        ((group.name, kind, depth) for group in groups for kind, depth in group.last_depths.items()),
    )


def _choose_curves(curves: list[CurveValues]) -> list[CurveValues]:
    """Return at most CURVE_SERIES curves, chosen so that one busy group cannot crowd out the others.

    Half of the places are reserved for the groups in equal parts. The remaining places go first to curves with an
    open alert, then to other live curves, and last to dormant storms. Within each class, the groups take turns.
    """
    if len(curves) <= CURVE_SERIES:
        return curves
    by_group: dict[str, list[CurveValues]] = defaultdict(list)
    for curve in sorted(curves, key=lambda curve: curve.dormant):
        by_group[curve.score.group].append(curve)
    reserved_per_group = CURVE_SERIES // (2 * len(by_group))

    def turn_order(candidate: tuple[int, CurveValues]) -> tuple[int, int]:
        turn, curve = candidate
        if turn < reserved_per_group:
            return 0, turn
        if curve.dormant:
            return 2, turn
        return (0 if curve.level else 1), turn

    candidates = [candidate for group_curves in by_group.values() for candidate in enumerate(group_curves)]
    candidates.sort(key=turn_order)
    return [curve for _, curve in candidates[:CURVE_SERIES]]


def _curve_gauges(all_curves: list[CurveValues]) -> Iterator[Family]:
    """Yield the gauges of single curves. A dormant storm has only the gauges that the alerting rules need."""
    curves = _choose_curves(all_curves)
    active = [curve for curve in curves if not curve.dormant]
    omitted = sum(not curve.dormant for curve in all_curves) - len(active)
    yield _gauge(
        "curve_series_omitted",
        "Live or alerting curves that have no series, because the limit on such series is reached.",
        "",
        [(omitted,)],
    )
    yield _gauge(
        "curve_dormant",
        "1 for a storm that has ended, whose alert is kept open in case it revives.",
        "group id",
        ((*curve.labels, 1) for curve in curves if curve.dormant),
    )
    yield _gauge(
        "curve_info",
        "A curve's name.",
        "group id name",
        ((*curve.labels, curve.score.name or curve.score.id, 1) for curve in curves),
    )
    yield _gauge(
        "curve_headline",
        "The latest headline of a curve that has a finding.",
        "group id headline",
        ((*curve.labels, curve.score.headline, 1) for curve in curves if curve.score.headline),
    )
    yield _gauge(
        "curve_depth",
        "A curve's depth when it was last scored.",
        "group id kind",
        (
            (*curve.labels, kind, depth)
            for curve in active
            for kind, depth in (("amplitude", curve.score.amplitude_depth), ("phase", curve.score.phase_depth))
        ),
    )
    yield _gauge(
        "curve_alerting",
        "The level of the curve's open alert: 0 for none, 1 for unusual, 2 for outlier.",
        "group id",
        ((*curve.labels, curve.level) for curve in curves),
    )
    yield _gauge(
        "curve_priority",
        "The priority of the curve's open alert: 1 for low, 2 for normal, 3 for high.",
        "group id",
        ((*curve.labels, 1 + PRIORITIES.index(curve.priority)) for curve in curves if curve.priority),
    )
    yield _gauge(
        "curve_finding",
        "1 while this judge's finding keeps the curve's alert open.",
        "group id finding",
        ((*curve.labels, finding, 1) for curve in curves for finding in curve.findings),
    )
    yield _gauge(
        "curve_p_value",
        "The shape judge's p-value: the share of references at least as far from their nearest neighbours.",
        "group id",
        ((*curve.labels, curve.score.p_value) for curve in curves),
    )
    yield _gauge(
        "curve_finding_p_value",
        "Each judge's p-value for the curve at its last score.",
        "group id finding",
        ((*curve.labels, finding, p_value) for curve in active for finding, p_value in curve.p_values.items()),
    )
    for index, coordinate in enumerate(("latitude", "longitude")):
        yield _gauge(
            f"curve_{coordinate}_degrees",
            f"The {coordinate} of a track's last fix.",
            "group id",
            ((*curve.labels, curve.position[index]) for curve in active if curve.position),
        )


class Metrics(Collector):
    """One daemon's counters and gauges. `read_values` is called at each scrape for the values of the gauges."""

    def __init__(self, read_values: Callable[[], GaugeValues]) -> None:
        self._read_values = read_values
        self._version = version("stormdepth")
        self._counters: list[Counter] = []
        self._others = CollectorRegistry()  # These few series are written by prometheus-client.
        ProcessCollector(registry=self._others)

        def counter(name: str, help_text: str, *labels: str) -> Counter:
            self._counters.append(Counter(f"stormdepth_{name}", help_text, labels))
            return self._counters[-1]

        self._scores = counter("curves", "Scores committed, by status.", "group", "status")
        self._alerts = counter("alerts", "Alerts raised, escalated or withdrawn.", "group", "event")
        self._rejected = counter("rejected", "Messages refused.", "reason")
        self.finished_curves = counter("finished_curves", "Curves that were judged as they finished.", "group")
        self.drifts = counter("drifts", "Times that a group's normal shape was seen to move.", "group")
        self.history_displaced = counter(
            "history_displaced", "Curves loaded as history that newer curves have pushed out of the window.", "group"
        )
        self.refusals = counter("refusals", "Valid messages refused because a limit was reached.", "group", "limit")
        self.group_seconds = counter("group_scoring_seconds", "Time spent on a group's messages.", "group")
        self.distances = counter("distances", "Pairs of curves aligned, to score a curve or to restore a window.")
        self.published = counter("published", "Messages sent to Kafka by a publisher.")
        self.notifications = counter("notifications", "Alerts sent, and attempts that failed.", "receiver", "result")
        self.store_failures = counter("store_failures", "Restores and commits that failed, and were tried again.")
        self.scoring_seconds = Histogram(
            "stormdepth_scoring_seconds", "Time to score one message.", registry=self._others, buckets=_SECONDS_BUCKETS
        )
        self._retired_groups: dict[str, None] = {}  # This is an ordered set, with the oldest first.
        self._lock = threading.Lock()
        for reason in REASONS:
            self._rejected.add(reason, amount=0)

    def _families(self) -> Iterator[Family]:
        values = self._read_values()
        yield _gauge("build_info", "The running release.", "version", [(self._version, 1)])
        yield from _daemon_gauges(values)
        yield from _group_gauges(values.groups)
        yield from _curve_gauges(values.curves)
        yield from (counter.family() for counter in self._counters)

    def collect(self) -> Iterator[Metric]:
        """Yield all the metrics as prometheus-client's objects."""
        yield from (family.as_metric() for family in self._families())
        yield from self._others.collect()

    def as_text(self) -> bytes:
        """Return the answer to a scrape."""
        text = "".join(family.as_text() for family in self._families())
        return text.encode(errors="replace") + generate_latest(self._others)

    def _series_of(self, group: str) -> Iterator[tuple[Counter, tuple[str, ...]]]:
        """Yield the counter and the label values of each series that belongs to a group."""
        for status in get_args(Status):
            yield self._scores, (group, status)
        for event in get_args(Event):
            yield self._alerts, (group, event)
        for limit in LIMITS:
            yield self.refusals, (group, limit)
        for counter in (self.finished_curves, self.drifts, self.history_displaced, self.group_seconds):
            yield counter, (group,)

    def start_group(self, group: str) -> None:
        """Export a new group's counters at zero, because Prometheus cannot see the increase that creates a series."""
        with self._lock:
            self._retired_groups.pop(group, None)
        for counter, labels in self._series_of(group):
            counter.add(*labels, amount=0)

    def start_receiver(self, receiver: str) -> None:
        """Export a receiver's counters at zero."""
        for result in RESULTS:
            self.notifications.add(receiver, result, amount=0)

    def retire_group(self, group: str) -> None:
        """Note that a group no longer exists.

        Its counters are removed only after many more groups have gone, so that Prometheus sees their last increase.
        """
        with self._lock:
            self._retired_groups[group] = None
            if len(self._retired_groups) > _MOST_RETIRED:
                oldest = next(iter(self._retired_groups))
                del self._retired_groups[oldest]
                for counter, labels in self._series_of(oldest):
                    counter.remove(*labels)

    def count(self, batch: Batch) -> None:
        """Count the scores, alerts and rejections of a batch that has been committed."""
        for score in batch.scores:
            self._scores.add(score.group, score.status)
        for alert in batch.alerts:
            self._alerts.add(alert.group, alert.event)
        for rejection in batch.rejections:
            self._rejected.add(rejection.reason)
