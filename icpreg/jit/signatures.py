"""The list of what there is to compile, so that several processes can share the work.

`make signatures` writes signatures.txt by running the exercises in runs/warm_up.py. The list is
only a hint: whatever it lacks is compiled when it is first called.
"""

import json
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from numba import types

from icpreg.jit.cache import CodeCache, caches

LIST = Path(__file__).with_name("signatures.txt")


class Signature(NamedTuple):
    """A compiled function and the types of its arguments, in a form that JSON can hold."""

    usual: bool  # whether a first run compiles it ahead of need
    function: str
    arguments: list[Any]

    def line(self) -> str:
        return json.dumps(self) + "\n"

    def cache(self) -> CodeCache:
        """A module whose compiled functions come from factories makes them in `define_all`."""
        if self.function not in caches:
            module = import_module(self.function.rpartition(".")[0])
            getattr(module, "define_all", lambda: None)()
        return caches[self.function]

    def kinds(self) -> tuple[Any, ...]:
        return tuple(map(_kind, self.arguments))


def listed() -> list[Signature]:
    with suppress(OSError, ValueError):
        return [Signature(*json.loads(line)) for line in LIST.read_text("utf-8").splitlines()]
    return []


def in_use(usual: bool) -> Iterator[Signature]:
    """All that this process has compiled or loaded."""
    for name, code in sorted(caches.items()):
        variants = [list(map(_described, kinds)) for kinds in code.dispatcher.signatures]
        yield from (Signature(usual, name, variant) for variant in sorted(variants, key=str))


def _described(kind: Any) -> Any:
    if isinstance(kind, types.Array):
        return f"{kind.dtype} {kind.ndim} {kind.layout}" + ("" if kind.mutable else " readonly")
    if isinstance(kind, types.BaseNamedTuple):
        record = kind.instance_class
        return {f"{record.__module__}.{record.__name__}": list(map(_described, kind))}
    if isinstance(kind, types.BaseTuple):
        return list(map(_described, kind))
    if getattr(types, str(kind), None) != kind:
        raise TypeError(f"the list of signatures has no spelling for {kind}")
    return str(kind)


def _kind(described: Any) -> Any:
    if isinstance(described, dict):
        ((name, fields),) = described.items()
        module, _, record = name.rpartition(".")
        home = import_module(module)
        return types.BaseTuple.from_types(list(map(_kind, fields)), getattr(home, record))
    if isinstance(described, list):
        return types.BaseTuple.from_types(list(map(_kind, described)))
    element, *array = described.split()
    if not array:
        return getattr(types, element)
    return types.Array(getattr(types, element), int(array[0]), array[1], "readonly" in array)
