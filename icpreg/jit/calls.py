"""Calls by address, so that a thread without the GIL can make the call that another has begun."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_ADDRESS = ir.IntType(64)
_TAKES_AN_ADDRESS = ir.FunctionType(ir.VoidType(), [_ADDRESS])


@intrinsic
def this_call(_: Any) -> Any:
    """Two addresses with which `call` enters the running function again, with the same arguments.

    The arguments lie on the stack, so the addresses hold only until that function returns.
    """
    addresses = types.UniTuple(types.int64, 2)

    def lower(context: Any, builder: Any, *_: Any) -> Any:
        function = builder.function
        packed = cgutils.make_anonymous_struct(builder, function.args)
        arguments = cgutils.alloca_once(builder, packed.type)
        builder.store(packed, arguments)

        entry = ir.Function(builder.module, _TAKES_AN_ADDRESS, f"{function.name}.again")
        entry.linkage = "internal"
        inner = ir.IRBuilder(entry.append_basic_block())
        loaded = inner.load(inner.inttoptr(entry.args[0], arguments.type))
        unpacked = [inner.extract_value(loaded, field) for field in range(len(function.args))]
        inner.call(function, unpacked, attrs=("noinline",))
        inner.ret_void()
        both = [builder.ptrtoint(pointer, _ADDRESS) for pointer in (entry, arguments)]
        return context.make_tuple(builder, addresses, both)

    return addresses(), lower


@intrinsic
def call(_: Any, function: Any, argument: Any) -> Any:
    """Call the C function at an address."""

    def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
        builder.call(builder.inttoptr(args[0], _TAKES_AN_ADDRESS.as_pointer()), [args[1]])
        return context.get_dummy_value()

    return types.none(types.int64, types.int64), lower
