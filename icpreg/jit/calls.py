"""Calls by address, so that a thread without the GIL can make the call that another has begun."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from icpreg.jit.assumptions import require

_ADDRESS = ir.IntType(64)
_TAKES_AN_ADDRESS = ir.FunctionType(ir.VoidType(), [_ADDRESS])
_OUTPUT_POINTERS = 2  # before a function's own arguments
_PASTED_FROM = "icpreg.jit.threads"  # whose helper calls `this_call` on behalf of its caller


@intrinsic
def this_call(_: Any) -> Any:
    """Two addresses with which `call` enters the running function again, with the same arguments.

    The arguments lie on the stack, so the addresses hold only until that function returns.
    """
    addresses = types.UniTuple(types.int64, 2)

    def lower(context: Any, builder: Any, *_: Any) -> Any:
        function = builder.function
        _check_reentrant(context, function)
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


def _check_reentrant(context: Any, function: Any) -> None:
    """A second entry with the same arguments must do the same work, and may run at once."""
    described = getattr(context, "fndesc", None)
    require(
        getattr(described, "mangled_name", None) == function.name
        and getattr(described, "modname", None) != _PASTED_FROM,
        'a helper with inline="always" becomes part of its caller',
    )
    given = context.get_arg_packer(context.fndesc.argtypes).argument_types
    inputs = function.args[_OUTPUT_POINTERS:]
    require(
        [each.type for each in inputs] == list(given)
        and all(isinstance(each.type, ir.PointerType) for each in function.args[:_OUTPUT_POINTERS])
        and not function.calling_convention,
        "a function takes two pointers, for its result and its error, and then its arguments",
    )
    require(
        not any("noalias" in each.attributes for each in inputs),
        "other threads may write to a function's arrays while it runs",
    )


@intrinsic
def call(_: Any, function: Any, argument: Any) -> Any:
    """Call the C function at an address."""

    def lower(context: Any, builder: Any, _: Any, args: Any) -> Any:
        builder.call(builder.inttoptr(args[0], _TAKES_AN_ADDRESS.as_pointer()), [args[1]])
        return context.get_dummy_value()

    return types.none(types.int64, types.int64), lower
