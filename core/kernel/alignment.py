"""The dynamic programme behind every elastic distance, round the `lattice`: what goes in, and the way back.

A curve is its segments' root velocities, step / sqrt(|step|). A warp is a lattice path of coprime
steps and skips, and the best one has the largest inner product. That path does not depend on the
curves' sizes, so the lattice works on unit norms in float32 and no choice of units can overflow it.

An encoded curve is one float64 vector: a key, the norm, the unit root velocities coordinate by
coordinate, then whatever its geometry adds. Of each pair, the curve with the lower key runs down the
lattice and the other across. Distances are thus symmetric to the bit, even where warps tie.
"""

from math import acos, sqrt
from typing import Any

import numpy as np

from .jit import Floats, Indices, Singles, jit
from .lattice import ACROSS, CODE, DOWN, END, LANES, REACH, STEPS, fill_scores, fill_steps, overlaps
from .simd import deal, open_ends, root_slopes

KEY, NORM, ROOTS = 0, 1, 2  # indices in an encoded curve
AMPLITUDE, PHASE, AHEAD, BEHIND = range(4)  # columns of a row of distances

NO_MISFITS = np.zeros((0, 0))

_CANCELS = 0.005  # a squared distance under this share of the energies is worked out again in float64

_STEPS = np.array(STEPS)
_GAINS = np.sqrt(_STEPS[:, 0] * _STEPS[:, 1])
_FIRST_PIECE = np.cumsum([0] + [len(list(overlaps(*step))) for step in STEPS])
_PIECES = np.array([piece[:2] for step in STEPS for piece in overlaps(*step)])
_SHARES = np.array([piece[2] for step in STEPS for piece in overlaps(*step)])


