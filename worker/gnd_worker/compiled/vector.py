"""Vector instructions for the guided search and the replies, which numba would not choose."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic
from numpy.typing import NDArray

from gnd_worker.compiled.kernels import Bytes, Floats, Ints

# How many numbers of 32 bits, and of 16, fill a cache line.
LANES, SHORT_LANES = 16, 32
LARGEST_SHORT = 2**16 - 1
BLOCK = 32
_SHORTS = ir.VectorType(ir.IntType(16), SHORT_LANES)
_CACHE_LINE = 64
_Number = TypeVar("_Number", np.uint16, np.int32, np.float64)
Shorts = NDArray[np.uint16]


def _vectors_at(context: Any, builder: Any, vector: Any, table: Any, *arguments: Any) -> list[Any]:
    """Pointers into an array, which is the first argument, at each of the others."""
    data = context.make_array(table)(context, builder, arguments[0]).data
    return [builder.bitcast(builder.gep(data, [at]), vector.as_pointer()) for at in arguments[1:]]


def _widest_gap(
    typer: object, table: Any, first: object, second: object, either_sign: object
) -> tuple[Any, Callable[..., Any]]:
    def generate(context: Any, builder: Any, _: object, arguments: list[Any]) -> Any:
        vector, either_sign = ir.VectorType(ir.IntType(32), LANES), arguments[3]
        places = _vectors_at(context, builder, vector, table, *arguments[:3])
        minuend, subtrahend = (builder.load(place, align=4) for place in places)
        gaps = builder.sub(minuend, subtrahend)
        negated = builder.sub(subtrahend, minuend)
        sizes = builder.select(builder.icmp_signed(">", gaps, negated), gaps, negated)
        name = f"llvm.vector.reduce.smax.v{LANES}i32"
        largest = get_or_insert_function(
            builder.module, ir.FunctionType(vector.element, [vector]), name
        )
        return builder.call(largest, [builder.select(either_sign, sizes, gaps)])

    return types.int32(table, types.int64, types.int64, types.boolean), generate


widest_gap = cast(Callable[[Ints, int, int, bool], int], intrinsic(_widest_gap))
"""The largest of table.flat[first + i] − table.flat[second + i], or of its size, for i < LANES."""


def _in_every_lane(builder: Any, number: Any) -> Any:
    word, short = ir.IntType(32), builder.trunc(number, _SHORTS.element)
    first = builder.insert_element(_SHORTS(ir.Undefined), short, word(0))
    return builder.shuffle_vector(first, first, ir.VectorType(word, SHORT_LANES)([0] * SHORT_LANES))


def _on_shorts(builder: Any, operation: str, result: Any, *vectors: Any) -> Any:
    signature = ir.FunctionType(result, [_SHORTS] * len(vectors))
    name = f"llvm.{operation}.v{SHORT_LANES}i16"
    return builder.call(get_or_insert_function(builder.module, signature, name), vectors)


def _least_sum(
    typer: object, table: Any, one: object, two: object, low: object, span: object, key: object
) -> tuple[Any, Callable[..., Any]]:
    def generate(context: Any, builder: Any, _: object, arguments: list[Any]) -> Any:
        places = _vectors_at(context, builder, _SHORTS, table, *arguments[:5])
        one, two, low, span = (builder.load(place, align=2) for place in places)
        sums = _on_shorts(builder, "uadd.sat", _SHORTS, one, two)
        above_low = builder.sub(_in_every_lane(builder, arguments[5]), low)
        is_outside = builder.sext(builder.icmp_unsigned(">=", above_low, span), _SHORTS)
        sums = builder.or_(sums, is_outside)
        least = _on_shorts(builder, "vector.reduce.umin", _SHORTS.element, sums)
        return builder.zext(least, ir.IntType(64))

    return types.int64(table, *[types.int64] * 5), generate


least_sum = cast(Callable[[Shorts, int, int, int, int, int], int], intrinsic(_least_sum))
"""With t = table.flat, the least t[one + i] + t[two + i] where 0 ≤ key − t[low + i] < t[span + i].

It looks at i < SHORT_LANES, and gives at most LARGEST_SHORT.
"""


def _lower_to_sum(
    typer: object, table: Any, one: object, two: object, step: object
) -> tuple[Any, Callable[..., Any]]:
    def generate(context: Any, builder: Any, _: object, arguments: list[Any]) -> None:
        one, two = _vectors_at(context, builder, _SHORTS, table, *arguments[:3])
        step = _in_every_lane(builder, arguments[3])
        sums = _on_shorts(builder, "uadd.sat", _SHORTS, builder.load(two, align=2), step)
        least = _on_shorts(builder, "umin", _SHORTS, builder.load(one, align=2), sums)
        builder.store(least, one, align=2)

    return types.void(table, *[types.int64] * 3), generate


lower_to_sum = cast(Callable[[Shorts, int, int, int], None], intrinsic(_lower_to_sum))
"""Lower table.flat[one + i] to table.flat[two + i] + step, for i < SHORT_LANES."""


def _copy_block(
    typer: object, text: Any, start: object, out: Any, at: object
) -> tuple[Any, Callable[..., Any]]:
    def generate(context: Any, builder: Any, _: object, arguments: list[Any]) -> None:
        block = ir.VectorType(ir.IntType(8), BLOCK)
        (origin,) = _vectors_at(context, builder, block, text, *arguments[:2])
        (place,) = _vectors_at(context, builder, block, out, *arguments[2:])
        builder.store(builder.load(origin, align=1), place, align=1)

    return types.void(text, types.int64, out, types.int64), generate


copy_block = cast(Callable[[Bytes, int, Bytes, int], None], intrinsic(_copy_block))
"""Copy BLOCK bytes from text[start:] to out[at:]. Both must have that many."""


def _prefetch(typer: object, table: Any, index: object) -> tuple[Any, Callable[..., Any]]:
    def generate(context: Any, builder: Any, _: object, arguments: list[Any]) -> None:
        data = context.make_array(table)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), ir.IntType(8).as_pointer())
        word = ir.IntType(32)
        signature = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        fetch = get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        for_reading, every_level, as_data = word(0), word(3), word(1)
        builder.call(fetch, [address, for_reading, every_level, as_data])

    return types.void(table, types.int64), generate


prefetch = cast(Callable[[Shorts | Ints | Floats, int], None], intrinsic(_prefetch))
"""Start to load table.flat[index] into the processor's cache."""


def aligned_zeros(rows: int, columns: int, dtype: type[_Number]) -> NDArray[_Number]:
    """A table that starts on a cache line, so that no row lies across more lines than it must."""
    size = np.dtype(dtype).itemsize
    memory = np.zeros(rows * columns + _CACHE_LINE // size, dtype)
    skip = -memory.ctypes.data % _CACHE_LINE // size
    return memory[skip : skip + rows * columns].reshape(rows, columns)
