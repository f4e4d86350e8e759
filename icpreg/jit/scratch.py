"""Small arrays on the stack, which LLVM can keep in registers."""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from icpreg.jit.assumptions import array_parts, item_size, require
from icpreg.jit.lane_type import WIDTH


@intrinsic(prefer_literal=True)
def scratch(_: Any, rows: Any, dtype: Any) -> Any:
    """A (rows, 16) array of zeros, valid until its maker returns. `rows` is a constant."""
    return _on_stack(rows, dtype, (rows.literal_value, WIDTH))


@intrinsic(prefer_literal=True)
def flat_scratch(_: Any, length: Any, dtype: Any) -> Any:
    return _on_stack(length, dtype, (length.literal_value,))


def _on_stack(first: Any, dtype: Any, shape: tuple[int, ...]) -> Any:
    kind = types.Array(dtype.instance_type, len(shape), "C")
    count, size = math.prod(shape), item_size(kind)

    def lower(context: Any, builder: Any, *_: Any) -> Any:
        element = context.get_data_type(kind.dtype)
        memory = cgutils.alloca_once(builder, ir.ArrayType(element, count))
        require(
            memory.parent is builder.function.entry_basic_block,
            "stack memory is taken once for each call, and not in each turn of a loop",
        )
        memory.align = 64
        data = builder.bitcast(memory, element.as_pointer())
        cgutils.memset(builder, data, cgutils.intp_t(count * size), 0)
        array = array_parts(context, builder, kind)  # it starts as zeros, so it has no owner
        strides = [step * size for step in (*shape[1:], 1)]
        array.data, array.nitems, array.itemsize = data, cgutils.intp_t(count), cgutils.intp_t(size)
        array.shape, array.strides = (
            cgutils.pack_array(builder, [*map(cgutils.intp_t, each)]) for each in (shape, strides)
        )
        return array._getvalue()

    return kind(first, dtype), lower
