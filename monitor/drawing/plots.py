"""The small plots: the depth boxplot, a curve's wind and p-values over time, and amplitude against phase depth."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from stormdepth.core.kernel.jit import Floats
from stormdepth.core.model import Curve
from stormdepth.core.storms.forecasts import fresh_forecast, future_fixes
from stormdepth.core.storms.winds import HURRICANE_KNOTS
from stormdepth.monitor import words
from stormdepth.monitor.scoring.group import GroupView
from stormdepth.monitor.state.records import PastScore

from .canvas import Canvas, Range, Ticks, number_ticks, padded_range, stride_for, time_ticks
from .highlights import Highlight

_WIDTH = 380  # In SVG units.
P_VALUE_TITLE = "p-value (rarer is higher up)"
_MOST_DOTS = 700  # Of a larger window, only an evenly spaced selection of references is drawn.

# The heights of the parts of a boxplot, from 0 at the bottom to 1 at the top.
_DOTS_BOTTOM = 0.07
_DOTS_HEIGHT = 0.22
_MARKER_Y = 0.43
_BOX_BOTTOM = 0.58
_WHISKER_Y = 0.69
_BOX_TOP = 0.8
_WHISKER_LABEL_Y = 0.91
_GOLDEN_RATIO = 0.618  # The fractional parts of its multiples spread evenly, and are the same at every refresh.


def depth_boxplot(view: GroupView, kind: str, highlights: Sequence[Highlight]) -> Canvas | None:
    """Draw the boxplot of one `kind` of depth, "amplitude" or "phase". Return None while the group is warming.

    The box runs from the median depth to the greatest, and has only a lower whisker. Below it are a marker for each
    highlighted curve and a dot for each reference.
    """
    if view.statistics is None:
        return None
    boxplot = view.boxplots[kind]
    depths = np.sort(getattr(view.statistics, kind))
    markers = []
    for highlight in highlights:
        depth = getattr(highlight.score, f"{kind}_depth", None)
        if depth is not None:
            markers.append((highlight, depth))

    span = padded_range([max(boxplot.whisker, 0), depths[0], boxplot.deepest, *(depth for _, depth in markers)], 0.09)
    canvas = Canvas(f"Boxplot of {kind} depth, with the whisker at {boxplot.whisker:.3f}", _WIDTH, 180, span, (0, 1))
    canvas.axes(number_ticks(span), [], f"{kind.capitalize()} depth (lower is stranger)")

    depths = depths[:: stride_for(len(depths), _MOST_DOTS)]
    jitter = np.arange(len(depths)) * _GOLDEN_RATIO % 1
    canvas.dots(np.column_stack([depths, _DOTS_BOTTOM + _DOTS_HEIGHT * jitter]), "reference")

    box = [
        [boxplot.median, _BOX_BOTTOM],
        [boxplot.deepest, _BOX_BOTTOM],
        [boxplot.deepest, _BOX_TOP],
        [boxplot.median, _BOX_TOP],
        [boxplot.median, _BOX_BOTTOM],
    ]
    canvas.lines([np.array(box)], "box")
    whisker_end = max(boxplot.whisker, span[0])
    canvas.lines([np.array([[whisker_end, _WHISKER_Y], [boxplot.median, _WHISKER_Y]])], "whisker")
    if boxplot.can_flag:
        canvas.vertical_line(boxplot.whisker, "limit")
    canvas.label(np.array([whisker_end, _WHISKER_LABEL_Y]), f"whisker {boxplot.whisker:.3f}", "")
    for highlight, depth in reversed(markers):
        canvas.marker(np.array([depth, _MARKER_Y]), highlight.style, highlight.link, f"{highlight.label}: {depth:.3f}")
    return canvas


def wind(curve: Curve, whole: Curve) -> Canvas | None:
    """Plot a storm's wind over time, and its official forecast. Return None if no wind is known.

    `curve` may be the beginning of the `whole` storm, whose axes it then has.
    """
    if curve.channels is None or whole.channels is None or np.isnan(whole.channels.wind).all():
        return None
    forecast = fresh_forecast(curve)
    official = forecast.official if forecast else None
    predicted = np.zeros((0, 2))
    if official and official.channels:
        predicted = np.column_stack([official.samples.times, official.channels.wind])[future_fixes(curve, official)]
        predicted = predicted[~np.isnan(predicted[:, 1])]
    span = (0, max(float(np.nanmax([*whole.channels.wind, *predicted[:, 1]])) * 1.15, 40))
    canvas = _time_canvas("Its wind over time", whole, predicted[:, 0].tolist(), span, number_ticks(span), "Wind (kt)")
    canvas.key = [("trace", "Observed")]
    if span[1] > HURRICANE_KNOTS:
        canvas.horizontal_line(HURRICANE_KNOTS, "limit")
        canvas.key.append(("limit", f"Hurricane force, {HURRICANE_KNOTS} kt"))
    observed = np.column_stack([curve.samples.times, curve.channels.wind])
    if len(predicted):
        canvas.lines([np.vstack([observed[-1:][~np.isnan(observed[-1:, 1])], predicted])], "predicted")
        canvas.key.append(("predicted", "Official forecast"))
    draw_series(canvas, observed)
    return canvas


def p_value_axis(p_values: Iterable[float], budget: float) -> tuple[Range, Ticks]:
    """Return the range and the ticks of an axis on which a p-value has the height -log10(p), so rarer is higher."""
    top = -math.log10(min(*p_values, budget or 0.05)) + 0.25  # A judge with no budget gets the axis of a typical one.
    steps = (1, 0.3, 0.1, 0.03, 0.01, 0.003) if top < 2.6 else (1, 0.1, 0.01, 0.001, 0.0001)
    return (-0.1, top), [(-math.log10(p_value), f"{p_value:g}") for p_value in steps if -math.log10(p_value) < top]


def draw_budget(canvas: Canvas, budget: float) -> None:
    """Shade the heights above a budget, on an axis from `p_value_axis`."""
    left, right = canvas.x
    height = -math.log10(budget)
    canvas.area(np.array([[left, height], [right, height], [right, canvas.y[1]], [left, canvas.y[1]]]), "rare")
    canvas.horizontal_line(height, "limit")
    canvas.key.append(("limit", f"The budget, {budget:g}. The shaded p-values are unusual."))


def p_values_over_time(
    curve: Curve, scores: Sequence[PastScore], finding: str, budget: float, until: float = math.inf
) -> Canvas | None:
    """Plot one judge's p-value at each past score up to a time, and its budget. Return None if it gave no p-value."""
    p_values = [score.p_value_of(finding) for score in scores]
    if not any(p_values):
        return None
    times = [words.seconds_of(score.time) for score in scores]
    heights = [-math.log10(p) if p and time <= until else math.nan for p, time in zip(p_values, times, strict=True)]
    span, ticks = p_value_axis(filter(None, p_values), budget)
    canvas = _time_canvas(f"The p-value of its {finding} over time", curve, times, span, ticks, P_VALUE_TITLE)
    if budget:
        draw_budget(canvas, budget)
    draw_series(canvas, np.column_stack([times, heights]))
    return canvas


