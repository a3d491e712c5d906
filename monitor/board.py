"""What a daemon shows of itself. Scoring threads post committed state here; the page and the metrics read it."""

import threading
import time
from collections.abc import Callable, Iterable, Mapping

from stormdepth.connectors.prometheus import CurveFigures, Figures, GroupFigures, Metrics
from stormdepth.connectors.watcher import FeedHealth

from .group import Entry, GroupView

ALERT_SHOWN = 15 * 60  # seconds for which a finished curve's alert stays in the metrics
STUCK_AFTER = 600  # seconds without a sign of life from a loop


class Board:
    def __init__(self, clock: Callable[[], float] = time.time) -> None:
        self.clock = clock
        self.metrics = Metrics(self._figures)
        self.sources: dict[str, bool] = {}
        self.faults: dict[str, str] = {}  # why a source is down
        self.feed: FeedHealth | None = None
        self.lag: Mapping[int, int] = {}
        self.last_message: float | None = None
        self._lock = threading.Lock()
        self._groups: dict[str, dict[str, GroupView]] = {}  # by the loop that owns them
        self._waiting: dict[str, str] = {"start": "starting"}
        self._beats: dict[str, float] = {}

    def post(self, loop: str, views: Iterable[GroupView]) -> None:
        fresh = {view.name: view for view in views}
        with self._lock:
            shown = self._groups.setdefault(loop, {})
            for name in fresh.keys() - shown.keys():
                self.metrics.start_group(name)
            shown.update(fresh)

    def leave(self, loop: str) -> None:
        with self._lock:
            for known in (self._groups, self._waiting, self._beats):
                known.pop(loop, None)

    def groups(self) -> list[GroupView]:
        with self._lock:
            views = {name: view for shown in self._groups.values() for name, view in shown.items()}
        return [views[name] for name in sorted(views)]

    def beat(self, loop: str) -> None:
        self._beats[loop] = self.clock()

    def wait(self, who: str, why: str | None) -> None:
        """Say why the daemon is not ready, or with None that this part is."""
        with self._lock:
            if why:
                self._waiting[who] = why
            else:
                self._waiting.pop(who, None)

    def source(self, name: str, fault: str | None) -> bool:
        """Record a source's health. Returns whether it has changed."""
        with self._lock:
            changed = self.sources.get(name) is not (fault is None)
            self.sources = self.sources | {name: fault is None}
            self.faults = {key: why for key, why in (self.faults | {name: fault}).items() if why}
        return changed

    def report_feed(self, health: FeedHealth) -> None:
        self.feed = health
        self.source("feed", health.detail if health.state == "unreachable" else None)

    def not_ready(self) -> list[str]:
        with self._lock:
            return list(self.faults.values()) or list(self._waiting.values())

    def stuck(self) -> list[str]:
        return [loop for loop, at in self._beats.copy().items() if self.clock() - at > STUCK_AFTER]

    def _figures(self) -> Figures:
        views, since = self.groups(), self.clock() - ALERT_SHOWN
        shown = [
            entry
            for view in views
            for entry in view.entries.values()
            if not entry.curve.final
            or (entry.record.episode.level and entry.record.detail and entry.record.detail.seen > since)
        ]
        curves = [
            CurveFigures(entry.score, entry.record.episode.level, position(entry))
            for entry in sorted(shown, key=by_rarity)
            if entry.score
        ]
        groups = [_group_figures(view) for view in views]
        return Figures(groups, curves, self.sources, self.lag, self.feed, not self.not_ready(), self.last_message)


def by_rarity(entry: Entry) -> tuple[int, float, str]:
    p_value = entry.score and entry.score.p_value
    return -entry.record.episode.level, p_value or 2.0, entry.curve.id


def position(entry: Entry) -> tuple[float, float] | None:
    if entry.curve.geometry != "track" or not len(entry.curve.samples.values):
        return None
    lat, lon = entry.curve.samples.values[-1].tolist()
    return lat, lon if abs(lon) <= 180 else (lon + 180) % 360 - 180


def _group_figures(view: GroupView) -> GroupFigures:
    return GroupFigures(
        name=view.name,
        references=len(view.members),
        budget=view.rules.budget_for(view.geometry),
        live=sum(not entry.curve.final for entry in view.entries.values()),
        warming=view.standing is None,
        whiskers={kind: plot.whisker for kind, plot in view.boxplots.items()},
        median_depths={kind: plot.median for kind, plot in view.boxplots.items()},
        last_depths={kind: float(getattr(view.standing, kind)[-1]) for kind in view.boxplots},
    )
