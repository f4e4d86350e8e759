"""Atomic access to int64 arrays, for compiled code that runs at the same time."""

import platform
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from icpreg.jit.assumptions import array_parts

_X86_PAUSE: tuple[Any, ...] = ("llvm.x86.sse2.pause",)
# ARM's own hint, `yield`, takes no time on most cores. An instruction barrier does.
_ARM_PAUSE = ("llvm.aarch64.isb", ir.IntType(32)(15))
_PAUSES = {"x86_64": _X86_PAUSE, "amd64": _X86_PAUSE, "aarch64": _ARM_PAUSE, "arm64": _ARM_PAUSE}


def _entry(context: Any, builder: Any, call: Any, args: Any) -> Any:
    if call.args[0].dtype != types.int64:
        raise TypeError(f"atomics need an array of int64, not of {call.args[0].dtype}")
    return builder.gep(array_parts(context, builder, call.args[0], args[0]).data, [args[1]])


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
    """Tell the processor that this is a waiting loop."""

    def lower(context: Any, builder: Any, *_: Any) -> Any:
        if hint := _PAUSES.get(platform.machine().lower()):
            name, *arguments = hint
            kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
            builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)
        return context.get_dummy_value()

    return types.none(), lower
