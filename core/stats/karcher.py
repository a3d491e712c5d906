"""The Karcher mean of functions or multivariate curves: the curve with the least squared amplitude distance to them.

The mean is found by turns. Every curve is aligned with a template, and the average of the aligned SRVFs becomes the
next template. A curve's timing does not affect its amplitude distances, so each curve is first resampled evenly along
its length. Warped copies of one curve then begin nearly aligned, and a sudden rise gets as many nodes as it needs.
"""

from collections.abc import Iterable
from math import sqrt
from typing import NamedTuple

import numpy as np

from stormdepth.core.kernel.jit import Floats, Indices, jit
from stormdepth.core.kernel.template import matching_positions, warped_srvfs

MAX_ROUNDS = 20
_LEAST_GAIN = 0.005  # The search ends when a round lowers the variance by less than this share.
_SHARE_OF_TIME = 0.35  # This share of the nodes is spread evenly in time, so that a flat part of a curve has some.


class Stack(NamedTuple):
    """Curves of any lengths, one after the other.

    Attributes
    ----------
    values : ndarray of shape (samples, dim)
    fractions : ndarray of shape (samples,)
        The time of each sample, from 0 to 1 within each curve. Each curve has at least two samples.
    bounds : ndarray of shape (curves + 1,)
        The index of each curve's first sample, and then the number of samples.
    """

    values: Floats
    fractions: Floats
    bounds: Indices


@jit
def _locate(x: float, xs: Floats, segment: int) -> tuple[int, float]:
    """Return the segment of the rising `xs` that holds x, from `segment` on, and the share of it that lies before x."""
    while segment < len(xs) - 2 and xs[segment + 1] <= x:
        segment += 1
    width = xs[segment + 1] - xs[segment]
    return segment, min((x - xs[segment]) / width, 1.0) if width else 1.0


@jit
def _nodes_along_length(stack: Stack, points: int) -> tuple[Floats, Floats]:
    """Return the values and the times of points that are spread along the length of each curve."""
    count = len(stack.bounds) - 1
    dim = stack.values.shape[1]
    nodes = np.empty((count, points, dim))
    times = np.empty((count, points))
    for curve in range(count):
        values = stack.values[stack.bounds[curve] : stack.bounds[curve + 1]]
        fractions = stack.fractions[stack.bounds[curve] : stack.bounds[curve + 1]]
        along = np.zeros(len(values))
        for k in range(1, len(values)):
            squared_step = 0.0
            for d in range(dim):
                squared_step += (values[k, d] - values[k - 1, d]) ** 2
            along[k] = along[k - 1] + sqrt(squared_step)
        length = along[-1]
        for k in range(len(values)):
            share_of_length = along[k] / length if length else fractions[k]
            along[k] = (1 - _SHARE_OF_TIME) * share_of_length + _SHARE_OF_TIME * fractions[k]
        k = 0
        for point in range(points):
            k, share = _locate(point / (points - 1), along, k)
            times[curve, point] = fractions[k] + share * (fractions[k + 1] - fractions[k])
            for d in range(dim):
                nodes[curve, point, d] = values[k, d] - values[0, d] + share * (values[k + 1, d] - values[k, d])
    return nodes, times


@jit
def _warps_on_grid(mean_times: Floats, times: Floats, grid: Floats) -> Floats:
    """Return each curve's time at each time of the grid, given the curves' and the mean's time at each node."""
    warps = np.empty((len(times), len(grid)))
    k = 0
    for point in range(len(grid)):
        k, share = _locate(grid[point], mean_times, k)
        for curve in range(len(times)):
            warps[curve, point] = times[curve, k] + share * (times[curve, k + 1] - times[curve, k])
    return warps


@jit
def values_at(stack: Stack, warps: Floats) -> Floats:
    """Interpolate each curve at the fractions in its row of `warps`."""
    aligned = np.empty((len(warps), warps.shape[1], stack.values.shape[1]))
    for curve in range(len(warps)):
        values = stack.values[stack.bounds[curve] : stack.bounds[curve + 1]]
        fractions = stack.fractions[stack.bounds[curve] : stack.bounds[curve + 1]]
        k = 0
        for point in range(warps.shape[1]):
            k, share = _locate(warps[curve, point], fractions, k)
            for d in range(values.shape[1]):
                aligned[curve, point, d] = values[k, d] + share * (values[k + 1, d] - values[k, d])
    return aligned


def _unwarped_srvfs(nodes: Floats) -> Floats:
    return warped_srvfs(nodes, np.tile(np.arange(nodes.shape[1], dtype=float), (len(nodes), 1)))


def _align(nodes: Floats, rounds: Iterable[object]) -> Floats:
    """Return the position in each curve that matches each node of the mean."""
    srvfs = _unwarped_srvfs(nodes)
    # The search starts from a real curve, since the average of unaligned curves has lost its features.
    template = srvfs[((srvfs - srvfs.mean(axis=0)) ** 2).sum(axis=(1, 2)).argmin()]
    least_variance = np.inf
    for _ in rounds:
        positions = matching_positions(template, srvfs)
        aligned = warped_srvfs(nodes, positions)
        template = aligned.mean(axis=0)
        variance = (srvfs**2).sum() / len(srvfs) - (template**2).sum()
        if variance < least_variance:
            best = positions
        if variance >= (1 - _LEAST_GAIN) * least_variance:
            break
        least_variance = variance
    return best


def warps_to_mean(stack: Stack, points: int, grid: Floats, rounds: Iterable[object] = range(MAX_ROUNDS)) -> Floats:
    """Return the warps that align curves with their Karcher mean.

    A mean's shape does not fix its timing. The timing is chosen so that the square roots of the warps' slopes average
    to a constant, which puts the identity at the centre of the warps.

    Parameters
    ----------
    stack : Stack
        The curves.
    points : int
        The number of nodes on each curve.
    grid : ndarray of shape (samples,)
        Times of the mean, which rise from 0 to 1.
    rounds : iterable
        One item is taken for each round of the search, so it may be a progress bar.

    Returns
    -------
    ndarray of shape (curves, samples)
        For each curve, the fraction of its duration that matches each time of the grid.
    """
    nodes, node_times = _nodes_along_length(stack, points)
    positions = _align(nodes, rounds)
    count = len(nodes)
    clocks = Stack(node_times.reshape(-1, 1), np.tile(np.linspace(0, 1, points), count), np.arange(count + 1) * points)
    times = values_at(clocks, positions / (points - 1))[..., 0]
    mean_times = np.append(0, np.cumsum(np.sqrt(np.diff(times).clip(0)).mean(axis=0) ** 2))
    warps = _warps_on_grid(mean_times / mean_times[-1], np.ascontiguousarray(times), grid)
    warps[:, 0] = 0
    warps[:, -1] = 1
    return np.maximum.accumulate(warps.clip(0, 1), axis=1)  # Rounding must not make a warp fall.


def mean_of_aligned(aligned: Floats) -> Floats:
    """Return the curve whose SRVF is the average of the curves' SRVFs, and whose level is the average of theirs.

    >>> mean_of_aligned(np.array([[[0.0], [1]], [[0], [9]]])).ravel()
    array([0.5, 4.5])
    """
    srvf = _unwarped_srvfs(aligned).mean(axis=0)
    steps = srvf * np.linalg.norm(srvf, axis=1, keepdims=True)
    shape = np.vstack([np.zeros(aligned.shape[2]), np.cumsum(steps, axis=0)])
    return np.asarray(shape - shape.mean(axis=0) + aligned.mean(axis=(0, 1)))
