"""How many of the kernel's vectors this core can load, or multiply and add, in a second."""

import numpy as np
from bench import seconds
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

from stormdepth.core.kernel.lattice import LANES, STEPS, overlaps
from stormdepth.core.kernel.vectors import Vectors


def _loop(body):
    @intrinsic
    def spin(typing_context, data, rounds):
        def emit(context, builder, signature, args):
            v = Vectors(builder, LANES)
            array = context.make_array(signature.args[0])(context, builder, args[0])
            body(v, builder.bitcast(array.data, v.floats.as_pointer()), args[1])

        return types.void(data, types.intp), emit

    return njit(lambda data, rounds: spin(data, rounds))


def _multiply_adds(v, data, rounds):
    factor, totals = v.load(data, 12), [cgutils.alloca_once_value(v.builder, v.load(data, k)) for k in range(12)]
    with cgutils.for_range(v.builder, rounds):
        for total in totals:
            v.builder.store(v.multiply_add(factor, factor, v.builder.load(total)), total)
            v.builder.store(v.multiply_add(v.builder.load(total), factor, factor), total)
    for k, total in enumerate(totals):
        v.store(v.builder.load(total), data, k)


def _loads(v, data, rounds):
    """Each load feeds an `or`, which has ports to spare."""
    totals = [cgutils.alloca_once_value(v.builder, v.ints([0] * LANES)) for _ in range(12)]
    with cgutils.for_range(v.builder, rounds) as loop:
        start = v.address(data, v.builder.and_(loop.index, cgutils.intp_t(63)))
        for k in range(24):
            bits = v.builder.bitcast(v.load(start, k), v.ints)
            v.builder.store(v.builder.or_(v.builder.load(totals[k % 12]), bits), totals[k % 12])
    for k, total in enumerate(totals):
        v.store(v.builder.bitcast(v.builder.load(total), v.floats), data, k)


def rates():
    raw = np.zeros(101 * LANES, np.float32)
    data, rounds = raw[-(raw.ctypes.data // 4) % LANES :], 5_000_000
    spins = [_loop(_loads), _loop(_multiply_adds)]
    return [24 * rounds / min(seconds(lambda spin=spin: spin(data, rounds)) for _ in range(6)) for spin in spins]


def cell_work():
    """The loads and the multiply-adds of one cell of a track's lattice, as the kernel writes it."""
    slopes = [step for step in STEPS if min(step)]
    products = {overlap[:2] for step in slopes for overlap in overlaps(*step)} - {(0, 0)}
    loads = len(slopes) + 1 + len(products) + 2  # scores (the one to the left is in a register), products, the segment
    return loads, 2 + sum(1 if min(step) == 1 else len(list(overlaps(*step))) for step in slopes)
