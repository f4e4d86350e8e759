"""One writer at a time for a run's output. The system frees the lock when its holder dies."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from icpreg.errors import FileError
from icpreg.io.drafts import try_lock
from icpreg.io.files import writing

_PATIENCE = 3.0  # seconds: long enough for the workers of a run that was just stopped to end


@contextmanager
def locked(lock_file: Path, output: Path) -> Iterator[None]:
    """Hold `lock_file`, or say that another run is writing `output`."""
    with writing(output):
        lock_file.parent.mkdir(parents=True, exist_ok=True)
        file = lock_file.open("ab")
    with file:
        deadline = time.monotonic() + _PATIENCE
        # Some network file systems have no locks, which is no reason to refuse to run.
        while try_lock(file) is False:
            if time.monotonic() > deadline:
                raise FileError(output, "another run is writing here; wait, or use another --out")
            time.sleep(0.05)
        yield
