"""The lattice's steps, and the machine code that fills it: 16 pairs of curves at once, one to a SIMD lane.

Numba's own vectoriser cannot find these shapes, so they are written as LLVM code. A lattice is filled with
or without noting each cell's step. Its scores are the same to the bit either way, and on every width of vector.
"""

from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import reduce
from itertools import pairwise
from math import gcd, sqrt
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .vectors import Vectors, arrays, intp

LANES = 16
REACH = 4  # the steepest step: 4 segments of one curve against 1 of the other

# A step's code is its index, and rides in the last four bits of its score. One `max` then picks the
# score and the step together, and a tie goes to the higher code: the step nearest the identity.
# The two lowest are the skips, in which a segment matches nothing. The next ends a path, and two are spare.
_SLOPES = [(a, b) for a in range(1, REACH + 1) for b in range(1, REACH + 1) if gcd(a, b) == 1 and a != b]
_BY_MERIT = sorted(_SLOPES, key=lambda step: (max(step), -min(step), step), reverse=True)
STEPS = [(0, 1), (1, 0), (0, 0), *_BY_MERIT, (0, 0), (0, 0), (1, 1)]
ACROSS, DOWN, END, CODE, _MIDDLE = 0, 1, 2, 15, 8
_BASE = 1 + _MIDDLE * 2.0**-23  # scores lie in [1, 2], where floats are evenly spaced
_OUTSIDE = -100.0

# Steps race in pairs, of the codes k and CODE - k. One has its last bits cleared and the other set, and an `xor`
# with k turns the winner's into its code. That is three operations where stamping each would take four.
_PAIRS = 5, 6, 7, 4, 3  # the longest sums first

Behind = Callable[[int, int], Any]  # a value in the cell so many rows and columns back


def overlaps(a: int, b: int) -> Iterator[tuple[int, int, float]]:
    """(rows back, columns back, share of the step) for each pair of segments that a step crosses."""
    if a and b:
        cuts = sorted({Fraction(k, a) for k in range(a + 1)} | {Fraction(k, b) for k in range(b + 1)})
        for low, high in pairwise(cuts):
            yield int(low * a), int(low * b), float(high - low)


def _width(context: Any) -> int:
    """The lanes that are filled at a time. With more than a register holds, the weights and the ring would spill."""
    return LANES if "+avx512f" in context.codegen().magic_tuple()[2] else LANES // 2


def _totals(v: Vectors, score: Behind, product: Behind) -> dict[tuple[int, int], Any]:
    """A cell's score by way of each slope. The order of each sum is fixed, since its rounding shows in distances."""
    totals = {step: score(*step) for step in _SLOPES if min(step) > 1}
    pieces = [(rows + columns, rows, share, step) for step in totals for rows, columns, share in overlaps(*step)]
    for back, rows, share, (a, b) in sorted(pieces, key=lambda piece: piece[:2]):  # each product is loaded once
        totals[a, b] = v.multiply_add(product(rows, back - rows), v.held(share * sqrt(a * b)), totals[a, b])
    for a, b in (step for step in _SLOPES if min(step) == 1):  # equal weights, and LLVM shares the running sums
        run = reduce(v.builder.fadd, (product(rows, columns) for rows, columns, _ in overlaps(a, b)))
        totals[a, b] = v.multiply_add(run, v.held(1 / sqrt(a * b)), score(a, b))
    return totals


def _best_step(v: Vectors, score: Behind, product: Behind, coded: bool) -> Any:
    """One cell's best score, but for the skip across. If `coded`, it is stamped with its step."""

    def stamped(value: Any, operation: str, bits: int) -> Any:
        return v.bitwise(operation, value, bits) if coded else value

    totals, rivals = _totals(v, score, product), []
    for code in _PAIRS:
        low, high = stamped(totals[STEPS[code]], "and_", ~CODE), stamped(totals[STEPS[CODE - code]], "or_", CODE)
        rivals.append(stamped(v.larger(low, high), "xor", code))
    identity = stamped(v.builder.fadd(product(0, 0), score(1, 1)), "or_", CODE)
    rivals.insert(2, v.larger(identity, stamped(score(1, 0), "xor", _MIDDLE ^ DOWN)))
    return reduce(v.larger, rivals)


