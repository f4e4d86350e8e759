import logging
import os
from functools import partial

import pytest
from worker_jobs import job, local_cluster, wait_for

from icpreg import FileError, InputError
from icpreg.workers import locks
from icpreg.workers.dispatch import Workers
from icpreg.workers.tasks import Failure, ignore_progress


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_failing_task_does_not_stop_the_others(jobs, caplog):
    reports = []
    tasks = [("refuse", None), ("crash", None), ("count", None)]
    with caplog.at_level(logging.WARNING):
        run = Workers(jobs, threads=4).run(job, tasks, lambda *report: reports.append(report))
        outcomes = dict(run)
    assert outcomes[0] == Failure("a.ply: is bad") and "ZeroDivisionError" in outcomes[1].message
    assert outcomes[2] == 4 // jobs
    assert reports[-1] == ("count", 3, 3) and "counted" in caplog.text


def test_a_task_whose_process_dies_gets_one_more_try(tmp_path):
    tasks = [("die once", tmp_path / "died"), ("die", None), ("count", None)]
    outcomes = dict(Workers(2, threads=2).run(job, tasks, ignore_progress))
    assert outcomes[0] == outcomes[2] == 1 and "died twice" in outcomes[1].message


def test_closing_a_run_ends_its_processes(tmp_path):
    run = Workers(2).run(job, [("stay", tmp_path / "pid"), ("count", None)], ignore_progress)
    next(run)
    wait_for((tmp_path / "pid").exists)
    run.close()
    with pytest.raises(ProcessLookupError):
        os.kill(int((tmp_path / "pid").read_text()), 0)


def test_closing_a_run_frees_the_cluster(tmp_path):
    with local_cluster(tmp_path, threads=2) as cluster:
        tasks = [("stay", tmp_path / "pid"), ("refuse", None)]
        run = Workers(scheduler=cluster.scheduler_address).run(job, tasks, ignore_progress)
        assert next(run) == (1, Failure("a.ply: is bad"))
        wait_for((tmp_path / "pid").exists)
        run.close()
        with cluster.get_client() as client:
            running = partial(client.run, lambda dask_worker: len(dask_worker.active_keys))
            wait_for(lambda: not any(running().values()), seconds=30)


def test_jobs_and_a_scheduler_exclude_each_other():
    with pytest.raises(InputError, match="not both"):
        Workers(2, "tcp://127.0.0.1:8786")


def test_a_lock_has_one_holder(tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "_PATIENCE", 0)
    lock = partial(locks.locked, tmp_path / ".lock", tmp_path)
    with lock(), pytest.raises(FileError, match="another run"), lock():
        pass
    with lock():
        assert (tmp_path / ".lock").exists()
