"""Encode a curve as its square-root velocity function (SRVF).

A curve of n + 1 points has n segments, and a segment's step is the vector from its start to its end. The SRVF holds
step / sqrt(|step|) for each segment. Warping two curves in the same way leaves the Euclidean distance between their
SRVFs unchanged, which is why elastic distances are defined on SRVFs. The squared norm of an SRVF is the length of
the curve.

An encoded curve is one float64 vector:

    [KEY]            A number that depends on the whole curve, and puts any two curves in a fixed order.
    [NORM]           The norm of the SRVF.
    [SRVF_START:]    The SRVF divided by its norm: the first coordinate of every segment, then the second, and so on.

A geometry may append numbers of its own. A bank is a two-dimensional array with an encoded curve in each row.
"""

from math import sqrt

import numpy as np

from .jit import Floats, Indices, jit

KEY, NORM, SRVF_START = range(3)


@jit
def encode_steps(steps: Floats, width: int) -> Floats:
    """Encode a curve from its steps.

    Parameters
    ----------
    steps : ndarray of shape (segments, dim)
        The differences between consecutive points.
    width : int
        The length of the result, at least `SRVF_START + steps.size`. Any further entries are zeros, for the caller
        to fill.

    Examples
    --------
    This curve has the length 25, so its norm is 5. The x coordinates follow, and then the y coordinates.

    >>> encode_steps(np.array([[9.0, 0], [0, 16]]), SRVF_START + 4)[NORM:]
    array([5. , 0.6, 0. , 0. , 0.8])
    """
    segments, dim = steps.shape
    curve = np.zeros(width)
    lengths = np.zeros(segments)
    total_length = 0.0
    for k in range(segments):
        for d in range(dim):
            lengths[k] += steps[k, d] ** 2
        lengths[k] = sqrt(lengths[k])
        total_length += lengths[k]
    curve[KEY] = curve[NORM] = sqrt(total_length)
    for k in range(segments):
        for d in range(dim):
            value = steps[k, d] / sqrt(lengths[k]) / curve[NORM] if lengths[k] else 0.0
            if abs(value) > 1e-15:  # Smaller values would give denormal products, which are slow.
                curve[SRVF_START + d * segments + k] = value
                # Each entry has a weight of its own, so different curves almost never share a key.
                curve[KEY] += value * sqrt(2.0 + d * segments + k)
    return curve


@jit
def encode_slices(steps: Floats, ends: Indices, segments: int, width: int) -> Floats:
    """Return a bank that holds the encoding of `steps[end - segments : end]` for each of the `ends`."""
    bank = np.zeros((len(ends), width))
    for row in range(len(ends)):
        curve = encode_steps(steps[ends[row] - segments : ends[row]], width)
        for k in range(width):
            bank[row, k] = curve[k]
    return bank
