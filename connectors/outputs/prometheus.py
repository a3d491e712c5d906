"""The metrics. Gauges are read from the daemon at scrape time, so none can go stale."""

import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import NamedTuple, get_args

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, disable_created_metrics
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from stormdepth.connectors.feeds.freshness import FeedHealth, FeedState
from stormdepth.connectors.transport import Batch
from stormdepth.core.model import Event, Score, Status

CURVE_SERIES = 500  # curves with series of their own
REASONS = ("malformed", "invalid", "too_large", "geometry", "limit", "lost", "internal", "group")
LIMITS = ("groups", "live", "memory", "work")
_RETIRED = 100  # groups that are gone, whose counters are still shown

disable_created_metrics()


class GroupFigures(NamedTuple):
    """What the gauges show of one group. Whiskers and depths are by kind of depth."""

    name: str
    references: int
    budget: float
    budgets: Mapping[str, float]  # by finding
    history: int
    live: int
    held: int
    warming: bool
    whiskers: Mapping[str, float]
    median_depths: Mapping[str, float]
    last_depths: Mapping[str, float]


class CurveFigures(NamedTuple):
    """What the gauges show of one live or alerting curve."""

    score: Score
    alerting: int
    findings: Sequence[str]  # those of its episode
    p_values: Mapping[str, float]  # by finding
    position: tuple[float, float] | None
    dormant: bool = False  # it is shown only so that its alert does not end


@dataclass
class Figures:
    """What the gauges show. `curves` come in order of importance."""

    groups: list[GroupFigures] = field(default_factory=list)
    curves: list[CurveFigures] = field(default_factory=list)
    sources: Mapping[str, bool] = field(default_factory=dict)
    lag: Mapping[int, int] = field(default_factory=dict)
    feed: FeedHealth | None = None
    ready: bool = False
    last_message: float | None = None


def _gauge(name: str, text: str, labels: str, rows: Iterable[tuple[object, ...]]) -> GaugeMetricFamily:
    """Each row is the labels' values, then the sample's; a row whose sample is None is left out."""
    family = GaugeMetricFamily(f"stormdepth_{name}", text, labels=labels.split())
    for *values, sample in rows:
        if isinstance(sample, int | float):
            family.add_metric([str(value) for value in values], float(sample))
    return family


def _group_gauges(groups: list[GroupFigures]) -> Iterator[GaugeMetricFamily]:
    yield _gauge("reference_curves", "Curves in the window.", "group", ((g.name, g.references) for g in groups))
    yield _gauge("history_curves", "Those of them that are history.", "group", ((g.name, g.history) for g in groups))
    yield _gauge(
        "held_bytes", "What the window and the live curves count as.", "group", ((g.name, g.held) for g in groups)
    )
    yield _gauge("live_curves", "Curves that are still growing.", "group", ((g.name, g.live) for g in groups))
    yield _gauge(
        "warming", "1 while the window is too small to score against.", "group", ((g.name, g.warming) for g in groups)
    )
    yield _gauge(
        "budget_ratio", "The share of curves expected to be unusual.", "group", ((g.name, g.budget) for g in groups)
    )
    yield _gauge(
        "finding_budget_ratio",
        "The share of curves expected to have a finding.",
        "group finding",
        ((g.name, *pair) for g in groups for pair in g.budgets.items()),
    )
    for name, text, pick in (
        ("whisker", "A curve whose depth is below this is an outlier.", "whiskers"),
        ("median_depth", "The median depth in the window.", "median_depths"),
        ("last_depth", "The depth of the newest curve in the window.", "last_depths"),
    ):
        yield _gauge(name, text, "group kind", ((g.name, *pair) for g in groups for pair in getattr(g, pick).items()))


def _within_the_cap(every: list[CurveFigures]) -> list[CurveFigures]:
    """The groups take turns. Half of the cap is theirs in equal parts, and in the rest alerts come first."""
    if len(every) <= CURVE_SERIES:
        return every
    by_group: dict[str, list[CurveFigures]] = defaultdict(list)
    for curve in sorted(every, key=lambda curve: curve.dormant):
        by_group[curve.score.group].append(curve)
    assured = CURVE_SERIES // (2 * len(by_group))
    turns = [(turn, curve) for curves in by_group.values() for turn, curve in enumerate(curves)]
    turns.sort(key=lambda one: (one[0] >= assured and (2 if one[1].dormant else not one[1].alerting), one[0]))
    return [curve for _, curve in turns[:CURVE_SERIES]]


