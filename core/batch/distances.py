"""Compute the distances and warps between curves that are held in memory."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stormdepth.core.geometry import Geometry, Origin, Samples
from stormdepth.core.kernel.alignment import AMPLITUDE, PHASE
from stormdepth.core.kernel.jit import Floats, Indices, Singles, jit
from stormdepth.core.stats.parallel import Executor

from . import arrays
from .preparation import Curves, Prepared, Times, prepare, progress_bar


class Alignment(NamedTuple):
    """The result of `elastic_align(f, g)`, which brings the curve g into the timing of the curve f.

    Attributes
    ----------
    warp : ndarray of shape (samples,)
        For each sample of f, the fraction of g's duration at which the matching point of g lies. It rises from 0 to 1,
        except for an outline, where it may start anywhere and wrap around.
    aligned : ndarray of shape (samples,) or (samples, dim)
        The values of g at those points, which can be compared with f sample by sample.
    amplitude : float
        The amplitude distance, which is the difference in shape that remains after the warp.
    phase : float
        The phase distance, which is the size of the warp, in radians.

    Examples
    --------
    >>> alignment = elastic_align([0, 4, 2, 0], [0, 2, 4, 0])
    >>> alignment.aligned.round(2)
    array([0., 4., 2., 0.])
    >>> warp, aligned, amplitude, phase = alignment
    >>> amplitude
    0.0

    References
    ----------
    Harris, T., Tucker, J. D., Li, B. and Shand, L. *Elastic depths for detecting shape anomalies in functional data.*
    """

    warp: Floats
    aligned: Floats
    amplitude: float
    phase: float


# A pickle names a class by its module. This name is the stable one, which every release can load.
Alignment.__module__ = "stormdepth.core.batch"


def _encode_usable(fitted: Geometry, curves: list[Samples | None]) -> tuple[Indices, Floats]:
    """Return the indices of the curves that have a shape, and a bank of their encodings."""
    indices = np.flatnonzero([curve is not None for curve in curves])
    return indices, np.array([fitted.encode(curve) for curve in curves if curve])


@jit
def _store_symmetric(amplitude: Floats, phase: Floats, indices: Indices, position: int, row: Singles) -> None:
    """Copy a curve's distances to the curves before it into both triangles of the two matrices.

    `position` is the curve's row in the bank, and `indices` maps the rows of the bank to the rows of the matrices.
    """
    i = indices[position]
    for earlier in range(position):
        j = indices[earlier]
        amplitude[i, j] = amplitude[j, i] = row[earlier, AMPLITUDE]
        phase[i, j] = phase[j, i] = row[earlier, PHASE]


def elastic_distance(
    f: ArrayLike,
    g: ArrayLike,
    geometry: str = "function",
    *,
    points: int | None = None,
    origin: Origin | None = None,
    times: Times | None = None,
) -> tuple[float, float]:
    """Return the amplitude distance and the phase distance between two curves.

    Each curve is turned into its square-root velocity function (SRVF), and one is warped in time to match the other as
    well as possible. The amplitude distance is the difference in shape that remains. The phase distance is the size of
    the warp, so it measures the difference in timing.

    Parameters
    ----------
    f, g : array_like of shape (samples,) or (samples, dim), or a pandas or Polars frame or series
        The curves, which may differ in length. An array's samples are evenly spaced unless `times` is given. A frame,
        a `DataArray` or an `FDataGrid` may have times of its own. NaN marks a missing sample.
    geometry : {"function", "multivariate", "track", "curve", "outline"}, default "function"
        The kind of curve, which decides what differences are ignored.

        - "function" has one column. A vertical shift is ignored.
        - "multivariate" has 1 to 32 variables. The shift and the unit of each variable are ignored.
        - "track" has latitudes and longitudes in degrees. The location on the globe matters little.
        - "curve" is an open curve of 2 to 32 coordinates. Its position, size and rotation are ignored.
        - "outline" is a closed curve. Its starting point is ignored as well.
    points : int, optional
        The number of points to which each curve is resampled, from 2 to 1,000. For tracks the default is 50. Otherwise
        it is the length of the longest curve, but at most 100, and for open curves and outlines at least 50.
    origin : (float, float), optional
        For tracks only, the latitude and longitude to which they are transported. By default it is their centre.
    times : array_like, optional
        The rising times of the samples, as numbers, dates or durations: one list for both curves, or a pair of lists.

    Returns
    -------
    amplitude : float
        The difference in shape, which is 0 or more. For functions, its unit is the square root of the data's unit.
    phase : float
        The difference in timing, in radians from 0 to π/2.

    Raises
    ------
    ValueError
        If an option is invalid, or if a curve does not suit the geometry. The message names the curve.

    Warns
    -----
    RuntimeWarning
        If a curve has no shape, because it is empty or is a constant open curve or outline. The distances are then NaN.

    Examples
    --------
    These two lines differ in height but not in timing:

    >>> elastic_distance([0, 1, 2], [5, 9, 13])
    (1.4142135381698608, 0.0)

    These two peaks differ in timing but not in shape:

    >>> amplitude, phase = elastic_distance([0, 4, 2, 0], [0, 2, 4, 0])
    >>> amplitude, phase > 0
    (0.0, True)

    References
    ----------
    Harris, T., Tucker, J. D., Li, B. and Shand, L. *Elastic depths for detecting shape anomalies in functional data.*
    """
    amplitude, phase = pairwise_distances([f, g], geometry, points=points, origin=origin, times=times)
    return float(amplitude[0, 1]), float(phase[0, 1])


def elastic_align(
    f: ArrayLike,
    g: ArrayLike,
    geometry: str = "function",
    *,
    points: int | None = None,
    origin: Origin | None = None,
    times: Times | None = None,
) -> Alignment:
    """Warp the curve g in time so that it matches the curve f as well as possible.

    An open curve or an outline is also rotated, scaled and moved onto f.

    Parameters
    ----------
    f : array_like of shape (samples,) or (samples, dim), or a pandas or Polars frame or series
        The curve whose timing is kept. NaN marks a missing sample.
    g : array_like, frame or series
        The curve that is warped. It may have another number of samples.
    geometry : {"function", "multivariate", "track", "curve", "outline"}, default "function"
        The kind of curve. See `elastic_distance`.
    points : int, optional
        The number of points to which each curve is resampled, from 2 to 1,000. See `elastic_distance` for the default.
    origin : (float, float), optional
        For tracks only, the latitude and longitude to which they are transported. By default it is their centre.
    times : array_like, optional
        The rising times of the samples, as numbers, dates or durations: one list for both curves, or a pair of lists.

    Returns
    -------
    Alignment
        The warp, the warped curve, and the amplitude and phase distances. The two arrays have an entry for each sample
        of f.

    Raises
    ------
    ValueError
        If an option is invalid, or if a curve does not suit the geometry. The message names the curve.

    Warns
    -----
    RuntimeWarning
        If a curve has no shape. Every number in the result is then NaN.

    Examples
    --------
    >>> alignment = elastic_align([0, 4, 2, 0], [0, 2, 4, 0])
    >>> alignment.warp.round(2), alignment.aligned.round(2), alignment.amplitude
    (array([0.  , 0.67, 0.83, 1.  ]), array([0., 4., 2., 0.]), 0.0)

    References
    ----------
    Harris, T., Tucker, J. D., Li, B. and Shand, L. *Elastic depths for detecting shape anomalies in functional data.*
    """
    prepared = prepare([f, g], geometry, points, origin, times)
    fitted = prepared.geometry
    f_samples, g_samples = prepared.curves
    raw_f = prepared.given[0]  # The result covers the missing samples of f too.
    f_times = arrays.times_of(raw_f)
    is_flat = raw_f.values.shape[1] == 1 and (np.ndim(f) == 1 or hasattr(f, "data_matrix"))
    shape = len(f_times) if is_flat else (len(f_times), fitted.dim if fitted else raw_f.values.shape[1])
    if fitted is None or f_samples is None or g_samples is None:
        return Alignment(np.full(len(f_times), np.nan), np.full(shape, np.nan), np.nan, np.nan)
    duration = np.ptp(f_samples.times) or 1
    fractions = ((f_times - f_samples.times[0]) / duration).clip(0, 1)
    warp = fitted.warp(f_samples, g_samples, fractions)
    distances = fitted.row(fitted.encode(g_samples), fitted.encode(f_samples)[None], np.arange(1))[0]
    aligned = fitted.superimpose(fitted.values_at(g_samples, warp), fitted.values_at(f_samples, fractions))
    return Alignment(warp, aligned.reshape(shape), float(distances[AMPLITUDE]), float(distances[PHASE]))


def pairwise_distances(
    curves: Curves,
    geometry: str = "function",
    *,
    against: Curves | None = None,
    points: int | None = None,
    origin: Origin | None = None,
    times: Times | None = None,
    against_times: Times | None = None,
    progress: bool = False,
) -> tuple[Floats, Floats]:
    """Return the matrices of amplitude distances and phase distances between curves, using all cores.

    Parameters
    ----------
    curves : array_like, iterable, mapping, frame or grouped frame
        The n curves. This may be an array of shape (n, samples) or (n, samples, dim), or any collection of curves that
        `elastic_distance` accepts. A pandas or Polars frame holds either a curve for each value of an id column, or a
        function in each row. scikit-fda's `FDataGrid` and xarray's `DataArray` are accepted too.
    geometry : {"function", "multivariate", "track", "curve", "outline"}, default "function"
        The kind of curve. See `elastic_distance`.
    against : same forms as `curves`, optional
        Another m curves to measure the distances to. By default the curves are compared with each other.
    points : int, optional
        The number of points to which each curve is resampled, from 2 to 1,000. See `elastic_distance` for the default.
    origin : (float, float), optional
        For tracks only, the latitude and longitude to which they are transported. By default it is their centre.
    times : array_like, optional
        The rising times of the samples, as numbers, dates or durations: one list for all the curves, or a list for each
        curve. By default the samples are evenly spaced, unless the curves come with times of their own.
    against_times : array_like, optional
        The same for the curves in `against`. By default they share `times`, if that is one list.
    progress : bool, default False
        Whether to show a progress bar.

    Returns
    -------
    amplitude : ndarray of shape (n, n) or (n, m)
        The differences in shape. Without `against`, the matrix is symmetric and its diagonal is zero.
    phase : ndarray of shape (n, n) or (n, m)
        The differences in timing, in radians.

    Raises
    ------
    ValueError
        If an option is invalid, if there are no curves, or if a curve does not suit the geometry or the other curves.
        The message names the curve.

    Warns
    -----
    RuntimeWarning
        If some curves have no shape. All their distances are NaN, and the other distances are not affected.

    Examples
    --------
    >>> amplitude, phase = pairwise_distances([[0, 1], [0, 4], [0, 9]])
    >>> amplitude
    array([[0., 1., 2.],
           [1., 0., 1.],
           [2., 1., 0.]])
    >>> amplitude, phase = pairwise_distances([[0, 16]], against=[[0, 1], [0, 4]])
    >>> amplitude
    array([[3., 2.]])

    References
    ----------
    Harris, T., Tucker, J. D., Li, B. and Shand, L. *Elastic depths for detecting shape anomalies in functional data.*
    """
    return distance_matrices(prepare(curves, geometry, points, origin, times, against, against_times), progress)


def distance_matrices(prepared: Prepared, progress: bool) -> tuple[Floats, Floats]:
    """Return the result of `pairwise_distances` for curves that are already checked."""
    fitted, curves, references, *_ = prepared
    amplitude, phase = np.full((2, len(curves), len(references or curves)), np.nan)
    if fitted is None:
        return amplitude, phase
    indices, bank = _encode_usable(fitted, curves)
    if not references:
        amplitude[indices, indices] = phase[indices, indices] = 0
        with progress_bar(progress, "pair", len(bank) * (len(bank) - 1) // 2) as bar:
            for position, row in Executor().triangle(fitted, bank):
                _store_symmetric(amplitude, phase, indices, position, row)
                bar.update(position)
    elif any(references) and len(indices):
        columns, reference_bank = _encode_usable(fitted, references)
        combined = np.vstack([reference_bank, bank])
        rows = Executor().rows(fitted, combined, range(len(columns), len(combined)), len(columns))
        with progress_bar(progress, "pair", len(indices) * len(columns)) as bar:
            for index, row in zip(indices, rows, strict=True):
                amplitude[index, columns] = row[:, AMPLITUDE]
                phase[index, columns] = row[:, PHASE]
                bar.update(len(columns))
    return amplitude, phase
