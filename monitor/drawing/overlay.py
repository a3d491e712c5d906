"""Draw some curves over their references, in the way that their geometry's `drawing` names.

Tracks go on a map, functions on a graph, and multivariate curves in one panel for each variable. Shapes are drawn
at one size and orientation.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from stormdepth.connectors.readers.source import Axes
from stormdepth.core.geometry import Geometry
from stormdepth.core.kernel.jit import Floats
from stormdepth.core.model import Curve
from stormdepth.core.storms.identifiers import is_cyclone
from stormdepth.monitor.scoring.group import GroupView

from . import atlas
from .canvas import Canvas, Range, Ticks, number_ticks, padded_range, stride_for, time_ticks
from .highlights import Highlight, band_key, draw_band
from .panels import Panels
from .place_names import name_places

Size = tuple[float, float]  # A figure's width and height in SVG units.

LARGE = (760, 480)
SMALL = (380, 270)
NO_AXIS_TITLES = Axes()
_STATUSES = {"outlier": "Outlier", "unusual": "Unusual", "normal": "No alert"}
# These limits keep a page small and quick to draw.
_MOST_REFERENCES = 300
_MOST_LABELS = 30
_MOST_KEPT_CLEAR = 5  # The labels of a map avoid this many of its tracks.
MOST_TICKS = 16
_REFERENCE_POINTS = 100  # A reference's line is thinned to about this many points.
_HIGHLIGHT_POINTS = 600


def overlay(
    geometry: type[Geometry],
    title: str,
    highlights: Sequence[Highlight],
    references: Sequence[Curve],
    size: Size = LARGE,
    axes: Axes = NO_AXIS_TITLES,
    options: atlas.MapOptions = atlas.PLAIN_MAP,
) -> Canvas:
    """Draw some curves boldly over faint references.

    Parameters
    ----------
    geometry : type of Geometry
        The geometry of all the curves.
    title : str
        What a screen reader says.
    highlights : sequence of Highlight
        The bold curves. The first is drawn on top, and has the first choice of a spot for its label.
    references : sequence of Curve
        The faint curves. If there are very many, an evenly spaced selection is drawn.
    size : tuple of float, optional
        The figure's width and height. A figure with panels is as high as its panels need.
    axes : Axes, optional
        The titles that the curves' file gave to its times and values.
    options : MapOptions, optional
        The frame and the places of a map.
    """
    highlights = [highlight for highlight in highlights if len(highlight.curve.samples.times)]
    references = references[:: stride_for(len(references), _MOST_REFERENCES)]
    curves = [*(highlight.curve for highlight in highlights), *references]
    to_points = _projection(geometry, curves, axes)
    bold = [to_points(highlight.curve) for highlight in highlights]
    faint = [to_points(curve) for curve in references]
    all_points = np.concatenate([*bold, *faint]) if curves else np.zeros((1, 2))

    # A curve is one line, except in a figure with panels, where it is one line in each panel.
    to_lines: Callable[[Floats], list[Floats]] = _as_one_line
    worst_panels: list[int | None] = [None] * len(highlights)
    if geometry.drawing == "map":
        frame = options.frame or atlas.fitted_frame(size[0] / size[1], bold, faint, any(map(is_cyclone, curves)))
        canvas = atlas.map_of(title, *size, frame)
    elif geometry.drawing == "graph":
        canvas = _graph_canvas(title, size, all_points, curves, axes)
    elif geometry.drawing == "panels":
        names = next((curve.channel_names for curve in curves if curve.channel_names), ())
        panels = Panels(all_points, names)
        worst_panels = [worst_variable(highlight, names) for highlight in highlights]
        is_about_one_curve = bool(highlights) and highlights[0].tag == ""
        ticks, caption = _time_axis(panels.x, curves, axes)
        canvas = panels.canvas(title, size[0], ticks, caption, worst_panels[0] if is_about_one_curve else None)
        to_lines = panels.split
        faint = faint[:: stride_for(len(faint) * panels.count, 2 * _MOST_REFERENCES)]
    else:
        canvas = _shape_canvas(title, size, all_points)

    canvas.lines([thinned(line, _REFERENCE_POINTS) for points in faint for line in to_lines(points)], "reference")
    if geometry.drawing == "map":
        canvas.keep_clear(bold[:_MOST_KEPT_CLEAR])
    _draw_highlights(canvas, highlights, [to_lines(points) for points in bold], worst_panels)
    if geometry.drawing == "map":
        name_places(canvas, options.places)
    styles = dict.fromkeys(highlight.style for highlight in highlights)
    canvas.key = [(f"marker {style}", meaning) for style, meaning in _STATUSES.items() if style in styles]
    canvas.key += [("reference", "The references")] * bool(faint)
    return canvas


def with_analogs(
    view: GroupView,
    subject: Highlight,
    analogs: Sequence[Highlight],
    size: Size = LARGE,
    axes: Axes = NO_AXIS_TITLES,
    options: atlas.MapOptions = atlas.PLAIN_MAP,
) -> Canvas:
    """Draw one curve with its analogs, and a key. Each analog has a dash pattern and a number, so needs no colour."""
    numbered = [
        analog._replace(style=f"analog dash-{number}", tag=str(number)) for number, analog in enumerate(analogs, 1)
    ]
    title = f"{subject.label} with the most similar references"
    canvas = overlay(view.geometry, title, [subject._replace(tag=""), *numbered], [], size, axes, options)
    canvas.key = [(f"curve {subject.style}", subject.label)]
    canvas.key += [band_key(interval.finding) for interval in subject.intervals]
    canvas.key += [(f"curve {analog.style}", f"{analog.tag}: {analog.label}") for analog in numbered]
    return canvas


def _draw_highlights(
    canvas: Canvas,
    highlights: Sequence[Highlight],
    lines_by_curve: Sequence[list[Floats]],
    worst_panels: Sequence[int | None],
) -> None:
    """Draw each highlight's bands, lines, marker and label. The bands and the marker go in its worst panel."""
    # A curve with no worst panel has its marker in the same panel as the first curve's.
    default_panel = (worst_panels[0] or 0) if highlights else 0
    last_points = [
        lines[default_panel if panel is None else panel][-1]
        for lines, panel in zip(lines_by_curve, worst_panels, strict=True)
    ]
    any_is_live = any(not highlight.curve.final for highlight in highlights)
    for index in reversed(range(len(highlights))):
        highlight = highlights[index]
        lines = lines_by_curve[index]
        for interval in highlight.intervals:
            band = lines[worst_panels[index] or 0][interval.samples_of(highlight.curve)]
            draw_band(canvas, thinned(band, _HIGHLIGHT_POINTS), interval.finding)
        style = f"curve {highlight.style}"
        if highlight.curve.final and any_is_live:
            style += " ended"
        canvas.lines([thinned(line, _HIGHLIGHT_POINTS) for line in lines], style, highlight.link, highlight.label)
        canvas.marker(last_points[index], highlight.style, highlight.link, highlight.label)
    for highlight, last_point in zip(highlights[:_MOST_LABELS], last_points, strict=False):
        text = highlight.label if highlight.tag is None else highlight.tag
        if text:
            canvas.label(last_point, text, highlight.style, highlight.link)