def _curve_gauges(every: list[CurveFigures]) -> Iterator[GaugeMetricFamily]:
    curves = [((curve.score.group, curve.score.id), curve) for curve in _within_the_cap(every)]
    awake = [(key, curve) for key, curve in curves if not curve.dormant]
    omitted = sum(not curve.dormant for curve in every) - len(awake)
    yield _gauge("curve_series_omitted", "Live or alerting curves left out, over the cap.", "", [(omitted,)])
    yield _gauge(
        "curve_dormant",
        "1 for a storm that has ended, whose alert is kept open in case it revives.",
        "group id",
        ((*key, 1) for key, c in curves if c.dormant),
    )
    yield _gauge(
        "curve_info", "A curve's name.", "group id name", ((*key, c.score.name or key[1], 1) for key, c in curves)
    )
    yield _gauge(
        "curve_depth",
        "A curve's depth when it was last scored.",
        "group id kind",
        ((*key, kind, getattr(c.score, f"{kind}_depth")) for key, c in awake for kind in ("amplitude", "phase")),
    )
    yield _gauge(
        "curve_alerting",
        "The episode: 0, 1 for unusual, 2 for outlier.",
        "group id",
        ((*key, c.alerting) for key, c in curves),
    )
    yield _gauge(
        "curve_finding",
        "1 while the finding is part of the episode.",
        "group id finding",
        ((*key, finding, 1) for key, c in curves for finding in c.findings),
    )
    yield _gauge(
        "curve_p_value",
        "The share of references at least as isolated.",
        "group id",
        ((*key, c.score.p_value) for key, c in curves),
    )
    yield _gauge(
        "curve_finding_p_value",
        "Each judge's p-value for the curve at its last score.",
        "group id finding",
        ((*key, *pair) for key, c in awake for pair in c.p_values.items()),
    )
    for axis, name in enumerate(("latitude", "longitude")):
        rows = ((*key, curve.position[axis]) for key, curve in awake if curve.position)
        yield _gauge(f"curve_{name}_degrees", f"The {name} of a track's last fix.", "group id", rows)


class _Gauges(Collector):
    """Turns the daemon's figures into gauges at each scrape."""

    def __init__(self, read: Callable[[], Figures]) -> None:
        self._read, self._version = read, version("stormdepth")

    def collect(self) -> Iterator[GaugeMetricFamily]:
        now = self._read()
        yield _gauge("build_info", "The running release.", "version", [(self._version, 1)])
        yield _gauge("ready", "1 when /-/ready succeeds.", "", [(now.ready,)])
        yield _gauge("source_up", "1 if the source answers.", "source", now.sources.items())
        yield _gauge("consumer_lag_messages", "Offsets not yet committed.", "partition", now.lag.items())
        yield _gauge("last_message_timestamp_seconds", "When a message was last handled.", "", [(now.last_message,)])
        if feed := now.feed:
            yield _gauge(
                "feed_state",
                "1 for the feed's present state.",
                "state",
                ((s, s == feed.state) for s in get_args(FeedState)),
            )
            yield _gauge(
                "feed_last_success_timestamp_seconds", "When the feed last answered.", "", [(feed.last_success,)]
            )
            yield _gauge(
                "feed_unreadable_files", "Files in the feed that cannot be read.", "", [(len(feed.unreadable),)]
            )
        yield from _group_gauges(now.groups)
        yield from _curve_gauges(now.curves)


class Metrics:
    """Counters count what has been committed."""

    def __init__(self, read: Callable[[], Figures]) -> None:
        self.registry = CollectorRegistry()
        self.registry.register(_Gauges(read))
        ProcessCollector(registry=self.registry)

        def counter(name: str, text: str, *labels: str) -> Counter:
            return Counter(f"stormdepth_{name}", text, labels, registry=self.registry)

        self._curves = counter("curves", "Scores given.", "group", "status")
        self._alerts = counter("alerts", "Alerts given.", "group", "event")
        self._rejected = counter("rejected", "Messages refused.", "reason")
        self.finals = counter("finished_curves", "Curves that were judged as they finished.", "group")
        self.drifts = counter("drifts", "Times that a group's normal shape was seen to move.", "group")
        self.displaced = counter("history_displaced", "History that other curves have pushed out.", "group")
        self.refusals = counter("refusals", "Sound messages that were over a limit.", "group", "limit")
        self.group_seconds = counter("group_scoring_seconds", "Time spent on a group's messages.", "group")
        self.distances = counter("distances", "Pairs aligned, to score a curve or to restore a window.")
        self.published = counter("published", "Messages sent to Kafka by a publisher.")
        self.store_failures = counter("store_failures", "Restores and commits that failed, and were tried again.")
        buckets = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5)
        self.seconds = Histogram(
            "stormdepth_scoring_seconds", "Time to score one message.", registry=self.registry, buckets=buckets
        )
        self._retired: dict[str, None] = {}
        self._lock = threading.Lock()
        for reason in REASONS:
            self._rejected.labels(reason)

    def _series_of(self, group: str) -> Iterator[tuple[Counter, tuple[str, ...]]]:
        yield from ((self._curves, (group, status)) for status in get_args(Status))
        yield from ((self._alerts, (group, event)) for event in get_args(Event))
        yield from ((self.refusals, (group, limit)) for limit in LIMITS)
        yield from ((one, (group,)) for one in (self.finals, self.drifts, self.displaced, self.group_seconds))

    def start_group(self, group: str) -> None:
        """Show a group's counters at zero, since Prometheus cannot see a rise from nothing."""
        with self._lock:
            self._retired.pop(group, None)
        for counter, labels in self._series_of(group):
            counter.labels(*labels)

    def retire_group(self, group: str) -> None:
        """Its counters stay until many more groups have gone, so that their last rise is seen."""
        with self._lock:
            self._retired[group] = None
            if len(self._retired) > _RETIRED:
                del self._retired[oldest := next(iter(self._retired))]
                for counter, labels in self._series_of(oldest):
                    counter.remove(*labels)

    def count(self, batch: Batch) -> None:
        for score in batch.scores:
            self._curves.labels(score.group, score.status).inc()
        for alert in batch.alerts:
            self._alerts.labels(alert.group, alert.event).inc()
        for rejection in batch.rejections:
            self._rejected.labels(rejection.reason).inc()
