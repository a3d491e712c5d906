"""Hand committed state from the loops, which post it here, to the page and the metrics, which read it."""

import threading
import time
from collections.abc import Callable, Collection, Iterable, Sequence

from stormdepth.connectors.outputs.prometheus import CurveValues, GaugeValues, GroupValues, Metrics, ReceiverValues
from stormdepth.connectors.storage.alert_log import AlertLog
from stormdepth.core.geometry.sphere import wrap_longitude
from stormdepth.core.model import PRIORITIES
from stormdepth.monitor.judges.reporting import is_forecast_only, judge_scores
from stormdepth.monitor.scoring.group import GroupView
from stormdepth.monitor.state.records import DEGRADATION
from stormdepth.monitor.state.views import Entry

from .health import Health

_ALERT_SECONDS = 15 * 60  # A finished curve's open alert stays in the metrics for this long after its last message.
# A dormant storm's alert stays longer. If it ended, Alertmanager would notify again when the storm revived.
_DORMANT_ALERT_SECONDS = 14 * 86400
_NO_P_VALUE = 2.0  # This sorts after every real p-value.


class Snapshots:
    """Hold every group as of its last commit, together with the daemon's health and metrics. Any thread may use it.

    Attributes
    ----------
    alerts : AlertLog
        The alert log. It is a temporary one, unless the daemon sets another before it serves its pages.
    page_url : str
        The URL at which people reach the front page.
    version : int
        Rises whenever a group's snapshot is replaced or removed.
    """

    def __init__(self, clock: Callable[[], float] = time.time) -> None:
        self.clock = clock
        self.health = Health(clock)
        self.metrics = Metrics(self._gauge_values)
        self.alerts = AlertLog()
        self.page_url = "/"
        self.version = 0
        self._couriers: dict[str, Sequence[Callable[[], ReceiverValues]]] = {}  # By the name of the loop.
        self._lock = threading.Lock()
        self._views: dict[str, dict[str, GroupView]] = {}  # By the name of the loop, and then of the group.

    def post(self, loop: str, views: Iterable[GroupView], all_groups: Collection[str] | None = None) -> None:
        """Replace the snapshots of the groups that a loop has changed.

        Parameters
        ----------
        loop : str
            The loop's name.
        views : iterable of GroupView
            The new snapshots.
        all_groups : collection of str, optional
            The names of all the groups that the loop has. Its snapshots of any other groups are removed.
        """
        new_views = {view.name: view for view in views}
        with self._lock:
            posted = self._views.setdefault(loop, {})
            for name in new_views.keys() - posted.keys():
                self.metrics.start_group(name)
            posted.update(new_views)
            self.version += bool(new_views)
            if all_groups is not None:
                for name in posted.keys() - all_groups:
                    del posted[name]
                    self.version += 1

    def post_couriers(self, loop: str, couriers: Sequence[Callable[[], ReceiverValues]]) -> None:
        """Set the functions that say how a loop's notifications to each receiver stand."""
        with self._lock:
            self._couriers[loop] = couriers

    def receivers(self) -> list[ReceiverValues]:
        """Return how the notifications to each receiver stand, over all loops."""
        with self._lock:
            couriers = [courier for of_loop in self._couriers.values() for courier in of_loop]
        totals: dict[str, ReceiverValues] = {}
        for name, pending, delay, fault in (courier() for courier in couriers):
            total = totals.get(name, ReceiverValues(name, 0, 0, None))
            totals[name] = ReceiverValues(name, total.pending + pending, max(total.delay, delay), total.fault or fault)
        return list(totals.values())

    def leave(self, loop: str) -> None:
        """Remove the groups and the health reports of a loop that has ended."""
        with self._lock:
            self._views.pop(loop, None)
            self.version += 1
            self._couriers.pop(loop, None)
        self.health.leave(loop)

    def groups(self) -> list[GroupView]:
        """Return the latest snapshot of every group, in the order of their names."""
        with self._lock:
            views = {name: view for posted in self._views.values() for name, view in posted.items()}
        return [views[name] for name in sorted(views)]

    def has_open_alert(self, entry: Entry) -> bool:
        """Return whether a curve's alert still calls for attention. The pages and the dashboards count the same alerts.

        That is so while the curve is live or its degradation stands, and for a quarter of an hour after it has
        finished, unless it is a storm of a past season that is being replayed.
        """
        if not entry.record.episode.level or (self.health.replays_past and entry.curve.final):
            return False
        return _is_live_or_alerting(entry, self.clock(), _ALERT_SECONDS)

    def _gauge_values(self) -> GaugeValues:
        views = self.groups()
        now = self.clock()
        return GaugeValues(
            groups=[_group_values(view) for view in views],
            curves=_curve_values(views, now),
            sources=self.health.sources,
            lag=self.health.lag,
            feed=self.health.feed,
            ready=not self.health.not_ready(),
            last_message=self.health.last_message,
            receivers=self.receivers(),
        )


