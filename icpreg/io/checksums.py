"""Checksums of the content of files, which are the same for every copy."""

import hashlib
import re
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from urllib.parse import unquote

_BLOCK = 1 << 20  # bytes
# A larger file takes longer to read than one tick of a file system's clock, so a later change
# shows in its times. Its checksum can then be remembered.
_LARGE = 1 << 26  # bytes
_GLTF_PART = re.compile(rb'"uri"\s*:\s*"(?!data:)([^"]{1,1000})"')


def checksum(path: Path, first_bytes: int | None = None) -> str:
    """The SHA-256 of a file, or of its start."""
    status = path.stat()
    size = status.st_size if first_bytes is None else first_bytes
    if size < _LARGE:
        return _sha256(path, size)
    return _remembered(path.absolute(), size, status.st_ino, status.st_mtime_ns, status.st_ctime_ns)


def with_parts(path: Path) -> list[Path]:
    """An input and the files that hold the rest of it, as the buffers of a glTF do."""
    with suppress(OSError, ValueError):
        if path.suffix.lower() == ".gltf" and path.is_file():
            names = (unquote(name.decode()) for name in _GLTF_PART.findall(path.read_bytes()))
            parts, home = map(path.parent.joinpath, names), path.parent.resolve()
            return [path, *(part for part in parts if part.resolve().is_relative_to(home))]
    return [path]


@lru_cache(64)
def _remembered(path: Path, size: int, *_: int) -> str:
    return _sha256(path, size)


def _sha256(path: Path, size: int) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(min(size, _BLOCK)):
            digest.update(block)
            size -= len(block)
    return digest.hexdigest()
