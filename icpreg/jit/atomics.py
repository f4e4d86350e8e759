"""Atomic access to int64 arrays, for compiled code that runs at the same time."""

import platform
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def _entry(context: Any, builder: Any, call: Any, args: Any) -> Any:
    return builder.gep(context.make_array(call.args[0])(context, builder, args[0]).data, [args[1]])


@intrinsic
def atomic_add(_: Any, array: Any, index: Any, amount: Any) -> Any:
    """Returns the value from before."""

    def lower(context: Any, builder: Any, call: Any, args: Any) -> Any:
        return builder.atomic_rmw("add", _entry(context, builder, call, args), args[2], "seq_cst")

    return types.int64(array, types.int64, types.int64), lower


@intrinsic
def atomic_load(_: Any, array: Any, index: Any) -> Any:
    def lower(context: Any, builder: Any, call: Any, args: Any) -> Any:
        return builder.load_atomic(_entry(context, builder, call, args), "acquire", 8)

    return types.int64(array, types.int64), lower


@intrinsic
def atomic_store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, call: Any, args: Any) -> Any:
        builder.store_atomic(args[2], _entry(context, builder, call, args), "release", 8)
        return context.get_dummy_value()

    return types.none(array, types.int64, types.int64), lower


@intrinsic
def pause(_: Any) -> Any:
    """Tell an x86 processor that this is a waiting loop."""

    def lower(context: Any, builder: Any, *_: Any) -> Any:
        if platform.machine().lower() in ("x86_64", "amd64"):
            kind = ir.FunctionType(ir.VoidType(), [])
            builder.call(
                cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.sse2.pause"), []
            )
        return context.get_dummy_value()

    return types.none(), lower
