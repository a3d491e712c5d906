"""The dynamic programme behind every elastic distance: 16 pairs of curves at once, one to a SIMD lane.

A curve is its segments' root velocities, step / sqrt(|step|). A warp is a lattice path of coprime
steps and skips, and the best one has the largest inner product. That path does not depend on the
curves' sizes, so the lattice works on unit norms in float32 and no choice of units can overflow it.

An encoded curve is one float64 vector: a key, the norm, the unit root velocities coordinate by
coordinate, then whatever its geometry adds. Of each pair, the curve with the lower key runs down the
lattice and the other across. Distances are thus symmetric to the bit, even where warps tie.
"""

from collections.abc import Callable, Iterator
from fractions import Fraction
from itertools import pairwise
from math import acos, gcd, sqrt
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .jit import Floats, Indices, Singles, jit

KEY, NORM, ROOTS = 0, 1, 2  # indices in an encoded curve
AMPLITUDE, PHASE, AHEAD, BEHIND = range(4)  # columns of a row of distances

NO_MISFITS = np.zeros((0, 0))

LANES = 16
REACH = 4  # the steepest step: 4 segments of one curve against 1 of the other

# A step's code is its index, and rides in the last four bits of its score. One `max` then picks the
# score and the step together, and a tie goes to the higher code: the step nearest the identity.
# Code 0 ends a path. Codes 1 and 2 are the skips, in which a segment matches nothing.
_SLOPES = [(a, b) for a in range(1, REACH + 1) for b in range(1, REACH + 1) if gcd(a, b) == 1]
STEPS = [(0, 0), (0, 1), (1, 0), *sorted(_SLOPES, key=lambda step: (max(step), -min(step), step), reverse=True)]
_CODE, _MIDDLE, _SKIPS = 15, 8, 2
_BASE = 1 + _MIDDLE * 2.0**-23  # scores lie in [1, 2], where floats are evenly spaced
_OUTSIDE = -100.0
_CANCELS = 0.005  # a squared distance under this share of the energies is worked out again in float64


def _overlaps(a: int, b: int) -> Iterator[tuple[int, int, float]]:
    """(rows back, columns back, share of the step) for each pair of segments that a step crosses."""
    if a and b:
        cuts = sorted({Fraction(k, a) for k in range(a + 1)} | {Fraction(k, b) for k in range(b + 1)})
        for low, high in pairwise(cuts):
            yield int(low * a), int(low * b), float(high - low)


_STEPS = np.array(STEPS)
_GAINS = np.sqrt(_STEPS[:, 0] * _STEPS[:, 1])
_FIRST_PIECE = np.cumsum([0] + [len(list(_overlaps(*step))) for step in STEPS])
_PIECES = np.array([piece[:2] for step in STEPS for piece in _overlaps(*step)])
_SHARES = np.array([piece[2] for step in STEPS for piece in _overlaps(*step)])


class _Vectors:
    """Writes LLVM code on arrays of LANES-wide vectors. Numba's own vectoriser cannot find this shape."""

    floats = ir.VectorType(ir.FloatType(), LANES)
    ints = ir.VectorType(ir.IntType(32), LANES)
    octets = ir.VectorType(ir.IntType(8), LANES)

    def __init__(self, builder: Any) -> None:
        self.builder = builder

    def at(self, base: Any, index: Any) -> Any:
        return self.builder.gep(base, [cgutils.intp_t(index) if isinstance(index, int) else index])

    def load(self, base: Any, index: Any) -> Any:
        return self.builder.load(self.at(base, index), align=4)

    def store(self, value: Any, base: Any, index: Any) -> None:
        self.builder.store(value, self.at(base, index), align=1)

    def constant(self, value: float) -> Any:
        return self.floats([value] * LANES)

    def multiply_add(self, x: Any, y: Any, total: Any) -> Any:
        kind = ir.FunctionType(self.floats, [self.floats] * 3)
        fused = cgutils.get_or_insert_function(self.builder.module, kind, f"llvm.fmuladd.v{LANES}f32")
        return self.builder.call(fused, [x, y, total])

    def stamp(self, value: Any, code: int) -> Any:
        bits = self.builder.and_(self.builder.bitcast(value, self.ints), self.ints([~_CODE] * LANES))
        return self.builder.bitcast(self.builder.or_(bits, self.ints([code] * LANES)), self.floats)

    def larger(self, x: Any, y: Any) -> Any:
        """The winner is always positive, and positive floats order as integers, whose `max` is quicker."""
        x, y = (self.builder.bitcast(value, self.ints) for value in (x, y))
        return self.builder.bitcast(self.builder.select(self.builder.icmp_signed(">", x, y), x, y), self.floats)


