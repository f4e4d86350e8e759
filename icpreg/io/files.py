"""Opening inputs and replacing outputs, with errors that name the file."""

import errno
import io
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, TextIO

from icpreg.errors import DiskFullError, FileError, IcpregError
from icpreg.io.drafts import draft_in, remove_abandoned
from icpreg.io.ownership import FilePath as FilePath
from icpreg.io.ownership import check_replaceable, forget, is_protecting, replacing

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)  # the disk, a quota, a limit on one file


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
    """Raise now, before any work is done, the FileError that writing to `path` would raise.

    A command also removes the drafts that a killed run left in that folder.
    """
    target = Path(path)
    with writing(path):
        if target.is_dir():
            raise FileError(path, "is a folder, not a file")
        if not target.parent.is_dir():
            raise FileError(path, f"cannot be written: there is no folder {target.parent}")
        check_replaceable(path)
        if target.exists() and not os.access(target, os.W_OK):
            raise FileError(path, "cannot be written: it is read-only")
        if not _is_device(target):
            if is_protecting():
                remove_abandoned(target.resolve().parent)
            tempfile.TemporaryFile(dir=target.resolve().parent).close()


@contextmanager
def atomic_write(path: FilePath) -> Iterator[Path]:
    """A temporary path with the same suffix, which replaces `path` if the block succeeds."""
    check_writable(path)
    with writing(path):
        if _is_device(Path(path)):
            yield Path(path)
            return
        target = Path(path).resolve()  # a symbolic link stays one
        with draft_in(target.parent, Path(path).suffix) as draft:
            yield draft
            _check_complete(draft)
            with suppress(OSError):
                shutil.copymode(target, draft)
            check_replaceable(path)  # again, since a large file takes long
            with replacing({Path(path): draft}):
                draft.replace(target)


def list_outputs(paths: list[Path], sizes: Mapping[Path, int] = {}) -> None:
    """List files that are written in place. Of those that will grow, `sizes` bytes are to stay."""
    with writing(paths[0]), replacing({path: path for path in paths}, sizes):
        pass


def remove_outputs(paths: Iterable[Path]) -> None:
    """Remove earlier outputs: all of them or, if one is not icpreg's to remove, none."""
    paths = list(paths)
    check_replaceable(*paths)
    for path in paths:
        with writing(path):
            path.unlink(missing_ok=True)
    forget(paths)


def open_log(path: Path) -> TextIO:
    """A UTF-8 file to add lines to, each of which is written at once. Errors name the file."""
    with writing(path):
        check_replaceable(path)
        stream = io.BufferedWriter(_NamedInErrors(path, "a"))
    return io.TextIOWrapper(stream, "utf-8", "backslashreplace", "", line_buffering=True)


@contextmanager
def writing(path: FilePath) -> Iterator[None]:
    """Turn what goes wrong while writing a file into a FileError."""
    try:
        yield
    except FormatError as error:
        raise FileError(path, f"cannot be written: {error}") from error.__cause__
    except MemoryError as error:
        raise FileError(path, "cannot be written: there is too little memory") from error
    except OSError as error:
        kind = DiskFullError if error.errno in NO_ROOM else FileError
        raise kind(path, _reason("written", error)) from error


def _check_complete(draft: Path) -> None:
    """Raise if a full disk has cut the draft short, by trying to add one more byte.

    Some libraries, such as Pillow with JPEG, overlook such a write.
    """
    with draft.open("rb+", buffering=0) as file:
        size = file.seek(0, os.SEEK_END)
        file.write(b"\0")
        file.truncate(size)
        os.fsync(file.fileno())


class _NamedInErrors(io.FileIO):
    def write(self, data: Any) -> int:
        with writing(str(self.name)):
            return super().write(data)


def _is_device(path: Path) -> bool:
    """Pipes and devices such as /dev/stdout are written to, never replaced."""
    return path.exists() and not path.is_file()


def _reason(verb: str, error: OSError) -> str:
    return f"cannot be {verb}: {(error.strerror or str(error)).lower()}"
