"""The kinds of recording on which odometry once failed."""

import numpy as np
import pytest
from drives import drive, follow, follow_timed, position_errors, worst_error
from scenes import moved, pose

import icpreg
from icpreg import Status

ROSETTE = {"scene": "room", "sensor": "rosette", "points": 5000, "frames": 60}
SPARSE = {"points": 2000, "frames": 40, "seed": 3}
LASER = {"scene": "room", "sensor": "laser", "columns": 360, "frames": 40}


@pytest.mark.parametrize("metric", ["plane", "point", "gicp"])
@pytest.mark.parametrize(
    ("options", "stride", "within"),
    [(ROSETTE, 3, 0.15), (SPARSE, 2, 0.4), (LASER, 2, 0.05)],
    ids=["rosette", "sparse", "laser"],
)
def test_every_metric_holds_on_every_sensor(options, stride, within, metric):
    scans, truth = drive(**options)
    steps = follow(scans[::stride], metric=metric)
    assert all(step.ok for step in steps)
    assert worst_error(steps, truth[::stride]) < within


def test_a_level_scan_stays_in_its_plane_whatever_the_prior_says():
    scans, truth = drive(**LASER)
    odometry, tilt = icpreg.Odometry(), pose((0.02, -0.03, 0.01), (0.02, 0, 0.05))
    priors = [None, *(np.linalg.solve(truth[:-1], truth[1:]) @ tilt)]
    mounted = [points + np.array((0, 0, 0.3)) for points, _ in scans]
    steps = [odometry.update(p, prior=prior) for p, prior in zip(mounted, priors, strict=True)]
    assert all(step.ok and not step.covariance[2:5].any() for step in steps)
    assert worst_error(steps, truth) < 0.03
    np.testing.assert_allclose([step.T_world_sensor[2] for step in steps], truth[:, 2], atol=1e-9)


def test_a_laser_in_a_bare_tunnel_is_doubted_and_follows_the_prior():
    scans, truth = drive("tunnel", frames=100, sensor="laser")
    odometry, priors = icpreg.Odometry(), np.linalg.solve(truth[84:-1], truth[85:])
    steps = [
        odometry.update(p, prior=prior) for (p, _), prior in zip(scans[85:], priors, strict=True)
    ]
    assert all(step.status is Status.UNCONSTRAINED for step in steps[1:])
    assert worst_error(steps, np.linalg.solve(truth[85], truth[85:])) < 0.1


def test_buses_that_pull_away_leave_the_sensor_standing_and_leave_the_map():
    scans, truth = drive(frames=70, close_traffic="leaving")
    odometry = icpreg.Odometry()

    def in_their_lanes():
        x, y, z = odometry.map_points().T
        return np.count_nonzero((np.abs(x) < 5) & (np.abs(y) < 4) & (z > -1.0))

    steps = follow_timed(scans[:5], odometry=odometry)
    at_first = in_their_lanes()
    steps += follow_timed(scans[5:], np.arange(5, 70) / 10, odometry)
    assert worst_error(steps, truth) < 0.05
    assert in_their_lanes() < 0.1 * at_first


@pytest.mark.parametrize(
    ("options", "within"),
    [
        ({"close_traffic": "pacing", "frames": 60}, 0.15),
        ({"carrier": True, "speed": 1.0}, 0.03),
        ({"scene": "corridor", "carrier": True}, 0.1),
    ],
    ids=["buses", "trailer", "holder"],
)
def test_what_keeps_pace_does_not_hold_the_pose(options, within):
    scans, truth = drive(**options)
    steps = follow_timed(scans)
    assert np.mean([step.ok for step in steps]) > 0.95
    assert worst_error(steps, truth) < within


def test_a_trailer_does_not_hide_that_a_tunnel_fixes_nothing():
    scans, truth = drive("tunnel", frames=110, speed=8, carrier=True, rings=16, columns=500)
    steps = follow_timed(scans)
    assert all(step.ok for step in steps[:20])
    assert all(step.status is Status.UNCONSTRAINED for step in steps[-30:])
    (along,) = steps[-1].free_directions
    assert abs(along.axis[0]) > 0.99
    growth = np.diff(position_errors(steps, truth))
    assert growth[[step.ok for step in steps[1:]]].max() < 0.05
    assert growth.max() < 0.2  # the speed varies by a tenth, unseen


def test_a_wrong_turn_in_the_prediction_does_not_become_a_slide():
    """For some scans the view holds one wall and the floor, while the hand sways."""
    scans, truth = drive("room", frames=42, distortion=True)
    ahead = [(p[k], t[k]) for p, t in scans for k in [p[:, 0] > 0.82 * np.linalg.norm(p, axis=1)]]
    assert worst_error(follow_timed(ahead), truth) < 0.3


