"""Generate the SIMD code that runs before and after a lattice is filled.

Each function here is a Numba intrinsic, which only compiled code can call. Its inner function `emit` runs at compile
time and writes LLVM code that handles all lanes at once. `lattice` explains the lattice, its lanes and its arrays.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .lattice import CODE_MASK, DOWN, END, LANES, STEPS
from .vectors import Vectors, array_structs, intp


@intrinsic  # type: ignore[untyped-decorator]
def load_lanes(
    typing_context: Any, curve: Any, bank: Any, bank_rows: Any, curve_sides: Any, start: Any, flat_sides: Any
) -> Any:
    """Copy one pair of SRVFs into each lane of the lattice's input, as float32.

    Parameters
    ----------
    curve : float64 array
        The encoded curve that every pair shares, cut off at the end of its SRVF.
    bank : float64 array
        Encoded curves, one in each row.
    bank_rows : intp array of shape (LANES,)
        The row of the bank that each lane compares with `curve`.
    curve_sides : int32 array of shape (LANES,)
        The side that `curve` takes in each lane, 0 or 1. The bank's curve takes the other side.
    start : int
        The index at which the SRVF begins in an encoded curve.
    flat_sides : float32 array of shape (2, dim * n, LANES)
        This receives the SRVFs.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        vectors = Vectors(builder, LANES)
        arg_types = signature.args
        start = args[4]
        arrays = array_structs(context, builder, arg_types[:4] + arg_types[5:], args[:4] + args[5:])
        curve, bank, bank_rows, curve_sides, flat_sides = arrays

        def load_item(array_type: Any, array: Any, *indices: Any) -> Any:
            return builder.load(cgutils.get_item_pointer(context, builder, array_type, array, list(indices)))

        rows = [builder.load(vectors.address(bank_rows.data, lane)) for lane in range(LANES)]
        sides_of_curve = vectors.load(vectors.pointer(curve_sides, vectors.ints), 0)
        swapped = builder.icmp_signed("!=", sides_of_curve, vectors.integer(0))
        down = vectors.pointer(flat_sides, vectors.floats)
        across = vectors.address(
            vectors.pointer(flat_sides, vectors.floats), builder.extract_value(flat_sides.shape, 1)
        )
        with cgutils.for_range(builder, builder.extract_value(curve.shape, 0), start=start) as k:
            curve_value = load_item(arg_types[0], curve, k.index)
            bank_values = [load_item(arg_types[1], bank, row, k.index) for row in rows]
            from_curve = builder.fptrunc(vectors.from_lanes([curve_value] * LANES), vectors.floats)
            from_bank = builder.fptrunc(vectors.from_lanes(bank_values), vectors.floats)
            position = builder.sub(k.index, start)
            vectors.store(builder.select(swapped, from_bank, from_curve), down, position)
            vectors.store(builder.select(swapped, from_curve, from_bank), across, position)

    return types.void(curve, bank, bank_rows, curve_sides, types.intp, flat_sides), emit


