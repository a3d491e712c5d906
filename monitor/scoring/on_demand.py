"""Score curves against a window that does not change: in a scan, and for a curve's page.

No alert comes of these scores, and nothing is stored.
"""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence

import msgspec
import numpy as np
from msgspec.structs import replace

from stormdepth.core.geometry import Samples
from stormdepth.core.model import Curve
from stormdepth.core.reference.window import WindowStatistics
from stormdepth.core.stats.parallel import Executor
from stormdepth.monitor.judges.base import Past, Progress
from stormdepth.monitor.judges.reporting import lifetime_maxima
from stormdepth.monitor.policy.settings import Rules
from stormdepth.monitor.state.records import NO_RECORD, Detail, Episode, GroupRecord, LifetimeMaxima
from stormdepth.monitor.state.store import CurveStore
from stormdepth.monitor.state.views import Entry

from . import episodes
from .group import Group, GroupView, notes_of


class FixedGroup:
    """A group with a store of its own, whose window is loaded once. The arguments are those of `Group`."""

    def __init__(
        self,
        name: str,
        record: GroupRecord,
        rules: Rules,
        executor: Executor | None = None,
        titles: Mapping[float, str] | None = None,
        statistics: WindowStatistics | None = None,
    ) -> None:
        self._store = CurveStore()
        self._group = Group(name, record, rules, self._store.open_group(name), executor, titles, statistics)
        self.admission = self._group.admission

    def load(
        self,
        references: Iterable[Entry],
        progress: Progress = None,
        maxima: Mapping[str, LifetimeMaxima] | None = None,
        earlier: "FixedGroup | None" = None,
    ) -> None:
        """Fill the window, oldest reference first. Records are ranked among `maxima`, or else among the references.

        An `earlier` copy of the group is used up, to spare the work for the references that the two have in common.
        """
        self._store.load_window(self._group.name, references)
        if maxima is None:
            curves = self._group.curves.references.values()
            maxima = {curve.id: found for curve in curves if (found := lifetime_maxima(curve))}
        self._store.load_maxima(self._group.name, maxima)
        self._store.set_calibration(self._group.name, self._group.fill(progress, earlier._group if earlier else None))

    def score(self, entry: Entry) -> Entry:
        """Return the entry with a score, and with the episode that this score would open."""
        score, results = self._group.score(entry.curve, Past())
        episode, _ = episodes.advance(Episode(), score, results)
        detail = Detail(msgspec.Raw(), seen=0, score=score, notes=notes_of(results))
        return Entry(entry.curve, replace(entry.record, episode=episode, detail=detail))

    def scan(self, curves: Sequence[Curve], scored: Callable[[int], object]) -> GroupView:
        """Score each curve against the loaded window, calling `scored(1)` after each.

        The view holds the scored curves in their order, and then the other references, which have no score.
        """
        self._group.shape.expect(curves)
        entries = {}
        for curve in curves:
            entries[curve.id] = self.score(Entry(curve, NO_RECORD))
            scored(1)
        for curve in self._group.curves.references.values():
            entries.setdefault(curve.id, Entry(curve, NO_RECORD))
        return self._group.view()._replace(entries=entries)


class OnDemandScores:
    """Score curves against a snapshot of their group. The last copy of a group is kept until its window changes."""

    def __init__(self) -> None:
        self._cached: tuple[WindowStatistics, str | None, FixedGroup] | None = None
        self._last: tuple[FixedGroup, Entry, Entry] | None = None  # An open page keeps asking for one reference.

    def _group(self, view: GroupView, without: str | None = None) -> FixedGroup:
        """Return a copy of the group, from which one reference may be left out."""
        statistics = view.statistics
        assert statistics is not None
        if self._cached is None or self._cached[0] is not statistics or self._cached[1] != without:
            kept = [index for index, identifier in enumerate(view.references) if identifier != without]
            heights = None if statistics.heights is None else statistics.heights[:, kept]
            amplitude, phase, open_end, isolation = (each[kept] for each in statistics[:4])
            of_kept = WindowStatistics(amplitude, phase, open_end, isolation, heights)
            group = FixedGroup(view.name, view.record, view.rules, statistics=of_kept)
            earlier = self._cached[2] if self._cached else None
            self._cached = None
            group.load((view.entries[view.references[index]] for index in kept), maxima=view.maxima, earlier=earlier)
            self._cached = (statistics, without, group)
        return self._cached[2]

    def with_score(self, view: GroupView, entry: Entry) -> Entry:
        """Return the entry as it is, unless it is a reference with no score, which is then scored."""
        if entry.score or entry.record.position is None or view.statistics is None:
            return entry
        group = self._group(view)
        if self._last is None or self._last[0] is not group or self._last[1] is not entry:
            self._last = (group, entry, group.score(entry))
        return self._last[2]

    def beginning(self, view: GroupView, entry: Entry, count: int) -> Entry:
        """Return a curve's first samples as a live curve. It has a score unless the group has too few references."""
        whole = entry.curve
        samples = Samples(whole.samples.values[:count], whole.samples.times[:count])
        curve = dataclasses.replace(
            whole,
            samples=samples,
            final=False,
            channels=whole.channels.select(np.arange(count)) if whole.channels else None,
            strays=tuple(time for time in whole.strays if time < samples.times[-1]),
            misdated=(),
            forecast=None,
            ignored=(),
        )
        if view.statistics is None:
            return Entry(curve, NO_RECORD)
        return self._group(view, None if entry.record.position is None else whole.id).score(Entry(curve, NO_RECORD))
