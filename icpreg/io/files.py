"""Opening inputs and replacing outputs, with errors that name the file."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import BinaryIO

from icpreg.errors import FileError, IcpregError

FilePath = str | PathLike[str]


class FormatError(IcpregError):
    """What is wrong with some content. `naming` turns it into a FileError."""


@contextmanager
def naming(path: FilePath) -> Iterator[None]:
    """Turn what goes wrong while reading a file into a FileError."""
    try:
        yield
    except FormatError as error:
        raise FileError(path, str(error)) from error.__cause__
    except FileNotFoundError as error:
        raise FileError(path, "no such file") from error
    except OSError as error:
        cause = "is a folder, not a file" if Path(path).is_dir() else _reason("read", error)
        raise FileError(path, cause) from error
    except MemoryError as error:
        raise FileError(path, "does not fit in memory") from error


@contextmanager
def library_errors(kind: str) -> Iterator[None]:
    """Turn whatever another package's parser raises into a FormatError."""
    try:
        yield
    except (IcpregError, MemoryError):
        raise
    except BaseException as error:
        # A panic in a Rust extension is not an Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        detail = str(error).strip().partition("\n")[0][:200] or type(error).__name__
        raise FormatError(f"is cut off, damaged or not {kind} ({detail})") from error


def bytes_left(stream: BinaryIO) -> int:
    here = stream.tell()
    end = stream.seek(0, os.SEEK_END)
    stream.seek(here)
    return end - here


def cut_off(promised: int, held: int, what: str = "points") -> FormatError:
    return FormatError(f"is cut off: its header promises {promised:,} {what}, it holds {held:,}")


def check_writable(path: FilePath) -> None:
    """Raise now, before any work is done, the FileError that writing to `path` would raise."""
    target = Path(path)
    with _writing(path):
        if target.is_dir():
            raise FileError(path, "is a folder, not a file")
        if not target.parent.is_dir():
            raise FileError(path, f"cannot be written: there is no folder {target.parent}")
        if target.exists() and not os.access(target, os.W_OK):
            raise FileError(path, "cannot be written: it is read-only")
        if not _is_device(target):
            tempfile.TemporaryFile(dir=target.resolve().parent).close()


@contextmanager
def atomic_write(path: FilePath) -> Iterator[Path]:
    """A temporary path with the same suffix, which replaces `path` if the block succeeds."""
    check_writable(path)
    with _writing(path):
        if _is_device(Path(path)):
            yield Path(path)
            return
        target = Path(path).resolve()  # a symbolic link stays one
        temporary = target.with_name(f".icpreg-{os.urandom(6).hex()}{Path(path).suffix}")
        try:
            yield temporary
            with temporary.open("rb+") as written:
                os.fsync(written.fileno())
            with suppress(OSError):
                shutil.copymode(target, temporary)
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)


def _is_device(path: Path) -> bool:
    """Pipes and devices such as /dev/stdout are written to, never replaced."""
    return path.exists() and not path.is_file()


@contextmanager
def _writing(path: FilePath) -> Iterator[None]:
    try:
        yield
    except FormatError as error:
        raise FileError(path, f"cannot be written: {error}") from error.__cause__
    except OSError as error:
        raise FileError(path, _reason("written", error)) from error


def _reason(verb: str, error: OSError) -> str:
    return f"cannot be {verb}: {(error.strerror or str(error)).lower()}"