def _best_step(v: _Vectors, score: Callable[[int, int], Any], product: Callable[[int, int], Any]) -> Any:
    """One cell: the best stamped score over all steps, given the cells behind it."""
    best = None
    for code, (a, b) in reversed(list(enumerate(STEPS))[1:]):  # the cell just filled is needed last
        total = score(a, b)
        if min(a, b) == 1:  # equal weights, and LLVM shares the running sums between such steps
            run = product(0, 0)
            for rows, columns, _ in list(_overlaps(a, b))[1:]:
                run = v.builder.fadd(run, product(rows, columns))
            total = v.multiply_add(run, v.constant(1 / sqrt(a * b)), total)
        else:
            for rows, columns, share in _overlaps(a, b):
                total = v.multiply_add(product(rows, columns), v.constant(share * sqrt(a * b)), total)
        total = v.stamp(total, code)
        best = total if best is None else v.larger(total, best)
    return best


@intrinsic  # type: ignore[untyped-decorator]
def _fill(typing_context: Any, sides: Any, ring: Any, edges: Any, choice: Any) -> Any:
    """Fill the lattice of `sides`: each cell's step into `choice`, the last column and row into `edges`.

    Only REACH + 1 rows of scores and products are kept, in `ring`, so that they stay in the first cache.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        v, intp = _Vectors(builder), cgutils.intp_t
        arrays = [
            context.make_array(kind)(context, builder, arg) for kind, arg in zip(signature.args, args, strict=True)
        ]
        down, ring, edges = (builder.bitcast(array.data, v.floats.as_pointer()) for array in arrays[:3])
        choice = builder.bitcast(arrays[3].data, v.octets.as_pointer())
        _, dim, n, _ = cgutils.unpack_tuple(builder, arrays[0].shape)
        across = v.at(down, builder.mul(dim, n))
        width, base = builder.add(n, intp(1)), v.constant(_BASE)
        stride = builder.mul(builder.add(n, intp(REACH)), intp(2))  # a cell is its score, then its product

        def ring_row(i: Any, back: int) -> Any:
            turn = builder.urem(builder.add(i, intp(REACH + 1 - back)), intp(REACH + 1))
            return v.at(v.at(ring, builder.mul(turn, stride)), 2 * (REACH - 1))

        def twice(j: Any) -> Any:
            return builder.add(j, j)

        for back in range(REACH):
            row = ring_row(intp(0), back)
            with cgutils.for_range(builder, width) as j:
                v.store(v.constant(_OUTSIDE) if back else base, row, twice(j.index))

        def sweep(i: Any, more_dimensions: bool) -> None:
            rows = [ring_row(builder.add(i, intp(1)), back) for back in range(REACH + 1)]
            steps = v.at(choice, builder.mul(builder.add(i, intp(1)), width))
            x, y = v.load(down, i), v.load(down, builder.add(n, i))
            v.store(base, rows[0], 0)
            left = cgutils.alloca_once_value(builder, base)
            with cgutils.for_range(builder, n) as loop:
                j = loop.index
                cells = [v.at(v.at(row, 2), twice(j)) for row in rows]
                here = builder.fmul(x, v.load(across, j))
                here = v.multiply_add(y, v.load(v.at(across, n), j), here)
                if more_dimensions:
                    total = cgutils.alloca_once_value(builder, here)
                    with cgutils.for_range(builder, dim, start=intp(2)) as d:
                        start = builder.mul(d.index, n)
                        pair = v.load(v.at(down, start), i), v.load(v.at(across, start), j)
                        builder.store(v.multiply_add(*pair, builder.load(total)), total)
                    here = builder.load(total)
                best = _best_step(
                    v,
                    lambda a, b: builder.load(left) if (a, b) == (0, 1) else v.load(cells[a], -2 * b),
                    lambda a, b: here if (a, b) == (0, 0) else v.load(cells[a], 1 - 2 * b),
                )
                builder.store(v.stamp(best, _MIDDLE), left)  # the middle of the last bits: rounding, unbiased
                v.store(builder.load(left), cells[0], 0)
                v.store(here, cells[0], 1)
                v.store(builder.trunc(builder.bitcast(best, v.ints), v.octets), v.at(steps, 1), j)
            v.store(builder.fsub(builder.load(left), base), edges, i)

        with builder.if_else(builder.icmp_signed(">", dim, intp(2))) as branches:
            for branch, more_dimensions in zip(branches, (True, False), strict=True):
                with branch, cgutils.for_range(builder, n) as i:
                    sweep(i.index, more_dimensions)
        last = v.at(ring_row(n, 0), 2)
        with cgutils.for_range(builder, n) as j:
            v.store(builder.fsub(v.load(last, twice(j.index)), base), v.at(edges, n), j.index)

    return types.void(sides, ring, edges, choice), emit


@jit
def _workspace(n: int, dim: int) -> tuple[Singles, Singles, Singles, Any]:
    """The arguments of `_fill`, on cache-line boundaries. A function gets a second coordinate of zeros."""
    dim = max(dim, 2)
    first = 2 * dim * n * LANES
    second = first + (REACH + 1) * (n + REACH) * 2 * LANES
    third = second + 2 * n * LANES
    raw = np.zeros(third + LANES, np.float32)
    raw = raw[-np.intp(raw.ctypes.data // 4) % LANES :]
    for cell in range(first, second, 2 * LANES):
        for lane in range(LANES):
            raw[cell + lane] = _OUTSIDE
    sides, edges = raw[:first].reshape(2, dim, n, LANES), raw[second:third].reshape(2, n, LANES)
    return sides, raw[first:second], edges, np.zeros((n + 1) * (n + 1) * LANES, np.uint8)


@jit
def _retrace(
    down: Floats, across: Floats, n: int, dim: int, choice: Any, lane: int, i: int, j: int, misfit: Floats
) -> float:
    """The squared distance along a lane's path to cell (i, j), in float64 and with no cancellation.

    `misfit` gets each segment's part of it, for the curve that runs down.
    """
    misfit[:] = 0.0
    while i or j:
        code = choice[(i * (n + 1) + j) * LANES + lane] & _CODE if i and j else (2 if i else 1)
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
def _cosines(choice: Any, n: int, back: Any, walk: Any, cosines: Floats) -> None:
    """The integral of the root slope of every lane's warp. The lanes walk in step, to overlap their loads."""
    chord, moving = _chord(n), np.intp(1)
    at, codes, rows, columns = walk[0], walk[1], walk[2], walk[3]
    for lane in range(LANES):
        at[lane], cosines[lane] = (n * (n + 1) + n) * LANES + lane, 0.0
    while moving:
        moving = np.intp(0)
        for lane in range(LANES):
            code = np.uint8(choice[at[lane]] & _CODE)
            at[lane] -= back[code]
            counts = (code > _SKIPS) | (code != codes[lane])
            rows[lane] += _STEPS[code, 0] * counts
            columns[lane] += _STEPS[code, 1] * counts
            codes[lane] = code
            moving |= np.intp(code)
        for lane in range(LANES):
            ends = (rows[lane] + columns[lane] >= chord) | (codes[lane] == 0)
            cosines[lane] += sqrt(np.float32(rows[lane] * columns[lane] * ends))
            rows[lane] *= not ends
            columns[lane] *= not ends