@intrinsic  # type: ignore[untyped-decorator]
def find_open_ends(typing_context: Any, sides: Any, edges: Any, norms: Any, squares: Any, lengths: Any) -> Any:
    """Find the beginning of each side that best matches the whole of the other side.

    Parameters
    ----------
    sides, edges : float32 arrays
        The input and the output of `fill_scores`.
    norms : float64 array of shape (2, LANES)
        The norm of each side's SRVF.
    squares : float64 array of shape (2, LANES)
        This receives the squared distance from each side's best beginning to the whole of the other side.
    lengths : intp array of shape (2, LANES)
        This receives the number of segments in that beginning. Of equally good beginnings, the longest wins.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        vectors = Vectors(builder, LANES)
        arrays = array_structs(context, builder, signature.args, args)
        vector_types = vectors.floats, vectors.floats, vectors.doubles, vectors.doubles, vectors.indices
        sides, edges, norms, squares, lengths = map(vectors.pointer, arrays, vector_types)
        _, dim, n, _ = cgutils.unpack_tuple(builder, arrays[0].shape)
        for side in range(2):
            cut_norm = vectors.load(norms, side)
            whole_norm = vectors.load(norms, 1 - side)
            # `energy` is the squared norm of the first `length` segments of this side's unit SRVF.
            energy = cgutils.alloca_once_value(builder, vectors.constant(0, vectors.doubles))
            best_squared = cgutils.alloca_once_value(builder, vectors.constant(float("inf"), vectors.doubles))
            best_length = cgutils.alloca_once_value(builder, vectors.constant(0, vectors.indices))
            length = cgutils.alloca_once_value(builder, vectors.constant(0, vectors.indices))
            with cgutils.for_range(builder, n) as k:
                with cgutils.for_range(builder, dim) as d:
                    coordinate = builder.add(builder.mul(dim, intp(side)), d.index)
                    value = vectors.load(vectors.address(sides, builder.mul(coordinate, n)), k.index)
                    so_far = builder.load(energy)
                    square = builder.fpext(builder.fmul(value, value), vectors.doubles)
                    builder.store(builder.fadd(so_far, square), energy)
                edge = vectors.load(vectors.address(edges, builder.mul(n, intp(side))), k.index)
                inner_product = builder.fpext(edge, vectors.doubles)
                # squared = whole_norm ** 2 + cut_norm * (cut_norm * energy - 2 * whole_norm * inner_product)
                energy_term = builder.fmul(cut_norm, builder.load(energy))
                product_term = builder.fmul(builder.fadd(whole_norm, whole_norm), inner_product)
                bracket = builder.fsub(energy_term, product_term)
                squared = builder.fadd(builder.fmul(whole_norm, whole_norm), builder.fmul(cut_norm, bracket))
                better = builder.fcmp_ordered("<=", squared, builder.load(best_squared))
                builder.store(builder.add(builder.load(length), vectors.constant(1, vectors.indices)), length)
                builder.store(builder.select(better, builder.load(length), builder.load(best_length)), best_length)
                builder.store(builder.select(better, squared, builder.load(best_squared)), best_squared)
            vectors.store(builder.load(best_squared), squares, side)
            vectors.store(builder.load(best_length), lengths, side)

    return types.void(sides, edges, norms, squares, lengths), emit


@intrinsic  # type: ignore[untyped-decorator]
def integrate_root_slopes(typing_context: Any, codes: Any, n: Any, chord_span: Any, integrals: Any) -> Any:
    """Integrate the square root of the slope of each lane's best warp.

    The integral divided by n is the cosine of the phase distance. The path is cut into straight chords, and a chord
    of r rows and c columns adds sqrt(r * c). All lanes follow their paths back together, one step at a time. A lane
    that has reached the border stays there until the others arrive.

    Parameters
    ----------
    codes : int32 array
        The step codes from `fill_steps`.
    n : int
        The number of segments in a curve.
    chord_span : int
        A chord ends once its rows and columns add up to at least this number.
    integrals : float64 array of shape (LANES,)
        This receives the results.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        vectors = Vectors(builder, LANES)
        codes, integrals = array_structs(context, builder, signature.args[::3], args[::3])
        n = vectors.from_lanes([builder.trunc(args[1], cgutils.int32_t)] * LANES)
        chord_span = vectors.from_lanes([builder.trunc(args[2], cgutils.int32_t)] * LANES)
        row_stride = builder.mul(builder.add(n, vectors.integer(1)), vectors.integer(LANES))
        zero = vectors.integer(0)

        def offset(rows: Any, columns: Any) -> Any:
            """Return the distance in `codes` between two cells that differ by these rows and columns."""
            return builder.add(builder.mul(rows, row_stride), builder.mul(columns, vectors.integer(LANES)))

        last_cell = builder.add(offset(n, n), vectors.ints(list(range(LANES))))
        position = cgutils.alloca_once_value(builder, last_cell)
        last_code = cgutils.alloca_once_value(builder, vectors.integer(END))
        # The chord and the step are each a pair: rows, and then columns.
        chord = [cgutils.alloca_once_value(builder, zero) for _ in range(2)]
        total = cgutils.alloca_once_value(builder, vectors.constant(0, vectors.doubles))
        with vectors.loop() as leave_if:
            code = builder.and_(vectors.gather(codes.data, builder.load(position)), vectors.integer(CODE_MASK))
            step = [vectors.look_up([entry[side] for entry in STEPS], code) for side in range(2)]
            # A repeated skip is a pause, which stays out of the chord.
            is_skip = builder.icmp_signed("<=", code, vectors.integer(DOWN))
            is_pause = builder.and_(is_skip, builder.icmp_signed("==", code, builder.load(last_code)))
            extended = [
                builder.add(builder.load(span), builder.select(is_pause, zero, increase))
                for span, increase in zip(chord, step, strict=True)
            ]
            arrived = builder.icmp_signed("==", code, vectors.integer(END))
            chord_ends = builder.or_(arrived, builder.icmp_signed(">=", builder.add(*extended), chord_span))
            area = builder.select(chord_ends, builder.mul(*extended), zero)
            root = vectors.call("sqrt", builder.sitofp(area, vectors.floats))
            builder.store(builder.fadd(builder.load(total), builder.fpext(root, vectors.doubles)), total)
            for span, value in zip(chord, extended, strict=True):
                builder.store(builder.select(chord_ends, zero, value), span)
            builder.store(builder.sub(builder.load(position), offset(*step)), position)
            builder.store(code, last_code)
            lane_mask = ir.IntType(LANES)  # This has one bit for each lane, so -1 means that all lanes have arrived.
            leave_if(builder.icmp_signed("==", builder.bitcast(arrived, lane_mask), lane_mask(-1)))
        vectors.store(builder.load(total), vectors.pointer(integrals, vectors.doubles), 0)

    return types.void(codes, types.intp, types.intp, integrals), emit
