"""Curves over their references: tracks on a map, functions on axes, channels in lanes, and shapes at one size."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from stormdepth.connectors.readers.source import Axes
from stormdepth.core.geometry import Geometry
from stormdepth.core.kernel.jit import Floats
from stormdepth.core.model import Curve, Score
from stormdepth.monitor.judges.reporting import interval_label
from stormdepth.monitor.scoring.group import GroupView

from . import atlas
from .canvas import Canvas, Range, Ticks, numbered, padded, timed
from .features import FindingInterval, between
from .panels import Panels

Size = tuple[float, float]

LARGE, SMALL = (760, 480), (380, 270)
_UNTITLED = Axes()
_FAINT = 300  # references drawn
_LABELS = 30
_FLAGGED = ("unusual", "outlier")


class Shown(NamedTuple):
    """A curve that is drawn boldly, with a marker and a label."""

    curve: Curve
    score: Score | None
    style: str  # a status, or "analog"
    label: str
    link: str | None = None
    odd: Sequence[FindingInterval] = ()
    tag: str | None = None  # written in place of the label


def _thinned(points: Floats, most: int) -> Floats:
    """At most about `most` points. Each part keeps its highest and lowest, so that a spike is not lost."""
    if len(points) <= most:
        return points
    size = 2 * -(-len(points) // most)
    heights = np.pad(points[:, 1], (0, -len(points) % size), "edge").reshape(-1, size)
    starts = np.arange(len(heights)) * size
    kept = np.concatenate([[0, len(points) - 1], starts + heights.argmin(axis=1), starts + heights.argmax(axis=1)])
    return np.asarray(points[np.unique(np.minimum(kept, len(points) - 1))])


def _graph(curve: Curve, own_times: bool = False) -> Floats:
    values, times = curve.samples
    return np.column_stack([times if own_times else 100 * (times - times[0]) / ((times[-1] - times[0]) or 1), values])


def _posed(curve: Curve) -> Floats:
    """Centred, at unit size and along its principal axes, since none of these is part of a shape."""
    points = curve.samples.values - curve.samples.values.mean(axis=0)
    points = points / (np.abs(points).max() or 1)
    axes = np.linalg.eigh(points.T @ points)[1][:, ::-1][:, :2]
    axes = axes * np.where(((points @ axes) ** 3).sum(axis=0) < 0, -1, 1)
    if len(axes) == 2 and np.linalg.det(axes) < 0:  # never a mirror image
        axes[:, 1] *= -1
    flat = points @ axes / (np.sqrt((points**2).sum(axis=1).mean()) or 1)
    return np.vstack([flat, flat[:1]]) if curve.geometry and curve.geometry.closed else np.asarray(flat)


def _one_line(points: Floats) -> list[Floats]:
    return [points]


def _shares_times(curves: Sequence[Curve], axes: Axes) -> bool:
    """Whether a file's own times can stand on the axis, in place of the share of each curve's life."""
    spans = {(curve.samples.times[0], curve.samples.times[-1]) for curve in curves}
    return bool(axes.titles) or (bool(axes.time) and len(spans) == 1)


def _projection(geometry: type[Geometry], curves: Sequence[Curve], axes: Axes) -> Callable[[Curve], Floats]:
    if geometry.drawing == "map":
        centre = atlas.central_longitude([curve.samples.values for curve in curves])
        return lambda curve: atlas.unwrapped(curve.samples.values, centre)
    return partial(_graph, own_times=_shares_times(curves, axes)) if geometry.drawing in ("graph", "panels") else _posed


def _time_axis(x: Range, curves: Sequence[Curve], axes: Axes) -> tuple[Ticks, str]:
    if not _shares_times(curves, axes):
        caption = f"along the curve, by {axes.time}" if axes.time else "along the curve"
        return [(float(at), f"{at}%") for at in range(0, 101, 25)], caption
    if axes.titles:
        return [(at, text[:10]) for at, text in axes.titles[:: -(-len(axes.titles) // 16)]], ""
    return timed(x, curves[0].dated), axes.time


def _graph_canvas(title: str, size: Size, points: Floats, curves: Sequence[Curve], axes: Axes) -> Canvas:
    x, y = (padded([points[:, k].min(), points[:, k].max()], share) for k, share in ((0, 0.07), (1, 0.12)))
    canvas, (ticks, caption) = Canvas(title, *size, x, y), _time_axis(x, curves, axes)
    canvas.axes(ticks, numbered(y, 4), caption, axes.value)
    return canvas


def _worst_lane(one: Shown, names: Sequence[str]) -> int | None:
    channel = one.score.standout.channel if one.score and one.score.standout and one.style in _FLAGGED else None
    return channel if not isinstance(channel, str) else names.index(channel) if channel in names else None


def _shape_canvas(title: str, size: Size, points: Floats) -> Canvas:
    aspect = size[0] / size[1]
    reach = 1.08 * max(np.abs(points[:, 1]).max(), np.abs(points[:, 0]).max() / aspect, 1e-9)
    return Canvas(title, *size, (-reach * aspect, reach * aspect), (-reach, reach))


def overlay(
    geometry: type[Geometry],
    title: str,
    shown: Sequence[Shown],
    references: Sequence[Curve],
    size: Size = LARGE,
    axes: Axes = _UNTITLED,
) -> Canvas:
    """The first of `shown` is drawn on top, and has the first choice of a spot for its label."""
    shown = [one for one in shown if len(one.curve.samples.times)]
    references = references[:: -(-len(references) // _FAINT) or 1]
    curves = [*(one.curve for one in shown), *references]
    project = _projection(geometry, curves, axes)
    bold, faint = [project(one.curve) for one in shown], [project(curve) for curve in references]
    every = np.concatenate([*bold, *faint] or [np.zeros((1, 2))])
    split: Callable[[Floats], list[Floats]] = _one_line
    worst: list[int | None] = [None] * len(shown)
    if geometry.drawing == "map":
        canvas = atlas.map_of(title, *size, bold, [_thinned(points, 100) for points in faint])
    elif geometry.drawing == "graph":
        canvas = _graph_canvas(title, size, every, curves, axes)
    elif geometry.drawing == "panels":
        names = next((curve.channel_names for curve in curves if curve.channel_names), ())
        lanes, worst = Panels(every, names), [_worst_lane(one, names) for one in shown]
        marked = worst[0] if shown and shown[0].tag == "" else None  # the one curve that the picture is about
        canvas, split = lanes.canvas(title, size[0], *_time_axis(lanes.x, curves, axes), marked), lanes.split
        faint = faint[:: -(-len(faint) * lanes.count // (2 * _FAINT)) or 1]
    else:
        canvas = _shape_canvas(title, size, every)
    canvas.lines([_thinned(line, 100) for points in faint for line in split(points)], "reference")
    some_live, ends = any(not one.curve.final for one in shown), list[Floats]()
    for one, points, lane in reversed(list(zip(shown, bold, worst, strict=True))):
        lines = split(points)
        for part in one.odd:
            odd = lines[lane or 0][between(one.curve.samples.times, part.start, part.end)]
            canvas.lines([_thinned(odd, 600)], f"stretch {part.finding}")
        style = f"curve {one.style}{' ended' * (one.curve.final and some_live)}"
        canvas.lines([_thinned(line, 600) for line in lines], style, one.link, one.label)
        ends.insert(0, lines[(worst[0] if lane is None else lane) or 0][-1])
        canvas.marker(ends[0], one.style, one.link, one.label)
    for one, end in list(zip(shown, ends, strict=True))[:_LABELS]:
        if text := one.label if one.tag is None else one.tag:
            canvas.label(end, text, one.style, one.link)
    return canvas


def with_analogs(
    view: GroupView, own: Shown, analogs: Sequence[Shown], size: Size = LARGE, axes: Axes = _UNTITLED
) -> Canvas:
    """Each analog has its own dash and number, so that they can be told apart without colour."""
    dashed = [one._replace(style=f"analog dash-{at}", tag=str(at)) for at, one in enumerate(analogs, 1)]
    canvas = overlay(view.geometry, f"{own.label} with its analogs", [own._replace(tag=""), *dashed], [], size, axes)
    canvas.key = [(f"curve {own.style}", own.label)]
    canvas.key += [(f"stretch {part.finding}", interval_label(part.finding)) for part in own.odd]
    canvas.key += [(f"curve {one.style}", f"{one.tag}: {one.label}") for one in dashed]
    return canvas
