"""Draw a machine's cycles: each sensor of one cycle over the band of normal cycles, and the trend of recent cycles."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from stormdepth.connectors.readers.source import Axes
from stormdepth.core.geometry.resample import resample
from stormdepth.core.kernel.jit import Floats
from stormdepth.core.model import Curve
from stormdepth.core.times import unit_for
from stormdepth.monitor.judges.reporting import interval_label
from stormdepth.monitor.state.records import RecentCycle, Run
from stormdepth.monitor.words import cycles

from .canvas import Canvas, Range, Ticks, number_ticks, padded_range, stride_for
from .highlights import Highlight
from .overlay import MOST_TICKS, NO_AXIS_TITLES, Size, thinned, worst_variable
from .plots import P_VALUE_TITLE, draw_budget, draw_series, p_value_axis

_MOST_REFERENCES = 100  # The band is made from an evenly spaced selection of the references.
_MOST_BAND_POINTS = 250
_LEAST_SHARE_RUNNING = 0.1  # The band ends where fewer than this share of the references are still running.
_SIMILAR = 12
_COMPARED_POINTS = 50
_TREND_SIZE = (760, 300)


class Band(NamedTuple):
    """The middle 90% and the median of the references' values, at each time since the start of a cycle.

    `low`, `median` and `high` have a row for each time and a column for each variable. If all the references start at
    one time, that is `start`.
    """

    elapsed: Floats
    low: Floats
    median: Floats
    high: Floats
    start: float | None
    duration: float  # The median.
    of: str = "the references"


def normal_band(references: Sequence[Curve]) -> Band | None:
    """Return the band of some cycles, if there are any. Time is not stretched, so that a slow cycle shows as slow."""
    samples = [curve.samples for curve in references[:: stride_for(len(references), _MOST_REFERENCES)]]
    if not samples:
        return None
    clocks = [times - times[0] for _, times in samples]
    longest = sorted(clocks, key=lambda clock: -clock[-1])[int(_LEAST_SHARE_RUNNING * len(clocks))]
    elapsed = longest if len(longest) <= _MOST_BAND_POINTS else np.linspace(0, longest[-1], _MOST_BAND_POINTS)
    values = np.array(
        [
            [np.interp(elapsed, clock, column, right=np.nan) for column in each.values.T]
            for clock, each in zip(clocks, samples, strict=True)
        ]
    )
    values.sort(axis=0)  # The cycles that have ended are NaN, which sorts last.
    last = np.count_nonzero(~np.isnan(values), axis=0)[None] - 1
    low, median, high = (
        np.take_along_axis(values, np.round(share * last).astype(int), 0)[0].T for share in (0.05, 0.5, 0.95)
    )
    duration = float(np.median([clock[-1] for clock in clocks]))
    starts = {times.item(0) for _, times in samples}
    return Band(elapsed, low, median, high, starts.pop() if len(starts) == 1 else None, duration)


def band_of_similar(curve: Curve, references: Sequence[Curve]) -> Band | None:
    """Return the band of the few references whose values are nearest to a function's.

    It is narrower than the band of all references, so a small difference can be seen against it.
    """

    def values(each: Curve) -> Floats:
        return resample(each.samples.values, each.samples.times, _COMPARED_POINTS)

    own = values(curve)
    others = [other for other in references if other.id != curve.id]
    band = normal_band(sorted(others, key=lambda other: float(np.abs(values(other) - own).sum()))[:_SIMILAR])
    return band._replace(of="the most similar references") if band else None


def _time_axis(curve: Curve, band: Band, axes: Axes) -> tuple[float, float, str]:
    """Return the number to add to an elapsed time, the number to divide it by, and the title of the axis."""
    if curve.dated:
        unit, seconds = unit_for(band.elapsed[-1])
        return 0, seconds, f"{unit.capitalize()} since the start"
    if band.start == curve.samples.times[0] or axes.titles:
        return curve.samples.times[0], 1, "" if axes.titles else axes.time or ("Time" if curve.timed else "Sample")
    return 0, 1, f"{axes.time or 'Time'} since the start"


def sensors(
    cycle: Highlight, band: Band, size: Size, axes: Axes = NO_AXIS_TITLES, only_worst: bool = False
) -> list[Canvas]:
    """Draw each variable of a cycle over its band. The one that differs most is first, with the faulty part marked."""
    curve = cycle.curve
    values, times = curve.samples
    names = curve.channel_names or ()
    worst = worst_variable(cycle, names) if values.shape[1] > 1 else 0
    offset, divisor, time_title = _time_axis(curve, band, axes)
    x = (times - times[0] + offset) / divisor
    band_x = (band.elapsed + offset) / divisor
    span = padded_range([x[0], x[-1], band_x[0], band_x[-1]], 0.04)
    ticks: Ticks = axes.titles[:: stride_for(len(axes.titles), MOST_TICKS)] or number_ticks(span, 5)

    standout = cycle.score.standout if cycle.score else None
    is_too_short_or_long = standout is not None and standout.side == "duration"
    canvases = []
    order = sorted(range(values.shape[1]), key=lambda index: index != worst)
    for index in order[:1] if only_worst and worst is not None else order:
        name = names[index] if names else cycles.sensor_name(index) if len(order) > 1 else axes.value or "Value"
        y = padded_range(
            [values[:, index].min(), values[:, index].max(), band.low[:, index].min(), band.high[:, index].max()]
        )
        canvas = Canvas(f"{name} of {cycle.label}, over the band of normal curves", *size, span, y)
        canvas.axes(
            ticks,
            number_ticks(y, 4),
            time_title,
            f"◆ {name} differs most" if index == worst and len(order) > 1 else name,
        )
        for interval in cycle.intervals if index == worst else ():
            marked = x[interval.samples_of(curve)]
            _shade(canvas, (marked[0], marked[-1]), f"stretch {interval.finding}")
            canvas.key.append(("area stretch", interval_label(interval.finding)))
        if is_too_short_or_long:
            ends = x[-1], (band.duration + offset) / divisor
            _shade(canvas, (min(ends), max(ends)), "stretch duration")
            canvas.key.append(("area stretch", "Between its end and the usual end"))
        edges = [np.column_stack([band_x, edge[:, index]]) for edge in (band.low, band.high)]
        canvas.area(np.vstack([edges[0], edges[1][::-1]]), "band")
        canvas.lines([np.column_stack([band_x, band.median[:, index]])], "median")
        line = np.column_stack([x, values[:, index]])
        canvas.lines([thinned(line, 600)], f"curve {cycle.style}", title=cycle.label)
        canvas.marker(line[-1], cycle.style)
        canvases.append(canvas)
    key = [(f"curve {cycle.style}", cycle.label), ("area band", f"90% of {band.of}"), ("median", "Their median")]
    canvases[0].key = key + canvases[0].key
    return canvases


def _shade(canvas: Canvas, span: Range, style: str) -> None:
    """Shade the whole height of a chart over a span. Even a span of no length is wide enough to see."""
    margin = (canvas.x[1] - canvas.x[0]) / 100
    left = span[0] - margin
    right = span[1] + margin
    bottom, top = canvas.y
    canvas.area(np.array([[left, bottom], [right, bottom], [right, top], [left, top]]), style)


def _trend_canvas(title: str, run: Run, y: Range, y_ticks: Ticks, y_title: str) -> Canvas:
    """Return a chart with a place for each of a run's cycles, in which the cycles of a degradation are shaded."""
    charted = run.cycles
    last = len(charted) - 1
    canvas = Canvas(title, *_TREND_SIZE, padded_range([0, max(last, 9)], 0.06), y)
    has_short_ids = max(len(cycle.id) for cycle in charted) <= 10
    places = range(last, -1, -stride_for(len(charted), 5))
    ticks = [(place, charted[place].id if has_short_ids else str(last - place)) for place in places]
    canvas.axes(ticks, y_ticks, "Cycle" if has_short_ids else "Cycles before the latest", y_title)
    if run.degradation:
        _shade(canvas, (max(last + 1 - run.degradation.cycles, 0), last), "degraded")
        canvas.key.append(("area degraded", "The lasting fault"))
    return canvas


