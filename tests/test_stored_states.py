"""The states of `Odometry` and `Slam` that release 0.2.0 saved go on where they stopped."""

import numpy as np
import pytest
from drives import worst_error
from stored_files import RELEASE

import icpreg

SPARSE = {"frames": 20, "rings": 16, "columns": 120, "points": 800}


@pytest.fixture
def lost():
    """It saw five scans of a town, five of a room and two of a hall, numbered 0 to 11.

    So the town's map is the former one, the room's the current one, and the hall's stands by.
    """
    with np.load(RELEASE / "odometry_three_tracks.npz") as state:
        return icpreg.Odometry.from_state(state)


def follow(odometry, scans):
    return [odometry.update(scan, timestamp=frame) for frame, scan in enumerate(scans, 12)]


def test_the_current_map_is_kept(lost):
    room = icpreg.simulate_drive("room", **SPARSE).scan(0)[0]
    assert all(step.ok and step.map_restarts == 1 for step in follow(lost, [room, room]))


def test_the_former_map_is_found_again(lost):
    town = icpreg.simulate_drive("town", frames=20, rings=16, columns=160)
    steps = follow(lost, [town.scan(frame)[0] for frame in range(12, 16)])
    assert steps[-1].ok and steps[-1].map_restarts == 1
    assert worst_error(steps, town.poses[12:16]) < 0.3


def test_the_standby_map_takes_over_sooner_than_a_new_one_could(lost):
    hall = icpreg.simulate_drive("corridor", **SPARSE)
    steps = follow(lost, [3 * hall.scan(frame)[0] for frame in range(2, 6)])
    assert [step.map_restarts for step in steps] == [1, 2, 2, 2] and steps[-1].ok


def test_a_2d_laser_stays_in_its_plane():
    drive = icpreg.simulate_drive("room", frames=15, sensor="laser", columns=360, distortion=True)
    with np.load(RELEASE / "odometry_laser.npz") as state:
        odometry = icpreg.Odometry.from_state(state)
        assert len(odometry.map_points()) == state["map.counts"].sum()
    steps = [odometry.update(*drive.scan(k), timestamp=k / 10) for k in range(10, 15)]
    assert all(step.ok and step.deskewed and step.map_restarts == 0 for step in steps)
    assert worst_error(steps, drive.poses[10:]) < 0.05
    for step in steps:
        np.testing.assert_allclose(step.T_world_sensor[2], (0, 0, 1, 0), atol=1e-9)


def test_a_slam_in_3d_keeps_its_loop_and_its_map():
    drive = icpreg.simulate_drive(
        "room", frames=200, rings=24, columns=240, points=400, speed=3, movers=False
    )
    with np.load(RELEASE / "slam_3d.npz") as state:
        slam = icpreg.Slam.from_state(state)
    assert len(slam.poses()) == 185 and slam.loops
    assert np.ptp(slam.map_points(), axis=0).min() > 2
    assert all(slam.update(drive.scan(frame)[0]).ok for frame in range(185, 200))
    np.testing.assert_allclose(slam.poses(), drive.poses, atol=0.1)
    for loop in slam.loops:
        truth = np.linalg.solve(drive.poses[loop.target], drive.poses[loop.source])
        np.testing.assert_allclose(loop.T_target_source, truth, atol=0.1)
