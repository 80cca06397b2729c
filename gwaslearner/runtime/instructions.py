"""Operations for numba kernels that it has no name for. LLVM supplies them on any processor.

None checks its bounds: the caller must leave room after `start`.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

VECTOR_BYTES = 64

_instruction: Callable[[Callable[..., Any]], Any] = intrinsic


def _load(context: Any, builder: Any, array: Any, given: Any, kind: Any) -> Any:
    first = builder.gep(context.make_array(array)(context, builder, given[0]).data, [given[1]])
    return builder.load(builder.bitcast(first, kind.as_pointer()), align=1)


@_instruction
def word_at(_: Any, data: Any, start: Any) -> Any:
    """Return the 8 bytes from `start` as one number, the first byte lowest."""

    def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
        return _load(context, builder, data, given, ir.IntType(64))

    return types.uint64(data, types.int64), generate


@_instruction
def places_of(_: Any, data: Any, start: Any, byte: Any) -> Any:
    """Return a bit for each of the 64 bytes from `start`, set where it is `byte`."""

    def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
        vector = ir.VectorType(ir.IntType(8), VECTOR_BYTES)
        one = builder.insert_element(vector(None), given[2], ir.IntType(32)(0))
        wanted = builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), VECTOR_BYTES)(None))
        equal = builder.icmp_unsigned("==", _load(context, builder, data, given, vector), wanted)
        return builder.bitcast(equal, ir.IntType(VECTOR_BYTES))

    return types.uint64(data, types.int64, types.uint8), generate


@_instruction
def prefetch(_: Any, data: Any, start: Any) -> Any:
    """Start bringing a byte into the processor's cache. It may be out of bounds, as it is not read."""

    def generate(context: Any, builder: Any, _: Any, given: Any) -> None:
        byte = builder.gep(context.make_array(data)(context, builder, given[0]).data, [given[1]])
        options = [ir.IntType(32)(option) for option in (0, 3, 1)]  # for reading, into every level, as data
        kind = ir.FunctionType(ir.VoidType(), [byte.type, *(option.type for option in options)])
        builder.call(builder.module.declare_intrinsic("llvm.prefetch.p0", (), kind), [byte, *options])

    return types.void(data, types.int64), generate


@_instruction
def lowest_bit(_: Any, bits: Any) -> Any:
    return types.int64(types.uint64), lambda _, builder, __, given: builder.cttz(given[0], ir.IntType(1)(0))


@_instruction
def count_bits(_: Any, bits: Any) -> Any:
    return types.int64(types.uint64), lambda _, builder, __, given: builder.ctpop(given[0])


@_instruction
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """Return a * b + c, rounded once."""
    return types.float64(*[types.float64] * 3), lambda _, builder, __, given: builder.fma(*given)