def by_urgency(entry: Entry) -> tuple[int, int, bool, bool, float, str]:
    """Return a sort key that puts the most urgent curve first.

    Open alerts come first, in the order of their priority. Within each priority, outliers come before unusual curves,
    live curves before finished curves, observed findings before forecast ones, and smaller p-values before larger.
    """
    episode = entry.record.episode
    p_values = [result.p_value for _, result in judge_scores(entry.score)] if entry.score else []
    smallest_p_value = min(p_values, default=_NO_P_VALUE)
    priority = PRIORITIES.index(entry.priority) if entry.priority else -1
    forecast_only = is_forecast_only(episode.open_findings)
    return -priority, -episode.level, entry.curve.final, forecast_only, smallest_p_value, entry.curve.id


def last_position(entry: Entry) -> tuple[float, float] | None:
    """Return the latitude and longitude of a track's last fix, or None if the curve has no fix."""
    if not entry.curve.geographic or not len(entry.curve.samples.values):
        return None
    lat, lon = entry.curve.samples.values[-1].tolist()
    return lat, wrap_longitude(lon)


def _is_live_or_alerting(entry: Entry, now: float, dormant_seconds: float) -> bool:
    """Return whether a curve is live or has a recent open alert. A dormant storm's is recent for `dormant_seconds`."""
    if not entry.curve.final:
        return True
    detail = entry.record.detail
    if not entry.record.episode.level or detail is None:
        return False
    if DEGRADATION in entry.record.episode.open_findings:
        return True
    return now - detail.seen < (dormant_seconds if detail.dormant else _ALERT_SECONDS)


def _curve_values(views: Iterable[GroupView], now: float) -> list[CurveValues]:
    """Return the values of the curves that belong in the metrics, the most urgent first."""
    entries = [
        entry
        for view in views
        for entry in view.entries.values()
        if _is_live_or_alerting(entry, now, _DORMANT_ALERT_SECONDS)
    ]
    return [
        CurveValues(
            score=entry.score,
            level=entry.record.episode.level,
            findings=entry.record.episode.open_findings,
            p_values={judge.finding: result.p_value for judge, result in judge_scores(entry.score)},
            position=last_position(entry),
            priority=entry.priority,
            dormant=not _is_live_or_alerting(entry, now, _ALERT_SECONDS),
        )
        for entry in sorted(entries, key=by_urgency)
        if entry.score
    ]


def _group_values(view: GroupView) -> GroupValues:
    run = view.record.run
    return GroupValues(
        name=view.name,
        references=len(view.references),
        budget=view.rules.budget_for(view.geometry),
        budgets=view.budgets,
        history=view.history,
        live=view.live,
        held_bytes=view.held,
        warming=view.statistics is None,
        whiskers={kind: boxplot.whisker for kind, boxplot in view.boxplots.items()},
        median_depths={kind: boxplot.median for kind, boxplot in view.boxplots.items()},
        last_depths={kind: float(getattr(view.statistics, kind)[-1]) for kind in view.boxplots},
        degraded=run.degradation is not None if DEGRADATION in view.budgets else None,
        last_p_value=run.recent[-1].p_value if run.recent else None,
    )
