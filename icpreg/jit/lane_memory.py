"""Moving lanes to and from arrays. With NUMBA_BOUNDSCHECK=1, every access is checked."""

from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

from icpreg.jit.assumptions import array_parts
from icpreg.jit.lane_type import I32, WIDTH, LanesType, coerce, repeat


def _address(context: Any, builder: Any, call: Any, args: Any, span: int = WIDTH) -> Any:
    """A pointer to `array[index]`, where missing trailing indices are 0."""
    array_type, index_type = call.args[:2]
    array = array_parts(context, builder, array_type, args[0])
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
        vector = coerce(context, builder, args[2], call.args[2], kind)
        address = builder.bitcast(_address(context, builder, call, args), vector.type.as_pointer())
        builder.store(vector, address, align=array.dtype.bitwidth // 8)
        return context.get_dummy_value()

    return types.none(array, index, value), lower


@intrinsic
def broadcast(_: Any, array: Any, index: Any) -> Any:
    """`array[index]` in every lane, with no handling of negative indices."""

    def lower(context: Any, builder: Any, call: Any, args: Any) -> Any:
        return repeat(builder, builder.load(_address(context, builder, call, args, span=1)))

    return LanesType(array.dtype)(array, index), lower


@intrinsic
def gather(_: Any, array: Any, offsets: Any) -> Any:
    """`array.flat[offset]` for each lane's offset."""

    def lower(context: Any, builder: Any, call: Any, args: Any) -> Any:
        source = array_parts(context, builder, array, args[0])
        result = ir.Constant(context.get_value_type(call.return_type), ir.Undefined)
        for lane in map(I32, range(WIDTH)):
            offset = builder.extract_element(args[1], lane)
            offset = context.cast(builder, offset, offsets.dtype, types.intp)
            if config.BOUNDSCHECK:
                cgutils.do_boundscheck(context, builder, offset, source.nitems)
            element = builder.load(builder.gep(source.data, [offset]))
            result = builder.insert_element(result, element, lane)
        return result

    return LanesType(array.dtype)(array, offsets), lower
