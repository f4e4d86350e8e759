"""What generated code takes for granted about Numba's private parts, checked as it is compiled.

If one of these failed unnoticed, the code would still compile, and would then read or write the
wrong memory.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir

from icpreg.errors import IcpregError

_ARRAY_FIELDS = ("meminfo", "parent", "nitems", "itemsize", "data", "shape", "strides")


def require(holds: object, assumption: str) -> None:
    if not holds:
        raise IcpregError(
            f"Numba {numba.__version__} cannot compile icpreg, which needs that {assumption}. "
            "Upgrade icpreg, or install a version of Numba that it declares."
        )


def array_parts(context: Any, builder: Any, kind: Any, value: Any = None) -> Any:
    """The fields of a C-contiguous array, or of a new one. Its `data` steps by whole elements."""
    if kind.layout != "C":
        raise TypeError(f"the array must be C-contiguous, and {kind} is not")
    model = context.data_model_manager[kind]
    fields = getattr(model, "_fields", ())
    require(set(fields) == set(_ARRAY_FIELDS), f"an array consists of {', '.join(_ARRAY_FIELDS)}")
    parts = context.make_array(kind)(context, builder, value)
    element = getattr(parts.data.type, "pointee", None)
    require(
        isinstance(element, ir.Type) and context.get_abi_sizeof(element) == item_size(kind),
        "an array's data is a pointer to its elements",
    )
    return parts


def item_size(kind: Any) -> int:
    return np.dtype(kind.dtype.name).itemsize
