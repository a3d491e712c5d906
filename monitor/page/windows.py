"""What the pages work out from a group's references. Each result is kept until the group's window changes."""

from collections import OrderedDict
from collections.abc import Callable, Sequence
from functools import wraps
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from stormdepth.core.cycles.durations import Durations, Timing
from stormdepth.core.kernel.jit import Floats
from stormdepth.core.model import Curve
from stormdepth.core.times import to_datetime
from stormdepth.monitor import words
from stormdepth.monitor.drawing.cycles import Band, normal_band
from stormdepth.monitor.judges.shape import ShapeJudge
from stormdepth.monitor.scoring.group import GroupView
from stormdepth.monitor.state.views import Entry

T = TypeVar("T")
Verdict = tuple[str, Sequence[str]]  # A status and the findings.

_MOST_GROUPS = 16  # The results are kept for this many groups.


def _per_window(work: Callable[[GroupView], T]) -> Callable[[GroupView], T]:
    """Cache a function of a window. Pages are built one at a time, so this needs no lock."""
    results: OrderedDict[str, tuple[object, T]] = OrderedDict()

    @wraps(work)
    def cached(view: GroupView) -> T:
        known = results.pop(view.name, None)
        if known is None or view.statistics is None or known[0] is not view.statistics:
            known = (view.statistics, work(view))
        results[view.name] = known
        if len(results) > _MOST_GROUPS:
            results.popitem(last=False)
        return known[1]

    return cached


def reference_curves(view: GroupView) -> list[Curve]:
    """Return the curves in a group's window, oldest first."""
    return [view.entries[identifier].curve for identifier in view.references]


def year(curve: Curve) -> int | None:
    """Return the year of a curve's first sample, or None if the curve has no dates."""
    return to_datetime(curve.samples.times.item(0)).year if curve.dated and len(curve.samples.times) else None


@_per_window
def describe(view: GroupView) -> str:
    """Return a phrase such as "300 Atlantic storms, of 2008 to 2024"."""
    text = f"{len(view.references):,} {words.plural_with_group(view.name, view.geometry)}"
    starts = [curve.samples.times.item(0) for curve in reference_curves(view) if curve.dated]
    years = dict.fromkeys(str(to_datetime(extreme(starts)).year) for extreme in (min, max) if starts)
    return f"{text}, of {' to '.join(years)}" if years else text


@_per_window
def band(view: GroupView) -> Band | None:
    """Return the band of the references that have no alert."""
    entries = (view.entries[identifier] for identifier in view.references)
    return normal_band([entry.curve for entry in entries if not entry.record.episode.level])


def _is_within_budget(scores: Floats, budget: float) -> NDArray[np.bool_]:
    """Return whether each reference's p-value among the others is within a budget. NaN is a reference with no score."""
    ascending = np.sort(scores[~np.isnan(scores)])
    at_least = len(ascending) - np.searchsorted(ascending, scores)
    return np.asarray((at_least / max(len(ascending), 1) <= budget) & ~np.isnan(scores))


def _calibration_score(view: GroupView, entry: Entry, finding: str) -> float:
    """Return a reference's greatest value of a judge's statistic. Some judges keep that among the lifetime maxima."""
    maxima = view.maxima.get(entry.curve.id)
    if maxima and finding in maxima.by_finding:
        value, _ = maxima.by_finding[finding]
        return value
    return (entry.record.calibration_scores or {}).get(finding, np.nan)


@_per_window
def scored_verdicts(view: GroupView) -> dict[str, Verdict]:
    """Return the dict in which the caller keeps the verdicts of the references that it has scored."""
    return {}


@_per_window
def estimated_verdicts(view: GroupView) -> dict[str, Verdict]:
    """Return the status and the findings of each reference that stands out among the others, by id.

    These come from the window's statistics and calibration scores, because scoring every reference would be too slow.
    A track's calibration scores for motion and strength are from the window as it was when the track entered.
    """
    statistics = view.statistics
    if statistics is None:
        return {}
    entries = [view.entries[identifier] for identifier in view.references]
    isolations = statistics.isolation
    if not view.geometry.geographic:
        timings = [Timing.of(entry.curve.samples) if entry.curve.timed else Timing() for entry in entries]
        if durations := Durations.of(np.array(timings)):
            isolations = durations.added_to(isolations, durations.each)
    is_outlier = np.zeros(len(entries), bool)
    for kind, boxplot in view.boxplots.items():
        if view.rules.alerts_on(kind):
            is_outlier |= getattr(statistics, kind) < boxplot.whisker
    found: dict[int, list[str]] = {}
    for finding, budget in view.budgets.items():
        if finding == ShapeJudge.finding:
            has_finding = np.logical_or(is_outlier, _is_within_budget(isolations, budget))
        else:
            scores = [_calibration_score(view, entry, finding) for entry in entries]
            has_finding = _is_within_budget(np.array(scores, float), budget)
        for index in np.flatnonzero(has_finding).tolist():
            found.setdefault(index, []).append(finding)
    return {view.references[index]: ("outlier" if is_outlier[index] else "unusual", found[index]) for index in found}
