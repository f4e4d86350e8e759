"""The two decorators for compiled code.

Compiled code runs without Numba's memory manager, which halves its compile time and removes
reference counting from inner loops. So it cannot allocate: callers pass in every output array.
Each dtype, layout and read-only flag compiles again and nothing checks bounds, so arrays are
normalised and validated before they get here.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from icpreg.jit.cache import CodeCache

_Function = TypeVar("_Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "no_rewrites": True, "_nrt": False}


def compiled(function: _Function) -> _Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk.

    The cache goes by qualified name, so each function that a factory makes needs its own.
    """
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    dispatcher._cache = CodeCache(function)
    return cast(_Function, dispatcher)


def inline(function: _Function) -> _Function:
    """Compile a helper into the compiled functions that call it. Python cannot call it."""
    options = {"forceinline": True, "no_cpython_wrapper": True, **_OPTIONS}
    return cast(_Function, numba.njit(**options)(function))
