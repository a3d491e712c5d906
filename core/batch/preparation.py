"""Check the arguments that the public functions share, and choose a geometry that suits the caller's curves."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from tqdm import tqdm

from stormdepth.core.geometry import MAX_POINTS, Choices, Geometry, Origin, Samples

from . import arrays
from .frames import Given

Curves = Iterable[Any] | NDArray[Any]
Times = ArrayLike | Iterable[Any]


class Prepared(NamedTuple):
    """The caller's curves, ready to be compared. None stands for a curve that has no shape.

    Attributes
    ----------
    geometry : Geometry or None
        None if no curve to which it was to be fitted has a shape.
    curves, references : list of Samples or None
        The usable samples of each curve. There are no references unless the caller gave `against`.
    given : list of Given
        The curves before their missing samples were dropped.
    names : tuple of str, or None
        The names of the variables, if the curves came with names.
    """

    geometry: Geometry | None
    curves: list[Samples | None]
    references: list[Samples | None]
    given: list[Given]
    names: tuple[str, ...] | None


def check_points(points: int | None) -> None:
    """Raise ValueError unless `points` is None or a valid number of points to resample to."""
    if points is not None and not (isinstance(points, Integral) and 2 <= points <= MAX_POINTS):
        raise ValueError(f"points must be a whole number from 2 to {MAX_POINTS}, not {points!r}")


def _checked_choices(geometry_type: type[Geometry], points: int | None, origin: Origin | None) -> Choices:
    check_points(points)
    if origin is not None:
        if not geometry_type.geographic or np.shape(origin) != (2,):
            raise ValueError("origin is a (latitude, longitude), and only for tracks")
        geometry_type.check(np.array([origin], float))
    return Choices(None if points is None else int(points), origin)


def _read_references(
    against: Curves | None, geometry_type: type[Geometry], times: Times | None, own_times: Times | None
) -> list[Given]:
    """Read the references. If they have no times, they share the one list of `times` that the curves have."""
    if against is None:
        if own_times is not None:
            raise ValueError("against_times are the times of the curves in against, and there are none")
        return []
    references = arrays.read(against, geometry_type, "reference curve", own_times)
    if times is None or any(curve.times is not None for curve in references):
        return references
    if not arrays.is_one_grid(times):
        raise ValueError("each curve has times of its own, so give the references' times too, in against_times")
    return arrays.timed(references, times, "reference curve")


def prepare(
    curves: Curves,
    geometry: str,
    points: int | None,
    origin: Origin | None,
    times: Times | None,
    against: Curves | None = None,
    against_times: Times | None = None,
    fit_to_references: bool = False,
) -> Prepared:
    """Read and check the arguments of `pairwise_distances`, and fit a geometry to both sets or to the references."""
    geometry_type = arrays.geometry_named(geometry)
    choices = _checked_choices(geometry_type, points, origin)
    given = arrays.read(curves, geometry_type, times=times)
    given_references = _read_references(against, geometry_type, times, against_times)
    dim, names = arrays.layout([*given_references, *given])
    samples = arrays.checked(given, geometry_type, dim, names)
    references = arrays.checked(given_references, geometry_type, dim, names, "reference curve")
    usable = [curve for curve in (references if fit_to_references and references else samples + references) if curve]
    return Prepared(geometry_type.fit(usable, choices) if usable else None, samples, references, given, names)


def as_key(curve: Samples) -> bytes:
    """Return bytes that are equal for two curves with the same samples."""
    return curve.values.tobytes() + curve.times.tobytes()


def progress_bar(shown: bool, unit: str, total: int, steps: Iterable[Any] | None = None) -> Any:
    """Return a progress bar on standard error or in a notebook, which does nothing unless it is `shown`."""
    if not shown:
        return tqdm(steps, disable=True)
    from tqdm.auto import tqdm as suited_to_display  # Importing this in a notebook may give a warning.

    return suited_to_display(steps, total=total, unit=unit, unit_scale=total > 1000)
