"""Compute the depths and the outliers of curves that are held in memory."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stormdepth.core.geometry import Origin
from stormdepth.core.kernel.jit import Floats
from stormdepth.core.stats.depth import boxplot, check_boxplot

from .distances import distance_matrices
from .preparation import Curves, Prepared, Times, as_key, prepare


def _depths(distances: Floats, is_reference: NDArray[np.bool_]) -> Floats:
    """Return the depth of each row's curve. A row or a column that is all NaN is a curve with no shape.

    The median of a curve that is not among the references also counts the curve's zero distance to itself.
    """
    is_missing = np.isnan(distances)
    has_shape = ~is_missing.all(axis=1)
    if is_missing.any():
        distances = distances[:, ~is_missing.all(axis=0)]
    depths = np.full(len(distances), np.nan)
    for index in np.flatnonzero(has_shape):
        depths[index] = 1 / (1 + np.median(distances[index] if is_reference[index] else np.append(distances[index], 0)))
    return depths


def both_depths(prepared: Prepared, progress: bool) -> tuple[Floats, Floats]:
    """Return the result of `elastic_depths` for curves that are already checked."""
    is_reference = np.ones(len(prepared.curves), bool)
    if prepared.references:
        keys = {as_key(curve) for curve in prepared.references if curve}
        is_reference = np.array([curve is not None and as_key(curve) in keys for curve in prepared.curves])
    amplitude, phase = distance_matrices(prepared, progress)
    return _depths(amplitude, is_reference), _depths(phase, is_reference)


def elastic_depths(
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
    """Return each curve's amplitude depth and phase depth, which say how typical it is of a set.

    A depth is 1 / (1 + the curve's median distance to all the curves, including itself). It is above 0 and at most 1,
    and a low depth marks an unusual curve.

    Parameters
    ----------
    curves : array_like, iterable, mapping, frame or grouped frame
        The n curves, in any form that `pairwise_distances` accepts.
    geometry : {"function", "multivariate", "track", "curve", "outline"}, default "function"
        The kind of curve. See `elastic_distance`.
    against : same forms as `curves`, optional
        A set of references. Each curve then gets the depth that it would have if it alone joined the references, so its
        depth does not depend on the other curves. A curve that is itself a reference is counted once.
    points : int, optional
        The number of points to which each curve is resampled, from 2 to 1,000. See `elastic_distance` for the default.
    origin : (float, float), optional
        For tracks only, the latitude and longitude to which they are transported. By default it is their centre.
    times, against_times : array_like, optional
        The times of the samples, if they are unevenly spaced. See `pairwise_distances`.
    progress : bool, default False
        Whether to show a progress bar.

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
    >>> amplitude, phase = elastic_depths([[0, 100]], against=[[0, 1], [0, 4], [0, 9]])
    >>> amplitude.round(2)
    array([0.12])

    References
    ----------
    Harris, T., Tucker, J. D., Li, B. and Shand, L. *Elastic depths for detecting shape anomalies in functional data.*
    """
    prepared = prepare(curves, geometry, points, origin, times, against, against_times, fit_to_references=True)
    return both_depths(prepared, progress)


def _check_distances(distances: Floats) -> None:
    if distances.ndim != 2 or not distances.size:
        raise ValueError(
            f"distances must be one matrix, such as either result of pairwise_distances, not of shape {distances.shape}"
        )
    is_missing = np.isnan(distances)
    has_no_shape = is_missing.all(axis=1, keepdims=True) | is_missing.all(axis=0)
    for row, column in np.argwhere(~(has_no_shape | ((distances >= 0) & (distances < np.inf))))[:1]:
        raise ValueError(
            f"curve {row}: its distance in column {column} is {distances[row, column]}, and must be a number, 0 or more"
        )


def depths_from_distances(distances: ArrayLike) -> Floats:
    """Return the depths that follow from distances that were computed earlier, by stormdepth or in any other way.

    Parameters
    ----------
    distances : array_like of shape (n, n) or (n, m)
        A square matrix with zeros on its diagonal holds the distances within one set of curves. Any other matrix holds
        the distances from n new curves to m references. A row or a column of NaN is a curve that has no shape.

    Returns
    -------
    ndarray of shape (n,)
        1 / (1 + each curve's median distance). The median always counts the curve's zero distance to itself.

    Raises
    ------
    ValueError
        If `distances` is not a matrix, if only one of its triangles is filled, or if a distance is negative, infinite
        or missing. The message names the curve.

    Examples
    --------
    >>> depths_from_distances([[0, 1, 4], [1, 0, 3], [4, 3, 0]])
    array([0.5 , 0.5 , 0.25])
    >>> depths_from_distances([[1, 3]])
    array([0.5])

    References
    ----------
    Harris, T., Tucker, J. D., Li, B. and Shand, L. *Elastic depths for detecting shape anomalies in functional data.*
    """
    matrix = np.asarray(distances, float)
    _check_distances(matrix)
    rounding = 1e-6 * np.nanmax(matrix, initial=0)  # Another program may give a tiny distance from a curve to itself.
    is_one_set = matrix.shape[0] == matrix.shape[1] and not (matrix.diagonal() > rounding).any()
    if is_one_set and (np.triu(matrix, 1) > 0).any() != (np.tril(matrix, -1) > 0).any():
        raise ValueError("only one triangle of the matrix is filled; pass distances + distances.T")
    return _depths(matrix, np.full(len(matrix), is_one_set))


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
