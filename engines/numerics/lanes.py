"""Eight doubles that a kernel adds and multiplies as one value, in vector registers.

numba vectorises only long loops. A recurrence over a few columns is several times faster this way.
LLVM splits the vector on processors whose registers are shorter.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from engines.numerics.arrays import FloatArray
from engines.numerics.jit import inner_kernel

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _LanesType()
_intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [row])


def _vector(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(ir.Constant(_VECTOR, None), value, ir.IntType(32)(0))
    everywhere = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
    return builder.shuffle_vector(first, first, everywhere)


@_intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """A row of a C-contiguous array, taken as of the shape (n, LANES). The row is not checked."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, *args), align=8)

    return _LANES(array, types.intp), emit


@_intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, array, *args[:2]), align=8)

    return types.void(array, types.intp, _LANES), emit


@inner_kernel
def aligned(layers: int, rows: int) -> FloatArray:
    """An unfilled array of the shape (layers, rows, LANES) whose rows straddle no cache line."""
    size = layers * rows * LANES
    memory = np.empty(size + LANES)
    start = (LANES - np.intp(memory.ctypes.data) // 8 % LANES) % LANES
    return memory[start : start + size].reshape((layers, rows, LANES))


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    """Between two vectors, or a number and a vector."""

    @type_callable(operation)
    def choose(_: Any) -> Any:
        def result(left: Any, right: Any) -> Any:
            return _LANES if right == _LANES and left in (_LANES, types.float64) else None

        return result

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        operands = (_vector(builder, value) for value in args)
        return getattr(builder, instruction)(*operands, flags=("contract",))

    for left in _LANES, types.float64:
        lower_builtin(operation, left, _LANES)(emit)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
