"""One writer at a time for a run's output. The system frees the lock when its holder dies."""

import errno
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from icpreg.errors import FileError

_PATIENCE = 3.0  # seconds: long enough for the workers of a run that was just stopped to end


@contextmanager
def locked(lock_file: Path, output: Path) -> Iterator[None]:
    """Hold `lock_file`, or say that another run is writing `output`."""
    try:
        lock_file.parent.mkdir(parents=True, exist_ok=True)
        file = lock_file.open("ab")
    except OSError as error:
        raise FileError(output, f"cannot be written: {error.strerror}") from error
    with file:
        deadline = time.monotonic() + _PATIENCE
        while not _try_lock(file):
            if time.monotonic() > deadline:
                raise FileError(output, "another run is writing here; wait, or use another --out")
            time.sleep(0.05)
        yield


def _try_lock(file: IO[Any]) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        # Some network file systems have no locks, which is no reason to refuse to run.
        return error.errno not in (errno.EAGAIN, errno.EACCES)
    return True
