"""The metrics. Gauges are read from the daemon at scrape time, so none can go stale."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from typing import NamedTuple, get_args

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, disable_created_metrics
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from stormdepth.core.model import Event, Score, Status

from .feeds.watcher import FeedHealth, FeedState
from .transport import Batch

CURVE_SERIES = 500  # curves with series of their own
REASONS = ("malformed", "invalid", "too_large", "geometry", "limit", "lost", "internal")

disable_created_metrics()


class GroupFigures(NamedTuple):
    """What the gauges show of one group. Whiskers and depths are by kind of depth."""

    name: str
    references: int
    budget: float
    budgets: Mapping[str, float]  # by finding
    live: int
    warming: bool
    whiskers: Mapping[str, float]
    median_depths: Mapping[str, float]
    last_depths: Mapping[str, float]


class CurveFigures(NamedTuple):
    """What the gauges show of one live or alerting curve."""

    score: Score
    alerting: int
    findings: Sequence[str]  # those of its episode
    position: tuple[float, float] | None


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


def _curve_gauges(every: list[CurveFigures]) -> Iterator[GaugeMetricFamily]:
    curves = [((curve.score.group, curve.score.id), curve) for curve in every[:CURVE_SERIES]]
    yield _gauge(
        "curve_series_omitted", "Live or alerting curves left out, over the cap.", "", [(len(every) - len(curves),)]
    )
    yield _gauge(
        "curve_info", "A curve's name.", "group id name", ((*key, c.score.name or key[1], 1) for key, c in curves)
    )
    yield _gauge(
        "curve_depth",
        "A curve's depth when it was last scored.",
        "group id kind",
        ((*key, kind, getattr(c.score, f"{kind}_depth")) for key, c in curves for kind in ("amplitude", "phase")),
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
    for axis, name in enumerate(("latitude", "longitude")):
        rows = ((*key, curve.position[axis]) for key, curve in curves if curve.position)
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
        self.distances = counter("distances", "Pairs aligned, to score a curve or to restore a window.")
        self.published = counter("published", "Messages sent to Kafka by a publisher.")
        self.store_failures = counter("store_failures", "Restores and commits that failed, and were tried again.")
        buckets = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5)
        self.seconds = Histogram(
            "stormdepth_scoring_seconds", "Time to score one message.", registry=self.registry, buckets=buckets
        )
        for reason in REASONS:
            self._rejected.labels(reason)

    def start_group(self, group: str) -> None:
        """Show a group's counters at zero, since Prometheus cannot see a rise from nothing."""
        for status in get_args(Status):
            self._curves.labels(group, status)
        for event in get_args(Event):
            self._alerts.labels(group, event)
        self.finals.labels(group)
        self.drifts.labels(group)

    def count(self, batch: Batch) -> None:
        for score in batch.scores:
            self._curves.labels(score.group, score.status).inc()
        for alert in batch.alerts:
            self._alerts.labels(alert.group, alert.event).inc()
        for rejection in batch.rejections:
            self._rejected.labels(rejection.reason).inc()
