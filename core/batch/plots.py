"""Draw depth boxplots with Matplotlib. The kinds of curve differ in line and marker as well as in colour."""

from collections.abc import Iterable, Iterator
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from stormdepth.core.geography.coasts import lines_within
from stormdepth.core.geometry import Geometry, Samples
from stormdepth.core.geometry.sphere import unit_vectors
from stormdepth.core.kernel.jit import Floats, Indices
from stormdepth.core.stats.depth import Ranking
from stormdepth.core.times import unit_for

from .preparation import Prepared

try:
    import matplotlib.pyplot as plt
    from matplotlib.axes import Axes
    from matplotlib.collections import PolyCollection
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
    from matplotlib.text import Text
    from matplotlib.ticker import MaxNLocator
    from matplotlib.transforms import Bbox
except ImportError as error:
    raise ImportError("plots need Matplotlib: pip install 'stormdepth[plot]'") from error

_MOST_NAMED = 5  # Only this many of the least deep outliers are named.
_LABEL_LENGTH = 24
_SHAPE_POINTS = 100  # Two shapes are superimposed by this many pairs of points.


class _Style(NamedTuple):
    """How one class of curves is drawn. Classes with a higher layer cover those with a lower."""

    colour: str
    line: str
    width: float
    marker: str
    size: float
    layer: int


_OTHER = _Style("#b8b8b8", "-", 0.5, ".", 20, 2)
_CENTRAL = _Style("#56a0d3", "-", 0.7, "o", 12, 3)
_OUTLIER = _Style("#d55e00", "--", 1.1, "v", 30, 4)
_DEEPEST = _Style("black", "-", 2.2, "*", 110, 5)
_PHASE_OUTLIER = _Style("#0072b2", "--", 1.1, "<", 30, 4)
_BOTH_OUTLIER = _Style("black", "--", 1.1, "X", 40, 4)


def _classes(ranking: Ranking) -> Iterator[tuple[str, _Style, Indices]]:
    """Yield the title, the style and the members of each class of curves that has members."""
    is_deepest = np.arange(len(ranking.depths)) == ranking.deepest
    is_other = ~(ranking.central | ranking.outliers | np.isnan(ranking.depths))
    for title, style, is_member in (
        ("Deepest curve", _DEEPEST, is_deepest),
        ("Central half", _CENTRAL, ranking.central & ~is_deepest),
        ("Other curves", _OTHER, is_other),
        (f"Outliers ({ranking.outliers.sum()})", _OUTLIER, ranking.outliers),
    ):
        if is_member.any():
            yield title, style, np.flatnonzero(is_member)


def _checked_labels(labels: Iterable[Any] | None, count: int) -> list[Any]:
    checked = list(range(count) if labels is None else labels)
    if len(checked) != count:
        raise ValueError(f"there are {count} curves and {len(checked)} labels")
    return checked


def _as_text(label: Any) -> str:
    text = str(label.astype("datetime64[s]")).replace("T", " ") if isinstance(label, np.datetime64) else str(label)
    text = text.removesuffix(" 00:00:00")
    return text if len(text) <= _LABEL_LENGTH else text[: _LABEL_LENGTH - 1] + "…"


def _name_least_deep(ax: Axes, xs: Any, ys: Floats, outliers: Indices, labels: list[Any]) -> None:
    """Name the first few of the `outliers`. A name is lifted until it covers no other name and no outlier's point."""
    if not len(outliers):
        return
    ax.figure.draw_without_rendering()  # type: ignore[union-attr]
    points = np.c_[ax.xaxis.convert_units(xs[outliers]), ys[outliers]]  # type: ignore[no-untyped-call]
    taken = [Bbox([pixel - 4, pixel + 4]) for pixel in ax.transData.transform(points)]
    for (x, y), index in zip(points[:_MOST_NAMED], outliers, strict=False):
        offset = -10 if x > np.mean(ax.get_xlim()) else 10  # The name goes on the side that has more room.
        text = ax.annotate(
            _as_text(labels[index]),
            (x, y),
            (offset, 0),
            textcoords="offset points",
            ha="left" if offset > 0 else "right",
            va="center",
            fontsize="x-small",
            parse_math=False,
            zorder=6,
            in_layout=False,
            bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.5},
            arrowprops={"arrowstyle": "-", "linewidth": 0.5, "color": "0.4", "shrinkA": 0},
        )
        for lift in range(0, 120, 3):
            text.xyann = (offset, lift)
            text.update_positions(None)  # type: ignore[arg-type]
            extent = Text.get_window_extent(text)  # The annotation's own extent would include its line.
            if not extent.count_overlaps(taken):
                break
        taken.append(extent.padded(1))


def _outliers_by_depth(ranking: Ranking) -> Indices:
    return np.argsort(ranking.depths)[: ranking.outliers.sum()]


def _show_dates(ax: Axes) -> None:
    locator = AutoDateLocator(minticks=3, maxticks=6)  # type: ignore[no-untyped-call]
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]


