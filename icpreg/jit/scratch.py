"""Small arrays on a kernel's own stack, which LLVM can keep in registers."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from icpreg.jit.lanes import WIDTH


@intrinsic(prefer_literal=True)
def scratch(_: Any, rows: Any, dtype: Any) -> Any:
    """A (rows, 16) array of zeros, valid until its maker returns. `rows` is a constant."""
    kind = types.Array(dtype.instance_type, 2, "C")
    count, size = rows.literal_value, kind.dtype.bitwidth // 8

    def lower(context: Any, builder: Any, *_: Any) -> Any:
        element = context.get_data_type(kind.dtype)
        memory = cgutils.alloca_once(builder, ir.ArrayType(element, count * WIDTH))
        memory.align = 64
        data = builder.bitcast(memory, element.as_pointer())
        cgutils.memset(builder, data, cgutils.intp_t(count * WIDTH * size), 0)
        array = context.make_array(kind)(context, builder)
        shape, strides = ([*map(cgutils.intp_t, x)] for x in ((count, WIDTH), (WIDTH * size, size)))
        populate_array(array, data, shape, strides, size, meminfo=None)
        return array._getvalue()

    return kind(rows, dtype), lower
