"""Compute the mean of curves that are held in memory, and align the curves with it."""

from typing import NamedTuple

import numpy as np

from stormdepth.core.geometry import MAX_MAGNITUDE, MAX_POINTS, Samples
from stormdepth.core.kernel.jit import Floats
from stormdepth.core.stats import karcher

from . import arrays
from .preparation import Curves, Prepared, Times, prepare, progress_bar

_MIN_DEFAULT_POINTS = 32


class ElasticMean(NamedTuple):
    """The result of `elastic_mean`.

    If all the curves have the same times, the samples of the result are at those times. Otherwise they are evenly
    spaced, and as many as the longest curve has.

    Attributes
    ----------
    mean : ndarray of shape (samples,) or (samples, dim)
        The Karcher mean. Its average level is that of the aligned curves.
    aligned : ndarray of shape (n, samples) or (n, samples, dim)
        Each curve in the timing of the mean, so that the curves can be compared sample by sample.
    warps : ndarray of shape (n, samples)
        For each sample of the mean, the fraction of each curve's duration at which the matching point lies. A warp runs
        from 0 to 1, and never falls.

    Examples
    --------
    >>> mean, aligned, warps = elastic_mean([[0, 4, 2, 0], [0, 2, 4, 0]])
    >>> mean.shape, aligned.shape, warps.shape
    ((4,), (2, 4), (2, 4))
    """

    mean: Floats
    aligned: Floats
    warps: Floats


ElasticMean.__module__ = "stormdepth.core.batch"  # A pickle names a class by its module, and this name is stable.


def _fractions(times: Floats) -> Floats:
    return np.asarray((times - times[0]) / (times[-1] - times[0]))


def _grid(prepared: Prepared) -> Floats:
    """Return the times of the result, from 0 to 1."""
    first, *others = map(arrays.times_of, prepared.given)
    if len(first) > 1 and not np.isnan(first).any() and all(times.tobytes() == first.tobytes() for times in others):
        return _fractions(first)
    return np.linspace(0, 1, max(2, *(len(curve.values) for curve in prepared.given)))


def _stack(curves: list[Samples]) -> karcher.Stack:
    """Join the curves. A single sample becomes a constant curve."""
    curves = [curve if len(curve.times) > 1 else Samples(curve.values[[0, 0]], np.arange(2.0)) for curve in curves]
    return karcher.Stack(
        np.concatenate([curve.values for curve in curves]),
        np.concatenate([_fractions(curve.times) for curve in curves]),
        np.cumsum([0, *(len(curve.times) for curve in curves)]),
    )


def elastic_mean(
    curves: Curves,
    geometry: str = "function",
    *,
    points: int | None = None,
    times: Times | None = None,
    progress: bool = False,
) -> ElasticMean:
    """Return the Karcher mean of curves, the curves aligned with it, and the warps that align them.

    The Karcher mean is the curve with the least sum of squared amplitude distances to the curves. A plain average blurs
    a peak that comes at different times, and the Karcher mean keeps it. The search is local, so curves of very
    different shapes may have a better mean than the one that is found.

    Parameters
    ----------
    curves : array_like, iterable, mapping, frame or grouped frame
        The n curves, in any form that `pairwise_distances` accepts.
    geometry : {"function", "multivariate"}, default "function"
        The kind of curve. The variables of a multivariate curve share one warp, and their units do not matter.
    points : int, optional
        The number of points on each curve that the warps can match, from 2 to 1,000. The time grows as its square. By
        default it is twice the number of samples in the longest curve, and at least 32.
    times : array_like, optional
        The times of the samples, if they are unevenly spaced. See `pairwise_distances`.
    progress : bool, default False
        Whether to show a progress bar.

    Returns
    -------
    ElasticMean
        The `mean`, the `aligned` curves and their `warps`.

    Raises
    ------
    ValueError
        If an option is invalid, if no curve has a sample, or if a curve does not suit the geometry or the other curves.
        The message names the curve.

    Warns
    -----
    RuntimeWarning
        If some curves are empty. Their rows are NaN, and they play no part in the mean.

    Examples
    --------
    These peaks have the height 1, and come at different times. Their plain average is far lower.

    >>> t = np.linspace(0, 1, 101)
    >>> peaks = [np.exp(-200 * (t - centre) ** 2) for centre in (0.3, 0.5, 0.7)]
    >>> fit = elastic_mean(peaks)
    >>> print(fit.mean.max().round(1), t[fit.mean.argmax()].round(1), np.mean(peaks, axis=0).max().round(1))
    1.0 0.5 0.3

    References
    ----------
    Srivastava, A., Wu, W., Kurtek, S., Klassen, E. and Marron, J. S. *Registration of functional data using Fisher-Rao
    metric.*
    """
    if geometry not in ("function", "multivariate"):
        raise ValueError(f"elastic_mean takes the geometry function or multivariate, not {geometry!r}")
    prepared = prepare(curves, geometry, points, None, times)
    if prepared.geometry is None:
        raise ValueError("no curve has a sample")
    stack = _stack([curve for curve in prepared.curves if curve])
    grid = _grid(prepared)
    scales = np.array(prepared.geometry.scales or 1.0)
    limits = MAX_MAGNITUDE * scales  # Dividing by a tiny scale must not overflow.
    scaled = stack._replace(values=stack.values.clip(-limits, limits) / scales)
    points = int(points or np.clip(2 * len(grid), _MIN_DEFAULT_POINTS, MAX_POINTS))
    with progress_bar(progress, "round", karcher.MAX_ROUNDS, range(karcher.MAX_ROUNDS)) as rounds:
        found = karcher.warps_to_mean(scaled, points, grid, rounds)

    has_shape = [curve is not None for curve in prepared.curves]
    warps = np.full((len(has_shape), len(grid)), np.nan)
    aligned = np.full((*warps.shape, prepared.geometry.dim), np.nan)
    warps[has_shape] = found
    aligned[has_shape] = karcher.values_at(stack, found)
    mean = karcher.mean_of_aligned(karcher.values_at(scaled, found)) * scales
    if geometry == "function":
        return ElasticMean(mean[:, 0], aligned[..., 0], warps)
    return ElasticMean(mean, aligned, warps)