def amplitude_and_phase(view: GroupView, highlights: Sequence[Highlight]) -> Canvas | None:
    """Plot phase depth against amplitude depth, with both whiskers. Return None while the group is warming."""
    if view.statistics is None:
        return None
    amplitude = view.statistics.amplitude
    phase = view.statistics.phase
    amplitude_whisker = view.boxplots["amplitude"].whisker
    phase_whisker = view.boxplots["phase"].whisker
    x = padded_range([amplitude.min(), amplitude.max(), max(amplitude_whisker, 0)], 0.1)
    y = padded_range([phase.min(), phase.max(), max(phase_whisker, 0)], 0.1)
    canvas = Canvas("Amplitude depth against phase depth, with both whiskers", _WIDTH, 320, x, y)
    canvas.axes(number_ticks(x, 4), number_ticks(y), "Amplitude depth", "Phase depth")
    points = np.column_stack([amplitude, phase])
    canvas.dots(points[:: stride_for(len(points), _MOST_DOTS)], "reference")
    canvas.vertical_line(amplitude_whisker, "limit")
    canvas.horizontal_line(phase_whisker, "limit")
    for highlight in reversed(highlights):
        score = highlight.score
        if score and score.amplitude_depth and score.phase_depth:
            point = np.array([score.amplitude_depth, score.phase_depth])
            canvas.marker(point, highlight.style, highlight.link, highlight.label)
    return canvas


def _time_canvas(title: str, curve: Curve, times: Sequence[float], y: Range, y_ticks: Ticks, y_title: str) -> Canvas:
    """Return a canvas whose time axis covers `times` and the whole curve, so that a curve's plots line up."""
    curve_ends = curve.samples.times[[0, -1]].tolist() if curve.timed and len(curve.samples.times) else []
    canvas = Canvas(title, _WIDTH, 230, padded_range([*curve_ends, *times], 0.09), y)
    canvas.axes(time_ticks(canvas.x, curve.dated), y_ticks, _time_title(curve), y_title)
    return canvas


def _time_title(curve: Curve) -> str:
    return "Time (UTC)" if curve.dated else "Time" if curve.timed else "Number of samples"


def draw_series(canvas: Canvas, points: Floats) -> None:
    """Draw dots joined by a line, which breaks wherever a value is NaN."""
    is_known = ~np.isnan(points[:, 1])
    runs = np.split(points, np.flatnonzero(np.diff(is_known)) + 1)
    canvas.lines([run for run in runs if not np.isnan(run[0, 1])], "trace")
    canvas.dots(points[is_known], "trace")
