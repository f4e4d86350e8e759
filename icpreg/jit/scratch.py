"""Small arrays on the stack, which LLVM can keep in registers."""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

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
    count, size = math.prod(shape), kind.dtype.bitwidth // 8

    def lower(context: Any, builder: Any, *_: Any) -> Any:
        element = context.get_data_type(kind.dtype)
        memory = cgutils.alloca_once(builder, ir.ArrayType(element, count))
        memory.align = 64
        data = builder.bitcast(memory, element.as_pointer())
        cgutils.memset(builder, data, cgutils.intp_t(count * size), 0)
        array = context.make_array(kind)(context, builder)
        strides = [cgutils.intp_t(step * size) for step in (*shape[1:], 1)]
        populate_array(array, data, [*map(cgutils.intp_t, shape)], strides, size, meminfo=None)
        return array._getvalue()

    return kind(first, dtype), lower
