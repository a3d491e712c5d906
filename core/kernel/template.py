"""Align many curves with one template, and average them. These are the two steps that find a Karcher mean.

A curve is given by its n + 1 nodes, which are points along it. A position along a curve is counted in segments, so it
runs from 0 to n and need not be whole. SRVFs have the shape (n, dim) here, and are not divided by their norm.
"""

from math import sqrt

import numpy as np

from .alignment import STEP_SIZES, fill_with_codes, workspace
from .jit import Floats, Singles, jit
from .lattice import ACROSS, CODE_MASK, DOWN, LANES


@jit
def warped_srvfs(nodes: Floats, positions: Floats) -> Floats:
    """Return the SRVF of each curve after it has been resampled at some positions.

    Parameters
    ----------
    nodes : ndarray of shape (curves, n + 1, dim)
    positions : ndarray of shape (curves, n + 1)

    Examples
    --------
    >>> warped_srvfs(np.array([[[0.0], [8], [13]]]), np.array([[0, 0.5, 2]])).ravel()
    array([2., 3.])
    """
    count, size, dim = nodes.shape
    srvfs = np.empty((count, size - 1, dim))
    previous = np.zeros(dim)
    for curve in range(count):
        for d in range(dim):
            previous[d] = nodes[curve, 0, d]
        for k in range(1, size):
            segment = min(int(positions[curve, k]), size - 2)
            share = positions[curve, k] - segment
            squared_length = 0.0
            for d in range(dim):
                value = nodes[curve, segment, d] + share * (nodes[curve, segment + 1, d] - nodes[curve, segment, d])
                srvfs[curve, k - 1, d] = value - previous[d]
                squared_length += (value - previous[d]) ** 2
                previous[d] = value
            factor = 1 / sqrt(sqrt(squared_length)) if squared_length else 0.0
            for d in range(dim):
                srvfs[curve, k - 1, d] *= factor
    return srvfs


@jit
def _load_with_unit_norm(srvf: Floats, side: Singles, lane: int) -> None:
    squared_norm = 0.0
    for value in srvf.flat:
        squared_norm += value * value
    factor = 1 / sqrt(squared_norm) if squared_norm else 0.0
    for k in range(srvf.shape[0]):
        for d in range(srvf.shape[1]):
            value = srvf[k, d] * factor
            side[d, k, lane] = value if abs(value) > 1e-15 else 0.0  # Denormal products are slow.


@jit
def matching_positions(template: Floats, srvfs: Floats) -> Floats:
    """Return, for each curve, the position that its best warp matches with each node of the template.

    Where a warp skips a part of the curve at one node, the position is the middle of that part.

    Examples
    --------
    The template rises for one segment, and the curve rises for two:

    >>> matching_positions(np.c_[[2.0, -1, -1]], np.c_[[1.0, 1, -2]][None])
    array([[0. , 2. , 2.5, 3. ]])
    """
    count, n, dim = srvfs.shape
    sides, ring, edges, codes = workspace(n, dim)
    positions = np.zeros((count, n + 1))
    for lane in range(LANES):
        _load_with_unit_norm(template, sides[0], lane)
    for first in range(0, count, LANES):
        lanes = min(LANES, count - first)
        for lane in range(lanes):
            _load_with_unit_norm(srvfs[first + lane], sides[1], lane)
        fill_with_codes(sides, ring, edges, codes)
        for lane in range(lanes):
            matched = positions[first + lane]
            i = j = n
            end_of_skip = n
            while i:
                code = codes[(i * (n + 1) + j) * LANES + lane] & CODE_MASK if j else DOWN
                rows = STEP_SIZES[code, 0]
                columns = STEP_SIZES[code, 1]
                if code != ACROSS:
                    matched[i] = (j + end_of_skip) / 2
                    for back in range(1, rows):
                        matched[i - back] = j - columns * back / rows
                    end_of_skip = j - columns
                i -= rows
                j -= columns
            matched[n] = n
    return positions
