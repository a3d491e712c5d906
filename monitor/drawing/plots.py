"""Plots of figures: the depth boxplot, a curve's wind and rarity over its life, and amplitude against phase."""

import math
from collections.abc import Sequence

import numpy as np

from stormdepth.core.kernel.jit import Floats
from stormdepth.core.model import Curve
from stormdepth.monitor import words
from stormdepth.monitor.scoring.group import GroupView
from stormdepth.monitor.state.records import PastScore

from .canvas import Canvas, Range, Ticks, numbered, padded, timed
from .overlay import Shown

_DOTS = 2000


def depth_boxplot(view: GroupView, kind: str, shown: Sequence[Shown]) -> Canvas | None:
    """The paper's half boxplot, over a dot for each reference."""
    if view.statistics is None:
        return None
    plot, depths = view.boxplots[kind], np.sort(getattr(view.statistics, kind))
    marked = [(one, depth) for one in shown if (depth := getattr(one.score, f"{kind}_depth", None)) is not None]
    span = padded([max(plot.whisker, 0), depths[0], plot.deepest, *(depth for _, depth in marked)], 0.09)
    canvas = Canvas(f"Boxplot of {kind} depth, with the whisker at {plot.whisker:.3f}", 380, 180, span, (0, 1))
    canvas.axes(numbered(span), [], f"{kind} depth (lower is odder)")
    depths = depths[:: -(-len(depths) // _DOTS)]
    canvas.dots(np.column_stack([depths, 0.07 + 0.22 * (np.arange(len(depths)) * 0.618 % 1)]), "reference")
    box = [[plot.median, 0.58], [plot.deepest, 0.58], [plot.deepest, 0.8], [plot.median, 0.8], [plot.median, 0.58]]
    canvas.lines([np.array(box)], "box")
    canvas.lines([np.array([[max(plot.whisker, span[0]), 0.69], [plot.median, 0.69]])], "whisker")
    if plot.can_flag:
        canvas.rule("limit", x=plot.whisker)
    canvas.label(np.array([max(plot.whisker, span[0]), 0.91]), f"whisker {plot.whisker:.3f}", "")
    for one, depth in reversed(marked):
        canvas.marker(np.array([depth, 0.43]), one.style, one.link, f"{one.label}: {depth:.3f}")
    return canvas


def _over_time(title: str, curve: Curve, times: Sequence[float], y: Range, ticks: Ticks) -> Canvas:
    """All of one curve's plots have its whole life on the axis, so that they can be read together."""
    life = curve.samples.times[[0, -1]].tolist() if curve.timed and len(curve.samples.times) else []
    canvas = Canvas(title, 380, 190, padded([*life, *times], 0.09), y)
    canvas.axes(timed(canvas.x, curve.dated), ticks)
    return canvas


def _trace(canvas: Canvas, points: Floats) -> None:
    """A line that breaks where a value is missing."""
    known = ~np.isnan(points[:, 1])
    parts = np.split(points, np.flatnonzero(np.diff(known)) + 1)
    canvas.lines([part for part in parts if not np.isnan(part[0, 1])], "trace")
    canvas.dots(points[known], "trace")


def wind(curve: Curve) -> Canvas | None:
    if curve.channels is None or np.isnan(curve.channels.wind).all():
        return None
    span = 0, max(float(np.nanmax(curve.channels.wind)) * 1.15, 40)
    canvas = _over_time("Its wind, in knots", curve, [], span, numbered(span, 4))
    _trace(canvas, np.column_stack([curve.samples.times, curve.channels.wind]))
    return canvas


def rarity(curve: Curve, scores: Sequence[PastScore], finding: str, budget: float) -> Canvas | None:
    """One judge's p-value at each score, on a log scale that puts rarer higher."""
    p_values = [one.p_value_of(finding) for one in scores]
    if not any(p_values):
        return None
    points = np.array(
        [(words.seconds_of(one.time), -math.log10(p or math.nan)) for one, p in zip(scores, p_values, strict=True)]
    )
    limit = -math.log10(budget or 0.05)
    top = max(float(np.nanmax(points[:, 1])), limit) + 0.45
    ticks = [(-math.log10(share), words.percent(share)) for share in (1, 0.1, 0.01, 0.001) if -math.log10(share) < top]
    canvas = _over_time(f"The rarity of its {finding} over time", curve, points[:, 0].tolist(), (-0.15, top), ticks)
    if budget:
        canvas.rule("limit", y=limit)
        canvas.label(np.array([canvas.x[0], limit + 0.08 * top]), f"unusual: {words.percent(budget)}", "")
    _trace(canvas, points)
    return canvas


def amplitude_and_phase(view: GroupView, shown: Sequence[Shown]) -> Canvas | None:
    if view.statistics is None:
        return None
    points, whiskers = np.column_stack(view.statistics[:2]), [plot.whisker for plot in view.boxplots.values()]
    x, y = (padded([points[:, k].min(), points[:, k].max(), max(whiskers[k], 0)], 0.1) for k in (0, 1))
    canvas = Canvas("Amplitude depth against phase depth, with both whiskers", 380, 320, x, y)
    canvas.axes(numbered(x, 4), numbered(y), "amplitude depth", "phase depth")
    canvas.dots(points[:: -(-len(points) // _DOTS)], "reference")
    canvas.rule("limit", x=whiskers[0])
    canvas.rule("limit", y=whiskers[1])
    for one in reversed(shown):
        if (score := one.score) and score.amplitude_depth and score.phase_depth:
            canvas.marker(np.array([score.amplitude_depth, score.phase_depth]), one.style, one.link, one.label)
    return canvas
