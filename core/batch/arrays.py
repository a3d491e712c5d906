"""Turn a Python caller's arrays, ragged lists and data frames into checked samples.

This takes two stages. `read` converts the input to arrays. `checked` then drops the missing samples and the stray
fixes, as the command does, and makes sure that every curve suits the geometry and has the same columns.
"""

import inspect
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from stormdepth.core.geometry import GEOMETRIES, MAX_MAGNITUDE, Geometry, Samples
from stormdepth.core.kernel.jit import Floats

from . import frames, grids, screening
from .frames import Given

T = TypeVar("T")

_MAX_LISTED = 10  # A warning lists at most this many curves.


def geometry_named(name: str) -> type[Geometry]:
    """Return the geometry that has this name. Raises ValueError if there is none."""
    if not isinstance(name, str) or name not in GEOMETRIES:
        raise ValueError(f"geometry must be one of {', '.join(GEOMETRIES)}, not {name!r}")
    return GEOMETRIES[name]


def given(curve: Any, geometry_type: type[Geometry]) -> Given:
    """Convert one curve to arrays. It may be array-like, a frame, a series, a grid, or a list of columns."""
    if grids.is_grid(curve):
        curve = grids.one_curve(curve)
    if frames.is_frame(curve):
        curve = frames.columns_of(curve)
    if isinstance(curve, list) and curve and isinstance(curve[0], frames.Column):
        return frames.one_curve(curve, geometry_type)
    if np.iscomplexobj(curve):
        raise ValueError("numbers must be real")
    if np.ma.isMaskedArray(curve):
        curve = np.ma.filled(np.ma.asarray(curve, float), np.nan)
    values = np.asarray(curve, float)
    if values.ndim == 0:
        raise ValueError("it is a single number; to pass one curve where many are wanted, put it in a list")
    if values.ndim > 2:
        raise ValueError(f"its shape is {values.shape}, not (samples,) or (samples, dim)")
    return Given(values[:, None] if values.ndim == 1 else values)


def times_of(curve: Given) -> Floats:
    """Return a curve's times. If it has none, its samples are numbered from 0."""
    return np.arange(len(curve.values), dtype=float) if curve.times is None else curve.times


def _split_into_curves(curves: Any, geometry_type: type[Geometry]) -> Iterable[Any]:
    """Return the curves of any supported collection, each in a form that `given` accepts."""
    if grids.is_grid(curves):
        return grids.many_curves(curves)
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


def is_one_grid(times: Any) -> bool:
    """Return whether a caller's `times` are one list for all the curves, and not a list for each."""
    if not isinstance(times, Collection) or isinstance(times, str) or getattr(times, "ndim", 1) == 0:
        raise ValueError(f"times must be a list of times, or one such list for each curve, not {times!r}")
    first = next(iter(times.values() if isinstance(times, Mapping) else times), 0)
    return first is not None and np.ndim(first) == 0


def _read_times(times: Any) -> Given:
    """Check a list of numbers, dates or durations. Return it as a curve that has times and no variables."""
    cells = frames.columns_of(times)[-1].cells if frames.is_frame(times) else np.asarray(times)
    if cells.ndim != 1:
        raise ValueError(f"its times have the shape {cells.shape}, and not (samples,)")
    if cells.dtype.kind in "OU":
        try:
            cells = frames.times_from_objects(cells)
        except ValueError as error:
            raise ValueError(f"its times must be numbers, dates or durations ({error})") from None
    column = frames.Column("time", cells if cells.dtype.kind in "mM" else cells.astype(float))
    seconds = column.seconds
    present = np.flatnonzero(~np.isnan(seconds))
    if (np.abs(seconds[present]) > MAX_MAGNITUDE).any():
        raise ValueError(f"its times must be finite, and at most {MAX_MAGNITUDE:g} in size")
    for index in np.flatnonzero(np.diff(seconds[present]) <= 0)[:1]:
        raise ValueError(f"its times must rise, but {cells[present[index + 1]]} follows {cells[present[index]]}")
    return Given(np.zeros((len(seconds), 0)), seconds, dated=cells.dtype.kind == "M")


def _with_times(curve: Given, clock: Given) -> Given:
    """Give a curve the times that `_read_times` returned."""
    if curve.times is not None:
        raise ValueError("it has times of its own, so leave out times=")
    if len(curve.values) != len(clock.values):
        raise ValueError(f"it has {len(curve.values)} samples and {len(clock.values)} times")
    return curve._replace(times=clock.times, dated=clock.dated)


def timed(curves: list[Given], times: Any, noun: str) -> list[Given]:
    """Give curves the caller's times, which are one list for all the curves or a list for each."""
    if is_one_grid(times):
        clocks = list(_convert_each([times], _read_times, noun)) * len(curves)
    else:
        clocks = list(_convert_each(times.values() if isinstance(times, Mapping) else times, _read_times, noun))
    if len(clocks) != len(curves):
        raise ValueError(f"there are {len(curves)} {noun}s and {len(clocks)} lists of times")
    return list(_convert_each(zip(curves, clocks, strict=True), lambda pair: _with_times(*pair), noun))