def trend(run: Run, budget: float, links: Mapping[str, str]) -> Canvas | None:
    """Plot the p-value of each recent cycle against the budget. `links` has the pages of the cycles that have one."""
    charted = run.cycles
    if not charted:
        return None
    span, ticks = p_value_axis((cycle.p_value for cycle in charted), budget)
    canvas = _trend_canvas("The p-values of the latest cycles, against the budget", run, span, ticks, P_VALUE_TITLE)
    draw_budget(canvas, budget)
    points = np.array([(place, -math.log10(cycle.p_value)) for place, cycle in enumerate(charted)])
    draw_series(canvas, points)
    for point, cycle in zip(points, charted, strict=True):
        if cycle.p_value <= budget:
            canvas.marker(point, "unusual", links.get(cycle.id), f"{cycle.name or cycle.id}: p = {cycle.p_value:.2g}")
    canvas.key += [("marker unusual", "An unusual cycle")]
    return canvas


def fault_size(run: Run) -> Canvas | None:
    """Plot how far the unusual cycles were from normal, in the sensor that most of them name. Return None if few were.

    A p-value cannot fall below 1 / (1 + the references), so only this chart shows whether a plain fault is growing.
    """
    charted: Sequence[RecentCycle] = run.cycles
    counts = Counter(cycle.sensor for cycle in charted if cycle.size is not None and math.isfinite(cycle.size))
    if max(counts.values(), default=0) < 3:
        return None
    ((sensor, _),) = counts.most_common(1)
    sizes = np.array([cycle.size if cycle.sensor == sensor else None for cycle in charted], float)
    sizes[np.isinf(sizes)] = np.nan
    span = padded_range([0, np.nanmin(sizes), np.nanmax(sizes)])
    title = f"{sensor or 'Value'}: difference from normal"
    canvas = _trend_canvas("The size of the fault in the unusual cycles", run, span, number_ticks(span, 4), title)
    canvas.horizontal_line(0, "limit")
    draw_series(canvas, np.column_stack([np.arange(len(sizes)), sizes]))
    canvas.key.append(("limit", "Normal"))
    return canvas
