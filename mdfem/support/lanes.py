"""A number type for numba that holds one value for each point of a batch.

The kernels are written as for one system. Computing with `Lanes` in place of floats makes them
solve `WIDTH` systems at once, in SIMD registers. An array of n such numbers is a C-ordered float
array of shape (n, WIDTH), read with `load` and written with `store`.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, njit, types
from numba.extending import models, overload, register_model

from mdfem.support.compiled import compiled
from mdfem.types import Floats

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)

kernel = compiled(nogil=True, error_model="numpy")
inlined = njit(inline="always")
intrinsic: Any = extending.intrinsic


def empty(*shape: int) -> Floats:
    """An array of lanes, aligned so that no lane straddles two cache lines."""
    size = math.prod(shape) * WIDTH
    memory = np.empty(size + WIDTH)
    start = -memory.ctypes.data % 64 // 8
    return memory[start : start + size].reshape(*shape, WIDTH)


def zeros(*shape: int) -> Floats:
    array = empty(*shape)
    array.fill(0)
    return array


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


Lanes = _Lanes()


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(array.data, _VECTOR.as_pointer()), [row])


def _holds_lanes(array: Any) -> bool:
    return (array.dtype, array.ndim, array.layout) == (types.float64, 2, "C")


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    """`array[row]` as lanes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return (Lanes(array, row), emit) if _holds_lanes(array) else None


@intrinsic
def store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    """`array[row] = value`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return (types.void(array, row, Lanes), emit) if _holds_lanes(array) else None


@intrinsic
def spread(typing: Any, value: Any) -> Any:
    """One float in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))

    return Lanes(types.float64), emit


def _define(operators: tuple[Callable[..., Any], ...], instruction: str) -> None:
    """Give lanes an arithmetic operator; its left operand may also be a float."""

    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(*arguments, flags=("contract",))

        return Lanes(Lanes, Lanes), emit

    def choose(left, right):  # type: ignore[no-untyped-def]
        if right == Lanes and left == Lanes:
            return lambda left, right: apply(left, right)
        if right == Lanes and isinstance(left, types.Float):
            return lambda left, right: apply(spread(left), right)
        return None

    for function in operators:
        overload(function)(choose)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul, operator.imul), "fmul")
_define((operator.truediv,), "fdiv")
