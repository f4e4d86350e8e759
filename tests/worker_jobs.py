"""Tasks for the tests of workers, in a module that other processes can import."""

import logging
import os
import signal
import time

import pytest

from icpreg import FileError


def job(task, threads, report):
    action, path = task
    if action == "refuse":
        raise FileError("a.ply", "is bad")
    if action == "crash":
        return 1 / 0
    if action == "die" or (action == "die once" and not path.exists()):
        if path:
            path.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    if action == "stay":
        path.with_suffix(".new").write_text(str(os.getpid()))
        path.with_suffix(".new").rename(path)
        for step in range(60_000):
            report(action, step, 60_000)
            time.sleep(0.01)
    for step in range(4):
        report(action, step, 3)
    logging.getLogger("icpreg.tests").warning("counted")
    return threads


def local_cluster(folder, threads):
    """A real Dask cluster on loopback: one worker process, which a nanny restarts."""
    return pytest.importorskip("distributed").LocalCluster(
        n_workers=1,
        threads_per_worker=threads,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=folder / "dask",
    )


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.005)
