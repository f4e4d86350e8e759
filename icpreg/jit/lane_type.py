"""SIMD for Numba: a type for sixteen numbers that compiled code treats as one, and its operators.

Lanes take `+ - * /`, `abs` and comparisons; masks and integers also take `& | ~ << >>`. A scalar
operand is repeated in every lane, in the lanes' own type. They become generic LLVM vectors, which
compile to AVX-512, AVX2, NEON or scalar code as the processor allows.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin, models, register_model

WIDTH = 16

I32 = ir.IntType(32)
_FUSABLE = ("contract",)


class LanesType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"lanes({dtype})")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, WIDTH))


_MASK = LanesType(types.boolean)


def element_of(kind: Any) -> Any:
    return kind.dtype if isinstance(kind, LanesType) else types.unliteral(kind)


def common_type(context: Any, *kinds: Any) -> Any:
    """The one type that operands take: that of their lanes, else that of the widest scalar."""
    wide = {kind for kind in kinds if isinstance(kind, LanesType)}
    if len(wide) > 1:
        raise TypeError(f"cannot mix {kinds}: convert one of them")
    return wide.pop() if wide else context.unify_types(*map(element_of, kinds))


def repeat(builder: Any, scalar: Any) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, WIDTH), ir.Undefined)
    first = builder.insert_element(empty, scalar, I32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(I32, WIDTH), None))


def coerce(context: Any, builder: Any, value: Any, kind: Any, wanted: Any) -> Any:
    if isinstance(kind, LanesType):
        return value
    scalar = context.cast(builder, value, kind, element_of(wanted))
    return repeat(builder, scalar) if isinstance(wanted, LanesType) else scalar


def call_llvm(builder: Any, name: str, result: Any, *args: Any) -> Any:
    """Call an LLVM intrinsic that is overloaded on its last argument."""
    last = args[-1].type
    wide = isinstance(last, ir.VectorType)
    suffix = f"v{WIDTH}{last.element.intrinsic_name}" if wide else last.intrinsic_name
    prototype = ir.FunctionType(result, [arg.type for arg in args])
    function = cgutils.get_or_insert_function(builder.module, prototype, f"llvm.{name}.{suffix}")
    return builder.call(function, args)


def compare(builder: Any, symbol: str, kind: Any, a: Any, b: Any) -> Any:
    if not isinstance(element_of(kind), types.Float):
        return builder.icmp_signed(symbol, a, b)
    return (builder.fcmp_unordered if symbol == "!=" else builder.fcmp_ordered)(symbol, a, b)


def _define_operator(function: Any, emit: Callable[..., Any], arity: int, result: Any) -> None:
    @infer_global(function)
    class Typing(AbstractTemplate):
        def generic(self, kinds: Any, _: Any) -> Any:
            if any(isinstance(kind, LanesType) for kind in kinds):
                return signature(result or common_type(self.context, *kinds), *kinds)
            return None

    def lower(context: Any, builder: Any, call: Any, args: Any) -> Any:
        kind = common_type(context.typing_context, *call.args)
        pairs = zip(args, call.args, strict=True)
        return emit(builder, kind, *(coerce(context, builder, *pair, kind) for pair in pairs))

    lower_builtin(function, *[LanesType] * arity)(lower)
    for scalar in (types.Number, types.Boolean) if arity == 2 else ():
        lower_builtin(function, LanesType, scalar)(lower)
        lower_builtin(function, scalar, LanesType)(lower)


def _define_arithmetic(name: str, on_floats: str, on_integers: str) -> None:
    def emit(builder: Any, kind: LanesType, a: Any, b: Any) -> Any:
        if isinstance(kind.dtype, types.Float):
            return getattr(builder, on_floats)(a, b, flags=_FUSABLE)
        return getattr(builder, on_integers)(a, b)

    for prefix in ("__", "__i"):
        _define_operator(getattr(operator, f"{prefix}{name}__"), emit, 2, None)


def _define_comparison(function: Any, symbol: str) -> None:
    _define_operator(function, lambda builder, *rest: compare(builder, symbol, *rest), 2, _MASK)


def _negate(builder: Any, kind: LanesType, a: Any) -> Any:
    return builder.fneg(a) if isinstance(kind.dtype, types.Float) else builder.neg(a)


def _invert(builder: Any, _: LanesType, a: Any) -> Any:
    return builder.xor(a, repeat(builder, a.type.element(-1)))


for _names in (
    ("add", "fadd", "add"),
    ("sub", "fsub", "sub"),
    ("mul", "fmul", "mul"),
    ("truediv", "fdiv", ""),
    ("and", "", "and_"),
    ("or", "", "or_"),
    ("lshift", "", "shl"),
    ("rshift", "", "ashr"),
):
    _define_arithmetic(*_names)
for _name, _symbol in {
    "lt": "<",
    "le": "<=",
    "gt": ">",
    "ge": ">=",
    "eq": "==",
    "ne": "!=",
}.items():
    _define_comparison(getattr(operator, _name), _symbol)
_define_operator(operator.neg, _negate, 1, None)
_define_operator(operator.invert, _invert, 1, None)
_define_operator(abs, lambda builder, _, a: call_llvm(builder, "fabs", a.type, a), 1, None)
