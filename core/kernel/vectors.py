"""A short hand for writing LLVM code on vectors."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

intp = cgutils.intp_t


def arrays(context: Any, builder: Any, kinds: Any, args: Any) -> list[Any]:
    return [context.make_array(kind)(context, builder, arg) for kind, arg in zip(kinds, args, strict=True)]


class Vectors:
    """Writes code on arrays of vectors, each of `width` lanes."""

    def __init__(self, builder: Any, width: int) -> None:
        self.builder, self.width = builder, width
        self.floats, self.doubles = (ir.VectorType(kind, width) for kind in (ir.FloatType(), ir.DoubleType()))
        self.ints, self.indices = (ir.VectorType(kind, width) for kind in (ir.IntType(32), intp))

    def of(self, array: Any, kind: Any) -> Any:
        return self.builder.bitcast(array.data, kind.as_pointer())

    def at(self, base: Any, index: Any) -> Any:
        return self.builder.gep(base, [intp(index) if isinstance(index, int) else index])

    def load(self, base: Any, index: Any) -> Any:
        return self.builder.load(self.at(base, index), align=4)

    def store(self, value: Any, base: Any, index: Any) -> None:
        self.builder.store(value, self.at(base, index), align=4)

    def constant(self, value: float, kind: Any = None) -> Any:
        return (kind or self.floats)([value] * self.width)

    def whole(self, value: int) -> Any:
        return self.constant(value, self.ints)

    def joined(self, values: list[Any]) -> Any:
        """One vector, from a value for each lane."""
        vector = ir.Constant(ir.VectorType(values[0].type, self.width), None)
        for lane, value in enumerate(values):
            vector = self.builder.insert_element(vector, value, cgutils.int32_t(lane))
        return vector

    def gathered(self, base: Any, indices: Any) -> Any:
        lanes = (self.builder.extract_element(indices, cgutils.int32_t(lane)) for lane in range(self.width))
        return self.joined([self.load(base, self.builder.zext(index, intp)) for index in lanes])

    def looked_up(self, table: list[int], indices: Any) -> Any:
        """In a table of 16 numbers, each under 16."""
        b, halves = self.builder, (sum(entry << 4 * k for k, entry in enumerate(table[at : at + 8])) for at in (0, 8))
        word = b.select(b.icmp_signed("<", indices, self.whole(8)), *map(self.whole, halves))
        return b.and_(b.lshr(word, b.shl(b.and_(indices, self.whole(7)), self.whole(2))), self.whole(15))

    def call(self, name: str, *floats: Any) -> Any:
        kind = ir.FunctionType(self.floats, [self.floats] * len(floats))
        function = cgutils.get_or_insert_function(self.builder.module, kind, f"llvm.{name}.v{self.width}f32")
        return self.builder.call(function, floats)

    @contextmanager
    def until(self) -> Iterator[Callable[[Any], object]]:
        """A loop, whose body ends by giving the condition on which it is left."""
        body, after = self.builder.append_basic_block(), self.builder.append_basic_block()
        self.builder.branch(body)
        self.builder.position_at_end(body)
        yield lambda condition: self.builder.cbranch(condition, after, body)
        self.builder.position_at_end(after)

    @contextmanager
    def holding(self) -> Iterator[None]:
        """What is `held` in the code within is loaded here."""
        self._before, self._held = self.builder.block, dict[str, Any]()
        self.builder.branch(within := self.builder.append_basic_block())
        self.builder.position_at_end(within)
        yield

    def held(self, value: float) -> Any:
        """A constant of ints or floats whose value is hidden from LLVM, which would make it afresh at every use."""
        b, (kind, key) = (
            self.builder,
            (self.ints, value) if isinstance(value, int) else (self.floats, np.float32(value)),
        )
        if repr(key) not in self._held:
            slot = cgutils.alloca_once(b, kind)
            with b.goto_block(self._before):
                b.store(self.constant(value, kind), slot)
                hidden = b.asm(ir.FunctionType(slot.type, [slot.type]), "", "=r,0,~{memory}", [slot], True)
                self._held[repr(key)] = b.load(hidden)
        return self._held[repr(key)]

    def multiply_add(self, x: Any, y: Any, total: Any) -> Any:
        return self.call("fmuladd", x, y, total)

    def bitwise(self, operation: str, value: Any, bits: int) -> Any:
        """One of the builder's `and_`, `or_` and `xor`, on the bits of floats."""
        done = getattr(self.builder, operation)(self.builder.bitcast(value, self.ints), self.held(bits))
        return self.builder.bitcast(done, self.floats)

    def larger(self, x: Any, y: Any) -> Any:
        """Of floats, where the winner is positive. Those order as integers, whose `max` is quicker."""
        x, y = (self.builder.bitcast(value, self.ints) for value in (x, y))
        return self.builder.bitcast(self.builder.select(self.builder.icmp_signed(">", x, y), x, y), self.floats)