@jit
def _open_ends(sides: Singles, edges: Singles, norms: Floats, least: Floats, ends: Any, energy: Floats) -> None:
    """For each side, its best beginning against the whole of the other: the squared distance and the length."""
    for side in range(2):
        for lane in range(LANES):
            least[side, lane], energy[lane] = np.inf, 0.0
        for k in range(sides.shape[2]):
            for d in range(sides.shape[1]):
                for lane in range(LANES):
                    energy[lane] += sides[side, d, k, lane] ** 2
            for lane in range(LANES):
                cut, whole = norms[side, lane], norms[1 - side, lane]
                squared = whole * whole + cut * (cut * energy[lane] - 2 * whole * edges[side, k, lane])
                better = squared <= least[side, lane]
                ends[side, lane] = k + 1 if better else ends[side, lane]
                least[side, lane] = squared if better else least[side, lane]


@jit
def align_row(curve: Floats, bank: Floats, members: Indices, n: int, dim: int, misfits: Floats, spared: int) -> Singles:
    """Distances from `curve` to each of `bank[members]`, in the columns AMPLITUDE, PHASE, AHEAD and BEHIND.

    AHEAD is the open-end distance from the curve to the member, and BEHIND the reverse. If `misfits`
    has a row for each member, it gets each of the curve's segments' part in the square of AHEAD.
    Of two curves that are both marked at the index `spared`, only the phase is wanted to its last digits.

    A run east differs from one that then turns north, but is exactly how that one began:

    >>> east, turn = (encode_steps(np.array(steps), ROOTS + 4) for steps in ([[0.5, 0], [0.5, 0]], [[1.0, 0], [0, 1]]))
    >>> align_row(east, turn[None], np.arange(1), 2, 2, NO_MISFITS, 0)[0, [AMPLITUDE, AHEAD]].round(3)
    array([1., 0.], dtype=float32)
    """
    sides, ring, edges, choice = _workspace(n, dim)
    out = np.empty((len(members), 4), np.float32)
    norms, least, ends = np.zeros((2, LANES)), np.zeros((2, LANES)), np.zeros((2, LANES), np.intp)
    own_side, walk, back = np.zeros(LANES, np.int32), np.zeros((4, LANES), np.uint32), np.zeros(len(_STEPS), np.uint32)
    cosines, misfit = np.zeros(LANES), np.zeros(n)
    for code in range(len(_STEPS)):
        back[code] = (_STEPS[code, 0] * (n + 1) + _STEPS[code, 1]) * LANES
    flat = sides.reshape(2, -1, LANES)
    for start in range(0, len(members), LANES):
        count = min(LANES, len(members) - start)
        for lane in range(count):
            member = members[start + lane]
            side = 1 if bank[member, KEY] < curve[KEY] and not len(misfits) else 0
            own_side[lane], norms[side, lane], norms[1 - side, lane] = side, curve[NORM], bank[member, NORM]
            for k in range(n * dim):
                flat[1, k, lane] = bank[member, ROOTS + k]
        for k in range(n * dim):
            own = np.float32(curve[ROOTS + k])
            for lane in range(LANES):
                other = flat[1, k, lane]
                flat[0, k, lane] = other if own_side[lane] else own
                flat[1, k, lane] = own if own_side[lane] else other
        _fill(sides, ring, edges, choice)
        _open_ends(sides, edges, norms, least, ends, cosines)
        _cosines(choice, n, back, walk, cosines)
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
            out[index, PHASE] = acos(min(cosine, 1.0))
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
    _open_ends(sides, edges, norms, least, ends, np.zeros(LANES))
    i, j, at = n, ends[1, 0] if open_end else n, 2 * n
    nodes = np.zeros((2 * n + 1, 2))
    while i or j:
        nodes[at, 0], nodes[at, 1], at = i, j, at - 1
        code = choice[(i * (n + 1) + j) * LANES] & _CODE if i and j else (2 if i else 1)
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
            spanned, own_time, other_time, last = 0, 0.0, 0.0, 0
            while i and j:
                code = choice[(i * (n + 1) + j) * LANES + lane] & _CODE
                for piece in range(_FIRST_PIECE[code], _FIRST_PIECE[code + 1]):
                    row, column = i - 1 - _PIECES[piece, 0], j - 1 - _PIECES[piece, 1] + starts[p, t]
                    column -= n if column >= n else 0
                    for d in range(dim):
                        matched[d, row] += _SHARES[piece] * _GAINS[code] * moved[p, d, column]
                if code > _SKIPS or code != last:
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
