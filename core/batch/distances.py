"""Compute the distances, warps, depths and outliers of curves that are held in memory."""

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


def _prepare(
    curves: Curves, against: Curves | None, geometry: str, points: int | None, origin: Origin | None
) -> tuple[Geometry | None, list[Samples | None], list[Samples | None]]:
    """Check the caller's arguments, and return a geometry that is fitted to both sets, followed by each set's samples.

    None stands for a curve that has no shape. The geometry is None if no curve has a shape.
    """
    geometry_type = arrays.geometry_named(geometry)
    choices = _checked_choices(geometry_type, points, origin)
    raw_curves = arrays.read(curves, geometry_type)
    raw_references = [] if against is None else arrays.read(against, geometry_type, "reference curve")
    dim, names = arrays.layout([*raw_references, *raw_curves])
    samples = arrays.checked(raw_curves, geometry_type, dim, names)
    reference_samples = arrays.checked(raw_references, geometry_type, dim, names, "reference curve")
    usable = [curve for curve in (*samples, *reference_samples) if curve]
    fitted = geometry_type.fit(usable, choices) if usable else None
    return fitted, samples, reference_samples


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
    f: ArrayLike, g: ArrayLike, geometry: str = "function", *, points: int | None = None, origin: Origin | None = None
) -> tuple[float, float]:
    """Return the amplitude distance and the phase distance between two curves.

    Each curve is turned into its square-root velocity function (SRVF), and one is warped in time to match the other as
    well as possible. The amplitude distance is the difference in shape that remains. The phase distance is the size of
    the warp, so it measures the difference in timing.

    Parameters
    ----------
    f, g : array_like of shape (samples,) or (samples, dim), or a pandas or Polars frame or series
        The curves, which may differ in length. An array's samples are evenly spaced in time, and a frame may have times
        of its own. NaN marks a missing sample.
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
    amplitude, phase = pairwise_distances([f, g], geometry, points=points, origin=origin)
    return float(amplitude[0, 1]), float(phase[0, 1])


def elastic_align(
    f: ArrayLike, g: ArrayLike, geometry: str = "function", *, points: int | None = None, origin: Origin | None = None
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
    fitted, (f_samples, g_samples), _ = _prepare([f, g], None, geometry, points, origin)
    raw_f = arrays.given(f, arrays.geometry_named(geometry))  # The result covers the missing samples of f too.
    times = arrays.times_of(raw_f)
    is_flat = raw_f.values.shape[1] == 1 and np.ndim(f) == 1
    shape = len(times) if is_flat else raw_f.values.shape
    if fitted is None or f_samples is None or g_samples is None:
        return Alignment(np.full(len(times), np.nan), np.full(shape, np.nan), np.nan, np.nan)
    duration = np.ptp(f_samples.times) or 1
    fractions = ((times - f_samples.times[0]) / duration).clip(0, 1)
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
) -> tuple[Floats, Floats]:
    """Return the matrices of amplitude distances and phase distances between curves, using all cores.

    Parameters
    ----------
    curves : array_like, iterable, mapping, frame or grouped frame
        The n curves. This may be an array of shape (n, samples) or (n, samples, dim), or any collection of curves that
        `elastic_distance` accepts. A pandas or Polars frame holds either a curve for each value of an id column, or a
        function in each row.
    geometry : {"function", "multivariate", "track", "curve", "outline"}, default "function"
        The kind of curve. See `elastic_distance`.
    against : same forms as `curves`, optional
        Another m curves to measure the distances to. By default the curves are compared with each other.
    points : int, optional
        The number of points to which each curve is resampled, from 2 to 1,000. See `elastic_distance` for the default.
    origin : (float, float), optional
        For tracks only, the latitude and longitude to which they are transported. By default it is their centre.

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
    fitted, samples, reference_samples = _prepare(curves, against, geometry, points, origin)
    amplitude, phase = np.full((2, len(samples), len(reference_samples or samples)), np.nan)
    if fitted is None:
        return amplitude, phase
    indices, bank = _encode_usable(fitted, samples)
    if not reference_samples:
        amplitude[indices, indices] = phase[indices, indices] = 0
        for position, row in Executor().triangle(fitted, bank):
            _store_symmetric(amplitude, phase, indices, position, row)
    elif any(reference_samples) and len(indices):
        columns, reference_bank = _encode_usable(fitted, reference_samples)
        combined = np.vstack([reference_bank, bank])
        rows = Executor().rows(fitted, combined, range(len(columns), len(combined)), len(columns))
        for index, row in zip(indices, rows, strict=True):
            amplitude[index, columns] = row[:, AMPLITUDE]
            phase[index, columns] = row[:, PHASE]
    return amplitude, phase