def _draw_depths(ax: Axes, ranking: Ranking, labels: list[Any]) -> None:
    """Draw each curve's depth against its index or its date, with the box and the whisker."""
    are_dates = all(isinstance(label, date | np.datetime64) for label in labels)
    places = np.array(labels if are_dates else range(len(labels)))
    depths = ranking.depths
    ax.axhspan(float(np.nanmedian(depths)), depths[ranking.deepest], color=_CENTRAL.colour, alpha=0.15, linewidth=0)
    for _, style, members in _classes(ranking):
        ax.scatter(places[members], depths[members], style.size, style.colour, marker=style.marker, zorder=style.layer)
    if ranking.whisker > 0:
        ax.axhline(ranking.whisker, color="black", linestyle=":", label=f"Whisker at {ranking.whisker:.3g}")
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False, fontsize="small")
    ax.set(xlabel="Date" if are_dates else "Index of the curve", ylabel=f"{ranking.kind.capitalize()} depth")
    if are_dates:
        _show_dates(ax)
    else:
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    _name_least_deep(ax, places, depths, _outliers_by_depth(ranking), labels)


def _draw_lines(ax: Axes, ranking: Ranking, lines: dict[int, Floats], mark_starts: bool = False) -> None:
    """Draw each curve's line of (x, y) points in the style of its class."""
    for title, style, members in _classes(ranking):
        for index in members.tolist():
            ax.plot(
                *lines[index].T,
                color=style.colour,
                linestyle=style.line,
                linewidth=style.width,
                zorder=style.layer,
                marker="o" if mark_starts and style in (_OUTLIER, _DEEPEST) else "",
                markersize=4,
                markevery=[0],
                label=title if index == members[0] else None,
            )


def _draw_variables(panels: list[Axes], prepared: Prepared, curves: dict[int, Samples], ranking: Ranking) -> None:
    """Draw each variable against time. Dates become the time since each curve's start."""
    is_dated = any(curve.dated for curve in prepared.given)
    longest = max(float(np.ptp(curve.times)) for curve in curves.values())
    unit, seconds = unit_for(longest)
    times = {
        index: (curve.times - curve.times[0]) / seconds if is_dated else curve.times for index, curve in curves.items()
    }
    for column, panel in enumerate(panels):
        _draw_lines(panel, ranking, {index: np.c_[times[index], curves[index].values[:, column]] for index in curves})
        name = prepared.names[column] if prepared.names else f"Variable {column}" if len(panels) > 1 else "Value"
        panel.set_ylabel(_as_text(name), parse_math=False)
        panel.tick_params(labelbottom=panel is panels[-1])
    has_times = any(curve.times is not None for curve in prepared.given)
    panels[-1].set_xlabel(f"Time since the start ({unit})" if is_dated else "Time" if has_times else "Sample")


def _degrees(value: float, negative: str, positive: str) -> str:
    return f"{round(abs(value), 6):g}°{'' if abs(value) in (0, 180) else negative if value < 0 else positive}"


def _draw_map(ax: Axes, curves: dict[int, Samples], ranking: Ranking) -> Floats:
    """Draw tracks on a map that is centred on them, so that the date line cuts none. Return where each track ends."""
    x, y, _ = unit_vectors(np.concatenate([curve.values for curve in curves.values()])).mean(axis=0)
    centre = np.degrees(np.arctan2(y, x))
    lines = {}
    for index, curve in curves.items():
        longitudes = np.unwrap(curve.values[:, 1], period=360)
        lines[index] = np.c_[longitudes - 360 * np.round((longitudes.mean() - centre) / 360), curve.values[:, 0]]
    _draw_lines(ax, ranking, lines, mark_starts=True)
    points = np.concatenate(list(lines.values()))
    extent = np.ptp(points, axis=0)
    margin = np.maximum(0.05 * extent, (0.5 * extent.max() - extent) / 2).clip(1e-4)  # The map must not be a sliver.
    low = np.maximum(points.min(axis=0) - margin, [-np.inf, -90])
    high = np.minimum(points.max(axis=0) + margin, [np.inf, 90])
    if extent.max() > 2:  # The coastlines are too coarse for a smaller map.
        rings = list(lines_within("land", low, high))
        land = PolyCollection(rings, facecolor="#efe9dc", edgecolor="#8c8573", linewidth=0.4)
        ax.add_collection(land, autolim=False)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel="Longitude (a dot marks a start)", ylabel="Latitude")
    ax.set_aspect(1 / max(np.cos(np.radians((low[1] + high[1]) / 2)), 0.2))
    ax.xaxis.set_major_formatter(lambda longitude, _: _degrees((longitude + 180) % 360 - 180, "W", "E"))
    ax.yaxis.set_major_formatter(lambda latitude, _: _degrees(latitude, "S", "N"))
    ax.locator_params(nbins=7, steps=[1, 2, 3, 6, 10])
    return np.array([lines[index][-1] if index in lines else (np.nan, np.nan) for index in range(len(ranking.depths))])


