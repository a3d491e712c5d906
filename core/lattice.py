"""The lattice's steps, and the machine code that fills it: 16 pairs of curves at once, one to a SIMD lane.

Numba's own vectoriser cannot find these shapes, so they are written as LLVM code. A lattice is filled with
or without noting each cell's step. Its scores are the same to the bit either way, and on every width of vector.
"""

from collections.abc import Callable, Iterator
from fractions import Fraction
from itertools import pairwise
from math import gcd, sqrt
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 16
REACH = 4  # the steepest step: 4 segments of one curve against 1 of the other

# A step's code is its index, and rides in the last four bits of its score. One `max` then picks the
# score and the step together, and a tie goes to the higher code: the step nearest the identity.
# Code 0 ends a path. Codes 1 and 2 are the skips, in which a segment matches nothing.
_SLOPES = [(a, b) for a in range(1, REACH + 1) for b in range(1, REACH + 1) if gcd(a, b) == 1]
_BY_MERIT = sorted(_SLOPES, key=lambda step: (max(step), -min(step), step), reverse=True)
STEPS = [(0, 0), (0, 1), (1, 0), (0, 0), (0, 0), *_BY_MERIT]  # two are spare: the last code needs no mask
CODE, SKIPS, _MIDDLE = 15, 2, 8
_BASE = 1 + _MIDDLE * 2.0**-23  # scores lie in [1, 2], where floats are evenly spaced
_OUTSIDE = -100.0

_EVERY_STEP = [step for step in reversed(STEPS) if any(step)]  # the cell just filled is needed last
# Without AVX-512 a cell's weights and products do not fit in the registers, so a row is swept three times.
_PASSES = [(3, 4), (4, 3)], [(2, 3), (3, 2), (2, 1), (3, 1), (4, 1)], [(1, 2), (1, 3), (1, 4), (1, 1), (1, 0), (0, 1)]

Behind = Callable[[int, int], Any]  # a value in the cell so many rows and columns back
intp = cgutils.intp_t


def overlaps(a: int, b: int) -> Iterator[tuple[int, int, float]]:
    """(rows back, columns back, share of the step) for each pair of segments that a step crosses."""
    if a and b:
        cuts = sorted({Fraction(k, a) for k in range(a + 1)} | {Fraction(k, b) for k in range(b + 1)})
        for low, high in pairwise(cuts):
            yield int(low * a), int(low * b), float(high - low)


class Vectors:
    """Writes code on arrays of vectors."""

    def __init__(self, builder: Any) -> None:
        self.builder = builder
        self.floats, self.doubles = (ir.VectorType(kind, LANES) for kind in (ir.FloatType(), ir.DoubleType()))
        self.ints, self.octets, self.indices = (ir.VectorType(ir.IntType(bits), LANES) for bits in (32, 8, intp.width))

    def of(self, array: Any, kind: Any) -> Any:
        return self.builder.bitcast(array.data, kind.as_pointer())

    def at(self, base: Any, index: Any) -> Any:
        return self.builder.gep(base, [intp(index) if isinstance(index, int) else index])

    def load(self, base: Any, index: Any) -> Any:
        return self.builder.load(self.at(base, index), align=4)

    def store(self, value: Any, base: Any, index: Any) -> None:
        self.builder.store(value, self.at(base, index), align=1)

    def constant(self, value: float, kind: Any = None) -> Any:
        return (kind or self.floats)([value] * LANES)

    def multiply_add(self, x: Any, y: Any, total: Any) -> Any:
        kind = ir.FunctionType(self.floats, [self.floats] * 3)
        fused = cgutils.get_or_insert_function(self.builder.module, kind, f"llvm.fmuladd.v{LANES}f32")
        return self.builder.call(fused, [x, y, total])

    def stamp(self, value: Any, code: int, from_middle: bool = False) -> Any:
        bits = self.builder.bitcast(value, self.ints)
        if from_middle:
            bits = self.builder.xor(bits, self.constant(_MIDDLE ^ code, self.ints))
        else:
            bits = self.builder.and_(bits, self.constant(~CODE, self.ints))
            bits = self.builder.or_(bits, self.constant(code, self.ints))
        return self.builder.bitcast(bits, self.floats)

    def larger(self, x: Any, y: Any) -> Any:
        """The winner is always positive, and positive floats order as integers, whose `max` is quicker."""
        x, y = (self.builder.bitcast(value, self.ints) for value in (x, y))
        return self.builder.bitcast(self.builder.select(self.builder.icmp_signed(">", x, y), x, y), self.floats)


