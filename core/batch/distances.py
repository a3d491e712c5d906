"""Distances, warps, depths and outliers of curves held in memory."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stormdepth.core.geometry import MAX_POINTS, Choices, Geometry, Origin, Samples
from stormdepth.core.kernel.alignment import AMPLITUDE, PHASE
from stormdepth.core.kernel.jit import Floats, Indices, Singles, jit
from stormdepth.core.stats.depth import boxplot, check_boxplot
from stormdepth.core.stats.parallel import Executor

from . import arrays

Curves = Iterable[Any] | NDArray[Any]


class Alignment(NamedTuple):
    """g, brought into f's time. `warp` and `aligned` have an entry for each of f's samples."""

    warp: Floats  # the share of g's time that each is matched with
    aligned: Floats
    amplitude: float
    phase: float


def check_points(points: int | None) -> None:
    if points is not None and not (isinstance(points, Integral) and 2 <= points <= MAX_POINTS):
        raise ValueError(f"points must be a whole number from 2 to {MAX_POINTS}, not {points!r}")


def _choices(kind: type[Geometry], points: int | None, origin: Origin | None) -> Choices:
    check_points(points)
    if origin is not None:
        if not kind.geographic or np.shape(origin) != (2,):
            raise ValueError("origin is a (latitude, longitude), and only for tracks")
        kind.check(np.array([origin], float))
    return Choices(points and int(points), origin)


def _prepared(
    curves: Curves, against: Curves | None, geometry: str, points: int | None, origin: Origin | None
) -> tuple[Geometry | None, list[Samples | None], list[Samples | None]]:
    """The geometry that suits both sets, unless no curve has a shape, and each set's samples."""
    kind = arrays.geometry_named(geometry)
    choices, own = _choices(kind, points, origin), arrays.read(curves, kind)
    others = [] if against is None else arrays.read(against, kind, "reference curve")
    layout = arrays.layout([*others, *own])
    first, second = arrays.checked(own, kind, *layout), arrays.checked(others, kind, *layout, "reference curve")
    sound = [curve for curve in (*first, *second) if curve]
    return kind.fit(sound, choices) if sound else None, first, second


def _bank(fitted: Geometry, curves: list[Samples | None]) -> tuple[Indices, Floats]:
    at = np.flatnonzero([curve is not None for curve in curves])
    return at, np.array([fitted.encode(curve) for curve in curves if curve])


@jit
def _store_both_ways(amplitude: Floats, phase: Floats, at: Indices, own: int, row: Singles) -> None:
    for index in range(own):
        amplitude[at[own], at[index]] = amplitude[at[index], at[own]] = row[index, AMPLITUDE]
        phase[at[own], at[index]] = phase[at[index], at[own]] = row[index, PHASE]


def elastic_distance(
    f: ArrayLike, g: ArrayLike, geometry: str = "function", *, points: int | None = None, origin: Origin | None = None
) -> tuple[float, float]:
    """The amplitude and the phase distance between two curves.

    A curve is a frame, or has the shape (samples,) or (samples, dim). NaN marks a missing sample. `geometry` is
    "function", "multivariate", "track" (latitude and longitude), "curve" or "outline". Curves are resampled
    to `points`. Tracks are transported to `origin`, by default the centre of the input.

    >>> elastic_distance([0, 1, 2], [5, 9, 13])
    (1.4142135381698608, 0.0)
    """
    amplitude, phase = pairwise_distances([f, g], geometry, points=points, origin=origin)
    return float(amplitude[0, 1]), float(phase[0, 1])