def _draw_shapes(ax: Axes, geometry: Geometry, curves: dict[int, Samples], ranking: Ranking) -> None:
    """Draw each shape laid over the deepest one. Beyond two dimensions, the view is the deepest shape's widest."""
    deepest = curves[ranking.deepest]
    fractions = np.linspace(0, 1, _SHAPE_POINTS)
    fixed = geometry.values_at(deepest, fractions)
    view = np.eye(2) if geometry.dim == 2 else np.linalg.svd(fixed - fixed.mean(axis=0))[2][:2].T
    lines = {}
    for index, curve in curves.items():
        matched = geometry.values_at(curve, geometry.warp(deepest, curve, fractions))
        # The motion is found from the matched points, and applied to all the samples, since a warp may skip some.
        motion = np.linalg.lstsq(
            np.c_[matched - matched[0], np.ones(len(matched))], geometry.superimpose(matched, fixed)
        )[0]
        line = ((curve.values - matched[0]) @ motion[:-1] + motion[-1]) @ view
        lines[index] = np.vstack([line, line[:1]]) if geometry.closed else line
    _draw_lines(ax, ranking, lines)
    ax.set_aspect("equal", "datalim")
    ax.set(xticks=[], yticks=[], xlabel="Each curve is laid over the deepest")


def _split(ax: Axes, rows: int) -> tuple[list[Axes], Axes]:
    """Share the place of `ax` among panels for the curves, of which it is the first, and a panel for the depths."""
    place = ax.get_subplotspec()
    if place is None:
        raise ValueError("ax must be one of a grid of axes, such as those from plt.subplots")
    gap = 0.05 if ax.figure.get_layout_engine() else 0.35  # A layout engine adds the room for labels.
    grid = place.subgridspec(rows, 2, width_ratios=[3, 2], wspace=gap)
    ax.set_subplotspec(grid[0, 0])
    panels = [ax, *(ax.figure.add_subplot(grid[row, 0], sharex=ax) for row in range(1, rows))]
    return panels, ax.figure.add_subplot(grid[:, 1])


def draw_boxplot(prepared: Prepared, ranking: Ranking, ax: Axes | None, labels: Iterable[Any] | None) -> Axes:
    """Draw the plot that `DepthBoxplot.plot` describes."""
    geometry = prepared.geometry
    assert geometry is not None
    names = _checked_labels(labels, len(ranking.depths))
    curves = {index: curve for index, curve in enumerate(prepared.curves) if curve}
    rows = geometry.dim if geometry.drawing == "panels" else 1
    if ax is None:
        ax = plt.figure(figsize=(10, max(4.5, 1.4 * rows)), layout="constrained").add_subplot()
    panels, depth_panel = _split(ax, rows)
    ends = None
    if geometry.drawing == "map":
        ends = _draw_map(ax, curves, ranking)
    elif geometry.drawing == "shape":
        _draw_shapes(ax, geometry, curves, ranking)
    else:
        _draw_variables(panels, prepared, curves, ranking)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False, fontsize="small", columnspacing=1)
    _draw_depths(depth_panel, ranking, names)
    if ends is not None:
        _name_least_deep(ax, ends[:, 0], ends[:, 1], _outliers_by_depth(ranking), names)
    return ax


def draw_both_depths(amplitude: Ranking, phase: Ranking, ax: Axes | None, labels: Iterable[Any] | None) -> Axes:
    """Draw the plot that `DepthBoxplot.plot_depths` describes."""
    names = _checked_labels(labels, len(amplitude.depths))
    if ax is None:
        ax = plt.figure(figsize=(6.5, 5), layout="constrained").add_subplot()
    is_outlier = amplitude.outliers | phase.outliers
    for title, style, is_member in (
        ("Ordinary", _CENTRAL, ~is_outlier & ~np.isnan(amplitude.depths)),
        ("Unusual shape", _OUTLIER, amplitude.outliers & ~phase.outliers),
        ("Unusual timing", _PHASE_OUTLIER, phase.outliers & ~amplitude.outliers),
        ("Unusual in both", _BOTH_OUTLIER, amplitude.outliers & phase.outliers),
    ):
        if is_member.any():
            label = f"{title} ({is_member.sum()})"
            x = phase.depths[is_member]
            ax.scatter(x, amplitude.depths[is_member], style.size, style.colour, marker=style.marker, label=label)
    whiskers = [
        (draw, ranking) for draw, ranking in ((ax.axhline, amplitude), (ax.axvline, phase)) if ranking.whisker > 0
    ]
    for number, (draw, ranking) in enumerate(whiskers):
        draw(ranking.whisker, color="black", linestyle=":", label=None if number else "Whisker")
    ax.set(xlabel="Phase depth (low is unusual timing)", ylabel="Amplitude depth (low is an unusual shape)")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, fontsize="small")
    ranks = np.minimum(amplitude.depths.argsort().argsort(), phase.depths.argsort().argsort())
    order = ranks.argsort(kind="stable")
    _name_least_deep(ax, phase.depths, amplitude.depths, order[is_outlier[order]], names)
    return ax