def _arrays(context: Any, builder: Any, kinds: Any, args: Any) -> list[Any]:
    return [context.make_array(kind)(context, builder, arg) for kind, arg in zip(kinds, args, strict=True)]


def _is_wide(context: Any) -> bool:
    return "+avx512f" in context.codegen().magic_tuple()[2]


def _best_step(v: Vectors, steps: Any, best: Any, score: Behind, product: Behind, coded: bool) -> Any:
    """One cell: the best score over some steps and the `best` so far. If `coded`, it is stamped with its step."""
    for a, b in steps:
        total = score(a, b)
        if min(a, b) == 1:  # equal weights, and LLVM shares the running sums between such steps
            run = product(0, 0)
            for rows, columns, _ in list(overlaps(a, b))[1:]:
                run = v.builder.fadd(run, product(rows, columns))
            total = v.multiply_add(run, v.constant(1 / sqrt(a * b)), total)
        else:
            for rows, columns, share in overlaps(a, b):
                total = v.multiply_add(product(rows, columns), v.constant(share * sqrt(a * b)), total)
        if coded:
            total = v.stamp(total, STEPS.index((a, b)), from_middle=not (a and b))
        best = total if best is None else v.larger(total, best)
    return best


class _Fill:
    """Writes the code that fills one lattice. A cell is its score and then its product."""

    def __init__(self, context: Any, builder: Any, signature: Any, args: Any) -> None:
        self.builder, v = builder, Vectors(builder)
        sides, ring, edges, *choice = _arrays(context, builder, signature.args, args)
        self.v, self.down, self.ring, self.edges = v, *(v.of(array, v.floats) for array in (sides, ring, edges))
        self.choice = v.of(choice[0], v.octets) if choice else None
        _, self.dim, self.n, _ = cgutils.unpack_tuple(builder, sides.shape)
        self.across = v.at(self.down, builder.mul(self.dim, self.n))
        self.passes = [_EVERY_STEP] if _is_wide(context) else _PASSES

    def row(self, i: Any, back: int = 0) -> Any:
        """Column 0 of a row of the lattice. The ring has REACH - 1 more rows above it and columns before it."""
        b = self.builder
        turn = b.urem(b.add(i, intp(REACH - 1 - back)), intp(REACH + 1))
        return self.cell(self.ring, b.add(b.mul(turn, b.add(self.n, intp(REACH))), intp(REACH - 1)))

    def cell(self, row: Any, j: Any) -> Any:
        return self.v.at(row, self.builder.add(j, j))

    def border(self, row: Any, end: Any, score: float) -> None:
        """A row's cells that no step leads to: `score` from column 0 up to `end`, and before that the outside."""
        for first, last, value in ((intp(1 - REACH), intp(0), _OUTSIDE), (intp(0), end, score)):
            with cgutils.for_range(self.builder, last, start=first) as j:
                self.v.store(self.v.constant(value), self.cell(row, j.index), 0)
                self.v.store(self.v.constant(0), self.cell(row, j.index), 1)

    def product(self, own: Any, i: Any, j: Any, more_dimensions: bool) -> Any:
        v, b, n = self.v, self.builder, self.n
        here = v.multiply_add(own[1], v.load(v.at(self.across, n), j), b.fmul(own[0], v.load(self.across, j)))
        if not more_dimensions:
            return here
        total = cgutils.alloca_once_value(b, here)
        with cgutils.for_range(b, self.dim, start=intp(2)) as d:
            start = b.mul(d.index, n)
            pair = v.load(v.at(self.down, start), i), v.load(v.at(self.across, start), j)
            b.store(v.multiply_add(*pair, b.load(total)), total)
        return b.load(total)

    def sweep(self, i: Any, rows: list[Any], steps: Any, more_dimensions: bool) -> None:
        """The first pass finds the row's products, and each but the last leaves its best so far in the cell."""
        v, b, first, last = self.v, self.builder, steps is self.passes[0], steps is self.passes[-1]
        own = v.load(self.down, i), v.load(v.at(self.down, self.n), i)
        left = cgutils.alloca_once_value(b, v.constant(_BASE))
        with cgutils.for_range(b, self.n) as loop:
            cells = [self.cell(v.at(row, 2), loop.index) for row in rows]
            here = self.product(own, i, loop.index, more_dimensions) if first else v.load(cells[0], 1)
            best = _best_step(
                v,
                steps,
                None if first else v.load(cells[0], 0),
                lambda up, back: b.load(left) if (up, back) == (0, 1) else v.load(cells[up], -2 * back),
                lambda up, back: here if (up, back) == (0, 0) else v.load(cells[up], 1 - 2 * back),
                self.choice is not None,
            )
            if first:
                v.store(here, cells[0], 1)
            if last and self.choice is not None:
                codes = v.at(self.choice, b.add(b.mul(b.add(i, intp(1)), b.add(self.n, intp(1))), intp(1)))
                v.store(b.trunc(b.bitcast(best, v.ints), v.octets), codes, loop.index)
            if last:
                b.store(best := v.stamp(best, _MIDDLE), left)  # the middle of the last bits: rounding, unbiased
            v.store(best, cells[0], 0)
        if last:
            v.store(b.fsub(b.load(left), v.constant(_BASE)), self.edges, i)

    def emit(self) -> None:
        v, b, n = self.v, self.builder, self.n
        for back in range(REACH):
            self.border(self.row(intp(0), back), b.add(n, intp(1)), _OUTSIDE if back else _BASE)
        with b.if_else(b.icmp_signed(">", self.dim, intp(2))) as branches:
            for branch, more_dimensions in zip(branches, (True, False), strict=True):
                with branch, cgutils.for_range(b, n) as i:
                    rows = [self.row(b.add(i.index, intp(1)), back) for back in range(REACH + 1)]
                    self.border(rows[0], intp(1), _BASE)
                    for steps in self.passes:
                        self.sweep(i.index, rows, steps, more_dimensions)
        last = v.at(self.row(n), 2)
        with cgutils.for_range(b, n) as j:
            v.store(b.fsub(v.load(self.cell(last, j.index), 0), v.constant(_BASE)), v.at(self.edges, n), j.index)


