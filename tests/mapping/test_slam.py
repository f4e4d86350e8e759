"""`Slam` on walks with exact truth, whose sensor has an error that makes the odometry drift."""

import copy
import os
import pickle
import signal
import threading
import time
from functools import cache

import numpy as np
import pytest
from blocks import walk

import icpreg
from icpreg.mapping.loops.submap_graph import Graph

RING = ((0, 0), (3, 0), (3, 2), (0, 2), (0, 0), (2, 0))
BACK_THE_OTHER_WAY = ((0, 0), (5, 0), (5, 3), (2, 3), (2, 0), (0, 0))
SERPENTINE = ((0, 0), (8, 0), (8, 1), (0, 1))
# It ends one corridor beside its start, after so long a way that the drift could be as much.
SPIRAL = ((0, 0), (6, 0), (6, 5), (-1, 5), (-1, 1), (4, 1))


def follow(scans, slam=None):
    slam = slam or icpreg.Slam(threads=1)
    return slam, np.array([slam.update(scan).T_world_sensor for scan in scans])


@cache
def ring():
    scans, truth = walk(RING, twist=0.004, step=0.4)
    return scans, truth, *follow(scans)


def ate(poses, truth):
    return icpreg.evaluate_trajectory(poses, truth).ate_rmse_m


def loop_errors(slam, truth):
    true = [np.linalg.solve(truth[loop.target], truth[loop.source]) for loop in slam.loops]
    gaps = [loop.T_target_source - pose for loop, pose in zip(slam.loops, true, strict=True)]
    return np.array([np.linalg.norm(gap[:3, 3]) for gap in gaps])


def test_a_loop_removes_the_drift_of_a_laser():
    _, truth, slam, live = ring()
    poses = slam.poses()
    assert ate(live, truth) > 0.5 and ate(poses, truth) < 0.15
    assert loop_errors(slam, truth).max() < 0.2
    assert np.array_equal(poses[0], np.eye(4)) and np.abs(poses[:, 2, 3]).max() < 1e-9
    steps, plain = (np.linalg.solve(each[:-1], each[1:]) for each in (poses, live))
    assert np.abs(steps - plain).max() < 0.03 * np.abs(poses - live).max()  # it has no seams


def test_the_map_lies_where_the_corrected_poses_put_the_scans():
    scans, _, slam, live = ring()
    points = slam.map_points()

    def share_on_map(pose):
        moved = scans[-30] @ pose[:3, :3].T + pose[:3, 3]
        return np.mean([np.linalg.norm(points - point, axis=1).min() < 0.05 for point in moved])

    assert share_on_map(slam.poses()[-30]) > 0.9 > 0.5 > share_on_map(live[-30])


def test_a_place_is_recognised_in_3d_from_the_opposite_direction():
    scans, truth = walk(BACK_THE_OTHER_WAY, level=False, twist=0.005, step=0.4)
    slam, live = follow(scans)
    assert ate(slam.poses(), truth) < min(0.15, ate(live, truth) / 2)
    assert loop_errors(slam, truth).max() < 0.5  # seen both ways, the twist differs by 3° at 5 m
    assert min(loop.T_target_source[0, 0] for loop in slam.loops) < -0.9


def test_a_loop_joins_the_parts_of_a_path_whose_map_was_lost():
    scans, truth = walk(RING, step=0.4)
    kept = np.r_[:105, 128 : len(scans)]
    slam = icpreg.Slam(threads=1)
    steps = [slam.update(scans[number]) for number in kept]
    assert steps[-1].map_restarts == 1
    errors = np.linalg.norm((slam.poses() - truth[kept])[:, :3, 3], axis=1)
    assert errors[[step.ok for step in steps]].max() < 0.3


@pytest.mark.parametrize(
    ("way", "kind_of"),
    [
        pytest.param(SERPENTINE, lambda column, _: column + 1, id="the next corridor is a copy"),
        pytest.param(SPIRAL, lambda *_: 0, id="every block is the same"),
    ],
)
def test_look_alikes_on_a_way_that_never_returns_close_no_loop(way, kind_of):
    slam, live = follow(walk(way, kind_of, twist=0.002, step=0.4)[0])
    assert slam.loops == []
    assert np.array_equal(slam.poses(), live)


