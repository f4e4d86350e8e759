"""A scheduler without icpreg and a worker, each in a process of its own on loopback."""

import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from worker_jobs import job

from icpreg.errors import ClusterError
from icpreg.workers import cluster
from icpreg.workers.dispatch import Workers
from icpreg.workers.tasks import ignore_progress

distributed = pytest.importorskip("distributed")

SERVE = """
import asyncio, sys, distributed
async def serve():
    local = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    if sys.argv[1:]:
        node = distributed.Worker(sys.argv[1], name="rack-7", nthreads=2, **local)
    else:
        sys.modules["icpreg"] = None
        node = distributed.Scheduler(port=0, **local)
    async with node:
        print(node.address, flush=True)
        await node.finished()
asyncio.run(serve())
"""


def start(stack, *arguments):
    line = [sys.executable, "-c", SERVE, *arguments]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    process = stack.enter_context(subprocess.Popen(line, cwd=Path(__file__).parents[1], **pipes))
    stack.callback(process.kill)
    return process, process.stdout.readline().strip()


def test_warnings_versions_and_a_lost_scheduler(tmp_path, caplog, monkeypatch):
    """One test, since a cluster takes seconds to start."""
    monkeypatch.setattr(cluster, "_CONNECT_TIMEOUT", 2)

    def set_version(version):
        import icpreg

        icpreg.__version__, before = version, icpreg.__version__
        return before

    with ExitStack() as stack:
        scheduler, address = start(stack)
        start(stack, address)
        workers, tasks = Workers(scheduler=address), [("count", None)] * 3
        assert dict(workers.run(job, tasks, ignore_progress)) == {0: 1, 1: 1, 2: 1}
        assert caplog.messages.count("counted") == 3

        with distributed.Client(address, set_as_default=False) as client:
            (version,) = client.run(set_version, "0.0.7").values()
            with pytest.raises(ClusterError, match=r"worker rack-7 at .* has icpreg 0\.0\.7"):
                next(workers.run(job, tasks, ignore_progress))
            client.run(set_version, version)

        run = workers.run(job, [("stay", tmp_path / "pid"), ("count", None)], ignore_progress)
        assert next(run) == (1, 1)
        scheduler.kill()
        with pytest.raises(ClusterError, match="was lost"):
            next(run)
