"""Align encoded curves: find the best warp between two of them, and the distances that follow from it.

A warp is a change of timing that matches the segments of one curve with those of another, in order. The best warp
maximises the inner product of the two curves' SRVFs (see `srvf`). It is a path through the lattice of the dynamic
programme (see `lattice`). This module loads curves into the lattice and follows the paths back.

The best path does not depend on the curves' sizes. The lattice therefore works on SRVFs of unit norm in float32,
and no choice of units can overflow it.

Of each pair, the curve with the lower key runs down the rows of the lattice, and the other runs across the columns.
Distances are thus symmetric to the last bit, even where two warps are equally good.

Throughout this module, `n` is the number of segments in a curve and `dim` is the number of its coordinates.
"""

from math import acos, sqrt
from typing import Any

import numpy as np

from .jit import Floats, Indices, Singles, jit
from .lattice import ACROSS, CODE_MASK, DOWN, END, LANES, MAX_STEP, STEPS, fill_scores, fill_steps, overlaps
from .simd import find_open_ends, integrate_root_slopes, load_lanes
from .srvf import KEY, NORM, SRVF_START

# The columns of a row of distances, which compares one curve with several references:
#   AMPLITUDE  The distance between the SRVFs after the best warp, which measures the difference in shape.
#   PHASE      The distance of that warp from the identity, in radians, which measures the difference in timing.
#   AHEAD      The open-end distance: the amplitude distance from the whole curve to the reference's best beginning.
#   BEHIND     The reverse: the amplitude distance from the whole reference to the curve's best beginning.
AMPLITUDE, PHASE, AHEAD, BEHIND = range(4)

NO_MISFITS = np.zeros((0, 0))  # Callers of `align_row` pass this when they want no misfits.

# A squared distance is a difference of large terms. If it is under this share of the sum of the squared norms, then
# too many float32 digits have cancelled, and it is computed again in float64.
_CANCELLATION = 0.005

# The lattice's steps as arrays, for compiled code. A step's code indexes the first three. The step crosses the
# overlaps from _FIRST_OVERLAP[code] up to _FIRST_OVERLAP[code + 1], which index the last two. See `overlaps`.
STEP_SIZES = np.array(STEPS)
_STEP_WEIGHTS = np.sqrt(STEP_SIZES[:, 0] * STEP_SIZES[:, 1])
_FIRST_OVERLAP = np.cumsum([0] + [len(list(overlaps(*step))) for step in STEPS])
_OVERLAP_OFFSETS = np.array([(rows, columns) for step in STEPS for rows, columns, _ in overlaps(*step)])
_OVERLAP_SHARES = np.array([share for step in STEPS for _, _, share in overlaps(*step)])


