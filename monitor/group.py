"""One group: its reference set, and the scores that it gives."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from stormdepth.connectors.errors import Refusal
from stormdepth.connectors.messages import Curve
from stormdepth.connectors.results import Analog, Score, Status, Stretch
from stormdepth.core.depth import Boxplot, boxplot
from stormdepth.core.geometries import GEOMETRIES
from stormdepth.core.jit import Indices
from stormdepth.core.window import Standing, Verdict, Window

from . import words
from .records import CurveRecord, GroupRecord
from .settings import Rules

KINDS = ("amplitude", "phase")
_ANALOGS = 5
_STRETCH = 0.2  # of a curve's life
_LEFT_OUT = 20  # named in a score


class Entry(NamedTuple):
    """A curve that is held whole."""

    curve: Curve
    record: CurveRecord

    @property
    def score(self) -> Score | None:
        return self.record.detail.score if self.record.detail else None


class GroupView(NamedTuple):
    """A group at one moment. It never changes, so other threads may read it."""

    name: str
    geometry: str
    rules: Rules
    members: Sequence[str]  # oldest first
    entries: dict[str, Entry]
    standing: Standing | None  # None while the group is warming
    boxplots: dict[str, Boxplot]


class Group:
    def __init__(self, name: str, record: GroupRecord, rules: Rules, batch: bool = False) -> None:
        self.name, self.geometry, self.rules, self._dim, self._batch = name, record.geometry, rules, record.dim, batch
        self._chosen = rules.points or record.points, record.origin
        self.window = Window[str](GEOMETRIES[record.geometry], rules.window, rules.others_needed, *self._chosen)
        self.entries: dict[str, Entry] = {}
        self.budget = rules.budget_for(self.geometry)
        self._plotted: tuple[Standing, dict[str, Boxplot]] | None = None

    def record(self) -> GroupRecord:
        fitted = self.window.geometry
        return GroupRecord(self.geometry, self._dim, *((fitted.points, fitted.origin) if fitted else self._chosen))

    def admit(self, curve: Curve) -> None:
        """Raise Refusal unless the curve is of this group's kind."""
        count, dim = curve.samples.values.shape
        if curve.geometry != self.geometry:
            raise Refusal(
                "geometry", f"group {self.name} holds the geometry {self.geometry}, and this is {curve.geometry}"
            )
        if count and dim != (self._dim or dim):
            raise Refusal(
                "geometry", f"the points of group {self.name} have {self._dim} coordinates, and these have {dim}"
            )
        self._dim = dim if count else self._dim

    def too_short(self, curve: Curve) -> bool:
        kind, values = self.window.kind, curve.samples.values
        enough = len(values) >= self.rules.min_samples_for(self.geometry) and kind.has_shape(values)
        return not (enough and (curve.final or kind.open_ended))

    def fill(self, curves: Sequence[Curve], progress: Callable[[int], object] | None = None) -> None:
        self.window.fill(((curve.id, curve.samples) for curve in curves), progress)

    def boxplots(self) -> dict[str, Boxplot]:
        standing = self.window.standing()
        if self._plotted is None or self._plotted[0] is not standing:
            k, threshold = self.rules.k, self.rules.threshold
            self._plotted = standing, {kind: boxplot(getattr(standing, kind), k, threshold) for kind in KINDS}
        return self._plotted[1]

    def view(self) -> GroupView:
        warm = len(self.window) >= self.rules.others_needed
        standing, boxplots = (self.window.standing(), self.boxplots()) if warm else (None, {})
        return GroupView(
            self.name, self.geometry, self.rules, tuple(self.window.keys), dict(self.entries), standing, boxplots
        )

    def blank(self, curve: Curve, status: Status, summary: str | None = None) -> Score:
        """A score with no figures."""
        left_out = tuple(curve.time(time) for time in curve.strays[:_LEFT_OUT])
        if left_out:
            summary = f"{summary or ''} {words.left_out(left_out)}".lstrip()
        return Score(
            id=curve.id,
            group=curve.group,
            name=curve.name,
            final=curve.final,
            time=curve.last_time,
            status=status,
            reference_size=len(self.window),
            left_out=left_out,
            summary=summary,
        )

    def score(self, curve: Curve, place: int | None = None) -> Score:
        """Score a curve against the window as it stands: as a member if it is one, else as a visitor."""
        window, needed = self.window, self.rules.others_needed
        if place is None and curve.id in window:
            place = window.index(curve.id)
        others = len(window) - (place is not None)
        advice = words.no_history(self.name, others, needed) if others < needed and not curve.final else None
        if self.too_short(curve):
            return self.blank(curve, "too_short", advice)
        if others < needed:
            return self.blank(curve, "warming", advice)
        if place is None:
            verdict = window.judge_visitor(window.probe(curve.samples), live=not curve.final)
        else:
            verdict = window.judge_member(place)
        boxplots, depths = self.boxplots(), {"amplitude": verdict.amplitude, "phase": verdict.phase}
        below = [
            kind
            for kind, depth in depths.items()
            if self.rules.alerts_on(kind) and depth is not None and depth < boxplots[kind].whisker
        ]
        status: Status = "outlier" if below else "unusual" if verdict.p_value <= self.budget else "normal"
        nearest = _nearest(verdict, place)
        analogs = [self.entries[window.keys[at]].curve for at in nearest]
        distances = verdict.distances[nearest].tolist()
        score = replace(
            self.blank(curve, status),
            amplitude_depth=verdict.amplitude,
            phase_depth=verdict.phase,
            amplitude_whisker=boxplots["amplitude"].whisker,
            phase_whisker=boxplots["phase"].whisker,
            p_value=verdict.p_value,
            analogs=tuple(Analog(one.id, one.name, far) for one, far in zip(analogs, distances, strict=True)),
        )
        if status == "normal":
            return score
        score = replace(score, stretch=self._stretch(curve, nearest))
        summary = words.explain(score, curve, others, [words.title(one) for one in analogs], below, self._batch)
        return replace(score, summary=f"{summary} {score.summary or ''}".rstrip())

    def _stretch(self, curve: Curve, nearest: Indices) -> Stretch | None:
        """The fifth of a curve's life that holds most of its misfit, widened to the samples round it."""
        if not self.window.kind.open_ended:
            return None
        misfits, times = self.window.misfits(curve.samples, nearest), curve.samples.times
        width = max(1, round(_STRETCH * len(misfits)))
        first = int(np.convolve(misfits, np.ones(width), "valid").argmax())
        start, end = times[0] + (times[-1] - times[0]) * np.array([first, first + width]) / len(misfits)
        low, high = np.searchsorted(times, start, "right") - 1, min(int(np.searchsorted(times, end)), len(times) - 1)
        return Stretch(curve.time(times[low]), curve.time(times[high]))


def _nearest(verdict: Verdict, place: int | None) -> Indices:
    """The places of the nearest other members. Of equals, the older comes first."""
    distances = verdict.distances
    last = min(_ANALOGS, len(distances) - 1)
    close = np.flatnonzero(distances <= np.partition(distances, last)[last])
    close = close[np.argsort(distances[close], kind="stable")]
    return np.asarray(close[close != place][:_ANALOGS])