def _as_one_line(points: Floats) -> list[Floats]:
    return [points]


def thinned(points: Floats, most: int) -> Floats:
    """Return about `most` points of a line. Each run of points keeps its highest and lowest, so no spike is lost."""
    if len(points) <= most:
        return points
    run_length = 2 * math.ceil(len(points) / most)
    padding = -len(points) % run_length
    heights = np.pad(points[:, 1], (0, padding), "edge").reshape(-1, run_length)
    run_starts = np.arange(len(heights)) * run_length
    last = len(points) - 1
    kept = np.concatenate([[0, last], run_starts + heights.argmin(axis=1), run_starts + heights.argmax(axis=1)])
    return np.asarray(points[np.unique(np.minimum(kept, last))])


def _projection(geometry: type[Geometry], curves: Sequence[Curve], axes: Axes) -> Callable[[Curve], Floats]:
    """Return the function that turns each of these curves into the points to draw."""
    if geometry.drawing == "map":
        centre = atlas.central_longitude([curve.samples.values for curve in curves])
        return lambda curve: atlas.unwrapped(curve.samples.values, centre)
    if geometry.drawing in ("graph", "panels"):
        return partial(_against_time, real_times=_share_time_axis(curves, axes))
    return _in_standard_pose


def _against_time(curve: Curve, real_times: bool) -> Floats:
    """Return rows of a time and then the values. Without `real_times`, a time is a percentage of the duration."""
    values, times = curve.samples
    if not real_times:
        duration = (times[-1] - times[0]) or 1
        times = 100 * (times - times[0]) / duration
    return np.column_stack([times, values])


