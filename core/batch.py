"""Distances, depths and outliers of curves held in memory."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .depth import boxplot, check_boxplot
from .geometry import GEOMETRIES, MAX_POINTS, Geometry, Origin, Samples
from .jit import Floats, Singles
from .kernel import AMPLITUDE, PHASE
from .rows import all_rows

Curves = Iterable[ArrayLike] | NDArray[Any]


def check_points(points: int | None) -> None:
    if points is not None and not (isinstance(points, Integral) and 2 <= points <= MAX_POINTS):
        raise ValueError(f"points must be a whole number from 2 to {MAX_POINTS}, not {points!r}")


def _unframed(data: Any) -> Any:
    """A pandas frame or series as an array, with NaN for its missing values."""
    return data.to_numpy(na_value=np.nan) if hasattr(data, "iloc") else data


def _samples(curve: ArrayLike, kind: type[Geometry]) -> Samples:
    curve = _unframed(curve)
    if np.iscomplexobj(curve):
        raise ValueError("numbers must be real")
    values = (
        np.ma.filled(np.ma.asarray(curve, float), np.nan) if np.ma.isMaskedArray(curve) else np.asarray(curve, float)
    )
    if values.ndim not in (1, 2):
        raise ValueError(f"its shape is {values.shape}, not (samples,) or (samples, dim)")
    values = values[:, None] if values.ndim == 1 else values
    present = ~np.isnan(values).any(axis=1)
    values = np.ascontiguousarray(values[present])
    kind.check(values)
    if not kind.has_shape(values):
        raise ValueError("it is too short to have a shape")
    return Samples(values, np.flatnonzero(present).astype(float))


def _encode(curves: Curves, geometry: str, points: int | None, origin: Origin | None) -> tuple[Geometry, Floats]:
    if geometry not in GEOMETRIES:
        raise ValueError(f"geometry must be one of {', '.join(GEOMETRIES)}, not {geometry!r}")
    kind, checked = GEOMETRIES[geometry], list[Samples]()
    check_points(points)
    if origin is not None:
        if not kind.geographic or np.shape(origin) != (2,):
            raise ValueError("origin is a (latitude, longitude), and only for tracks")
        kind.check(np.array([origin], float))
    for index, curve in enumerate(_unframed(curves)):
        try:
            checked.append(_samples(curve, kind))
            if (dim := checked[-1].values.shape[1]) != checked[0].values.shape[1]:
                raise ValueError(f"it has {dim} coordinates, and curve 0 has {checked[0].values.shape[1]}")
        except (ValueError, TypeError) as error:
            raise ValueError(f"curve {index}: {error}") from None
    if not checked:
        raise ValueError("there are no curves")
    fitted = kind.fit(checked, points and int(points), origin)
    return fitted, np.array([fitted.encode(curve) for curve in checked])


def elastic_distance(
    f: ArrayLike, g: ArrayLike, geometry: str = "function", *, points: int | None = None, origin: Origin | None = None
) -> tuple[float, float]:
    """The amplitude and the phase distance between two curves.

    A curve has the shape (samples,) or (samples, dim), and NaN marks a missing sample. `geometry` is
    "function", "track" (latitude and longitude), "curve" or "outline". Curves are resampled to
    `points`. Tracks are transported to `origin`, by default the centre of the input.

    >>> elastic_distance([0, 1, 2], [5, 9, 13])
    (1.4142135381698608, 0.0)
    """
    amplitude, phase = pairwise_distances([f, g], geometry, points=points, origin=origin)
    return float(amplitude[0, 1]), float(phase[0, 1])


def pairwise_distances(
    curves: Curves, geometry: str = "function", *, points: int | None = None, origin: Origin | None = None
) -> tuple[Floats, Floats]:
    """The (n, n) matrices of amplitude and phase distances. Arguments are as for `elastic_distance`.

    >>> pairwise_distances([[0, 1], [0, 4], [0, 9]])[0]
    array([[0., 1., 2.],
           [1., 0., 1.],
           [2., 1., 0.]])
    """
    fitted, bank = _encode(curves, geometry, points, origin)
    amplitude, phase = np.zeros((2, len(bank), len(bank)))

    def keep(i: int, row: Singles) -> None:
        amplitude[i, :i] = amplitude[:i, i] = row[:, AMPLITUDE]
        phase[i, :i] = phase[:i, i] = row[:, PHASE]

    all_rows(fitted, bank, keep)
    return amplitude, phase


def elastic_depths(
    curves: Curves, geometry: str = "function", *, points: int | None = None, origin: Origin | None = None
) -> tuple[Floats, Floats]:
    """Each curve's amplitude and phase depth: 1 / (1 + its median distance to all, itself included).

    >>> elastic_depths([[0, 1], [0, 4], [0, 9]])[0]
    array([0.5, 0.5, 0.5])
    """
    amplitude, phase = pairwise_distances(curves, geometry, points=points, origin=origin)
    return 1 / (1 + np.median(amplitude, axis=1)), 1 / (1 + np.median(phase, axis=1))


def depth_outliers(depths: ArrayLike, k: float = 2.0, threshold: float | None = None) -> NDArray[np.bool_]:
    """Which depths lie below the whisker, median - k * (max - median).

    With a `threshold` p, as in 0.95, an outlier must also lie below the (1 - p) quantile.

    >>> depth_outliers([0.8, 0.78, 0.75, 0.77, 0.3])
    array([False, False, False, False,  True])
    """
    check_boxplot(k, threshold)
    values = np.asarray(depths, float)
    if values.ndim != 1 or not np.isfinite(values).all():
        raise ValueError("depths must be one list of finite numbers, such as either result of elastic_depths")
    return values < (boxplot(values, k, threshold).whisker if len(values) else 0)
