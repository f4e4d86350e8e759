"""What every kind of worker agrees on: how a task is called, reports progress and fails."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from icpreg.errors import TOO_LARGE, DiskFullError, IcpregError

# Called with a name, the steps done, and the steps in all.
Progress = Callable[[str, int, int], None]
# Called with a task, the threads that it may use, and where to report. It must pickle.
Job = Callable[[Any, int, Progress], Any]

_REPORT_EVERY = 0.1  # seconds; about as often as a progress bar is drawn

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Failure:
    """The outcome of a task that could not be done. With `ends_run`, the rest are not tried."""

    message: str
    ends_run: IcpregError | None = None


def attempt(job: Job, task: Any, threads: int, progress: Progress) -> Any | Failure:
    """Run one task, so that whatever goes wrong with it does not stop the others."""
    try:
        return job(task, threads, progress)
    except DiskFullError as error:
        return Failure(str(error), error)
    except IcpregError as error:
        return Failure(str(error))
    except OSError as error:
        return Failure(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except OverflowError:
        return Failure(TOO_LARGE)
    except Exception as error:
        log.debug("a task failed", exc_info=True)
        return Failure(f"unexpected {type(error).__name__}: {error}")


def throttled(progress: Progress) -> Progress:
    """Pass on the first and the last report, and a few each second between them."""
    last = -math.inf

    def sometimes(name: str, done: int, total: int) -> None:
        nonlocal last
        if done == total or time.monotonic() - last > _REPORT_EVERY:
            last = time.monotonic()
            progress(name, done, total)

    return sometimes


def ignore_progress(name: str, done: int, total: int) -> None:
    """Stands in where the caller does not want to hear of progress."""