def _in_standard_pose(curve: Curve) -> Floats:
    """Return a shape centred, at unit size and seen along its two principal axes.

    Position, size and orientation are no part of a shape, so this makes like shapes look alike.
    """
    points = curve.samples.values - curve.samples.values.mean(axis=0)
    points = points / (np.abs(points).max() or 1)  # This keeps the squares below from overflowing.
    _, eigenvectors = np.linalg.eigh(points.T @ points)
    directions = eigenvectors[:, ::-1][:, :2]
    # An eigenvector's sign is arbitrary, so point each axis towards the side to which the shape is skewed.
    skew = ((points @ directions) ** 3).sum(axis=0)
    directions = directions * np.where(skew < 0, -1, 1)
    if len(directions) == 2 and np.linalg.det(directions) < 0:  # A plane shape must not become its mirror image.
        directions[:, 1] *= -1
    size = np.sqrt((points**2).sum(axis=1).mean()) or 1
    flat = points @ directions / size
    if curve.geometry and curve.geometry.closed:
        return np.vstack([flat, flat[:1]])
    return np.asarray(flat)


def _share_time_axis(curves: Sequence[Curve], axes: Axes) -> bool:
    """Return whether the axis can show the file's own times, instead of the percentage of each curve's duration."""
    spans = {(curve.samples.times[0], curve.samples.times[-1]) for curve in curves}
    return bool(axes.titles) or (bool(axes.time) and len(spans) == 1)


def _time_axis(span: Range, curves: Sequence[Curve], axes: Axes) -> tuple[Ticks, str]:
    """Return the ticks and the caption of the time axis."""
    if not _share_time_axis(curves, axes):
        caption = f"along the curve, by {axes.time}" if axes.time else "along the curve"
        return [(float(percent), f"{percent}%") for percent in range(0, 101, 25)], caption
    if axes.titles:
        titles = axes.titles[:: stride_for(len(axes.titles), MOST_TICKS)]
        return [(time, text) for time, text in titles], ""
    return time_ticks(span, curves[0].dated), axes.time


def _graph_canvas(title: str, size: Size, points: Floats, curves: Sequence[Curve], axes: Axes) -> Canvas:
    x = padded_range([points[:, 0].min(), points[:, 0].max()], 0.07)
    y = padded_range([points[:, 1].min(), points[:, 1].max()], 0.12)
    canvas = Canvas(title, *size, x, y)
    ticks, caption = _time_axis(x, curves, axes)
    canvas.axes(ticks, number_ticks(y, 4), caption, axes.value)
    return canvas


def _shape_canvas(title: str, size: Size, points: Floats) -> Canvas:
    """Return a canvas without axes that is centred on the origin and has the same scale in x and y."""
    aspect = size[0] / size[1]
    half_height = 1.08 * max(np.abs(points[:, 1]).max(), np.abs(points[:, 0]).max() / aspect, 1e-9)
    half_width = half_height * aspect
    return Canvas(title, *size, (-half_width, half_width), (-half_height, half_height))


def worst_variable(highlight: Highlight, names: Sequence[str]) -> int | None:
    """Return the index of the variable that fits worst, if the curve is flagged and its score names a variable."""
    score = highlight.score
    if score is None or score.standout is None or highlight.style not in ("unusual", "outlier"):
        return None
    variable = score.standout.channel
    if isinstance(variable, str):
        return names.index(variable) if variable in names else None
    return variable
