"""The dynamic programme that finds the best warp, and the generator of its machine code.

The lattice is a grid of (n + 1) by (n + 1) cells for two curves of n segments. One curve runs down the rows, and the
other runs across the columns. Cell (i, j) stands for matching the first i segments of one curve with the first j of
the other. A warp is a path from cell (0, 0) to cell (n, n), made of steps. The step (a, b) matches the next a segments
of one curve with the next b of the other. In a skip, a or b is 0, so one segment matches nothing.

A cell holds two numbers:

- Its product is the inner product of the SRVFs of segment i and segment j.
- Its score is the largest inner product of the two SRVFs over all paths to the cell, plus 1. It is the maximum, over
  all steps, of the score where the step begins plus the weighted products of the cells that the step crosses.

A SIMD instruction applies one operation to a vector of numbers, and each position in that vector is called a lane.
The code fills the lattices of 16 pairs of curves at once, with one pair in each lane. Numba's vectoriser cannot find
that arrangement, so the functions here write LLVM code directly. They run at compile time, and their variables hold
LLVM values instead of numbers.

A lattice can be filled with or without recording the step that won in each cell. The scores are the same to the last
bit either way, and for every width of vector.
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

from .vectors import Vectors, array_structs, intp

LANES = 16  # The kernel aligns this many pairs at once. As float32, they fill an AVX-512 register or a cache line.
MAX_STEP = 4  # The steepest step matches 4 segments of one curve with 1 segment of the other.

# The steps other than the skips and the identity (1, 1). A step such as (2, 4) is left out, since it repeats (1, 2).
_SLOPES = [(a, b) for a in range(1, MAX_STEP + 1) for b in range(1, MAX_STEP + 1) if gcd(a, b) == 1 and a != b]
_SLOPES_BY_PREFERENCE = sorted(_SLOPES, key=lambda step: (max(step), -min(step), step), reverse=True)

# A step's code is its index in this list. The code is stamped into the last four bits of the step's score, so a
# single `max` picks the best score and its step together. A tie goes to the higher code, which is the step nearer to
# the identity. Codes 0 and 1 are the skips, code 2 ends a path, and codes 13 and 14 are unused.
STEPS = [(0, 1), (1, 0), (0, 0), *_SLOPES_BY_PREFERENCE, (0, 0), (0, 0), (1, 1)]
ACROSS, DOWN, END = range(3)
CODE_MASK = 15

# A stored score has this in its last four bits, in place of a code. It is the middle of their range, so that the
# rounding has no bias.
_NEUTRAL_BITS = 8
# The score of a path that has matched nothing. Scores lie from 1 to 2, where float32 values are evenly spaced.
_BASE_SCORE = 1 + _NEUTRAL_BITS * 2.0**-23
_OUTSIDE_SCORE = -100.0  # The cells outside the lattice have this score, so that no step from there can win.

# The slopes are compared in pairs, with the codes k and 15 - k. The first score has its last four bits cleared and the
# second has them set. An `xor` with k then turns the winner's bits into its code. That takes three bit operations,
# where stamping both scores would take four. These are the values of k, with the longest sums first.
_PAIRED_CODES = 5, 6, 7, 4, 3

# A function that loads a value from the cell a given number of rows and columns before the current cell.
CellLoader = Callable[[int, int], Any]


def overlaps(step_rows: int, step_columns: int) -> Iterator[tuple[int, int, float]]:
    """Yield the pairs of segments that a step matches with each other. A skip matches none.

    Each pair is given as its cell's rows and columns back from the end of the step, and its share of the step.

    >>> [(rows, columns, round(share, 2)) for rows, columns, share in overlaps(2, 3)]
    [(0, 0, 0.33), (0, 1, 0.17), (1, 1, 0.17), (1, 2, 0.33)]
    """
    if step_rows and step_columns:
        row_cuts = {Fraction(k, step_rows) for k in range(step_rows + 1)}
        column_cuts = {Fraction(k, step_columns) for k in range(step_columns + 1)}
        for low, high in pairwise(sorted(row_cuts | column_cuts)):
            yield int(low * step_rows), int(low * step_columns), float(high - low)


def _vector_width(context: Any) -> int:
    """Return the number of lanes to fill in one pass on this processor.

    With more lanes than a register holds, the weights would not fit in the registers, nor the ring in the cache.
    """
    features = context.codegen().magic_tuple()[2]
    return LANES if "+avx512f" in features else LANES // 2


def _scores_by_slope(vectors: Vectors, score: CellLoader, product: CellLoader) -> dict[tuple[int, int], Any]:
    """Emit the score that the current cell would get from each of the slopes.

    The order of each sum must not change, because its rounding shows in the distances.
    """
    # In steps such as (2, 3), the products have unequal weights. The terms are added cell by cell, so that each
    # product is loaded only once.
    totals = {step: score(*step) for step in _SLOPES if min(step) > 1}
    terms = [(rows, columns, share, step) for step in totals for rows, columns, share in overlaps(*step)]
    terms.sort(key=lambda term: (term[0] + term[1], term[0]))
    for rows, columns, share, (a, b) in terms:
        cell_product = product(rows, columns)
        weight = vectors.hoisted(share * sqrt(a * b))
        totals[a, b] = vectors.multiply_add(cell_product, weight, totals[a, b])
    # In steps such as (1, 3), the products have equal weights. They are summed first, and LLVM shares the partial sums.
    for a, b in _SLOPES:
        if min(a, b) == 1:
            products = reduce(vectors.builder.fadd, (product(rows, columns) for rows, columns, _ in overlaps(a, b)))
            weight = vectors.hoisted(1 / sqrt(a * b))
            totals[a, b] = vectors.multiply_add(products, weight, score(a, b))
    return totals


def _best_score(vectors: Vectors, score: CellLoader, product: CellLoader, with_codes: bool) -> Any:
    """Emit the current cell's best score over all steps but the skip across, stamped with its code if `with_codes`."""

    def stamp(value: Any, operation: str, bits: int) -> Any:
        return vectors.bitwise(operation, value, bits) if with_codes else value

    totals = _scores_by_slope(vectors, score, product)
    candidates = []
    for code in _PAIRED_CODES:
        low = stamp(totals[STEPS[code]], "and_", ~CODE_MASK)
        high = stamp(totals[STEPS[CODE_MASK - code]], "or_", CODE_MASK)
        candidates.append(stamp(vectors.maximum(low, high), "xor", code))
    identity = stamp(vectors.builder.fadd(product(0, 0), score(1, 1)), "or_", CODE_MASK)
    skip_down = stamp(score(1, 0), "xor", _NEUTRAL_BITS ^ DOWN)
    candidates.insert(2, vectors.maximum(identity, skip_down))
    return reduce(vectors.maximum, candidates)


