"""Turn a Python caller's arrays, ragged lists and data frames into checked samples.

This takes two stages. `read` converts the input to arrays. `checked` then drops the missing samples, and makes sure
that every curve suits the geometry and has the same columns.
"""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from stormdepth.core.geometry import GEOMETRIES, Geometry, Samples
from stormdepth.core.geometry.multivariate import variable_order
from stormdepth.core.kernel.jit import Floats

from . import frames
from .frames import Given

T = TypeVar("T")

_MAX_LISTED = 10  # A warning lists at most this many curves.


def geometry_named(name: str) -> type[Geometry]:
    """Return the geometry that has this name. Raises ValueError if there is none."""
    if not isinstance(name, str) or name not in GEOMETRIES:
        raise ValueError(f"geometry must be one of {', '.join(GEOMETRIES)}, not {name!r}")
    return GEOMETRIES[name]


def given(curve: Any, geometry_type: type[Geometry]) -> Given:
    """Convert one curve to arrays. It may be array-like, a frame, a series, or a list of a frame's columns."""
    if frames.is_frame(curve):
        curve = frames.columns_of(curve)
    if isinstance(curve, list) and curve and isinstance(curve[0], frames.Column):
        return frames.one_curve(curve, geometry_type)
    if np.iscomplexobj(curve):
        raise ValueError("numbers must be real")
    if np.ma.isMaskedArray(curve):
        curve = np.ma.filled(np.ma.asarray(curve, float), np.nan)
    values = np.asarray(curve, float)
    if values.ndim not in (1, 2):
        raise ValueError(f"its shape is {values.shape}, not (samples,) or (samples, dim)")
    return Given(values[:, None] if values.ndim == 1 else values)


def times_of(curve: Given) -> Floats:
    """Return a curve's times. If it has none, its samples are numbered from 0."""
    return np.arange(len(curve.values), dtype=float) if curve.times is None else curve.times


def _split_into_curves(curves: Any, geometry_type: type[Geometry]) -> Iterable[Any]:
    """Return the curves of any supported collection, each in a form that `given` accepts."""
    if frames.is_frame(curves):
        return frames.many_curves(curves, geometry_type)
    if frames.is_grouped(curves):
        return frames.groups(curves)
    if isinstance(curves, Mapping):
        return curves.values()
    return curves if isinstance(curves, Iterable) else np.asarray(curves)


def _convert_each(curves: Iterable[Any], convert: Callable[[Any], T], noun: str) -> Iterator[T]:
    """Convert each curve. An error is raised again as a ValueError that begins with the noun and the curve's index."""
    for index, curve in enumerate(curves):
        try:
            yield convert(curve)
        except (ValueError, TypeError) as error:
            raise ValueError(f"{noun} {index}: {error}") from None


def read(curves: Any, geometry_type: type[Geometry], noun: str = "curve") -> list[Given]:
    """Convert a collection of curves to arrays.

    Raises ValueError if there is no curve or if a curve cannot be read. The message calls a curve by `noun`.
    """
    each_curve = _split_into_curves(curves, geometry_type)
    converted = list(_convert_each(each_curve, lambda curve: given(curve, geometry_type), noun))
    if not converted:
        raise ValueError("there are no curves")
    return converted


def _samples(curve: Given, geometry_type: type[Geometry], dim: int, names: tuple[str, ...] | None) -> Samples | None:
    """Check one curve as `checked` describes."""
    values = curve.values
    times = times_of(curve)
    if not len(values):
        return None
    if names and curve.names and names != curve.names:
        order = variable_order(curve.names, names)
        if order is not None:
            values = values[:, order]
        elif geometry_type.drawing == "panels":  # Only a multivariate curve's columns must have the same names.
            raise ValueError(f"its channels are {', '.join(curve.names)}, and not {', '.join(names)}")
    values = geometry_type.bridged(values, times)
    present = ~(np.isnan(values).any(axis=1) | np.isnan(times))
    values = np.ascontiguousarray(values[present])
    geometry_type.check(values)
    if values.shape[1] != dim:
        raise ValueError(f"it has {values.shape[1]} coordinates, and the first curve has {dim}")
    return Samples(values, times[present]) if geometry_type.has_shape(values) else None


def layout(curves: Sequence[Given]) -> tuple[int, tuple[str, ...] | None]:
    """Return the dimension and the column names that all curves must have. The first curve that has each sets it."""
    dim = next((curve.values.shape[1] for curve in curves if len(curve.values)), 1)
    names = next((curve.names for curve in curves if curve.names), None)
    return dim, names


def checked(
    curves: Sequence[Given], geometry_type: type[Geometry], dim: int, names: tuple[str, ...] | None, noun: str = "curve"
) -> list[Samples | None]:
    """Return each curve's usable samples, with the columns in a common order.

    Parameters
    ----------
    curves : sequence of Given
        The curves from `read`.
    geometry_type : type
        The geometry that the curves must suit.
    dim, names
        The result of `layout`.
    noun : str, default "curve"
        What errors and warnings call a curve.

    Returns
    -------
    list of Samples or None
        None stands for a curve that has no shape. A single RuntimeWarning lists those curves.

    Raises
    ------
    ValueError
        If a curve does not suit the geometry or the layout.
    """
    samples = list(_convert_each(curves, lambda curve: _samples(curve, geometry_type, dim, names), noun))
    shapeless = [str(index) for index, curve in enumerate(samples) if curve is None]
    if shapeless:
        listed = ", ".join(shapeless[:_MAX_LISTED])
        if len(shapeless) > _MAX_LISTED:
            listed += f" and {len(shapeless) - _MAX_LISTED} more"
        cause = "is constant or empty" if geometry_type.drawing == "shape" else "has no whole sample"
        warnings.warn(f"{noun} {listed}: it {cause}, so it has no shape and gets NaN", RuntimeWarning, stacklevel=4)
    return samples
