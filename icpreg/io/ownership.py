"""Which files a command may replace or remove. This is the one place that decides.

It may replace what a command of icpreg wrote and nobody has changed since, unless that is one of
its own inputs. Many formats have no room for a signature, and a list of outputs would be lost when
a folder moves. So each output is sealed: the microseconds of its modification time are set to a
checksum of its name, size and ends. Saving the file again, or renaming it, breaks the seal.
"""

import os
import stat
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

from icpreg.errors import FileError

FilePath = str | PathLike[str]

_SAMPLED_BYTES = 4096  # at each end of a file
_MICROSECONDS = 10**6  # in a second; NTFS and most network file systems keep that many


@dataclass
class _Protection:
    inputs: dict[object, Path] = field(default_factory=dict)  # by `_identity`
    vouched: set[Path] = field(default_factory=set)


_current: ContextVar[_Protection | None] = ContextVar("protection", default=None)


@contextmanager
def protecting(inputs: Iterable[FilePath] = ()) -> Iterator[None]:
    """Within this block, outputs are sealed, and they spare inputs and other people's files.

    Outside it, as when a program calls `write_cloud`, a file is replaced as the caller asks.
    """
    outer = _current.get() or _Protection()
    token = _current.set(_Protection(dict(outer.inputs), set(outer.vouched)))
    try:
        protect(inputs)
        yield
    finally:
        _current.reset(token)


def is_protecting() -> bool:
    return _current.get() is not None


def protect(inputs: Iterable[FilePath]) -> None:
    """Add to the inputs of the enclosing `protecting` block, if there is one."""
    if protection := _current.get():
        protection.inputs |= {_identity(Path(path)): Path(path).absolute() for path in inputs}


def protected_inputs() -> list[Path]:
    """The inputs so far, for a worker that has to spare them too."""
    return list((_current.get() or _Protection()).inputs.values())


def vouch_for(paths: Iterable[Path], unless_sealed: Path | None = None) -> None:
    """Count unsealed files as icpreg's, because a record beside them or their content says so.

    That serves logs, copies and the files of earlier releases. But where the record
    `unless_sealed` has kept its own seal, a file without one has been changed by somebody.
    """
    protection = _current.get()
    if protection and not (unless_sealed and is_sealed(unless_sealed)):
        protection.vouched |= {path.resolve() for path in paths if not path.is_symlink()}


def check_replaceable(path: FilePath) -> None:
    """Raise if writing to `path`, or removing it, would lose something of the user's."""
    protection = _current.get()
    if protection is None:
        return
    file = Path(path)
    if _identity(file) in protection.inputs:
        raise FileError(path, "is already an input of this run; choose another name for the output")
    if file.is_file() and file.stat().st_size and not _is_ours(file.resolve(), protection):
        raise _in_the_way(path)


def check_removable(folder: Path) -> None:
    """Raise if removing a folder, with all that it holds, would lose something of the user's."""
    if protection := _current.get():
        for path in folder.rglob("*"):
            if path.is_symlink() or not (path.is_dir() or _is_ours(path.resolve(), protection)):
                raise _in_the_way(path)
            check_replaceable(path)


def check_distinct(outputs: Iterable[Path]) -> None:
    """Raise if one output would replace another."""
    seen = set()
    for path in outputs:
        if _identity(path) in seen:
            raise FileError(path, "is already an output of this run; choose another name")
        seen.add(_identity(path))


def seal(path: Path, name: str | None = None) -> None:
    """Mark a file as a command's output. `name` is the one that a draft is about to get."""
    protection, name = _current.get(), name or path.name
    if protection is None or not path.is_file():
        return
    with suppress(OSError):
        status = path.stat()
        seconds, microseconds = divmod(status.st_mtime_ns // 1000, _MICROSECONDS)
        checksum = _checksum(path, name, status.st_size)
        seconds -= checksum > microseconds  # never in the future
        os.utime(path, ns=(status.st_atime_ns, (seconds * _MICROSECONDS + checksum) * 1000))
    if not is_sealed(path, name):  # as on FAT, whose times are coarse; this run still knows
        protection.vouched.add(path.with_name(name).resolve())


def is_sealed(path: Path, name: str | None = None) -> bool:
    try:
        status = path.stat()
        microseconds = status.st_mtime_ns // 1000 % _MICROSECONDS
        is_file = stat.S_ISREG(status.st_mode)
        return is_file and microseconds == _checksum(path, name or path.name, status.st_size)
    except OSError:
        return False


def _is_ours(real: Path, protection: _Protection) -> bool:
    return real in protection.vouched or is_sealed(real)


def _in_the_way(path: FilePath) -> FileError:
    return FileError(
        path,
        "is in the way, and icpreg did not write it or it has been changed since; "
        "move or delete it, or choose another name for the output",
    )


def _checksum(path: Path, name: str, size: int) -> int:
    """Never zero, which is what every file has on a file system that keeps whole seconds."""
    with path.open("rb") as stream:
        start = stream.read(_SAMPLED_BYTES)
        stream.seek(max(size - _SAMPLED_BYTES, 0))
        content = ascii((name.casefold(), size)).encode() + start + stream.read(_SAMPLED_BYTES)
    return 1 + zlib.crc32(content) % (_MICROSECONDS - 1)


def _identity(path: Path) -> object:
    """The same for every name of one file: through links, `..` or another letter case."""
    with suppress(OSError, ValueError):
        status = path.stat()
        if status.st_ino:
            return status.st_dev, status.st_ino
    return os.path.realpath(os.fspath(path).replace("\0", ""))