def _depths(distances: Floats) -> Floats:
    """Return each curve's depth, given a square matrix of distances. A curve with no shape is left out and gets NaN."""
    usable = ~np.isnan(distances.diagonal())
    depths = np.full(len(distances), np.nan)
    if usable.any():
        if not usable.all():
            distances = distances[np.ix_(usable, usable)]
        depths[usable] = 1 / (1 + np.median(distances, axis=1))
    return depths


def elastic_depths(
    curves: Curves, geometry: str = "function", *, points: int | None = None, origin: Origin | None = None
) -> tuple[Floats, Floats]:
    """Return each curve's amplitude depth and phase depth, which say how typical it is of the set.

    A depth is 1 / (1 + the curve's median distance to all the curves, including itself). It is above 0 and at most 1,
    and a low depth marks an unusual curve.

    Parameters
    ----------
    curves : array_like, iterable, mapping, frame or grouped frame
        The n curves, in any form that `pairwise_distances` accepts.
    geometry : {"function", "multivariate", "track", "curve", "outline"}, default "function"
        The kind of curve. See `elastic_distance`.
    points : int, optional
        The number of points to which each curve is resampled, from 2 to 1,000. See `elastic_distance` for the default.
    origin : (float, float), optional
        For tracks only, the latitude and longitude to which they are transported. By default it is their centre.

    Returns
    -------
    amplitude : ndarray of shape (n,)
        How typical each curve's shape is.
    phase : ndarray of shape (n,)
        How typical each curve's timing is.

    Raises
    ------
    ValueError
        If an option is invalid, if there are no curves, or if a curve does not suit the geometry or the other curves.
        The message names the curve.

    Warns
    -----
    RuntimeWarning
        If some curves have no shape. Their depths are NaN, and they play no part in the other depths.

    Examples
    --------
    >>> amplitude, phase = elastic_depths([[0, 1], [0, 4], [0, 9], [0, 100]])
    >>> amplitude.round(2)
    array([0.4 , 0.5 , 0.4 , 0.12])

    References
    ----------
    Harris, T., Tucker, J. D., Li, B. and Shand, L. *Elastic depths for detecting shape anomalies in functional data.*
    """
    amplitude, phase = pairwise_distances(curves, geometry, points=points, origin=origin)
    return _depths(amplitude), _depths(phase)


def depth_outliers(depths: ArrayLike, k: float = 2.0, threshold: float | None = None) -> NDArray[np.bool_]:
    """Flag the depths that lie below the whisker of the depth boxplot.

    Parameters
    ----------
    depths : array_like of shape (n,)
        Either of the two results of `elastic_depths`. NaN plays no part in the boxplot, and is never flagged.
    k : float, default 2.0
        The length of the whisker, which ends at median - k * (max - median). A larger k flags fewer curves.
    threshold : float, optional
        A number from 0 to 1, such as 0.95. An outlier must then also lie below the (1 - threshold) quantile of the
        depths.

    Returns
    -------
    ndarray of bool, of shape (n,)
        True for each outlier.

    Raises
    ------
    ValueError
        If `depths` is not one-dimensional or holds an infinity, if `k` is negative or not finite, or if `threshold` is
        not between 0 and 1.

    Examples
    --------
    >>> depth_outliers([0.8, 0.78, 0.75, 0.77, 0.3])
    array([False, False, False, False,  True])

    References
    ----------
    Harris, T., Tucker, J. D., Li, B. and Shand, L. *Elastic depths for detecting shape anomalies in functional data.*
    """
    check_boxplot(k, threshold)
    values = np.asarray(depths, float)
    if values.ndim != 1 or np.isinf(values).any():
        raise ValueError("depths must be one list of finite numbers, such as either result of elastic_depths")
    present = values[~np.isnan(values)]
    whisker = boxplot(present, k, threshold).whisker if len(present) else 0
    return values < whisker
