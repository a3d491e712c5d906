"""Read curves from scikit-fda's functional data and xarray's `DataArray`, without importing either library.

Each curve becomes a list of `Column` objects, and is then read as a data frame is.
"""

from collections.abc import Iterator, Sequence
from typing import Any

from numpy.typing import NDArray

from .frames import Column
from .titles import find_columns


def is_grid(data: Any) -> bool:
    """Return whether the data is a `DataArray`, or functional data such as an `FDataGrid`."""
    return hasattr(type(data), "to_grid") or (hasattr(type(data), "coords") and hasattr(type(data), "dtype"))


def _curves(values: NDArray[Any], times: NDArray[Any] | None, names: Sequence[object]) -> Iterator[list[Column]]:
    """Yield the columns of each curve in an array of shape (curves, samples, variables)."""
    if values.dtype.kind not in "biuf":
        raise ValueError(f"the values must be real numbers, and their type is {values.dtype}")
    titles = [str(index if name is None else name) for index, name in enumerate(names)]
    clock = []
    if times is not None and times.dtype.kind in "iufmM":  # Samples that have other labels are evenly spaced.
        clock = [Column("time", times if times.dtype.kind in "mM" else times.astype(float), in_index=True)]
    for curve in values.astype(float):
        yield clock + [Column(title, cells) for title, cells in zip(titles, curve.T, strict=True)]


def _functional_curves(data: Any) -> Iterator[list[Column]]:
    if data.dim_domain != 1:
        raise ValueError(f"a curve has a domain of one dimension, and these have {data.dim_domain}")
    grid = data if hasattr(data, "data_matrix") else data.to_grid()
    return _curves(grid.data_matrix, grid.grid_points[0], grid.coordinate_names)


def _array_curves(array: Any, is_one_curve: bool) -> Iterator[list[Column]]:
    """Split a `DataArray`, whose dimensions are the curves, the samples and the variables, unless one is the time."""
    dimensions = list(array.dims)
    sample_axis = 0 if is_one_curve else 1
    if not sample_axis < len(dimensions) <= sample_axis + 2:
        wanted = "samples" if is_one_curve else "curves, samples"
        raise ValueError(f"the dimensions are {array.dims}, and not ({wanted}) or ({wanted}, variables)")
    timed = [name for name in dimensions if find_columns([str(name)]).keys() & {"time", "step"}]
    if timed and dimensions[sample_axis] not in timed:
        dimensions.remove(timed[-1])
        dimensions.insert(sample_axis, timed[-1])
    samples, *variables = dimensions[sample_axis:]
    names = array[variables[0]].values.tolist() if variables else [None]
    values = array.transpose(*dimensions).values
    count = 1 if is_one_curve else len(values)
    times = array[samples].values if samples in array.coords else None
    return _curves(values.reshape(count, array.sizes[samples], len(names)), times, names)


def many_curves(data: Any) -> Iterator[list[Column]]:
    """Yield the columns of each curve of something that `is_grid` accepts."""
    return _functional_curves(data) if hasattr(data, "dim_domain") else _array_curves(data, is_one_curve=False)


def one_curve(data: Any) -> list[Column]:
    """Return the columns of something that `is_grid` accepts. Raises ValueError unless it is a single curve."""
    curves = list(_functional_curves(data) if hasattr(data, "dim_domain") else _array_curves(data, is_one_curve=True))
    if len(curves) != 1:
        raise ValueError(f"it holds {len(curves)} curves, where one is wanted")
    return curves[0]
