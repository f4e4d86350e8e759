"""Functions of lanes. Most take plain scalars too, so that one formula serves both."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from icpreg.jit.lane_type import (
    I32,
    WIDTH,
    LanesType,
    call_llvm,
    coerce,
    common_type,
    compare,
    element_of,
)

Lanes = Any
"""In annotations: lanes, or a scalar in their place."""


@intrinsic
def select(typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """`chosen` in the lanes where the mask holds, `otherwise` in the rest."""
    kind = common_type(typing, chosen, otherwise)
    if isinstance(mask, LanesType):
        kind = LanesType(element_of(kind))

    def lower(context: Any, builder: Any, call: Any, args: Any) -> Any:
        a, b = (coerce(context, builder, args[i], call.args[i], kind) for i in (1, 2))
        return builder.select(args[0], a, b)

    return kind(mask, chosen, otherwise), lower


def _extreme(symbol: str) -> Any:
    def choose(typing: Any, first: Any, second: Any) -> Any:
        kind = common_type(typing, first, second)

        def lower(context: Any, builder: Any, call: Any, args: Any) -> Any:
            a, b = (coerce(context, builder, args[i], call.args[i], kind) for i in (0, 1))
            return builder.select(compare(builder, symbol, kind, a, b), a, b)

        return kind(first, second), lower

    return intrinsic(choose)


# Both give their second argument where either is NaN.
minimum = _extreme("<")
maximum = _extreme(">")


def _float_function(name: str) -> Any:
    def apply(_: Any, value: Any) -> Any:
        return value(value), lambda _, builder, __, x: call_llvm(builder, name, x[0].type, x[0])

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
                return call_llvm(builder, name, args[0].type.element, args[0])
            # Halving in a fixed order gives the same bits on every processor.
            folded = args[0]
            for half in (8, 4, 2, 1):
                order = ir.Constant(ir.VectorType(I32, WIDTH), [i ^ half for i in range(WIDTH)])
                other = builder.shuffle_vector(folded, folded, order)
                if on_floats == "+":
                    folded = builder.fadd(folded, other)
                else:
                    wins = builder.fcmp_ordered(on_floats, folded, other)
                    folded = builder.select(wins, folded, other)
            return builder.extract_element(folded, I32(0))

        return element_of(value)(value), lower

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
    numbers = ir.Constant(ir.VectorType(I32, WIDTH), list(range(WIDTH)))
    return LanesType(types.int32)(), lambda *_: numbers


@intrinsic
def like(_: Any, model: Any, value: Any) -> Any:
    """A scalar in the type of `model`."""

    def lower(context: Any, builder: Any, call: Any, args: Any) -> Any:
        return coerce(context, builder, args[1], call.args[1], model)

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
