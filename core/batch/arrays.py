"""From what a Python caller holds to checked samples: arrays, ragged lists and frames."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from stormdepth.core.geometry import GEOMETRIES, Geometry, Samples
from stormdepth.core.geometry.multivariate import variable_order
from stormdepth.core.kernel.jit import Floats

from . import frames
from .frames import Given


def geometry_named(name: str) -> type[Geometry]:
    if not isinstance(name, str) or name not in GEOMETRIES:
        raise ValueError(f"geometry must be one of {', '.join(GEOMETRIES)}, not {name!r}")
    return GEOMETRIES[name]


def given(curve: Any, kind: type[Geometry]) -> Given:
    if frames.is_frame(curve):
        curve = frames.columns_of(curve)
    if isinstance(curve, list) and curve and isinstance(curve[0], frames.Column):
        return frames.one_curve(curve, kind)
    if np.iscomplexobj(curve):
        raise ValueError("numbers must be real")
    masked = np.ma.isMaskedArray(curve)
    values = np.ma.filled(np.ma.asarray(curve, float), np.nan) if masked else np.asarray(curve, float)
    if values.ndim not in (1, 2):
        raise ValueError(f"its shape is {values.shape}, not (samples,) or (samples, dim)")
    return Given(values[:, None] if values.ndim == 1 else values)


def times_of(curve: Given) -> Floats:
    return np.arange(len(curve.values), dtype=float) if curve.times is None else curve.times


def _each(curves: Any, kind: type[Geometry]) -> Iterable[Any]:
    if frames.is_frame(curves):
        return frames.many_curves(curves, kind)
    if frames.is_grouped(curves):
        return frames.groups(curves)
    if isinstance(curves, Mapping):
        return curves.values()
    return curves if isinstance(curves, Iterable) else np.asarray(curves)


def _numbered(curves: Iterable[Any], work: Any, what: str) -> Iterator[Any]:
    for index, curve in enumerate(curves):
        try:
            yield work(curve)
        except (ValueError, TypeError) as error:
            raise ValueError(f"{what} {index}: {error}") from None


def read(curves: Any, kind: type[Geometry], what: str = "curve") -> list[Given]:
    """Raises ValueError, which names the curve as `what` and its index."""
    if not (found := list(_numbered(_each(curves, kind), lambda curve: given(curve, kind), what))):
        raise ValueError("there are no curves")
    return found


def _samples(curve: Given, kind: type[Geometry], dim: int, names: tuple[str, ...] | None) -> Samples | None:
    values, times = curve.values, times_of(curve)
    if not len(values):
        return None
    if names and curve.names and names != curve.names:
        order = variable_order(curve.names, names)
        if order is not None:
            values = values[:, order]
        elif kind.drawing == "panels":
            raise ValueError(f"its channels are {', '.join(curve.names)}, and not {', '.join(names)}")
    values = kind.bridged(values, times)
    present = ~(np.isnan(values).any(axis=1) | np.isnan(times))
    values = np.ascontiguousarray(values[present])
    kind.check(values)
    if values.shape[1] != dim:
        raise ValueError(f"it has {values.shape[1]} coordinates, and the first curve has {dim}")
    return Samples(values, times[present]) if kind.has_shape(values) else None


def layout(curves: Sequence[Given]) -> tuple[int, tuple[str, ...] | None]:
    """The dimension and the columns' names that all must keep to: those of the first to have any."""
    dim = next((curve.values.shape[1] for curve in curves if len(curve.values)), 1)
    return dim, next((curve.names for curve in curves if curve.names), None)


def checked(
    curves: Sequence[Given], kind: type[Geometry], dim: int, names: tuple[str, ...] | None, what: str = "curve"
) -> list[Samples | None]:
    """None stands for a curve that has no shape, and one warning names those."""
    found = list(_numbered(curves, lambda curve: _samples(curve, kind, dim, names), what))
    if shapeless := [str(index) for index, one in enumerate(found) if one is None]:
        listed = ", ".join(shapeless[:10]) + (f" and {len(shapeless) - 10} more" if len(shapeless) > 10 else "")
        why = "is constant or empty" if kind.drawing == "shape" else "has no whole sample"
        warnings.warn(f"{what} {listed}: it {why}, so it has no shape and gets NaN", RuntimeWarning, stacklevel=4)
    return found
