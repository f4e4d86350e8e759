"""Running a native parser in a process of its own, which is kept for the next file.

VTK and Open CASCADE print their complaints to the terminal, and a damaged file can crash them.
"""

import atexit
import os
import pickle
import re
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from icpreg.errors import IcpregError
from icpreg.io.files import FormatError, library_errors
from icpreg.io.limits import MEBIBYTE

Result = TypeVar("Result")

_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")


class _Parser:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self._process: Any = None

    def call(self, kind: str, job: tuple[Any, ...]) -> tuple[Any, str]:
        if self._process is None or self._process.poll() is not None:
            self._start()
        try:
            pickle.dump((kind, *job), self._process.stdin)
            self._process.stdin.flush()
            result = pickle.load(self._process.stdout)
        except BaseException as error:
            self.stop()
            if isinstance(error, EOFError | OSError | pickle.UnpicklingError):
                raise FormatError(
                    f"is damaged or too large: the reader of {kind} crashed"
                ) from error
            raise
        self._printed.seek(0)
        printed = self._printed.read(MEBIBYTE).decode(errors="replace")
        self._printed.seek(0)
        self._printed.truncate()
        return result, printed

    def stop(self) -> None:
        if (process := self._process) is not None:
            self._process = None
            with suppress(OSError), self._printed, process:
                process.kill()

    def _start(self) -> None:
        self.stop()
        self._printed = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 (closed by `stop`)
        self._process = subprocess.Popen(
            [sys.executable, "-c", _START, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._printed,
        )


_parsers: dict[int, _Parser] = {}  # by process, since a fork cannot share its parent's


def call_apart(
    kind: str, function: Callable[..., Result], *arguments: object
) -> tuple[Result, list[str]]:
    """The result of a module's function that reads a file of some `kind`, and what it printed."""
    parser = _parsers.setdefault(os.getpid(), _Parser())
    with parser.lock:
        result, printed = parser.call(kind, (function, arguments))
    if isinstance(result, Exception):
        raise result
    return result, [line.strip("* ") for line in _COLOUR.sub("", printed).splitlines() if line]


def serve() -> None:
    """Answer calls until the caller has gone."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        pickle.dump(_answer(*pickle.load(sys.stdin.buffer)), answers, pickle.HIGHEST_PROTOCOL)
        answers.flush()


def _answer(kind: str, function: Callable[..., object], arguments: tuple[object, ...]) -> object:
    try:
        with library_errors(kind):
            return function(*arguments)
    except IcpregError as error:
        return error
    except MemoryError:
        return MemoryError()


@atexit.register
def _stop() -> None:
    if parser := _parsers.get(os.getpid()):
        parser.stop()
