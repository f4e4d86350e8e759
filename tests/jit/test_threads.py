"""How many threads work, and that the caller sees all that they wrote."""

import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

from icpreg.jit import cores, pool, threads
from icpreg.jit.atomics import atomic_add, atomic_load, pause
from icpreg.jit.compile import Repeated, compiled
from icpreg.jit.threads import first_chunk, next_chunk, run_chunks, run_together, thread_count

V2 = "30 24 0:26 {root} {place} rw - cgroup2 cgroup2 rw\n"
V1 = "31 24 0:27 {root} {place} rw shared:9 - cgroup cgroup rw,cpu,cpuacct\n"


def v1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": f"{quota}\n", f"{folder}/cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("mount", "root", "group", "files", "expected"),
    [
        (V2, "/", "0::/", {"cpu.max": "200000 100000\n"}, 2),
        (V2, "/", "0::/", {"cpu.max": "max 100000\n"}, None),
        (V2, "/", "0::/", {"cpu.max": "10000 100000\n"}, 1),
        (V2, "/", "0::/a/b", {"a/cpu.max": "250000 100000", "a/b/cpu.max": "800000 100000"}, 3),
        (V2, "/", "0::/a/b", {"a/b/cpu.max": "4000 1000", "c/cpu.max": "1000 1000"}, 4),
        (V2, "/", "0::/", {"cpu.max": "nonsense"}, None),
        (V2, "/", "nonsense", {}, None),
        (V1, "/docker/1f", "3:cpuset:/x\n2:cpu,cpuacct:/docker/1f", v1(".", 400000), 4),
        (V1, "/", "2:cpu,cpuacct:/job\n1:cpuset:/x", v1("job", 300000) | v1("x", 1000), 3),
        (V1, "/", "2:cpu,cpuacct:/", v1(".", -1), None),
    ],
)
def test_a_cgroups_quota(tmp_path, mount, root, group, files, expected):
    place = tmp_path / "c group"
    for name, text in files.items():
        (place / name).parent.mkdir(parents=True, exist_ok=True)
        (place / name).write_text(text)
    (tmp_path / "cgroup").write_text(group)
    mounted = mount.format(root=root, place=str(place).replace(" ", r"\040"))
    (tmp_path / "mountinfo").write_text("24 1 8:1 / / rw - ext4 /dev/sda1 rw\n" + mounted)
    assert cores.quota_cores(tmp_path) == expected


@pytest.mark.parametrize(("quota", "expected"), [(None, 64), (3, 3), (100, 64)])
def test_the_default_keeps_to_the_quota(monkeypatch, quota, expected):
    monkeypatch.setattr(cores, "allowed_cores", lambda: set(range(64)))
    monkeypatch.setattr(cores, "quota_cores", lambda: quota)
    assert thread_count(None) == expected


def test_a_system_with_no_affinity_and_no_cgroups(monkeypatch, tmp_path):
    assert cores.quota_cores(tmp_path) is None
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 6)
    monkeypatch.setattr(cores, "quota_cores", lambda: None)
    assert thread_count(None) == 6


@pytest.mark.parametrize(("asked", "chunks", "woken"), [(64, 500, 3), (64, 2, 1), (2, 500, 1)])
def test_no_more_threads_wake_than_there_are_cores_or_chunks(monkeypatch, asked, chunks, woken):
    submitted = []
    monkeypatch.setattr(threads, "usable_cores", lambda: 4)
    monkeypatch.setattr(threads, "_SHARES", True)
    monkeypatch.setattr(threads, "pool", idle := pool._Pool())
    monkeypatch.setattr(idle, "_start", lambda jobs, _: submitted.append(len(jobs)))
    run_chunks(lambda work: None, chunks, asked)
    run_together([int] * chunks, asked)
    assert submitted == [woken, woken]


def test_a_worker_counts_the_core_that_it_is_kept_off(monkeypatch):
    monkeypatch.setattr(threads, "usable_cores", lambda: 2)
    both = threading.Barrier(2, timeout=60)

    def count():
        both.wait()
        return cores.usable_cores()

    assert run_together([count, count], 2) == [cores.usable_cores()] * 2