def read(curves: Any, geometry_type: type[Geometry], noun: str = "curve", times: Any = None) -> list[Given]:
    """Convert a collection of curves to arrays. `times` is one list for all the curves, or a list for each.

    Raises ValueError if there is no curve or if a curve cannot be read. The message calls a curve by `noun`.
    """
    each_curve = _split_into_curves(curves, geometry_type)
    converted = list(_convert_each(each_curve, lambda curve: given(curve, geometry_type), noun))
    if not converted:
        raise ValueError("there are no curves")
    if isinstance(curves, Mapping) and isinstance(times, Mapping):
        for key in curves.keys() - times.keys():
            raise ValueError(f"{noun} {key!r} has no times")
        times = [times[key] for key in curves]
    return converted if times is None else timed(converted, times, noun)


def _samples(
    curve: Given, geometry_type: type[Geometry], dim: int, names: tuple[str, ...] | None
) -> tuple[Samples | None, int, int]:
    """Check one curve as `checked` describes. Return its usable samples, and how many were stray or misdated."""
    values = curve.values
    times = times_of(curve)
    if not len(values):
        return None, 0, 0
    if names and curve.names and names != curve.names:
        if set(names) <= set(curve.names):
            values = values[:, [curve.names.index(name) for name in names]]
        elif geometry_type.drawing == "panels":  # Only a multivariate curve's columns must have the same names.
            raise ValueError(f"its channels are {', '.join(curve.names)}, and not {', '.join(names)}")
    values = geometry_type.bridged(values, times)
    present = ~(np.isnan(values).any(axis=1) | np.isnan(times))
    values = np.ascontiguousarray(values[present])
    times = times[present]
    geometry_type.check(values)
    if values.shape[1] != dim:
        raise ValueError(f"it has {values.shape[1]} coordinates, and the first curve has {dim}")
    misdated = geometry_type.misdated(values, times) if curve.dated else ()
    if len(misdated):
        values = np.delete(values, misdated, axis=0)
        times = np.delete(times, misdated)
    strays = geometry_type.strays(values, times, curve.dated)
    if len(strays):
        values = np.delete(values, strays, axis=0)
        times = np.delete(times, strays)
    return (Samples(values, times) if geometry_type.has_shape(values) else None), len(strays), len(misdated)


def layout(curves: Sequence[Given]) -> tuple[int, tuple[str, ...] | None]:
    """Return the dimension and the column names that all curves must have. The first curve that has each sets it.

    Columns that only count the rows or describe a whole curve are not among the names.
    """
    dim = next((curve.values.shape[1] for curve in curves if len(curve.values)), 1)
    names = next((curve.names for curve in curves if curve.names), None)
    if names is None or len(names) != dim:
        return dim, names
    blocks = [curve.values for curve in curves if curve.names == names]
    curve_of_row = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
    left_out = screening.columns_that_are_not_variables(np.vstack(blocks), curve_of_row, names)
    return dim - len(left_out), tuple(name for index, name in enumerate(names) if index not in left_out)


def warn(text: str) -> None:
    """Give a RuntimeWarning that points to the line from which the user called stormdepth."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("stormdepth."):
        frame = frame.f_back
        level += 1
    warnings.warn(text, RuntimeWarning, stacklevel=level)


def _warn_of(noun: str, is_affected: Iterable[object], problem: str) -> None:
    """Give one warning for all the curves that have a problem, if there are any."""
    indices = [str(index) for index, affected in enumerate(is_affected) if affected]
    if indices:
        more = f" and {len(indices) - _MAX_LISTED} more" if len(indices) > _MAX_LISTED else ""
        warn(f"{noun} {', '.join(indices[:_MAX_LISTED])}{more}: {problem}")


def _warn_of_marks(noun: str, samples: Sequence[Samples | None]) -> None:
    """Warn of numbers such as -9999. Only the reader of a file takes them for missing, since Python has NaN."""
    usable = [curve.values for curve in samples if curve]
    for column, values in enumerate(np.vstack(usable).T if usable else ()):
        for mark in screening.missing_value_marks(values):
            has_mark = [curve is not None and mark in curve.values[:, column] for curve in samples]
            _warn_of(noun, has_mark, f"{mark:g} is taken as a value; if it marks a missing value, replace it with NaN")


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
        None stands for a curve that has no shape. One RuntimeWarning lists those curves, and another is given for each
        kind of row or column that was left out.

    Raises
    ------
    ValueError
        If a curve does not suit the geometry or the layout.
    """
    results = list(_convert_each(curves, lambda curve: _samples(curve, geometry_type, dim, names), noun))
    samples = [curve for curve, _, _ in results]
    extras = [[name for name in curve.names or () if name not in (names or ())] for curve in curves]
    left_out = [extra if len(curve.names or ()) > dim else [] for curve, extra in zip(curves, extras, strict=True)]
    titles = ", ".join(dict.fromkeys(name for extra in left_out for name in extra))
    _warn_of(noun, left_out, f"only the columns {', '.join(names or ())} are compared, and not {titles}")
    _warn_of(noun, [curve.repeats for curve in curves], "rows that repeat an earlier row's time are left out")
    _warn_of(noun, [strays for _, strays, _ in results], "positions too far from the rest of the track are left out")
    _warn_of(noun, [misdated for _, _, misdated in results], "samples dated far from all the others are left out")
    _warn_of_marks(noun, samples)
    cause = "is constant or empty" if geometry_type.drawing == "shape" else "has no whole sample"
    _warn_of(noun, [curve is None for curve in samples], f"it {cause}, so it has no shape and gets NaN")
    return samples
