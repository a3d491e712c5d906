"""Plots of figures: the depth boxplot, a curve's rarity over its life, and amplitude against phase."""

import math
from collections.abc import Sequence

import numpy as np

from stormdepth.core.times import to_datetime, to_seconds

from ..scoring.group import GroupView
from ..scoring.records import PastScore
from .canvas import Canvas, numbered, padded, round_numbers
from .overlay import Shown

_DOTS = 2000


def depth_boxplot(view: GroupView, kind: str, shown: Sequence[Shown]) -> Canvas | None:
    """The paper's half boxplot, over a dot for each reference."""
    if view.standing is None:
        return None
    plot, depths = view.boxplots[kind], np.sort(getattr(view.standing, kind))
    scores = [(one, view.entries[one.curve.id].score) for one in shown]
    marked = [(one, depth) for one, score in scores if (depth := getattr(score, f"{kind}_depth", None)) is not None]
    span = padded([max(plot.whisker, 0), depths[0], plot.deepest, *(depth for _, depth in marked)], 0.09)
    canvas = Canvas(f"Boxplot of {kind} depth, with the whisker at {plot.whisker:.3f}", 380, 180, span, (0, 1), 0, 38)
    canvas.axes(numbered(span), [])
    canvas.caption(f"{kind} depth (lower is stranger)")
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


def life(scores: Sequence[PastScore], budget: float) -> Canvas | None:
    """The p-value of each score, on a log scale that puts rarer higher."""
    if len(scores) < 2:
        return None
    dated = all(isinstance(score.time, str) for score in scores)
    times = [to_seconds(score.time) if isinstance(score.time, str) else score.time for score in scores]
    rarity = [-math.log10(score.p_value) for score in scores]
    top = max(*rarity, -math.log10(budget or 0.05)) + 0.25
    canvas = Canvas("Rarity over its life", 380, 220, padded(times), (-0.08, top), 46, 24)
    ticks = numbered(canvas.x, 3)
    if dated:
        days = [86400 * day for day in round_numbers(min(times) / 86400, max(times) / 86400 + 0.01, 4)]
        moments = [(at, to_datetime(at)) for at in days if canvas.x[0] <= at <= max(times)]
        ticks = [(at, f"{moment:%H:%M}" if at % 86400 else f"{moment.day} {moment:%b}") for at, moment in moments]
    shares = [share for share in (1, 0.3, 0.1, 0.03, 0.01, 0.003, 0.001) if -math.log10(share) < top]
    canvas.axes(ticks, [(-math.log10(share), f"{100 * share:g}%") for share in shares])
    if budget:
        canvas.rule("limit", y=-math.log10(budget))
        canvas.label(
            np.array([canvas.x[0], -math.log10(budget) + 0.07 * top]), f"unusual: {100 * budget:g}% or rarer", ""
        )
    canvas.lines([np.column_stack([times, rarity])], "curve normal")
    return canvas


def amplitude_and_phase(view: GroupView, shown: Sequence[Shown]) -> Canvas | None:
    if view.standing is None:
        return None
    points, whiskers = np.column_stack(view.standing[:2]), [plot.whisker for plot in view.boxplots.values()]
    x, y = (padded([points[:, k].min(), points[:, k].max(), max(whiskers[k], 0)], 0.1) for k in (0, 1))
    canvas = Canvas("Amplitude depth against phase depth, with both whiskers", 380, 320, x, y, 46, 38)
    canvas.axes(numbered(x, 4), numbered(y))
    canvas.caption("amplitude depth", "phase depth")
    canvas.dots(points[:: -(-len(points) // _DOTS)], "reference")
    canvas.rule("limit", x=whiskers[0])
    canvas.rule("limit", y=whiskers[1])
    for one in reversed(shown):
        if (score := view.entries[one.curve.id].score) and score.amplitude_depth and score.phase_depth:
            canvas.marker(np.array([score.amplitude_depth, score.phase_depth]), one.style, one.link, one.label)
    return canvas