@compiled
def _meet(work, arrived, rows):
    """Each chunk waits for the other, so only two threads at once can finish it in time."""
    chunk = first_chunk(work)
    while chunk >= 0:
        order, turns = atomic_add(arrived, 0, 1), 0
        while atomic_load(arrived, 0) < 2 and turns < 2_000_000_000:
            turns += 1
            pause()
        for _ in range(order * 100_000):  # the later thread, which is the worker, ends last
            pause()
        rows[chunk] = atomic_load(arrived, 0)
        chunk = next_chunk(work)


@pytest.mark.skipif(not threads._SHARES, reason="calls are not shared while bounds are checked")
def test_a_worker_joins_a_call_and_the_caller_waits_for_it(monkeypatch):
    monkeypatch.setattr(threads, "usable_cores", lambda: 2)
    run_chunks(_meet, 1, 1, np.ones(1, np.int64), np.zeros(1, np.int64))  # compiles
    wait_until_idle()
    run_chunks(_meet, 2, 2, np.zeros(1, np.int64), rows := np.zeros(2, np.int64))
    assert rows.tolist() == [2, 2]
    wait_until_idle()


def wait_until_idle():
    for _ in range(60_000):
        if not pool.pool.watching():
            return
        time.sleep(0.001)
    pytest.fail("a worker spins although there is no work")


@compiled
def _add_one(work, rows):
    chunk = first_chunk(work)
    while chunk >= 0:
        for column in range(rows.shape[1]):
            rows[chunk, column] += 1
        chunk = next_chunk(work)


@pytest.mark.parametrize("count", [1, 2, 8])
def test_each_chunk_is_done_once_before_the_call_returns(monkeypatch, count):
    monkeypatch.setattr(threads, "usable_cores", lambda: count)
    rows = np.zeros((37, 2000), np.int64)
    for calls in range(1, 100):
        run_chunks(_add_one, len(rows), count, rows)
        assert (rows == calls).all()


def test_more_callers_at_once_than_the_board_has_rows(monkeypatch):
    monkeypatch.setattr(threads, "usable_cores", lambda: 3)

    def count(width):
        rows = np.zeros((23, width), np.int64)
        for _ in range(200):
            run_chunks(_add_one, len(rows), 3, rows)
        return np.unique(rows).tolist()

    with ThreadPoolExecutor(9) as callers:
        assert list(callers.map(count, range(3000, 3009))) == [[200]] * 9


def test_a_repeated_call_follows_new_values_and_a_second_form():
    total = compiled(lambda values: values[0] + values[1])
    first = Repeated(total)
    assert [first(np.array((n, 1.0))) for n in range(3)] == [1, 2, 3]
    second = Repeated(total)
    assert [second(np.array((n, 1), np.int32)) for n in range(3)] == [1, 2, 3]


def test_atomics_refuse_narrow_integers():
    with pytest.raises(TypeError, match="int64"):
        compiled(lambda counters: atomic_add(counters, 0, 1))(np.zeros(2, np.int32))


def test_jobs_run_together_report_the_first_error():
    with pytest.raises(ZeroDivisionError):
        run_together([lambda: 1, lambda: 1 / 0, lambda: [][0]], 2)
    assert run_together([lambda: 1, lambda: 2, lambda: 3], 2) == [1, 2, 3]


def test_callers_at_once_start_no_more_workers_than_one_would(monkeypatch):
    class SlowToStart:
        native_id = None

        def __init__(self, **_):
            pass

        def start(self):
            time.sleep(0.02)

    fresh = pool._Pool()
    monkeypatch.setattr(pool, "_current_core", None)
    monkeypatch.setattr(
        pool, "threading", SimpleNamespace(**vars(threading) | {"Thread": SlowToStart})
    )
    with ThreadPoolExecutor(6) as callers:
        list(callers.map(lambda _: fresh.submit([pool.QueuedCall(int)] * 2), range(6)))
        list(callers.map(fresh.wake, [3] * 6))
    assert (len(fresh._workers), fresh.watching(), fresh.board[pool.RECALLS]) == (3, 3, 6)
