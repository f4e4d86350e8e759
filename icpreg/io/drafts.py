"""The hidden files that outputs are written to first, and the locks that show them to be in use."""

import errno
import os
import re
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

_DRAFT = re.compile(r"\.icpreg-[0-9a-f]{12}(\.[^.]*)?")
# Seconds without a write after which a draft is dead, on a file system that has no locks.
_ABANDONED_AFTER = 3600
_LONGEST_WAIT = 120.0  # seconds; a holder may be taking the checksum of a very large file
# On Windows a lock would keep the writer out too, and a file that is open cannot be removed anyway.
_WINDOWS = sys.platform == "win32"


@contextmanager
def draft_in(folder: Path, suffix: str) -> Iterator[Path]:
    """A new empty file, which is locked during the block and gone after it."""
    while True:
        path = folder / f".icpreg-{os.urandom(6).hex()}{suffix}"
        try:
            with path.open("xb") as held:
                if _WINDOWS:
                    held.close()
                elif try_lock(held) is False or not path.exists():
                    continue  # another run took it for abandoned before it was locked
                yield path
                return
        finally:
            with suppress(OSError):
                path.unlink()


@contextmanager
def briefly_locked(path: Path) -> Iterator[None]:
    """Wait for a lock whose file exists only while it is held."""
    deadline = time.monotonic() + _LONGEST_WAIT
    while time.monotonic() < deadline:
        with path.open("ab") as file:
            if try_lock(file) is not False and _is_at(path, file):
                try:
                    yield
                finally:
                    if _WINDOWS:
                        file.close()
                    with suppress(OSError):
                        path.unlink()
                return
        time.sleep(0.002)
    raise TimeoutError(errno.ETIMEDOUT, f"another run keeps {path.name} locked", str(path))


def remove_abandoned(folder: Path) -> None:
    """Remove the drafts whose writer was killed."""
    with suppress(OSError):
        for path in map(folder.joinpath, filter(_DRAFT.fullmatch, os.listdir(folder))):  # noqa: PTH208 (quicker)
            with suppress(OSError):
                _remove_if_abandoned(path)


def try_lock(file: IO[Any]) -> bool | None:
    """Lock a file until it is closed or this process dies. None if the file system cannot."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return False if error.errno in (errno.EAGAIN, errno.EACCES) else None
    return True


def _is_at(path: Path, file: IO[Any]) -> bool:
    """False if the lock's last holder has removed the file since it was opened."""
    with suppress(FileNotFoundError):
        return os.path.samestat(path.stat(), os.fstat(file.fileno()))
    return False


def _remove_if_abandoned(path: Path) -> None:
    if _WINDOWS:
        path.unlink()
        return
    with path.open("rb+") as file:
        free = try_lock(file)
        if free or (free is None and time.time() - path.stat().st_mtime > _ABANDONED_AFTER):
            path.unlink()
