"""Curves over their references: tracks on a map, functions on axes, and shapes at one size."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from stormdepth.core.geometry import Geometry
from stormdepth.core.jit import Floats
from stormdepth.core.model import Curve, Stretch
from stormdepth.core.times import to_seconds

from . import atlas
from .canvas import Canvas, numbered, padded

_WIDTH, _HEIGHT = 760, 480
_FAINT = 300  # references drawn
_LABELS = 12


class Shown(NamedTuple):
    """A curve that is drawn boldly, with a marker and a label."""

    curve: Curve
    style: str  # a status, or "analog"
    label: str
    link: str | None = None
    stretch: Stretch | None = None


def _thinned(points: Floats, most: int) -> Floats:
    """At most about `most` points. Each part keeps its highest and lowest, so that a spike is not lost."""
    if len(points) <= most:
        return points
    size = 2 * -(-len(points) // most)
    heights = np.pad(points[:, 1], (0, -len(points) % size), "edge").reshape(-1, size)
    starts = np.arange(len(heights)) * size
    kept = np.concatenate([[0, len(points) - 1], starts + heights.argmin(axis=1), starts + heights.argmax(axis=1)])
    return np.asarray(points[np.unique(np.minimum(kept, len(points) - 1))])


def _graph(curve: Curve) -> Floats:
    values, times = curve.samples
    return np.column_stack([100 * (times - times[0]) / ((times[-1] - times[0]) or 1), values])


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


def _projection(geometry: type[Geometry], curves: Sequence[Curve]) -> Callable[[Curve], Floats]:
    if geometry.drawing == "map":
        centre = atlas.central_longitude([curve.samples.values for curve in curves])
        return lambda curve: atlas.unwrapped(curve.samples.values, centre)
    return _graph if geometry.drawing == "graph" else _posed


def _canvas(geometry: type[Geometry], title: str, bold: list[Floats], faint: list[Floats]) -> Canvas:
    if geometry.drawing == "map":
        return atlas.map_of(title, _WIDTH, _HEIGHT, bold, faint)
    points = np.concatenate([*bold, *faint] or [np.zeros((1, 2))])
    if geometry.drawing == "graph":
        canvas = Canvas(
            title, _WIDTH, _HEIGHT, (-1, 104), padded([points[:, 1].min(), points[:, 1].max()]), 70, 44, "wide"
        )
        canvas.axes([(at, f"{at}%") for at in range(0, 101, 25)], numbered(canvas.y))
        canvas.caption("along the curve")
        return canvas
    reach = 1.08 * max(np.abs(points[:, 1]).max(), np.abs(points[:, 0]).max() * _HEIGHT / _WIDTH, 1e-9)
    return Canvas(
        title, _WIDTH, _HEIGHT, (-reach * _WIDTH / _HEIGHT, reach * _WIDTH / _HEIGHT), (-reach, reach), style="wide"
    )


def overlay(geometry: type[Geometry], title: str, shown: Sequence[Shown], references: Sequence[Curve]) -> Canvas:
    """The first of `shown` is drawn on top, and has the first choice of a spot for its label."""
    shown = [one for one in shown if len(one.curve.samples.times)]
    references = references[:: -(-len(references) // _FAINT) or 1]
    project = _projection(geometry, [*(one.curve for one in shown), *references])
    bold, faint = [project(one.curve) for one in shown], [_thinned(project(curve), 100) for curve in references]
    canvas = _canvas(geometry, title, bold, faint)
    canvas.lines(faint, "reference")
    for one, points in reversed(list(zip(shown, bold, strict=True))):
        if one.stretch:
            start, end = (to_seconds(at) if isinstance(at, str) else at for at in (one.stretch.start, one.stretch.end))
            times = one.curve.samples.times
            canvas.lines([_thinned(points[(times >= start) & (times <= end)], 600)], "stretch")
        ended = " ended" * (one.curve.final and any(not other.curve.final for other in shown))
        canvas.lines([_thinned(points, 600)], f"curve {one.style}{ended}", one.link, one.label)
        canvas.marker(points[-1], one.style, one.link, one.label)
    for one, points in list(zip(shown, bold, strict=True))[:_LABELS]:
        canvas.label(points[-1], one.label, one.style, one.link)
    return canvas
