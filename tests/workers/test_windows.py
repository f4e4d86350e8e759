"""Windows' rules for locks, open files, signals and pipes, by substitution."""

import errno
import logging
import os
import signal
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import icpreg
from icpreg.io import drafts
from icpreg.workers import locks, processes
from icpreg.workers.tasks import ignore_progress
from icpreg_cli import app, terminal

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the stand-ins read /proc")


@pytest.fixture
def windows(monkeypatch, tmp_path):
    """Locks by `msvcrt`, and no renaming or removal of what is open. Returns what was refused."""
    import fcntl

    refused = []

    def locking(descriptor, *_):
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise PermissionError(errno.EACCES, "Permission denied") from None

    def unless_open(real, paths):
        def call(*args, **options):
            held = [Path(os.path.realpath(link)) for link in Path("/proc/self/fd").iterdir()]
            for path in (Path(os.path.realpath(arg)) for arg in args[:paths]):
                if path.is_relative_to(tmp_path) and any(f.is_relative_to(path) for f in held):
                    refused.append(path.name)
                    raise PermissionError(errno.EACCES, "Access is denied", str(path))
            return real(*args, **options)

        return call

    for name, paths in {"replace": 2, "rename": 2, "unlink": 1, "remove": 1}.items():
        monkeypatch.setattr(os, name, unless_open(getattr(os, name), paths))
    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK=2))
    monkeypatch.setattr(drafts, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(drafts, "_WINDOWS", True)
    return refused


def test_a_lock_has_one_holder(windows, tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "_PATIENCE", 0)
    lock = tmp_path / "lock", tmp_path
    with locks.locked(*lock), pytest.raises(icpreg.FileError, match="another run"):
        locks.locked(*lock).__enter__()
    with locks.locked(*lock):
        pass


def test_an_output_that_another_program_holds_open_is_kept(windows, tmp_path):
    path = tmp_path / "cloud.ply"
    icpreg.write_cloud(path, np.eye(3))
    with path.open("rb"), pytest.raises(icpreg.FileError, match="access is denied"):
        icpreg.write_cloud(path, np.ones((5, 3)))
    assert list(tmp_path.iterdir()) == [path]
    assert len(icpreg.read_cloud(path)) == 3


def test_no_command_replaces_a_file_that_it_holds_open(windows, command):
    source, target, _ = icpreg.simulate_pair(points=2000)
    icpreg.write_cloud("s.ply", source)
    icpreg.write_cloud("t.ply", target)
    Path("pairs.csv").write_text("source,target\ns.ply,t.ply\n")
    for line in 2 * [
        "simulate drive --frames 4 --rings 16 --overwrite",
        "odometry drive --out poses --overwrite",
        "register s.ply t.ply -o aligned.ply",
        "batch pairs.csv --out table.csv",
        "align s.ply t.ply --out joined --overwrite",
    ]:
        result = command(*line.split())
        assert result.status != terminal.BAD_INPUT, result.err
    assert windows == []


def test_a_missing_signal_is_passed_over(monkeypatch):
    handled = []
    monkeypatch.delattr(signal, "SIGHUP")
    monkeypatch.setattr(signal, "getsignal", lambda _: signal.SIG_DFL)
    monkeypatch.setattr(signal, "signal", lambda number, _: handled.append(number))
    app._stop_as_on_ctrl_c()
    assert handled == [signal.SIGTERM]


def test_a_closed_pipe_ends_a_command_silently(monkeypatch, tmp_path):
    with (tmp_path / "out").open("w") as stdout:
        stand_in = SimpleNamespace(platform="win32", stdout=stdout, exit=sys.exit)
        monkeypatch.setattr(terminal, "sys", stand_in)
        with pytest.raises(SystemExit), terminal.flushed_stdout():
            raise OSError(errno.EINVAL, "Invalid argument")


def test_no_more_workers_start_than_can_be_waited_for(monkeypatch):
    class Pipe:
        def send(self, _):
            pass

        def recv(self):
            return "done", None

    waited = []
    monkeypatch.setattr(processes, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(processes, "_start_worker", lambda *_: Pipe())
    monkeypatch.setattr(processes, "wait", lambda pipes: waited.append(len(pipes)) or pipes)
    assert len(list(processes.run_in_processes(print, range(100), ignore_progress, 100, 1))) == 100
    assert max(waited) == 61


def test_what_each_spawned_worker_says_of_the_cache_is_shown_once(capsys):
    handler = terminal._LogToStderr()
    for _ in range(3):
        handler.emit(logging.makeLogRecord({"name": "icpreg.jit", "levelno": 20, "msg": "Once."}))
    assert capsys.readouterr().err == "Once.\n"