@intrinsic  # type: ignore[untyped-decorator]
def fill_scores(typing_context: Any, sides: Any, ring: Any, edges: Any) -> Any:
    """Fill the lattice of `sides`, with its last column and row into `edges`.

    Only REACH + 1 rows of scores and products are kept, in `ring`, so that they stay in the first cache.
    """
    return types.void(sides, ring, edges), lambda *given: _Fill(*given).emit()


@intrinsic  # type: ignore[untyped-decorator]
def fill_steps(typing_context: Any, sides: Any, ring: Any, edges: Any, choice: Any) -> Any:
    """The same, with each cell's step into `choice`."""
    return types.void(sides, ring, edges, choice), lambda *given: _Fill(*given).emit()


@intrinsic  # type: ignore[untyped-decorator]
def open_ends(typing_context: Any, sides: Any, edges: Any, norms: Any, least: Any, ends: Any) -> Any:
    """For each side, its best beginning against the whole of the other: the squared distance and the length."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        v, b, arrays = Vectors(builder), builder, _arrays(context, builder, signature.args, args)
        kinds = v.floats, v.floats, v.doubles, v.doubles, v.indices
        sides, edges, norms, least, ends = map(v.of, arrays, kinds)
        _, dim, n, _ = cgutils.unpack_tuple(b, arrays[0].shape)
        for side in range(2):
            cut, whole = v.load(norms, side), v.load(norms, 1 - side)
            starts = v.constant(0, v.doubles), v.constant(float("inf"), v.doubles), v.constant(0, v.indices)
            energy, best, end, length = (cgutils.alloca_once_value(b, one) for one in (*starts, starts[2]))
            with cgutils.for_range(b, n) as k:
                with cgutils.for_range(b, dim) as d:
                    root = v.load(v.at(sides, b.mul(b.add(b.mul(dim, intp(side)), d.index), n)), k.index)
                    b.store(b.fadd(b.load(energy), b.fpext(b.fmul(root, root), v.doubles)), energy)
                edge = b.fpext(v.load(v.at(edges, b.mul(n, intp(side))), k.index), v.doubles)
                inner = b.fsub(b.fmul(cut, b.load(energy)), b.fmul(b.fadd(whole, whole), edge))
                squared = b.fadd(b.fmul(whole, whole), b.fmul(cut, inner))
                better = b.fcmp_ordered("<=", squared, b.load(best))
                b.store(b.add(b.load(length), v.constant(1, v.indices)), length)
                b.store(b.select(better, b.load(length), b.load(end)), end)
                b.store(b.select(better, squared, b.load(best)), best)
            v.store(b.load(best), least, side)
            v.store(b.load(end), ends, side)

    return types.void(sides, edges, norms, least, ends), emit