def elastic_align(
    f: ArrayLike, g: ArrayLike, geometry: str = "function", *, points: int | None = None, origin: Origin | None = None
) -> Alignment:
    """The warp that best matches g to f, g as it is after that, and the two distances.

    Arguments are as for `elastic_distance`. A shape is also turned, scaled and moved onto f.

    >>> fit = elastic_align([0, 4, 2, 0], [0, 2, 4, 0])
    >>> fit.warp.round(2), fit.aligned.round(2), fit.amplitude
    (array([0.  , 0.67, 0.83, 1.  ]), array([0., 4., 2., 0.]), 0.0)
    """
    fitted, (own, other), _ = _prepared([f, g], None, geometry, points, origin)
    times = arrays.times_of(whole := arrays.given(f, arrays.geometry_named(geometry)))
    shape = len(times) if whole.values.shape[1] == 1 and np.ndim(f) == 1 else whole.values.shape
    if fitted is None or own is None or other is None:
        return Alignment(np.full(len(times), np.nan), np.full(shape, np.nan), np.nan, np.nan)
    shares = ((times - own.times[0]) / (np.ptp(own.times) or 1)).clip(0, 1)
    warp = fitted.warp(own, other, shares)
    row = fitted.row(fitted.encode(other), fitted.encode(own)[None], np.arange(1))[0]
    aligned = fitted.placed(fitted.at(other, warp), fitted.at(own, shares))
    return Alignment(warp, aligned.reshape(shape), float(row[AMPLITUDE]), float(row[PHASE]))


def pairwise_distances(
    curves: Curves,
    geometry: str = "function",
    *,
    against: Curves | None = None,
    points: int | None = None,
    origin: Origin | None = None,
) -> tuple[Floats, Floats]:
    """The matrices of amplitude and phase distances: (n, n), or (n, m) `against` m other curves.

    Arguments are as for `elastic_distance`. A curve with no shape gets NaN, and a warning.

    >>> pairwise_distances([[0, 1], [0, 4], [0, 9]])[0]
    array([[0., 1., 2.],
           [1., 0., 1.],
           [2., 1., 0.]])
    >>> pairwise_distances([[0, 16]], against=[[0, 1], [0, 4]])[0]
    array([[3., 2.]])
    """
    fitted, own, others = _prepared(curves, against, geometry, points, origin)
    amplitude, phase = np.full((2, len(own), len(others or own)), np.nan)
    if fitted is None:
        return amplitude, phase
    at, bank = _bank(fitted, own)
    if not others:
        amplitude[at, at] = phase[at, at] = 0
        for i, row in Executor().triangle(fitted, bank):
            _store_both_ways(amplitude, phase, at, i, row)
    elif any(others) and len(at):
        columns, references = _bank(fitted, others)
        both, count = np.vstack([references, bank]), len(columns)
        for i, row in zip(at, Executor().rows(fitted, both, range(count, len(both)), count), strict=True):
            amplitude[i, columns], phase[i, columns] = row[:, AMPLITUDE], row[:, PHASE]
    return amplitude, phase


def _depths(distances: Floats) -> Floats:
    sound, depths = ~np.isnan(distances.diagonal()), np.full(len(distances), np.nan)
    if sound.any():
        depths[sound] = 1 / (1 + np.median(distances if sound.all() else distances[np.ix_(sound, sound)], axis=1))
    return depths


def elastic_depths(
    curves: Curves, geometry: str = "function", *, points: int | None = None, origin: Origin | None = None
) -> tuple[Floats, Floats]:
    """Each curve's amplitude and phase depth: 1 / (1 + its median distance to all, itself included).

    >>> elastic_depths([[0, 1], [0, 4], [0, 9]])[0]
    array([0.5, 0.5, 0.5])
    """
    amplitude, phase = pairwise_distances(curves, geometry, points=points, origin=origin)
    return _depths(amplitude), _depths(phase)


def depth_outliers(depths: ArrayLike, k: float = 2.0, threshold: float | None = None) -> NDArray[np.bool_]:
    """Which depths lie below the whisker, median - k * (max - median). NaN plays no part, and is no outlier.

    With a `threshold` p, as in 0.95, an outlier must also lie below the (1 - p) quantile.

    >>> depth_outliers([0.8, 0.78, 0.75, 0.77, 0.3])
    array([False, False, False, False,  True])
    """
    check_boxplot(k, threshold)
    values = np.asarray(depths, float)
    if values.ndim != 1 or np.isinf(values).any():
        raise ValueError("depths must be one list of finite numbers, such as either result of elastic_depths")
    known = values[~np.isnan(values)]
    return values < (boxplot(known, k, threshold).whisker if len(known) else 0)
