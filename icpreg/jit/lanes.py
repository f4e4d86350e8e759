"""SIMD for Numba: sixteen numbers that compiled code treats as one.

Lanes take `+ - * /`, `abs` and comparisons; masks and integers also take `& | ~ << >>`. A scalar
operand is repeated in every lane, in the lanes' own type. The functions here accept plain scalars
too wherever that makes sense, so one formula serves both. They become generic LLVM vectors, which
compile to AVX-512, AVX2, NEON or scalar code as the processor allows.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import intrinsic, lower_builtin, models, register_model

WIDTH = 16

Lanes = Any
"""In annotations: lanes, or a scalar in their place."""

_I32 = ir.IntType(32)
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


def _element(kind: Any) -> Any:
    return kind.dtype if isinstance(kind, LanesType) else types.unliteral(kind)


def _common(context: Any, *kinds: Any) -> Any:
    """The one type that operands take: that of their lanes, else that of the widest scalar."""
    wide = {kind for kind in kinds if isinstance(kind, LanesType)}
    if len(wide) > 1:
        raise TypeError(f"cannot mix {kinds}: convert one of them")
    return wide.pop() if wide else context.unify_types(*map(_element, kinds))


def _repeat(builder: Any, scalar: Any) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, WIDTH), ir.Undefined)
    first = builder.insert_element(empty, scalar, _I32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_I32, WIDTH), None))


def _coerce(context: Any, builder: Any, value: Any, kind: Any, wanted: Any) -> Any:
    if isinstance(kind, LanesType):
        return value
    scalar = context.cast(builder, value, kind, _element(wanted))
    return _repeat(builder, scalar) if isinstance(wanted, LanesType) else scalar


def _call_llvm(builder: Any, name: str, result: Any, *args: Any) -> Any:
    """Call an LLVM intrinsic that is overloaded on its last argument."""
    last = args[-1].type
    wide = isinstance(last, ir.VectorType)
    suffix = f"v{WIDTH}{last.element.intrinsic_name}" if wide else last.intrinsic_name
    prototype = ir.FunctionType(result, [arg.type for arg in args])
    function = cgutils.get_or_insert_function(builder.module, prototype, f"llvm.{name}.{suffix}")
    return builder.call(function, args)


def _compare(builder: Any, symbol: str, kind: Any, a: Any, b: Any) -> Any:
    if not isinstance(_element(kind), types.Float):
        return builder.icmp_signed(symbol, a, b)
    return (builder.fcmp_unordered if symbol == "!=" else builder.fcmp_ordered)(symbol, a, b)


def _define_operator(function: Any, emit: Callable[..., Any], arity: int, result: Any) -> None:
    @infer_global(function)
    class Typing(AbstractTemplate):
        def generic(self, kinds: Any, _: Any) -> Any:
            if any(isinstance(kind, LanesType) for kind in kinds):
                return signature(result or _common(self.context, *kinds), *kinds)
            return None

    def lower(context: Any, builder: Any, call: Any, args: Any) -> Any:
        kind = _common(context.typing_context, *call.args)
        pairs = zip(args, call.args, strict=True)
        return emit(builder, kind, *(_coerce(context, builder, *pair, kind) for pair in pairs))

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
    _define_operator(function, lambda builder, *rest: _compare(builder, symbol, *rest), 2, _MASK)


def _negate(builder: Any, kind: LanesType, a: Any) -> Any:
    return builder.fneg(a) if isinstance(kind.dtype, types.Float) else builder.neg(a)


def _invert(builder: Any, _: LanesType, a: Any) -> Any:
    return builder.xor(a, _repeat(builder, a.type.element(-1)))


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
_define_operator(abs, lambda builder, _, a: _call_llvm(builder, "fabs", a.type, a), 1, None)


@intrinsic
def select(typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """`chosen` in the lanes where the mask holds, `otherwise` in the rest."""
    kind = _common(typing, chosen, otherwise)
    if isinstance(mask, LanesType):
        kind = LanesType(_element(kind))

    def lower(context: Any, builder: Any, call: Any, args: Any) -> Any:
        a, b = (_coerce(context, builder, args[i], call.args[i], kind) for i in (1, 2))
        return builder.select(args[0], a, b)

    return kind(mask, chosen, otherwise), lower


def _extreme(symbol: str) -> Any:
    def choose(typing: Any, first: Any, second: Any) -> Any:
        kind = _common(typing, first, second)

        def lower(context: Any, builder: Any, call: Any, args: Any) -> Any:
            a, b = (_coerce(context, builder, args[i], call.args[i], kind) for i in (0, 1))
            return builder.select(_compare(builder, symbol, kind, a, b), a, b)

        return kind(first, second), lower

    return intrinsic(choose)


# Both give their second argument where either is NaN.
minimum = _extreme("<")
maximum = _extreme(">")


def _float_function(name: str) -> Any:
    def apply(_: Any, value: Any) -> Any:
        return value(value), lambda _, builder, __, x: _call_llvm(builder, name, x[0].type, x[0])

    return intrinsic(apply)


sqrt = _float_function("sqrt")
floor = _float_function("floor")
log = _float_function("log")


def _reduction(on_floats: str, on_integers: str) -> Any:
    def reduce(_: Any, value: Any) -> Any:
        def lower(_: Any, builder: Any, __: Any, args: Any) -> Any:
            if not isinstance(value, LanesType):
                return args[0]
            if not isinstance(value.dtype, types.Float):
                name = f"vector.reduce.{on_integers}"
                return _call_llvm(builder, name, args[0].type.element, args[0])
            # Halving in a fixed order gives the same bits on every processor.
            folded = args[0]
            for half in (8, 4, 2, 1):
                order = ir.Constant(ir.VectorType(_I32, WIDTH), [i ^ half for i in range(WIDTH)])
                other = builder.shuffle_vector(folded, folded, order)
                if on_floats == "+":
                    folded = builder.fadd(folded, other)
                else:
                    wins = builder.fcmp_ordered(on_floats, folded, other)
                    folded = builder.select(wins, folded, other)
            return builder.extract_element(folded, _I32(0))

        return _element(value)(value), lower

    return intrinsic(reduce)


any_lane = _reduction("", "or")
all_lanes = _reduction("", "and")
lane_sum = _reduction("+", "add")
lane_min = _reduction("<", "smin")
lane_max = _reduction(">", "smax")


@intrinsic
def lane_bits(_: Any, mask: Any) -> Any:
    """A mask as an integer, with bit i set where lane i holds."""

    def lower(_: Any, builder: Any, __: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(WIDTH)), ir.IntType(64))

    return types.int64(mask), lower


@intrinsic
def lane_numbers(_: Any) -> Any:
    """0, 1, ... 15, as int32."""
    numbers = ir.Constant(ir.VectorType(_I32, WIDTH), list(range(WIDTH)))
    return LanesType(types.int32)(), lambda *_: numbers


@intrinsic
def like(_: Any, model: Any, value: Any) -> Any:
    """A scalar in the type of `model`."""

    def lower(context: Any, builder: Any, call: Any, args: Any) -> Any:
        return _coerce(context, builder, args[1], call.args[1], model)

    return model(model, value), lower


@intrinsic
def convert(_: Any, value: Any, dtype: Any) -> Any:
    """Lanes in another type, such as `np.float64`. Floats become integers by truncation."""
    source, wanted = value.dtype, dtype.instance_type

    def lower(context: Any, builder: Any, call: Any, args: Any) -> Any:
        if source == wanted:
            return args[0]
        widens = wanted.bitwidth > source.bitwidth
        if isinstance(source, types.Float) and isinstance(wanted, types.Float):
            change = builder.fpext if widens else builder.fptrunc
        elif isinstance(source, types.Float):
            change = builder.fptosi
        elif isinstance(wanted, types.Float):
            change = builder.sitofp
        else:
            change = builder.sext if widens else builder.trunc
        return change(args[0], context.get_value_type(call.return_type))

    return LanesType(wanted)(value, dtype), lower


def _address(context: Any, builder: Any, call: Any, args: Any, span: int = WIDTH) -> Any:
    """A pointer to `array[index]`, where missing trailing indices are 0."""
    array_type, index_type = call.args[:2]
    if array_type.layout != "C":
        raise TypeError("lanes need a C-contiguous array")
    array = context.make_array(array_type)(context, builder, args[0])
    if isinstance(index_type, types.BaseTuple):
        given = list(zip(cgutils.unpack_tuple(builder, args[1]), index_type, strict=True))
    else:
        given = [(args[1], index_type)]
    offset = context.get_constant(types.intp, 0)
    for axis, length in enumerate(cgutils.unpack_tuple(builder, array.shape)):
        offset = builder.mul(offset, length)
        if axis < len(given):
            offset = builder.add(offset, context.cast(builder, *given[axis], types.intp))
    for reach in (0, span - 1) if config.BOUNDSCHECK else ():
        cgutils.do_boundscheck(
            context, builder, builder.add(offset, offset.type(reach)), array.nitems
        )
    return builder.gep(array.data, [offset])


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The sixteen elements from `array[index]` on. The index is an integer or a tuple."""

    def lower(context: Any, builder: Any, call: Any, args: Any) -> Any:
        vector = context.get_value_type(call.return_type)
        address = builder.bitcast(_address(context, builder, call, args), vector.as_pointer())
        return builder.load(address, align=array.dtype.bitwidth // 8)

    return LanesType(array.dtype)(array, index), lower


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write lanes, or a scalar sixteen times, from `array[index]` on."""
    kind = LanesType(array.dtype)
    if isinstance(value, LanesType) and value != kind:
        raise TypeError(f"cannot store {value} in {array}")

    def lower(context: Any, builder: Any, call: Any, args: Any) -> Any:
        vector = _coerce(context, builder, args[2], call.args[2], kind)
        address = builder.bitcast(_address(context, builder, call, args), vector.type.as_pointer())
        builder.store(vector, address, align=array.dtype.bitwidth // 8)
        return context.get_dummy_value()

    return types.none(array, index, value), lower


@intrinsic
def broadcast(_: Any, array: Any, index: Any) -> Any:
    """`array[index]` in every lane, with no handling of negative indices."""

    def lower(context: Any, builder: Any, call: Any, args: Any) -> Any:
        return _repeat(builder, builder.load(_address(context, builder, call, args, span=1)))

    return LanesType(array.dtype)(array, index), lower


@intrinsic
def gather(_: Any, array: Any, offsets: Any) -> Any:
    """`array.flat[offset]` for each lane's offset."""

    def lower(context: Any, builder: Any, call: Any, args: Any) -> Any:
        source = context.make_array(array)(context, builder, args[0])
        result = ir.Constant(context.get_value_type(call.return_type), ir.Undefined)
        for lane in map(_I32, range(WIDTH)):
            offset = builder.extract_element(args[1], lane)
            offset = context.cast(builder, offset, offsets.dtype, types.intp)
            if config.BOUNDSCHECK:
                cgutils.do_boundscheck(context, builder, offset, source.nitems)
            element = builder.load(builder.gep(source.data, [offset]))
            result = builder.insert_element(result, element, lane)
        return result

    return LanesType(array.dtype)(array, offsets), lower
