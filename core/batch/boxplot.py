"""The depth boxplot of curves that are held in memory."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from stormdepth.core.geometry import Origin
from stormdepth.core.kernel.jit import Floats
from stormdepth.core.stats.depth import Ranking, boxplot, check_boxplot

from . import arrays
from .depths import both_depths
from .preparation import Curves, Prepared, Times, prepare

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class DepthBoxplot:
    """The result of `depth_boxplot`.

    Attributes
    ----------
    kind : {"amplitude", "phase"}
        The depth by which the curves are ranked.
    depths : ndarray of shape (n,)
        Each curve's depth of that kind, or NaN if the curve has no shape.
    median : int
        The index of the deepest curve, which is the most typical.
    central : ndarray of bool, of shape (n,)
        True for the central half, which is the curves whose depth is at least the median depth.
    whisker : float
        The depth below which a curve is an outlier.
    outliers : ndarray of bool, of shape (n,)
        True for each outlier.

    Examples
    --------
    >>> box = depth_boxplot([[0, 4], [0, 5], [0, 6], [0, 7], [0, 100]])
    >>> box.median, box.outliers
    (2, array([False, False, False, False,  True]))
    """

    kind: str
    depths: Floats
    median: int
    central: NDArray[np.bool_]
    whisker: float
    outliers: NDArray[np.bool_]
    _prepared: Prepared = field(repr=False)
    _other_depths: Floats = field(repr=False)  # These are the depths of the other kind.
    _other_whisker: float = field(repr=False)

    def plot(self, ax: "Axes | None" = None, *, labels: Iterable[Any] | None = None) -> "Axes":
        """Draw the deepest curve, the central half and the outliers, beside the depths and the whisker.

        Tracks are drawn on a map, and a multivariate curve in a panel for each variable. Open curves and outlines are
        rotated, scaled and moved onto the deepest one. This needs the extra `plot`.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes whose place the plot takes. By default there is a new figure.
        labels : iterable, optional
            A name or a date for each curve. The outliers are named by them, and the depths are drawn against dates.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that hold the curves, or their first variable. `ax.figure.savefig("box.png")` saves the plot.
        """
        from .plots import draw_boxplot

        return draw_boxplot(self._prepared, self._ranking(self.kind), ax, labels)

    def plot_depths(self, ax: "Axes | None" = None, *, labels: Iterable[Any] | None = None) -> "Axes":
        """Draw each curve's amplitude depth against its phase depth, with both whiskers.

        The plot tells a curve of unusual shape from a curve of unusual timing. The arguments and the result are as for
        `plot`.
        """
        from .plots import draw_both_depths

        return draw_both_depths(self._ranking("amplitude"), self._ranking("phase"), ax, labels)

    def _ranking(self, kind: str) -> Ranking:
        if kind == self.kind:
            return Ranking(kind, self.depths, self.whisker)
        return Ranking(kind, self._other_depths, self._other_whisker)


def depth_boxplot(
    curves: Curves,
    geometry: str = "function",
    *,
    k: float = 2.0,
    kind: str = "amplitude",
    threshold: float | None = None,
    points: int | None = None,
    origin: Origin | None = None,
    times: Times | None = None,
    progress: bool = False,
) -> DepthBoxplot:
    """Rank curves by elastic depth, and find the deepest curve, the central half and the outliers.

    Parameters
    ----------
    curves : array_like, iterable, mapping, frame or grouped frame
        The n curves, in any form that `pairwise_distances` accepts.
    geometry : {"function", "multivariate", "track", "curve", "outline"}, default "function"
        The kind of curve. See `elastic_distance`.
    k : float, default 2.0
        The length of the whisker, which ends at median - k * (max - median). A larger k flags fewer curves.
    kind : {"amplitude", "phase"}, default "amplitude"
        Whether to rank the curves by their shape or by their timing.
    threshold : float, optional
        A number from 0 to 1, such as 0.95. An outlier must then also lie below the (1 - threshold) quantile of the
        depths.
    points, origin, times, progress
        As for `pairwise_distances`.

    Returns
    -------
    DepthBoxplot
        The `depths`, the `median` curve, the `central` half, the `whisker` and the `outliers`. Its `plot` draws them.

    Raises
    ------
    ValueError
        If an option is invalid, if no curve has a shape, or if a curve does not suit the geometry or the other curves.
        The message names the curve.

    Warns
    -----
    RuntimeWarning
        If some curves have no shape, and so are neither central nor outliers. Also if the whisker is of no use, because
        the box has no width or the whisker is not above 0.

    Examples
    --------
    >>> t = np.linspace(0, 1, 50)
    >>> waves = [height * np.sin(2 * np.pi * t) for height in (0.8, 0.9, 1, 1.1, 1.2)]
    >>> box = depth_boxplot([*waves, np.sin(8 * np.pi * t)], k=5)
    >>> np.flatnonzero(box.outliers)
    array([5])

    References
    ----------
    Harris, T., Tucker, J. D., Li, B. and Shand, L. *Elastic depths for detecting shape anomalies in functional data.*
    """
    check_boxplot(k, threshold)
    if kind not in ("amplitude", "phase"):
        raise ValueError(f"kind must be amplitude or phase, not {kind!r}")
    prepared = prepare(curves, geometry, points, origin, times)
    if prepared.geometry is None:
        raise ValueError("no curve has a shape")
    amplitude, phase = both_depths(prepared, progress)
    depths, other_depths = (amplitude, phase) if kind == "amplitude" else (phase, amplitude)
    has_shape = ~np.isnan(depths)
    box = boxplot(depths[has_shape], k, threshold)
    ranking = Ranking(kind, depths, box.whisker)
    if box.whisker == box.deepest and ranking.outliers.any():
        arrays.warn(
            f"half of the curves or more share the greatest {kind} depth, so the box has no width, and every other "
            "curve is an outlier whatever k is; to flag only the least deep, give a threshold such as 0.9"
        )
    elif not box.can_flag:
        arrays.warn(f"the whisker is at {box.whisker:.2g}, so no curve can be an outlier; give a smaller k")
    other_whisker = boxplot(other_depths[has_shape], k, threshold).whisker
    return DepthBoxplot(
        kind,
        depths,
        ranking.deepest,
        ranking.central,
        float(box.whisker),
        ranking.outliers,
        prepared,
        other_depths,
        other_whisker,
    )