class _FillEmitter:
    """Write the LLVM code of `fill_scores` or `fill_steps`.

    A step goes back by at most MAX_STEP rows, so the code keeps only the last MAX_STEP + 1 rows of the lattice. They
    lie in a ring buffer, in which each new row overwrites the oldest. A cell in the ring is two vectors: its score
    and then its product. The lattice is padded with MAX_STEP - 1 rows above it and as many columns before it, so
    that no step needs a bounds check.
    """

    def __init__(self, context: Any, builder: Any, signature: Any, args: Any) -> None:
        self.builder = builder
        self.vectors = Vectors(builder, _vector_width(context))
        sides, ring, *outputs = array_structs(context, builder, signature.args, args)
        _, self.dim, self.n, _ = cgutils.unpack_tuple(builder, sides.shape)
        self.ring = self.vectors.pointer(ring, self.vectors.floats)
        self.full_width_arrays = [sides, *outputs]  # These hold all LANES lanes. The ring holds only those of a pass.

    def entry(self, base: Any, index: Any) -> Any:
        """Return the address of the current pass's lanes at an index of a full-width array."""
        return self.vectors.address(base, self.builder.mul(index, intp(LANES // self.vectors.width)))

    def row(self, i: Any, back: int = 0) -> Any:
        """Return the address in the ring of column 0 of row `i - back`."""
        builder = self.builder
        ring_row = builder.urem(builder.add(i, intp(MAX_STEP - 1 - back)), intp(MAX_STEP + 1))
        row_start = builder.mul(ring_row, builder.add(self.n, intp(MAX_STEP)))
        return self.cell(self.ring, builder.add(row_start, intp(MAX_STEP - 1)))

    def cell(self, row: Any, j: Any) -> Any:
        """Return the address of the cell that lies `j` cells after the address `row`."""
        return self.vectors.address(row, self.builder.add(j, j))

    def write_border(self, row: Any, end: Any, score: float) -> None:
        """Initialise the cells that no step leads to: a row's padding, and with `score` its columns below `end`."""
        vectors = self.vectors
        for first, last, value in ((intp(1 - MAX_STEP), intp(0), _OUTSIDE_SCORE), (intp(0), end, score)):
            with cgutils.for_range(self.builder, last, start=first) as j:
                vectors.store(vectors.constant(value), self.cell(row, j.index), 0)
                vectors.store(vectors.constant(0), self.cell(row, j.index), 1)

    def write_products(self, sides: Any, segment: Any, row: Any) -> None:
        """Write a row's products, which multiply one segment of the curve that runs down by each segment across.

        The first two coordinates are handled in one loop, and each further coordinate in a loop of its own.
        """
        vectors = self.vectors
        builder = self.builder
        column_1 = vectors.address(row, 2)

        def srvf(coordinate: Any, k: Any) -> Any:
            """Load segment k. The curve that runs down has the first coordinates, and the other curve the rest."""
            return vectors.load(self.entry(sides, builder.add(builder.mul(coordinate, self.n), k)), 0)

        down_x = srvf(intp(0), segment)
        down_y = srvf(intp(1), segment)
        with cgutils.for_range(builder, self.n) as j:
            across_y = srvf(builder.add(self.dim, intp(1)), j.index)
            across_x = srvf(self.dim, j.index)
            product = vectors.multiply_add(down_y, across_y, builder.fmul(down_x, across_x))
            vectors.store(product, self.cell(column_1, j.index), 1)
        with cgutils.for_range(builder, self.dim, start=intp(2)) as d:
            down = srvf(d.index, segment)
            with cgutils.for_range(builder, self.n) as j:
                cell = self.cell(column_1, j.index)
                across = srvf(builder.add(self.dim, d.index), j.index)
                vectors.store(vectors.multiply_add(down, across, vectors.load(cell, 1)), cell, 1)

    def write_scores(self, rows: list[Any], codes: Any) -> None:
        """Write the scores of `rows[0]`, whose products are known. `rows[k]` is the row k above it.

        Unless `codes` is None, it receives each score stamped with the code of its step.
        """
        vectors = self.vectors
        builder = self.builder
        with_codes = codes is not None
        # The skip across offers the score of the cell to the left, which stays in a register.
        skip_across = cgutils.alloca_once_value(builder, vectors.constant(1 if with_codes else _BASE_SCORE))
        with vectors.hoisting(), cgutils.for_range(builder, self.n) as j:
            cells = [self.cell(vectors.address(row, 2), j.index) for row in rows]

            def load_score(rows_back: int, columns_back: int) -> Any:
                return vectors.load(cells[rows_back], -2 * columns_back)

            def load_product(rows_back: int, columns_back: int) -> Any:
                return vectors.load(cells[rows_back], 1 - 2 * columns_back)

            best = _best_score(vectors, load_score, load_product, with_codes)
            best = vectors.maximum(best, builder.load(skip_across))
            if with_codes:
                vectors.store(best, self.entry(codes, j.index), 0)
            cleared = vectors.bitwise("and_", best, ~CODE_MASK)  # Four zero bits are also the code of the skip across.
            score = vectors.bitwise("or_", cleared, _NEUTRAL_BITS)
            builder.store(cleared if with_codes else score, skip_across)
            vectors.store(score, cells[0], 0)

    def write_edge(self, row: Any, j: Any, edges: Any, index: Any) -> None:
        """Copy the inner product of a cell's best path to an index of `edges`."""
        score = self.vectors.load(self.cell(row, j), 0)
        inner_product = self.builder.fsub(score, self.vectors.constant(_BASE_SCORE))
        self.vectors.store(inner_product, self.entry(edges, index), 0)

    def emit(self) -> None:
        """Write the whole function. It makes two passes if a vector holds only half of the lanes."""
        vectors = self.vectors
        builder = self.builder
        n = self.n
        with cgutils.for_range(builder, intp(LANES // vectors.width)) as lane_pass:
            sides, edges, *codes = (
                vectors.address(vectors.pointer(array, vectors.floats), lane_pass.index)
                for array in self.full_width_arrays
            )
            for back in range(MAX_STEP):  # These are row 0 and the padding above it.
                score = _OUTSIDE_SCORE if back else _BASE_SCORE
                self.write_border(self.row(intp(0), back), builder.add(n, intp(1)), score)
            with cgutils.for_range(builder, n) as segment:
                i = builder.add(segment.index, intp(1))
                rows = [self.row(i, back) for back in range(MAX_STEP + 1)]
                self.write_border(rows[0], intp(1), _BASE_SCORE)
                self.write_products(sides, segment.index, rows[0])
                first_code = builder.add(builder.mul(i, builder.add(n, intp(1))), intp(1))  # This is cell (i, 1).
                self.write_scores(rows, self.entry(codes[0], first_code) if codes else None)
                self.write_edge(rows[0], n, edges, segment.index)
            with cgutils.for_range(builder, n) as j:
                self.write_edge(self.row(n), builder.add(j.index, intp(1)), edges, builder.add(n, j.index))


def _emit_fill(context: Any, builder: Any, signature: Any, args: Any) -> None:
    _FillEmitter(context, builder, signature, args).emit()


@intrinsic  # type: ignore[untyped-decorator]
def fill_scores(typing_context: Any, sides: Any, ring: Any, edges: Any) -> Any:
    """Fill the lattice of the pair of curves in each lane. Only compiled code can call this function.

    Parameters
    ----------
    sides : float32 array of shape (2, dim, n, LANES)
        The SRVFs of unit norm. Side 0 runs down the lattice, and side 1 runs across it. `dim` is at least 2.
    ring : float32 array
        Working memory for the last MAX_STEP + 1 rows. So few rows stay in the processor's first-level cache.
    edges : float32 array of shape (2, n, LANES)
        This receives the inner products in the lattice's last column and last row. `edges[side, k]` matches the
        first k + 1 segments of that side with the whole of the other side.
    """
    return types.void(sides, ring, edges), _emit_fill


@intrinsic  # type: ignore[untyped-decorator]
def fill_steps(typing_context: Any, sides: Any, ring: Any, edges: Any, codes: Any) -> Any:
    """Do the same as `fill_scores`, and also record the step that won in each cell.

    `codes` is a flat int32 array in the layout (n + 1, n + 1, LANES), and each step's code is in the last four bits
    of an entry. Narrowing the entries to bytes would cost more time than it saves.
    """
    return types.void(sides, ring, edges, codes), _emit_fill