def test_a_true_loop_among_identical_blocks_closes_on_the_right_one():
    scans, truth = walk(RING, lambda *_: 0, twist=0.002, step=0.4)
    slam, _ = follow(scans)
    assert loop_errors(slam, truth).max() < 0.2


def test_the_live_steps_are_those_of_odometry():
    scans, _, _, live = ring()
    odometry = icpreg.Odometry()
    assert np.array_equal([odometry.update(scan).T_world_sensor for scan in scans[:60]], live[:60])


def test_update_does_not_wait_for_the_graph_and_its_pace_changes_nothing(monkeypatch):
    scans, _, unhindered, _ = ring()
    released, extended = threading.Event(), Graph.extended

    def held_up(*arguments):
        assert released.wait(60)
        return extended(*arguments)

    monkeypatch.setattr(Graph, "extended", held_up)
    slam, _ = follow(scans)
    released.set()
    assert np.array_equal(slam.poses(), unhindered.poses())


def test_asking_for_poses_and_a_stored_state_change_nothing(tmp_path):
    scans, _, unbroken, _ = ring()
    slam = icpreg.Slam()
    for part in np.array_split(np.arange(len(scans)), 9):
        follow([scans[number] for number in part], slam)
        assert len(slam.poses()) == part[-1] + 1
        np.savez(tmp_path / "state.npz", **slam.state())
        with np.load(tmp_path / "state.npz") as state:
            slam = icpreg.Slam.from_state(state)
    assert np.array_equal(slam.poses(), unbroken.poses())
    assert len(slam.loops) == len(unbroken.loops)


@pytest.fixture
def searching(monkeypatch):
    """A `Slam` in the middle of a search for loops, and the number of scans that it has had."""
    scans, _, unbroken, _ = ring()
    unbroken.poses()
    began, extended = threading.Event(), Graph.extended

    def slow_once(graph, *arguments):
        if len(graph.submaps) == 3 and not began.is_set():
            began.set()
            time.sleep(0.3)
        return extended(graph, *arguments)

    monkeypatch.setattr(Graph, "extended", slow_once)
    slam, done = icpreg.Slam(threads=1), 0
    while slam._back._nodes < 4:
        slam.update(scans[done])
        done += 1
    assert began.wait(60)
    return slam, done


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda slam: pickle.loads(pickle.dumps(slam))])
def test_a_copy_goes_on_by_itself_to_the_same_poses(searching, copied):
    (slam, done), (scans, _, unbroken, _) = searching, ring()
    twin, _ = follow(scans[done:], copied(slam))
    assert np.array_equal(twin.poses(), unbroken.poses()) and len(slam.poses()) == done
    assert len(copied(twin).loops) == len(unbroken.loops) > 0


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_fork_during_a_search_goes_on_in_both_processes(searching):
    (slam, done), (scans, _, unbroken, _) = searching, ring()
    child, same = os.fork(), False
    try:
        if not child:
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(120)
        same = np.array_equal(follow(scans[done:], slam)[0].poses(), unbroken.poses())
    finally:
        if not child:
            os._exit(not same)
    assert os.waitpid(child, 0)[1] == 0 and same


def test_an_error_on_the_graphs_thread_reaches_the_caller(monkeypatch):
    def fail(*_):
        raise MemoryError

    monkeypatch.setattr(Graph, "extended", fail)
    slam, _ = follow(ring()[0][:40])
    with pytest.raises(MemoryError):
        slam.state()


def test_no_scans_and_useless_scans():
    slam = icpreg.Slam.from_state(icpreg.Slam().state())
    assert slam.poses().shape == (0, 4, 4) and slam.loops == []
    assert not slam.update(np.empty((0, 3))).ok
    assert np.array_equal(slam.poses(), [np.eye(4)]) and slam.map_points().shape == (0, 3)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda state: icpreg.Odometry.from_state(state).state(), "that of an Odometry"),
        (lambda state: state | {"slam.version": np.array(2)}, "newer icpreg"),
        (lambda state: state | {"slam.submaps.points": np.zeros((5, 3))}, "cut off"),
        (lambda state: state | {"slam.doubts": np.zeros(5)}, "differ in length"),
    ],
)
def test_a_state_that_cannot_be_used_is_refused(change, cause):
    with pytest.raises(icpreg.InputError, match=cause):
        icpreg.Slam.from_state(change(ring()[2].state()))