@jit
def _workspace(n: int, dim: int) -> tuple[Singles, Singles, Singles, Any]:
    """The arguments of `fill_steps`, on cache-line boundaries. A function gets a second coordinate of zeros."""
    dim = max(dim, 2)
    first = 2 * dim * n * LANES
    second = first + 2 * n * LANES
    third = second + (REACH + 1) * (n + REACH) * 2 * LANES
    last = third + (n + 1) * (n + 1) * LANES
    raw = np.empty(last + LANES, np.float32)
    raw = raw[-np.intp(raw.ctypes.data // 4) % LANES :]
    for k in range(first):
        raw[k] = 0
    choice = raw[third:last].view(np.int32)
    for k in range(n + 1):  # a path ends at the first row or column
        for lane in range(LANES):
            choice[k * LANES + lane] = choice[k * (n + 1) * LANES + lane] = END
    sides, edges = raw[:first].reshape(2, dim, n, LANES), raw[first:second].reshape(2, n, LANES)
    return sides, raw[second:third], edges, choice


@jit
def _fill(sides: Singles, ring: Singles, edges: Singles, choice: Any) -> None:
    """A function of its own, so that it is compiled once."""
    fill_steps(sides, ring, edges, choice)


@jit
def _retrace(
    down: Floats, across: Floats, n: int, dim: int, choice: Any, lane: int, i: int, j: int, misfit: Floats
) -> float:
    """The squared distance along a lane's path to cell (i, j), in float64 and with no cancellation.

    `misfit` gets each segment's part of it, for the curve that runs down.
    """
    misfit[:] = 0.0
    while i or j:
        code = choice[(i * (n + 1) + j) * LANES + lane] & CODE if i and j else (DOWN if i else ACROSS)
        a, b = _STEPS[code, 0], _STEPS[code, 1]
        for d in range(dim):
            at = ROOTS + d * n - 1
            if b == 0:
                misfit[i - 1] += (down[NORM] * down[at + i]) ** 2
            elif a == 0:
                misfit[max(i - 1, 0)] += (across[NORM] * across[at + j]) ** 2
            for piece in range(_FIRST_PIECE[code], _FIRST_PIECE[code + 1]):
                row, column = i - _PIECES[piece, 0], j - _PIECES[piece, 1]
                gap = down[NORM] * down[at + row] * sqrt(a) - across[NORM] * across[at + column] * sqrt(b)
                misfit[row - 1] += _SHARES[piece] * gap * gap
        i, j = i - a, j - b
    total = 0.0
    for part in misfit:
        total += part
    return total


@jit
def _chord(n: int) -> int:
    """The rows and columns that one chord of a path spans, at least.

    A path follows a gentle warp as a staircase, whose slopes would double a small phase distance. So
    the phase is measured along chords of about sqrt(n) segments, which tend to the true warp as n grows.
    A lone skip is a stair too. The rest of a run of skips is a real pause, and stays out of the chord.
    """
    return 2 * int(sqrt(n))


@jit
def _pack(
    curve: Floats, bank: Floats, members: Indices, size: int, swaps: bool, flat: Singles, norms: Floats, own: Any
) -> None:
    """Lay out up to LANES pairs. `own` gets the side that the curve is on in each. Spare lanes repeat the last."""
    rows = np.empty(LANES, np.intp)
    for lane in range(LANES):
        row = rows[lane] = members[min(lane, len(members) - 1)]
        side = 1 if bank[row, KEY] < curve[KEY] and swaps else 0
        own[lane], norms[side, lane], norms[1 - side, lane] = side, curve[NORM], bank[row, NORM]
    deal(curve[: ROOTS + size], bank, rows, own, ROOTS, flat)


@jit
def align_row(
    curve: Floats, bank: Floats, members: Indices, n: int, dim: int, misfits: Floats, spared: int, phase: bool
) -> Singles:
    """Distances from `curve` to each of `bank[members]`, in the columns AMPLITUDE, PHASE, AHEAD and BEHIND.

    AHEAD is the open-end distance from the curve to the member, and BEHIND the reverse. If `misfits`
    has a row for each member, it gets each of the curve's segments' part in the square of AHEAD.
    Of two curves that are both marked at the index `spared`, only the phase is wanted to its last digits.
    Without `phase` that column is NaN, and the others are the same.

    A run east differs from one that then turns north, but is exactly how that one began:

    >>> east, turn = (encode_steps(np.array(steps), ROOTS + 4) for steps in ([[0.5, 0], [0.5, 0]], [[1.0, 0], [0, 1]]))
    >>> align_row(east, turn[None], np.arange(1), 2, 2, NO_MISFITS, 0, False)[0, [AMPLITUDE, AHEAD]].round(3)
    array([1., 0.], dtype=float32)
    """
    sides, ring, edges, choice = _workspace(n, dim)
    out, flat = np.empty((len(members), 4), np.float32), sides.reshape(2, -1, LANES)
    norms, least, ends = np.zeros((2, LANES)), np.zeros((2, LANES)), np.zeros((2, LANES), np.intp)
    own_side = np.zeros(LANES, np.int32)
    cosines, misfit, retraced = np.full(LANES, np.nan), np.zeros(n), len(misfits) > 0
    for start in range(0, len(members), LANES):
        count = min(LANES, len(members) - start)
        _pack(curve, bank, members[start : start + count], n * dim, not len(misfits), flat, norms, own_side)
        # Near pairs need every cell's step, and where the last batch had some this one may well have too.
        coded, retraced = retraced or phase, False
        if coded:
            _fill(sides, ring, edges, choice)
        else:
            fill_scores(sides, ring, edges)
        open_ends(sides, edges, norms, least, ends)
        if phase:
            root_slopes(choice, n, _chord(n), cosines)
        for lane in range(count):
            index, side = start + lane, own_side[lane]
            a, b = norms[0, lane], norms[1, lane]
            squared, cosine = a * a + b * b - 2 * a * b * edges[0, n - 1, lane], cosines[lane] / n
            small = _CANCELS * (a * a + b * b)
            if min(squared, least[0, lane], least[1, lane]) < small or len(misfits):
                other_curve = bank[members[index]]
                down, across = (other_curve, curve) if side else (curve, other_curve)
                unwarped = 0.0
                for k in range(ROOTS, ROOTS + n * dim):
                    unwarped += (a * down[k] - b * across[k]) ** 2
                rough = spared and curve[spared] and other_curve[spared] and unwarped > squared + small / 50
                squared, least[0, lane], least[1, lane] = (
                    max(squared, 0),
                    max(least[0, lane], 0),
                    max(least[1, lane], 0),
                )
                if not (rough or coded):
                    _fill(sides, ring, edges, choice)
                coded, retraced = coded or not rough, retraced or not rough
                for end in range(0 if rough else 3):
                    i, j = (ends[0, lane] if end == 1 else n), (ends[1, lane] if end == 2 else n)
                    exact = _retrace(down, across, n, dim, choice, lane, i, j, misfit)
                    if end:
                        least[end - 1, lane] = exact
                    else:
                        squared = exact
                if len(misfits):
                    for k in range(n):
                        misfits[index, k] = misfit[k]
                if unwarped <= squared:
                    squared, cosine = unwarped, 1.0
            out[index, AMPLITUDE] = sqrt(squared)
            out[index, PHASE] = acos(min(cosine, 1.0)) if phase else np.nan
            out[index, AHEAD] = sqrt(min(least[1 - side, lane], squared))
            out[index, BEHIND] = sqrt(min(least[side, lane], squared))
    return out


@jit
def warp_path(down: Floats, across: Floats, n: int, dim: int, open_end: bool) -> Floats:
    """The corners of the best warp between two encoded curves, as rows of segments gone in each.

    With `open_end` it stops at the best beginning of `across`.

    >>> early, late = (encode_steps(np.c_[steps], ROOTS + 3) for steps in ([2.0, -1, -1], [1.0, 1, -2]))
    >>> warp_path(early, late, 3, 1, False).tolist()
    [[0.0, 0.0], [1.0, 2.0], [3.0, 3.0]]
    """
    sides, ring, edges, choice = _workspace(n, dim)
    flat = sides.reshape(2, -1, LANES)
    for k in range(n * dim):
        flat[0, k, 0], flat[1, k, 0] = down[ROOTS + k], across[ROOTS + k]
    _fill(sides, ring, edges, choice)
    norms, least, ends = np.zeros((2, LANES)), np.zeros((2, LANES)), np.zeros((2, LANES), np.intp)
    norms[0, 0], norms[1, 0] = down[NORM], across[NORM]
    open_ends(sides, edges, norms, least, ends)
    i, j, at = n, ends[1, 0] if open_end else n, 2 * n
    nodes = np.zeros((2 * n + 1, 2))
    while i or j:
        nodes[at, 0], nodes[at, 1], at = i, j, at - 1
        code = choice[(i * (n + 1) + j) * LANES] & CODE if i and j else (DOWN if i else ACROSS)
        i, j = i - _STEPS[code, 0], j - _STEPS[code, 1]
    return nodes[at:]


@jit
def align_turned(fixed: Floats, moved: Floats, starts: Indices, rotations: Floats) -> tuple[Floats, Floats]:
    """Warp each `moved[p]` onto `fixed[p]`, once for every trial start and rotation.

    Curves have the shape (dim + 1, segments), where the last row is the segments' shares
    of the time. Returns, along each trial's warp, the unrotated cross products and the phase's cosine.
    """
    pairs, trials = starts.shape
    dim, n = fixed.shape[1] - 1, fixed.shape[2]
    sides, ring, edges, choice = _workspace(n, dim)
    cross, cosines = np.zeros((pairs, trials, dim, dim)), np.zeros((pairs, trials))
    matched, turned, chord = np.zeros((dim, n)), np.zeros(n), _chord(n)
    for first in range(0, pairs * trials, LANES):
        count = min(LANES, pairs * trials - first)
        for lane in range(count):
            p, t = divmod(first + lane, trials)
            start = starts[p, t]
            for d in range(dim):
                turned[:] = 0.0
                for e in range(dim):
                    weight = rotations[p, t, d, e]
                    for k in range(n):
                        turned[k] += weight * moved[p, e, k]
                for k in range(n):
                    sides[0, d, k, lane] = fixed[p, d, k]
                    sides[1, d, k, lane] = turned[k + start if k + start < n else k + start - n]
        _fill(sides, ring, edges, choice)
        for lane in range(count):
            p, t = divmod(first + lane, trials)
            matched[:] = 0.0
            i = j = n
            spanned, own_time, other_time, last = 0, 0.0, 0.0, END
            while i and j:
                code = choice[(i * (n + 1) + j) * LANES + lane] & CODE
                for piece in range(_FIRST_PIECE[code], _FIRST_PIECE[code + 1]):
                    row, column = i - 1 - _PIECES[piece, 0], j - 1 - _PIECES[piece, 1] + starts[p, t]
                    column -= n if column >= n else 0
                    for d in range(dim):
                        matched[d, row] += _SHARES[piece] * _GAINS[code] * moved[p, d, column]
                if code > DOWN or code != last:
                    for k in range(i - _STEPS[code, 0], i):
                        spanned, own_time = spanned + 1, own_time + fixed[p, dim, k]
                    for k in range(j - _STEPS[code, 1] + starts[p, t], j + starts[p, t]):
                        spanned, other_time = spanned + 1, other_time + moved[p, dim, k - n if k >= n else k]
                i, j, last = i - _STEPS[code, 0], j - _STEPS[code, 1], code
                if spanned >= chord or not (i and j):
                    cosines[p, t] += sqrt(own_time * other_time)
                    spanned, own_time, other_time = 0, 0.0, 0.0
            for d in range(dim):
                for e in range(dim):
                    total = 0.0
                    for k in range(n):
                        total += fixed[p, d, k] * matched[e, k]
                    cross[p, t, d, e] = total
    return cross, cosines


@jit
def encode_steps(steps: Floats, width: int) -> Floats:
    """Encode a curve from its steps, of shape (segments, dim), leaving zeros up to `width`.

    >>> encode_steps(np.array([[9.0, 0], [0, 16]]), ROOTS + 4)[NORM:]  # the root of its length, then x's, then y's
    array([5. , 0.6, 0. , 0. , 0.8])
    """
    n, dim = steps.shape
    curve = np.zeros(width)
    lengths, total = np.zeros(n), 0.0
    for k in range(n):
        for d in range(dim):
            lengths[k] += steps[k, d] ** 2
        lengths[k] = sqrt(lengths[k])
        total += lengths[k]
    curve[KEY] = curve[NORM] = sqrt(total)
    for k in range(n):
        for d in range(dim):
            root = steps[k, d] / sqrt(lengths[k]) / curve[NORM] if lengths[k] else 0.0
            if abs(root) > 1e-15:  # smaller ones would give denormal products, which are slow
                curve[ROOTS + d * n + k] = root
                curve[KEY] += root * sqrt(2.0 + d * n + k)
    return curve


@jit
def encode_runs(steps: Floats, ends: Indices, n: int, width: int) -> Floats:
    """For each of `ends`, the `n` steps before it, encoded as a curve."""
    rows = np.zeros((len(ends), width))
    for row in range(len(ends)):
        curve = encode_steps(steps[ends[row] - n : ends[row]], width)
        for k in range(width):
            rows[row, k] = curve[k]
    return rows
