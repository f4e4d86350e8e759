"""Bit counts of a 64-bit integer, one instruction each."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_ZERO_IS_DEFINED = ir.IntType(1)(0)


@intrinsic
def leading_zeros(_: Any, value: Any) -> Any:
    return types.int64(types.int64), lambda _, builder, __, x: builder.ctlz(*x, _ZERO_IS_DEFINED)


@intrinsic
def trailing_zeros(_: Any, value: Any) -> Any:
    return types.int64(types.int64), lambda _, builder, __, x: builder.cttz(*x, _ZERO_IS_DEFINED)


@intrinsic
def set_bits(_: Any, value: Any) -> Any:
    return types.int64(types.int64), lambda _, builder, __, x: builder.ctpop(*x)