@jit
def workspace(n: int, dim: int) -> tuple[Singles, Singles, Singles, Any]:
    """Allocate the four arguments of `fill_steps`, each on a cache-line boundary.

    The lattice needs at least two coordinates, so a real-valued function gets a second coordinate of zeros.
    """
    dim = max(dim, 2)
    sides_end = 2 * dim * n * LANES
    edges_end = sides_end + 2 * n * LANES
    ring_end = edges_end + (MAX_STEP + 1) * (n + MAX_STEP) * 2 * LANES
    codes_end = ring_end + (n + 1) * (n + 1) * LANES
    memory = np.empty(codes_end + LANES, np.float32)
    memory = memory[-np.intp(memory.ctypes.data // 4) % LANES :]
    for k in range(sides_end):
        memory[k] = 0
    codes = memory[ring_end:codes_end].view(np.int32)
    for k in range(n + 1):  # A path that is followed backwards ends at the first row or the first column.
        for lane in range(LANES):
            codes[k * LANES + lane] = codes[k * (n + 1) * LANES + lane] = END
    sides = memory[:sides_end].reshape(2, dim, n, LANES)
    edges = memory[sides_end:edges_end].reshape(2, n, LANES)
    return sides, memory[edges_end:ring_end], edges, codes


@jit
def fill_with_codes(sides: Singles, ring: Singles, edges: Singles, codes: Any) -> None:
    """Call `fill_steps`. Its long code is generated at each call site, so this wrapper has it compiled only once."""
    fill_steps(sides, ring, edges, codes)


@jit
def _retrace(
    down: Floats, across: Floats, n: int, dim: int, codes: Any, lane: int, i: int, j: int, misfit: Floats
) -> float:
    """Return the squared distance along one lane's best path to cell (i, j).

    The result is a float64 sum of squares, so no digits cancel. `misfit` receives the part that each segment of the
    curve `down` contributes.
    """
    misfit[:] = 0.0
    while i or j:
        code = DOWN if i else ACROSS  # On the border, only skips lead to the origin.
        if i and j:
            code = codes[(i * (n + 1) + j) * LANES + lane] & CODE_MASK
        step_rows = STEP_SIZES[code, 0]
        step_columns = STEP_SIZES[code, 1]
        for d in range(dim):
            base = SRVF_START + d * n - 1  # Adding a row or a column to this gives the index of its segment.
            if step_columns == 0:
                misfit[i - 1] += (down[NORM] * down[base + i]) ** 2
            elif step_rows == 0:
                misfit[max(i - 1, 0)] += (across[NORM] * across[base + j]) ** 2
            for overlap in range(_FIRST_OVERLAP[code], _FIRST_OVERLAP[code + 1]):
                row = i - _OVERLAP_OFFSETS[overlap, 0]
                column = j - _OVERLAP_OFFSETS[overlap, 1]
                down_value = down[NORM] * down[base + row] * sqrt(step_rows)
                across_value = across[NORM] * across[base + column] * sqrt(step_columns)
                gap = down_value - across_value
                misfit[row - 1] += _OVERLAP_SHARES[overlap] * gap * gap
        i -= step_rows
        j -= step_columns
    total = 0.0
    for part in misfit:
        total += part
    return total


@jit
def _chord_span(n: int) -> int:
    """Return the least number of rows plus columns that one chord of a path spans.

    A path follows a gentle warp as a staircase, whose slopes would double a small phase distance. The phase is
    therefore measured along straight chords of about sqrt(n) segments, which tend to the true warp as n grows.
    A single skip is part of the staircase too. Further skips in the same direction are a real pause, and they stay
    out of the chord.
    """
    return 2 * int(sqrt(n))


@jit
def _load_batch(
    curve: Floats,
    bank: Floats,
    references: Indices,
    srvf_size: int,
    may_swap: bool,
    flat_sides: Singles,
    norms: Floats,
    curve_sides: Any,
) -> None:
    """Pair `curve` with up to LANES references, one in each lane. Spare lanes repeat the last reference.

    The SRVFs go into `flat_sides` and their norms into `norms`. `curve_sides` receives the side that `curve` takes
    in each lane: 0 if it runs down, and 1 if it runs across. Without `may_swap` it always runs down.
    """
    bank_rows = np.empty(LANES, np.intp)
    for lane in range(LANES):
        row = references[min(lane, len(references) - 1)]
        bank_rows[lane] = row
        side = 1 if bank[row, KEY] < curve[KEY] and may_swap else 0
        curve_sides[lane] = side
        norms[side, lane] = curve[NORM]
        norms[1 - side, lane] = bank[row, NORM]
    load_lanes(curve[: SRVF_START + srvf_size], bank, bank_rows, curve_sides, SRVF_START, flat_sides)


@jit
def align_row(
    curve: Floats, bank: Floats, references: Indices, n: int, dim: int, misfits: Floats, exact_flag: int, phase: bool
) -> Singles:
    """Return the distances from one encoded curve to each of `bank[references]`.

    Parameters
    ----------
    curve : ndarray
        The encoded curve.
    bank : ndarray
        Encoded curves, one in each row.
    references : ndarray of int
        The rows of the bank to compare the curve with.
    n, dim : int
        The number of segments and of coordinates in every curve.
    misfits : ndarray of shape (len(references), n), or NO_MISFITS
        For each reference, this receives the part that each of the curve's segments contributes to the square of
        the AHEAD distance.
    exact_flag : int
        The index of a flag in the encoded curves, or 0 if they have none. If both curves of a pair have the flag
        set, then the caller computes their amplitude distances by an exact method of its own. Only their phase
        distance is then needed to its last digits.
    phase : bool
        Whether to compute the phase distance, which takes longer. Without it that column is NaN, and the other
        columns are the same.

    Returns
    -------
    ndarray of shape (len(references), 4)
        The columns AMPLITUDE, PHASE, AHEAD and BEHIND, in float32.

    Examples
    --------
    A run to the east differs from a run that then turns north, but it is exactly how that second run began:

    >>> from stormdepth.core.kernel.srvf import encode_steps
    >>> east = encode_steps(np.array([[0.5, 0], [0.5, 0]]), SRVF_START + 4)
    >>> turn = encode_steps(np.array([[1.0, 0], [0, 1]]), SRVF_START + 4)
    >>> align_row(east, turn[None], np.arange(1), 2, 2, NO_MISFITS, 0, False)[0, [AMPLITUDE, AHEAD]].round(3)
    array([1., 0.], dtype=float32)
    """
    sides, ring, edges, codes = workspace(n, dim)
    distances = np.empty((len(references), 4), np.float32)
    flat_sides = sides.reshape(2, -1, LANES)
    norms = np.zeros((2, LANES))
    open_squares = np.zeros((2, LANES))
    open_lengths = np.zeros((2, LANES), np.intp)
    curve_sides = np.zeros(LANES, np.int32)
    slope_integrals = np.full(LANES, np.nan)
    misfit = np.zeros(n)
    retraced = len(misfits) > 0
    for start in range(0, len(references), LANES):
        count = min(LANES, len(references) - start)
        batch = references[start : start + count]
        _load_batch(curve, bank, batch, n * dim, not len(misfits), flat_sides, norms, curve_sides)
        # Very close pairs are retraced, which needs the step codes. If the last batch had such a pair, then this
        # batch may well have one too, and recording the codes at once is quicker than filling the lattice twice.
        has_codes = retraced or phase
        retraced = False
        if has_codes:
            fill_with_codes(sides, ring, edges, codes)
        else:
            fill_scores(sides, ring, edges)
        find_open_ends(sides, edges, norms, open_squares, open_lengths)
        if phase:
            integrate_root_slopes(codes, n, _chord_span(n), slope_integrals)
        for lane in range(count):
            index = start + lane
            side = curve_sides[lane]
            down_norm = norms[0, lane]
            across_norm = norms[1, lane]
            squared_norms = down_norm * down_norm + across_norm * across_norm
            squared = squared_norms - 2 * down_norm * across_norm * edges[0, n - 1, lane]
            cosine = slope_integrals[lane] / n
            unreliable_below = _CANCELLATION * squared_norms
            if min(squared, open_squares[0, lane], open_squares[1, lane]) < unreliable_below or len(misfits):
                reference = bank[references[index]]
                down = reference if side else curve
                across = curve if side else reference
                unwarped = 0.0  # This becomes the squared distance under the identity warp.
                for k in range(SRVF_START, SRVF_START + n * dim):
                    unwarped += (down_norm * down[k] - across_norm * across[k]) ** 2
                # A flagged pair needs precise distances only to tell whether the identity is its best warp.
                both_flagged = exact_flag != 0 and curve[exact_flag] != 0 and reference[exact_flag] != 0
                float32_will_do = both_flagged and unwarped > squared + unreliable_below / 50
                squared = max(squared, 0)
                open_squares[0, lane] = max(open_squares[0, lane], 0)
                open_squares[1, lane] = max(open_squares[1, lane], 0)
                if not float32_will_do:
                    if not has_codes:
                        fill_with_codes(sides, ring, edges, codes)
                    has_codes = True
                    retraced = True
                    # Path 0 joins the whole curves. Path 1 cuts `down` short, and path 2 cuts `across` short.
                    # Path 2 comes last, so `misfit` is left with the parts of the AHEAD distance.
                    for path in range(3):
                        i = open_lengths[0, lane] if path == 1 else n
                        j = open_lengths[1, lane] if path == 2 else n
                        precise = _retrace(down, across, n, dim, codes, lane, i, j, misfit)
                        if path:
                            open_squares[path - 1, lane] = precise
                        else:
                            squared = precise
                if len(misfits):
                    for k in range(n):
                        misfits[index, k] = misfit[k]
                if unwarped <= squared:
                    squared = unwarped
                    cosine = 1.0
            distances[index, AMPLITUDE] = sqrt(squared)
            distances[index, PHASE] = acos(min(cosine, 1.0)) if phase else np.nan
            distances[index, AHEAD] = sqrt(min(open_squares[1 - side, lane], squared))
            distances[index, BEHIND] = sqrt(min(open_squares[side, lane], squared))
    return distances


@jit
def warp_path(down: Floats, across: Floats, n: int, dim: int, open_end: bool) -> Floats:
    """Return the best warp between two encoded curves, as the corners of its path.

    Parameters
    ----------
    down, across : ndarray
        The encoded curves.
    n, dim : int
        The number of segments and of coordinates in each curve.
    open_end : bool
        Whether to match all of `down` with the best beginning of `across`, instead of with all of `across`.

    Returns
    -------
    ndarray of shape (corners, 2)
        For each corner from (0, 0) on, the number of segments that the path has passed in `down` and in `across`.

    Examples
    --------
    >>> from stormdepth.core.kernel.srvf import encode_steps
    >>> early = encode_steps(np.c_[[2.0, -1, -1]], SRVF_START + 3)
    >>> late = encode_steps(np.c_[[1.0, 1, -2]], SRVF_START + 3)
    >>> warp_path(early, late, 3, 1, False).tolist()
    [[0.0, 0.0], [1.0, 2.0], [3.0, 3.0]]
    """
    sides, ring, edges, codes = workspace(n, dim)
    flat_sides = sides.reshape(2, -1, LANES)
    for k in range(n * dim):  # There is only one pair, so only lane 0 is used.
        flat_sides[0, k, 0] = down[SRVF_START + k]
        flat_sides[1, k, 0] = across[SRVF_START + k]
    fill_with_codes(sides, ring, edges, codes)
    norms = np.zeros((2, LANES))
    open_squares = np.zeros((2, LANES))
    open_lengths = np.zeros((2, LANES), np.intp)
    norms[0, 0] = down[NORM]
    norms[1, 0] = across[NORM]
    find_open_ends(sides, edges, norms, open_squares, open_lengths)
    i = n
    j = open_lengths[1, 0] if open_end else n
    position = 2 * n  # The path is followed backwards, so the corners are written from the last to the first.
    corners = np.zeros((2 * n + 1, 2))
    while i or j:
        corners[position, 0] = i
        corners[position, 1] = j
        position -= 1
        code = DOWN if i else ACROSS  # On the border, only skips lead to the origin.
        if i and j:
            code = codes[(i * (n + 1) + j) * LANES] & CODE_MASK
        i -= STEP_SIZES[code, 0]
        j -= STEP_SIZES[code, 1]
    return corners[position:]


@jit
def align_rotated(fixed: Floats, moved: Floats, starts: Indices, rotations: Floats) -> tuple[Floats, Floats]:
    """Warp each `moved[pair]` onto `fixed[pair]`, once for each of several trial starts and rotations.

    Parameters
    ----------
    fixed, moved : ndarray of shape (pairs, dim + 1, n)
        Each curve's SRVF of unit norm, followed by a row that holds each segment's share of the curve's time.
    starts : ndarray of shape (pairs, trials)
        The segment at which the moved curve starts in each trial. The segments before it are moved to the end.
    rotations : ndarray of shape (pairs, trials, dim, dim)
        The rotation that is applied to the moved curve in each trial.

    Returns
    -------
    cross : ndarray of shape (pairs, trials, dim, dim)
        The inner products of each coordinate of the fixed curve with each coordinate of the warped but unrotated
        moved curve. The best rotation for the trial's warp follows from this matrix.
    cosines : ndarray of shape (pairs, trials)
        The cosine of the phase distance under each trial's warp.
    """
    pairs, trials = starts.shape
    dim = fixed.shape[1] - 1
    n = fixed.shape[2]
    sides, ring, edges, codes = workspace(n, dim)
    cross = np.zeros((pairs, trials, dim, dim))
    cosines = np.zeros((pairs, trials))
    warped = np.zeros((dim, n))
    rotated = np.zeros(n)
    chord_span = _chord_span(n)
    for first in range(0, pairs * trials, LANES):
        count = min(LANES, pairs * trials - first)
        for lane in range(count):
            pair, trial = divmod(first + lane, trials)
            start = starts[pair, trial]
            for d in range(dim):
                rotated[:] = 0.0
                for e in range(dim):
                    weight = rotations[pair, trial, d, e]
                    for k in range(n):
                        rotated[k] += weight * moved[pair, e, k]
                for k in range(n):
                    sides[0, d, k, lane] = fixed[pair, d, k]
                    sides[1, d, k, lane] = rotated[k + start if k + start < n else k + start - n]
        fill_with_codes(sides, ring, edges, codes)
        for lane in range(count):
            pair, trial = divmod(first + lane, trials)
            warped[:] = 0.0
            i = j = n
            spanned = 0  # This and the two times are totals over the current chord.
            fixed_time = moved_time = 0.0
            last_code = END
            while i and j:
                code = codes[(i * (n + 1) + j) * LANES + lane] & CODE_MASK
                for overlap in range(_FIRST_OVERLAP[code], _FIRST_OVERLAP[code + 1]):
                    row = i - 1 - _OVERLAP_OFFSETS[overlap, 0]
                    column = j - 1 - _OVERLAP_OFFSETS[overlap, 1] + starts[pair, trial]
                    column -= n if column >= n else 0
                    for d in range(dim):
                        warped[d, row] += _OVERLAP_SHARES[overlap] * _STEP_WEIGHTS[code] * moved[pair, d, column]
                if code > DOWN or code != last_code:  # A repeated skip is a pause, which stays out of the chord.
                    for k in range(i - STEP_SIZES[code, 0], i):
                        spanned += 1
                        fixed_time += fixed[pair, dim, k]
                    for k in range(j - STEP_SIZES[code, 1] + starts[pair, trial], j + starts[pair, trial]):
                        spanned += 1
                        moved_time += moved[pair, dim, k - n if k >= n else k]
                i -= STEP_SIZES[code, 0]
                j -= STEP_SIZES[code, 1]
                last_code = code
                if spanned >= chord_span or not (i and j):
                    cosines[pair, trial] += sqrt(fixed_time * moved_time)
                    spanned = 0
                    fixed_time = moved_time = 0.0
            for d in range(dim):
                for e in range(dim):
                    total = 0.0
                    for k in range(n):
                        total += fixed[pair, d, k] * warped[e, k]
                    cross[pair, trial, d, e] = total
    return cross, cosines