class _Fill:
    """Writes the code that fills the lattices, so many lanes at a time. A cell is its score and then its product."""

    def __init__(self, context: Any, builder: Any, signature: Any, args: Any) -> None:
        self.builder, self.v = builder, Vectors(builder, _width(context))
        sides, ring, *outputs = arrays(context, builder, signature.args, args)
        _, self.dim, self.n, _ = cgutils.unpack_tuple(builder, sides.shape)
        self.ring, self.arrays = self.v.of(ring, self.v.floats), [sides, *outputs]

    def lanes(self, base: Any, index: Any) -> Any:
        """The lanes now being filled, in an array that has all of them."""
        return self.v.at(base, self.builder.mul(index, intp(LANES // self.v.width)))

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

    def products(self, sides: Any, i: Any, row: Any) -> None:
        """Of segment i with each one across. The first two coordinates go together, and then one at a time."""
        v, b, first = self.v, self.builder, self.v.at(row, 2)

        def root(coordinate: Any, k: Any) -> Any:
            return v.load(self.lanes(sides, b.add(b.mul(coordinate, self.n), k)), 0)

        x, y = root(intp(0), i), root(intp(1), i)
        with cgutils.for_range(b, self.n) as j:
            here = v.multiply_add(y, root(b.add(self.dim, intp(1)), j.index), b.fmul(x, root(self.dim, j.index)))
            v.store(here, self.cell(first, j.index), 1)
        with cgutils.for_range(b, self.dim, start=intp(2)) as d:
            own = root(d.index, i)
            with cgutils.for_range(b, self.n) as j:
                cell = self.cell(first, j.index)
                v.store(v.multiply_add(own, root(b.add(self.dim, d.index), j.index), v.load(cell, 1)), cell, 1)

    def sweep(self, rows: list[Any], codes: Any) -> None:
        """The scores of a row whose products are known. Unless `codes` is None, it gets them with their steps."""
        v, b, coded = self.v, self.builder, codes is not None
        left = cgutils.alloca_once_value(b, v.constant(1 if coded else _BASE))
        with v.holding(), cgutils.for_range(b, self.n) as j:
            cells = [self.cell(v.at(row, 2), j.index) for row in rows]
            best = _best_step(
                v,
                lambda up, back: v.load(cells[up], -2 * back),
                lambda up, back: v.load(cells[up], 1 - 2 * back),
                coded,
            )
            best = v.larger(best, b.load(left))
            if coded:
                v.store(best, self.lanes(codes, j.index), 0)
            cleared = v.bitwise("and_", best, ~CODE)  # which is the stamp of the skip across
            score = v.bitwise("or_", cleared, _MIDDLE)  # rounding, unbiased
            b.store(cleared if coded else score, left)
            v.store(score, cells[0], 0)

    def emit(self) -> None:
        v, b, n = self.v, self.builder, self.n
        with cgutils.for_range(b, intp(LANES // v.width)) as part:
            sides, edges, *choice = (v.at(v.of(array, v.floats), part.index) for array in self.arrays)

            def keep(row: Any, j: Any, at: Any) -> None:
                v.store(b.fsub(v.load(self.cell(row, j), 0), v.constant(_BASE)), self.lanes(edges, at), 0)

            for back in range(REACH):
                self.border(self.row(intp(0), back), b.add(n, intp(1)), _OUTSIDE if back else _BASE)
            with cgutils.for_range(b, n) as loop:
                i = b.add(loop.index, intp(1))
                rows = [self.row(i, back) for back in range(REACH + 1)]
                self.border(rows[0], intp(1), _BASE)
                self.products(sides, loop.index, rows[0])
                first = b.add(b.mul(i, b.add(n, intp(1))), intp(1))
                self.sweep(rows, self.lanes(choice[0], first) if choice else None)
                keep(rows[0], n, loop.index)
            with cgutils.for_range(b, n) as j:
                keep(self.row(n), b.add(j.index, intp(1)), b.add(n, j.index))


@intrinsic  # type: ignore[untyped-decorator]
def fill_scores(typing_context: Any, sides: Any, ring: Any, edges: Any) -> Any:
    """Fill the lattice of `sides`, with its last column and row into `edges`.

    Only REACH + 1 rows of scores and products are kept, in `ring`, so that they stay in the first cache.
    """
    return types.void(sides, ring, edges), lambda *given: _Fill(*given).emit()


@intrinsic  # type: ignore[untyped-decorator]
def fill_steps(typing_context: Any, sides: Any, ring: Any, edges: Any, choice: Any) -> Any:
    """The same, with each cell's step into the last bits of `choice`. Narrowing those to bytes would cost more."""
    return types.void(sides, ring, edges, choice), lambda *given: _Fill(*given).emit()