def test_the_velocity_is_not_carried_across_a_pause():
    scans, truth = drive(**SPARSE)
    stamps = np.cumsum([30 if i in (6, 7, 14) else 0.1 for i in range(20)])
    steps = follow_timed(scans[:20], stamps)
    assert all(step.ok for step in steps)
    assert worst_error(steps, truth[:20]) < 0.2


def test_a_jump_that_the_timestamps_do_not_explain_is_followed_but_not_ok():
    scans, truth = drive()
    kept = [*range(10), *range(14, 20)]
    steps = follow_timed([scans[i] for i in kept])
    assert [i for i, step in enumerate(steps) if not step.ok] == [10]
    assert steps[10].status is Status.AMBIGUOUS and "implausible" in steps[10].message
    assert worst_error(steps, truth[kept]) < 0.05


def test_every_step_after_a_restart_says_so():
    steps = follow(drive()[0][:6] + drive("room")[0][:10])
    counts = [step.map_restarts for step in steps]
    first = counts.index(1)
    assert 6 < first < 12 and counts == [0] * first + [1] * (16 - first)
    assert not any(step.ok for step in steps[6 : first + 1])
    assert all(step.ok and "only a guess" in step.message for step in steps[first + 1 :])


def spray(seed):
    return np.random.default_rng(seed).uniform(-20, 20, (3000, 3)), None


def test_scans_that_fit_nothing_do_not_replace_the_map():
    scans, truth = drive()
    steps = follow_timed([*scans[:8], *map(spray, range(8)), *scans[16:20]])
    assert [step.ok for step in steps] == [True] * 8 + [False] * 8 + [True] * 4
    assert steps[-1].map_restarts == 0 and worst_error(steps[-4:], truth[16:20]) < 0.05


@pytest.mark.parametrize("pause", [None, 10, 13])
def test_the_old_map_is_found_again_after_a_cover_has_replaced_it(pause):
    scans, truth = drive()
    fed = [*scans[:8], *[drive("room")[0][0]] * 7, *scans[15:19]]
    odometry, steps = icpreg.Odometry(), []
    for frame, scan in enumerate(fed):
        if frame == pause:
            odometry = icpreg.Odometry.from_state(odometry.state())
        steps.append(odometry.update(*scan, timestamp=frame))
    assert not steps[15].ok and all(step.ok and step.map_restarts == 1 for step in steps[16:])
    assert worst_error(steps[15:], truth[15:19]) < 0.05


def test_a_near_wall_does_not_shrink_the_map():
    scans, truth = drive("corridor")
    odometry = icpreg.Odometry()
    for frame, (points, _) in enumerate(scans[:17]):
        odometry.update(points if frame < 14 else points[np.linalg.norm(points, axis=1) < 4])
    assert np.linalg.norm(moved(np.linalg.inv(truth[16]), odometry.map_points()), axis=1).max() > 12


def test_points_on_one_line_are_doubted_and_survived():
    scans, truth = drive()
    line = np.linspace(-9, 9, 500)[:, None] * (1, 0, 0), None
    steps = follow([*scans[:4], line, *scans[5:9]])
    assert not steps[4].ok and steps[-1].ok and worst_error(steps[-1:], truth[8:9]) < 0.1


def test_a_scene_too_small_for_the_map_gets_its_own_in_the_end():
    small = drive("room")[0][0][0][::7] / 100, None
    steps = follow([*drive()[0][:3], *[small] * 60])
    assert [step.status for step in steps[3:50]] == [Status.NO_MATCHES] * 47
    assert steps[-1].ok and steps[-1].map_restarts == 1


def test_rings_far_apart_get_planes_wide_enough_or_are_doubted():
    scans, truth = drive("room", frames=15, rings=8)
    assert worst_error(follow(scans), truth) < 0.05
    assert not any(step.ok for step in follow(drive("room", frames=8, rings=4)[0])[1:])


def test_a_corridor_is_not_turned_round_before_the_motion_is_known():
    scans, truth = drive("corridor", frames=5, rings=16, columns=1024)
    found = np.array([step.T_world_sensor for step in follow_timed(scans)])
    np.testing.assert_allclose(found[:, :3, :3], truth[:, :3, :3], atol=0.02)


def test_a_poor_fit_to_another_town_is_no_return_to_the_old_map():
    steps = follow(drive()[0][:8] + drive(seed=5)[0][:6])
    assert steps[-1].ok and steps[-1].map_restarts == 1
