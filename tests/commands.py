"""The command line inside the tests' own process, which saves a second or two for each run."""

import gc
import logging
import signal
import sys
from contextlib import contextmanager
from types import SimpleNamespace

import pytest

from icpreg_cli import app, terminal

# To start a script with. Searching Numba's objects for cycles would take a third of its time.
QUICK_START = "import atexit, gc; gc.set_threshold(50_000); atexit.register(gc.freeze)\n"


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run `icpreg` in the test's folder. The result has `status`, `out` and `err`."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["icpreg", *map(str, arguments)])
        capsys.readouterr()
        with _process_restored(), pytest.raises(SystemExit) as ended:
            app.main()
        return SimpleNamespace(status=ended.value.code or 0, **capsys.readouterr()._asdict())

    return run


@contextmanager
def _process_restored():
    logger, threshold = logging.getLogger("icpreg"), gc.get_threshold()
    handlers, level = list(logger.handlers), logger.level
    signals = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGHUP)}
    terminal.progress_console.cache_clear()
    try:
        yield
    finally:
        logger.handlers[:] = handlers
        logger.setLevel(level)
        gc.set_threshold(*threshold)
        for number, handler in signals.items():
            signal.signal(number, handler)
