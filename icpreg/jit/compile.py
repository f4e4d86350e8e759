"""The decorators for compiled code.

Compiled code runs without Numba's memory manager, which halves its compile time and removes
reference counting from inner loops. So it cannot allocate: callers pass in every output array.
Each dtype, layout and read-only flag compiles again and nothing checks bounds, so arrays are
normalised and validated before they get here.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from types import BuiltinFunctionType
from typing import Any, TypeVar, cast

import numba

from icpreg.jit import clock
from icpreg.jit.ahead import first_run
from icpreg.jit.assumptions import require
from icpreg.jit.cache import CodeCache

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _options(**shortcuts: bool) -> dict[str, Any]:
    """The shortcuts are private to Numba and only save time, so any that it lacks is left out."""
    options: dict[str, Any] = {"error_model": "numpy"}
    with suppress(ImportError):
        from numba.core.cpu import CPUTargetOptions

        options |= {name: on for name, on in shortcuts.items() if hasattr(CPUTargetOptions, name)}
    return options


def _stop_the_clock_for_compiling() -> None:
    from numba.core import event

    def is_ours(compiling: Any) -> bool:
        function = getattr(compiling.data.get("dispatcher"), "py_func", None)
        return str(getattr(function, "__module__", "")).startswith("icpreg.")

    class Listener(event.Listener):
        def on_start(self, compiling: Any) -> None:
            if is_ours(compiling):
                clock.stop()

        def on_end(self, compiling: Any) -> None:
            if is_ours(compiling):
                clock.start()

    event.register("numba:compile", Listener())


_OPTIONS = _options(no_cfunc_wrapper=True, no_rewrites=True, _nrt=False)
_INLINE_OPTIONS = _OPTIONS | _options(forceinline=True, no_cpython_wrapper=True)
with suppress(ImportError, AttributeError, ValueError):
    _stop_the_clock_for_compiling()


def compiled(function: _Function) -> _Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk.

    The cache goes by qualified name, so each function that a factory makes needs its own.
    """
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    CodeCache(function, dispatcher, on_miss=first_run)
    return cast(_Function, dispatcher)


def inline(function: _Function) -> _Function:
    """Compile a helper into the compiled functions that call it. Python cannot call it."""
    dispatcher = numba.njit(**_INLINE_OPTIONS)(function)
    with suppress(AttributeError):
        dispatcher.get_call_template = partial(_without_literals, dispatcher.get_call_template)
    return cast(_Function, dispatcher)


def _without_literals(resolve: Callable[..., Any], kinds: Any, *rest: Any, **more: Any) -> Any:
    """Numba would compile a helper again for each constant, which LLVM folds in anyway."""
    require(
        all(isinstance(kind, numba.types.Type) for kind in kinds),
        "a call is resolved from the types of its arguments",
    )
    return resolve(tuple(map(numba.types.unliteral, kinds)), *rest, **more)


def pasted(function: _Function) -> _Function:
    """As `inline`, but the helper becomes part of its caller before either is compiled."""
    return cast(_Function, numba.njit(inline="always", **_INLINE_OPTIONS)(function))


class Repeated:
    """A compiled function for a loop in which each argument keeps its type, layout and flags.

    Numba takes several microseconds to look at named tuples, so it does that only the first time.
    The entry that later calls take checks no type, so it is used only if it is plainly the one that
    took these arguments.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._entry: Callable[..., Any] | None = None

    def __call__(self, *args: Any) -> Any:
        if self._entry:
            return self._entry(*args)
        result = self._function(*args)
        forms = getattr(self._function, "overloads", None)
        if isinstance(forms, dict) and len(forms) == 1:
            (form,) = dict.values(forms)  # an OrderedDict's own view would hash the signature
            entry = getattr(form, "entry_point", None)
            kinds = getattr(getattr(form, "signature", None), "args", ())
            if isinstance(entry, BuiltinFunctionType) and len(kinds) == len(args):
                self._entry = entry
        return result
