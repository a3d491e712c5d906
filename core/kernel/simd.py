"""The machine code before and after a lattice is filled, for all its lanes at once."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .lattice import CODE, DOWN, END, LANES, STEPS
from .vectors import Vectors, arrays, intp


@intrinsic  # type: ignore[untyped-decorator]
def deal(typing_context: Any, curve: Any, bank: Any, rows: Any, own: Any, first: Any, flat: Any) -> Any:
    """From index `first` on, `curve` to side `own` of every lane, and one of the bank's `rows` to the other side."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        v, b, kinds = Vectors(builder, LANES), builder, signature.args
        curve, bank, rows, own, flat = arrays(context, b, kinds[:4] + kinds[5:], args[:4] + args[5:])
        members = [b.load(v.at(rows.data, lane)) for lane in range(LANES)]
        swapped = b.icmp_signed("!=", v.load(v.of(own, v.ints), 0), v.whole(0))
        sides = v.of(flat, v.floats), v.at(v.of(flat, v.floats), b.extract_value(flat.shape, 1))
        with cgutils.for_range(b, b.extract_value(curve.shape, 0), start=args[4]) as k:
            root = b.load(cgutils.get_item_pointer(context, b, kinds[0], curve, [k.index]))
            others = [b.load(cgutils.get_item_pointer(context, b, kinds[1], bank, [row, k.index])) for row in members]
            ours, theirs = (b.fptrunc(v.joined(values), v.floats) for values in ([root] * LANES, others))
            at = b.sub(k.index, args[4])
            v.store(b.select(swapped, theirs, ours), sides[0], at)
            v.store(b.select(swapped, ours, theirs), sides[1], at)

    return types.void(curve, bank, rows, own, types.intp, flat), emit


@intrinsic  # type: ignore[untyped-decorator]
def open_ends(typing_context: Any, sides: Any, edges: Any, norms: Any, least: Any, ends: Any) -> Any:
    """For each side, its best beginning against the whole of the other: the squared distance and the length."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        v, b, given = Vectors(builder, LANES), builder, arrays(context, builder, signature.args, args)
        kinds = v.floats, v.floats, v.doubles, v.doubles, v.indices
        sides, edges, norms, least, ends = map(v.of, given, kinds)
        _, dim, n, _ = cgutils.unpack_tuple(b, given[0].shape)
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


@intrinsic  # type: ignore[untyped-decorator]
def root_slopes(typing_context: Any, choice: Any, n: Any, least: Any, sums: Any) -> Any:
    """The integral of the root slope of each lane's warp, along chords of at `least` so many rows and columns.

    The lanes walk back in step. One that has arrived stays where it is.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        v, b = Vectors(builder, LANES), builder
        choice, sums = arrays(context, b, signature.args[::3], args[::3])
        n, least = (v.joined([b.trunc(one, cgutils.int32_t)] * LANES) for one in args[1:3])
        stride, zero = b.mul(b.add(n, v.whole(1)), v.whole(LANES)), v.whole(0)

        def offset(rows: Any, columns: Any) -> Any:
            return b.add(b.mul(rows, stride), b.mul(columns, v.whole(LANES)))

        starts = b.add(offset(n, n), v.ints(list(range(LANES)))), v.whole(END), zero, zero, v.constant(0, v.doubles)
        at, last, *chord, total = (cgutils.alloca_once_value(b, one) for one in starts)
        with v.until() as leave_if:
            code = b.and_(v.gathered(choice.data, b.load(at)), v.whole(CODE))
            step = [v.looked_up([one[side] for one in STEPS], code) for side in range(2)]
            pause = b.and_(b.icmp_signed("<=", code, v.whole(DOWN)), b.icmp_signed("==", code, b.load(last)))
            spans = [b.add(b.load(span), b.select(pause, zero, more)) for span, more in zip(chord, step, strict=True)]
            arrived = b.icmp_signed("==", code, v.whole(END))
            ends = b.or_(arrived, b.icmp_signed(">=", b.add(*spans), least))
            root = v.call("sqrt", b.sitofp(b.select(ends, b.mul(*spans), zero), v.floats))
            b.store(b.fadd(b.load(total), b.fpext(root, v.doubles)), total)
            for span, value in zip(chord, spans, strict=True):
                b.store(b.select(ends, zero, value), span)
            b.store(b.sub(b.load(at), offset(*step)), at)
            b.store(code, last)
            leave_if(b.icmp_signed("==", b.bitcast(arrived, ir.IntType(LANES)), ir.IntType(LANES)(-1)))
        v.store(b.load(total), v.of(sums, v.doubles), 0)

    return types.void(choice, types.intp, types.intp, sums), emit
