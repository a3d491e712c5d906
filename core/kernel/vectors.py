"""Helpers for writing LLVM code that works on SIMD vectors.

Everything here runs at compile time. The methods append instructions to an llvmlite builder, and the values that they
take and return are LLVM values.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

intp = cgutils.intp_t  # The LLVM type of an index. Calling it with a number makes a constant.


def array_structs(context: Any, builder: Any, array_types: Any, args: Any) -> list[Any]:
    """Wrap an intrinsic's array arguments in Numba's structures, which expose `data` and `shape`."""
    return [
        context.make_array(array_type)(context, builder, arg) for array_type, arg in zip(array_types, args, strict=True)
    ]


class Vectors:
    """Write instructions on vectors of `width` lanes.

    `floats`, `doubles`, `ints` and `indices` are the vector types of float32, float64, int32 and intp.
    """

    def __init__(self, builder: Any, width: int) -> None:
        self.builder = builder
        self.width = width
        self.floats = ir.VectorType(ir.FloatType(), width)
        self.doubles = ir.VectorType(ir.DoubleType(), width)
        self.ints = ir.VectorType(ir.IntType(32), width)
        self.indices = ir.VectorType(intp, width)

    def pointer(self, array: Any, vector_type: Any) -> Any:
        """Return a pointer that treats an array's data as a sequence of vectors."""
        return self.builder.bitcast(array.data, vector_type.as_pointer())

    def address(self, base: Any, index: Any) -> Any:
        """Return the address of `base[index]`. The index is a Python int or an LLVM value."""
        return self.builder.gep(base, [intp(index) if isinstance(index, int) else index])

    def load(self, base: Any, index: Any) -> Any:
        """Return `base[index]`."""
        return self.builder.load(self.address(base, index), align=4)

    def store(self, value: Any, base: Any, index: Any) -> None:
        """Set `base[index]` to the value."""
        self.builder.store(value, self.address(base, index), align=4)

    def constant(self, value: float, vector_type: Any = None) -> Any:
        """Return a vector with the value in every lane. Its type is `floats` by default."""
        return (vector_type or self.floats)([value] * self.width)

    def integer(self, value: int) -> Any:
        """Return a vector of int32 with the value in every lane."""
        return self.constant(value, self.ints)

    def from_lanes(self, values: list[Any]) -> Any:
        """Build a vector from a scalar for each lane."""
        vector = ir.Constant(ir.VectorType(values[0].type, self.width), None)
        for lane, value in enumerate(values):
            vector = self.builder.insert_element(vector, value, cgutils.int32_t(lane))
        return vector

    def gather(self, base: Any, indices: Any) -> Any:
        """Return a vector of the scalars `base[index]`, where each lane has an index of its own."""
        values = []
        for lane in range(self.width):
            index = self.builder.extract_element(indices, cgutils.int32_t(lane))
            values.append(self.load(base, self.builder.zext(index, intp)))
        return self.from_lanes(values)

    def look_up(self, table: list[int], indices: Any) -> Any:
        """Return `table[index]` in each lane, for a table of 16 numbers that are each below 16.

        The table is packed into two 32-bit words at four bits an entry, so the look-up needs no memory access.
        """

        def packed(entries: list[int]) -> Any:
            return self.integer(sum(entry << 4 * k for k, entry in enumerate(entries)))

        builder = self.builder
        word = builder.select(builder.icmp_signed("<", indices, self.integer(8)), packed(table[:8]), packed(table[8:]))
        shift = builder.shl(builder.and_(indices, self.integer(7)), self.integer(2))
        return builder.and_(builder.lshr(word, shift), self.integer(15))

    def call(self, name: str, *floats: Any) -> Any:
        """Call one of LLVM's built-in functions, such as "sqrt", on vectors of float32."""
        function_type = ir.FunctionType(self.floats, [self.floats] * len(floats))
        function = cgutils.get_or_insert_function(self.builder.module, function_type, f"llvm.{name}.v{self.width}f32")
        return self.builder.call(function, floats)

    @contextmanager
    def loop(self) -> Iterator[Callable[[Any], object]]:
        """Write a loop. Its body must end by calling the yielded function with the condition for leaving."""
        body = self.builder.append_basic_block()
        after = self.builder.append_basic_block()
        self.builder.branch(body)
        self.builder.position_at_end(body)
        yield lambda condition: self.builder.cbranch(condition, after, body)
        self.builder.position_at_end(after)

    @contextmanager
    def hoisting(self) -> Iterator[None]:
        """Mark the place, before a loop, at which the `hoisted` constants of the enclosed code are loaded."""
        self._hoist_block = self.builder.block
        self._hoisted: dict[str, Any] = {}
        enclosed = self.builder.append_basic_block()
        self.builder.branch(enclosed)
        self.builder.position_at_end(enclosed)
        yield

    def hoisted(self, value: float) -> Any:
        """Return a constant vector that is loaded only once, at the start of the enclosing `hoisting` block.

        The vector is of int32 if the value is an int, and otherwise of float32. LLVM would rebuild an ordinary
        constant at every use. The value's address therefore passes through an empty inline assembly statement, which
        hides the value from LLVM.
        """
        builder = self.builder
        if isinstance(value, int):
            vector_type = self.ints
            key = repr(value)
        else:
            vector_type = self.floats
            key = repr(np.float32(value))
        if key not in self._hoisted:
            variable = cgutils.alloca_once(builder, vector_type)
            with builder.goto_block(self._hoist_block):
                builder.store(self.constant(value, vector_type), variable)
                identity = ir.FunctionType(variable.type, [variable.type])
                hidden = builder.asm(identity, "", "=r,0,~{memory}", [variable], True)
                self._hoisted[key] = builder.load(hidden)
        return self._hoisted[key]

    def multiply_add(self, x: Any, y: Any, total: Any) -> Any:
        """Return x * y + total, in one fused instruction if the processor has it."""
        return self.call("fmuladd", x, y, total)

    def bitwise(self, operation: str, value: Any, bits: int) -> Any:
        """Apply the builder's "and_", "or_" or "xor" to the bits of a vector of floats."""
        result = getattr(self.builder, operation)(self.builder.bitcast(value, self.ints), self.hoisted(bits))
        return self.builder.bitcast(result, self.floats)

    def maximum(self, x: Any, y: Any) -> Any:
        """Return the larger of two floats in each lane, provided that the larger is positive.

        The bits of such floats have the same order as integers, and the maximum of integers is quicker.
        """
        x = self.builder.bitcast(x, self.ints)
        y = self.builder.bitcast(y, self.ints)
        larger = self.builder.select(self.builder.icmp_signed(">", x, y), x, y)
        return self.builder.bitcast(larger, self.floats)
