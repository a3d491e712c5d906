"""What a daemon shows of itself. Loops post committed state here; the page and the metrics read it."""

import threading
import time
from collections.abc import Callable, Collection, Iterable

from stormdepth.connectors.outputs.prometheus import CurveFigures, Figures, GroupFigures, Metrics
from stormdepth.core.geometry.sphere import wrap_longitude
from stormdepth.monitor.judges.reporting import is_forecast_only, judge_scores
from stormdepth.monitor.scoring.group import GroupView
from stormdepth.monitor.state.views import Entry

from .health import Health

ALERT_SHOWN = 15 * 60  # seconds for which a finished curve's alert stays in the metrics
# A dormant storm's stays longer. If it ended, Alertmanager would take the storm's revival for news.
DORMANT_SHOWN = 14 * 86400


class Snapshots:
    """Every group as of its last commit, with the daemon's health and its metrics."""

    def __init__(self, clock: Callable[[], float] = time.time) -> None:
        self.clock = clock
        self.health = Health(clock)
        self.metrics = Metrics(self._figures)
        self._lock = threading.Lock()
        self._groups: dict[str, dict[str, GroupView]] = {}  # by the loop that owns them

    def post(self, loop: str, views: Iterable[GroupView], every: Collection[str] | None = None) -> None:
        """`views` are of the groups that have changed, and `every` names all that the loop has."""
        fresh = {view.name: view for view in views}
        with self._lock:
            shown = self._groups.setdefault(loop, {})
            for name in fresh.keys() - shown.keys():
                self.metrics.start_group(name)
            shown.update(fresh)
            for name in shown.keys() - (shown.keys() if every is None else every):
                del shown[name]

    def leave(self, loop: str) -> None:
        with self._lock:
            self._groups.pop(loop, None)
        self.health.leave(loop)

    def groups(self) -> list[GroupView]:
        with self._lock:
            views = {name: view for shown in self._groups.values() for name, view in shown.items()}
        return [views[name] for name in sorted(views)]

    def _figures(self) -> Figures:
        views, now = self.groups(), self.clock()
        shown = [entry for view in views for entry in view.entries.values() if _is_shown(entry, now, DORMANT_SHOWN)]
        curves = [
            CurveFigures(
                entry.score,
                entry.record.episode.level,
                entry.record.episode.open_findings,
                {judge.finding: result.p_value for judge, result in judge_scores(entry.score)},
                position(entry),
                dormant=not _is_shown(entry, now, ALERT_SHOWN),
            )
            for entry in sorted(shown, key=by_urgency)
            if entry.score
        ]
        groups, health = [_group_figures(view) for view in views], self.health
        ready = not health.not_ready()
        return Figures(groups, curves, health.sources, health.lag, health.feed, ready, health.last_message)


def _is_shown(entry: Entry, now: float, if_dormant: float) -> bool:
    if not entry.curve.final:
        return True
    detail = entry.record.detail if entry.record.episode.level else None
    return detail is not None and now - detail.seen < (if_dormant if detail.dormant else ALERT_SHOWN)


def by_urgency(entry: Entry) -> tuple[int, bool, bool, float, str]:
    """Outliers, then the unusual; of each, the live before the ended, and the observed before the forecast."""
    episode = entry.record.episode
    p_values = [result.p_value for _, result in judge_scores(entry.score)] if entry.score else []
    rarest = min(p_values, default=2.0)
    return -episode.level, entry.curve.final, is_forecast_only(episode.open_findings), rarest, entry.curve.id


def position(entry: Entry) -> tuple[float, float] | None:
    if not entry.curve.geographic or not len(entry.curve.samples.values):
        return None
    lat, lon = entry.curve.samples.values[-1].tolist()
    return lat, wrap_longitude(lon)


def _group_figures(view: GroupView) -> GroupFigures:
    return GroupFigures(
        name=view.name,
        references=len(view.references),
        budget=view.rules.budget_for(view.geometry),
        budgets=view.budgets,
        history=view.history,
        live=view.live,
        held=view.held,
        warming=view.statistics is None,
        whiskers={kind: plot.whisker for kind, plot in view.boxplots.items()},
        median_depths={kind: plot.median for kind, plot in view.boxplots.items()},
        last_depths={kind: float(getattr(view.statistics, kind)[-1]) for kind in view.boxplots},
    )
