"""The cache of compiled code.

Numba's own cache misses a change to a callee in another file, and two first runs at once can mix
up its index. Here each compiled signature is one file, written atomically and stamped with all the
source that its module imports.
"""

import hashlib
import logging
import pickle
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from icpreg.jit import clock
from icpreg.jit.cache_folders import PACKAGE, cache_folders, digest, writable_folder

_IMPORT = re.compile(r"^from icpreg((?:\.\w+)*) import (\([^)]*\)|.*)", re.MULTILINE)

log = logging.getLogger("icpreg.jit")

caches: dict[str, "CodeCache"] = {}
"""The cache of each compiled function that has been defined, by its full name."""

_failures: list[Exception] = []


class CodeCache:
    """What a Numba dispatcher asks before it compiles, and tells afterwards.

    That protocol is private to Numba, and so is the form of an entry. Every use of either is
    guarded, so that a change in Numba costs the cache and nothing else. When an entry is missing,
    `on_miss(name, signature)` gets a chance to supply it before Numba compiles.
    """

    def __init__(
        self, function: Callable[..., Any], dispatcher: Any, on_miss: Callable[[str, Any], None]
    ) -> None:
        self.dispatcher, self._on_miss = dispatcher, on_miss
        self._name = f"{function.__module__}.{function.__qualname__}"
        self._source = Path(function.__code__.co_filename)
        caches[self._name] = self
        with _guarded():
            if not callable(dispatcher._cache.load_overload):
                raise TypeError("load_overload is no method")
            self._original, dispatcher._cache = dispatcher._cache, self

    def __getattr__(self, name: str) -> Any:
        """Pass any other request on to Numba's own cache, which is empty."""
        return getattr(object.__getattribute__(self, "_original"), name)

    def load_overload(self, *arguments: Any, **_: Any) -> Any:
        with clock.stopped(), _guarded():
            signature, context = arguments
            payload = self.read(signature)
            if payload is None and is_working():
                _announce_compilation()
                self._on_miss(self._name, signature)
                payload = self.read(signature)
            if payload is not None:
                from numba.core.compiler import CompileResult

                return CompileResult._rebuild(context, *pickle.loads(payload))
        return None

    def save_overload(self, *arguments: Any, **_: Any) -> None:
        with clock.stopped(), _guarded(), suppress(OSError):
            from numba.core import serialize

            signature, compiled = arguments
            folder = writable_folder() if is_working() else None
            if folder and not compiled.library.has_dynamic_globals:
                payload = serialize.dumps(compiled._reduce())
                folder.write(self._entry(signature), self._stamp(payload) + b"\n" + payload)

    def read(self, signature: Any) -> bytes | None:
        """A signature's entry, unless it is missing, damaged or from another version."""
        with _guarded():
            for folder in cache_folders() if is_working() else []:
                with suppress(OSError):
                    stamp, _, payload = folder.read(self._entry(signature)).partition(b"\n")
                    if stamp == self._stamp(payload):
                        return payload
        return None

    def _entry(self, signature: Any) -> str:
        processor = self.dispatcher.targetctx.codegen().magic_tuple()
        variant = (signature, processor, numba.config.BOUNDSCHECK, self._name)
        return f"{self._name.rpartition('.')[2]}-{digest(str(variant))}"

    def _stamp(self, payload: bytes) -> bytes:
        return f"{_source_stamp(self._source)} {hashlib.sha1(payload).hexdigest()}".encode()


def is_working() -> bool:
    """False once Numba has turned out to differ from what the cache expects."""
    return not _failures


@contextmanager
def _guarded() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if is_working():
            log.warning(
                "The cache of compiled code does not work with Numba %s (%r), so each run compiles."
                " Upgrade icpreg, or install an earlier Numba.",
                numba.__version__,
                error,
            )
        _failures.append(error)


@cache
def _announce_compilation() -> None:
    log.info("Compiling code for this machine. Later runs of this kind will use the cache.")


@cache
def _source_stamp(source: Path) -> str:
    """A digest of a module, of every icpreg module that it reaches, and of the compiler."""
    reached, pending = {source}, [source]
    while pending:
        imported = _read_module(pending.pop())[1] - reached
        reached |= imported
        pending += imported
    versions = [numba.__version__, llvmlite.__version__, np.__version__]
    return digest(" ".join(versions + sorted(_read_module(path)[0] for path in reached)))


@cache
def _read_module(source: Path) -> tuple[str, frozenset[Path]]:
    """A module's digest, and the files of the icpreg modules that it imports."""
    text = source.read_text(encoding="utf-8")
    files = []
    for dotted, names in _IMPORT.findall(text):
        home = PACKAGE.joinpath(*dotted.split("."))
        files.append(home.with_suffix(".py"))
        files += [home / f"{name}.py" for name in re.findall(r"\w+", names) if home.is_dir()]
    return digest(text), frozenset(file for file in files if file.is_file())
