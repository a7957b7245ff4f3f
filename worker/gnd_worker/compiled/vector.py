"""Two instructions that the guided search needs, and numba would not choose by itself."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic
from numpy.typing import NDArray

from gnd_worker.compiled.kernels import Floats, Ints

LANES = 16
_CACHE_LINE = 64
_Number = TypeVar("_Number", np.int32, np.float64)


def _widest_gap(
    typer: object, table: Any, first: object, second: object, either_sign: object
) -> tuple[Any, Callable[..., Any]]:
    def generate(context: Any, builder: Any, _: object, arguments: list[Any]) -> Any:
        array, first, second, either_sign = arguments
        data = context.make_array(table)(context, builder, array).data
        vector = ir.VectorType(ir.IntType(32), LANES)
        minuend, subtrahend = (
            builder.load(builder.bitcast(builder.gep(data, [at]), vector.as_pointer()), align=4)
            for at in (first, second)
        )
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


prefetch = cast(Callable[[Ints | Floats, int], None], intrinsic(_prefetch))
"""Start to load table.flat[index] into the processor's cache."""


def aligned_zeros(rows: int, columns: int, dtype: type[_Number]) -> NDArray[_Number]:
    """A table that starts on a cache line, so that no row lies across more lines than it must."""
    size = np.dtype(dtype).itemsize
    memory = np.zeros(rows * columns + _CACHE_LINE // size, dtype)
    skip = -memory.ctypes.data % _CACHE_LINE // size
    return memory[skip : skip + rows * columns].reshape(rows, columns)
