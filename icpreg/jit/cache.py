"""The cache of compiled code.

Numba's own cache misses a change to a callee in another file, and two first runs at once can mix
up its index. Here each compiled signature is one file, written atomically and stamped with all the
source that its module imports.
"""

import hashlib
import logging
import os
import pickle
import re
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

_PACKAGE = Path(__file__).resolve().parents[1]
_IMPORT = re.compile(r"^from icpreg((?:\.\w+)*) import (\([^)]*\)|.*)", re.MULTILINE)

log = logging.getLogger("icpreg.jit")


class CodeCache(NullCache):
    """What a Numba dispatcher asks before it compiles, and tells afterwards."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"
        self._source = Path(function.__code__.co_filename)

    def load_overload(self, signature: Any, context: Any) -> Any:
        # An entry that is missing, damaged or from another version is compiled again.
        with suppress(Exception):
            stamp, payload = self._entry(signature, context.codegen()).read_bytes().split(b"\n", 1)
            if stamp == self._stamp(payload):
                return CompileResult._rebuild(context, *pickle.loads(payload))
        _announce_compilation()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:
            return
        payload = serialize.dumps(compiled._reduce())
        with suppress(OSError):
            entry = self._entry(signature, compiled.codegen)
            with tempfile.NamedTemporaryFile(dir=entry.parent, delete=False) as draft:
                draft.write(self._stamp(payload) + b"\n" + payload)
            Path(draft.name).replace(entry)

    def _entry(self, signature: Any, codegen: Any) -> Path:
        variant = (signature, codegen.magic_tuple(), numba.config.BOUNDSCHECK, self._name)
        folder = cache_folder()
        if folder is None:
            raise FileNotFoundError("no folder for the cache")
        return folder / f"{self._name.rpartition('.')[2]}-{_digest(str(variant))}"

    def _stamp(self, payload: bytes) -> bytes:
        return f"{_source_stamp(self._source)} {hashlib.sha1(payload).hexdigest()}".encode()


@cache
def cache_folder() -> Path | None:
    """The first usable of $ICPREG_CACHE_DIR, the user's cache and the temporary folder."""
    user = os.getuid() if hasattr(os, "getuid") else 0
    chosen = os.environ.get("ICPREG_CACHE_DIR")
    roots = [Path(chosen)] if chosen else []
    with suppress(RuntimeError):
        roots.append(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "icpreg"))
    with suppress(OSError):
        roots.append(Path(tempfile.gettempdir(), f"icpreg-{user}"))
    for root in roots:
        with suppress(OSError):
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Entries are executable code: trust no folder that another user made for us.
            if root.stat().st_uid in (user, 0) or str(root) == chosen:
                folder = root / _digest(f"{_PACKAGE} {sys.version}")
                folder.mkdir(exist_ok=True)
                if os.access(folder, os.W_OK) or str(root) == chosen:
                    return folder
    log.warning("No folder can hold compiled code, so each run compiles. Set ICPREG_CACHE_DIR.")
    return None


@cache
def _announce_compilation() -> None:
    log.info("Compiling code for this machine. This happens once: later runs use the cache.")


@cache
def _source_stamp(source: Path) -> str:
    """A digest of a module, of every icpreg module that it reaches, and of the compiler."""
    reached, pending = {source}, [source]
    while pending:
        imported = _read_module(pending.pop())[1] - reached
        reached |= imported
        pending += imported
    versions = [numba.__version__, llvmlite.__version__, np.__version__]
    return _digest(" ".join(versions + sorted(_read_module(path)[0] for path in reached)))


@cache
def _read_module(source: Path) -> tuple[str, frozenset[Path]]:
    """A module's digest, and the files of the icpreg modules that it imports."""
    text = source.read_text(encoding="utf-8")
    files = []
    for dotted, names in _IMPORT.findall(text):
        home = _PACKAGE.joinpath(*dotted.split("."))
        files.append(home.with_suffix(".py"))
        files += [home / f"{name}.py" for name in re.findall(r"\w+", names) if home.is_dir()]
    return _digest(text), frozenset(file for file in files if file.is_file())


def _digest(text: str) -> str:
    return hashlib.sha1(text.encode(errors="replace")).hexdigest()[:16]
