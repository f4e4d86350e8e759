"""The time at which a pose holds, and point times that are partial, stray or rounded."""

import numpy as np
import pytest
from drives import drive, follow_timed, worst_error

import icpreg

EPOCH = 1_700_000_000
FAST = {"frames": 20, "speed": 20, "distortion": True}

# The stamp and the point times, from a sweep's middle and each point's seconds since then.
DRIVERS = {
    "start": lambda middle, t: (middle - 0.05, np.float32(t + 0.05)),
    "start-in-ns": lambda middle, t: (middle - 0.05, np.uint32(1e9 * (t + 0.05))),
    "end": lambda middle, t: (middle + 0.05, np.float32(t - 0.05)),
    "absolute-start": lambda middle, t: (middle - 0.05, middle + t),
    "absolute-end-in-ns": lambda middle, t: (middle + 0.05, np.int64(1e9 * (middle + t))),
    "since-power-on-in-us": lambda middle, t: (middle - 0.05, 1e6 * (middle - EPOCH + 4321 + t)),
}


@pytest.mark.parametrize("driver", DRIVERS)
def test_a_step_has_the_time_at_which_its_pose_held(driver):
    scans, truth = drive(**FAST)
    odometry, middles, steps = icpreg.Odometry(), EPOCH + 0.05 + np.arange(5) / 10, []
    for (points, times), middle in zip(scans, middles, strict=False):
        stamp, given = DRIVERS[driver](middle, times)
        steps.append(odometry.update(points, given, timestamp=stamp))
    np.testing.assert_allclose([step.timestamp for step in steps], middles, atol=3e-4, rtol=0)
    assert worst_error(steps, truth[:5]) < 0.03


def test_a_step_without_point_times_or_seconds_keeps_its_stamp():
    (first, second, *_), _ = drive(**FAST)
    assert icpreg.Odometry().update(*first).timestamp is None
    assert icpreg.Odometry().update(first[0], timestamp=7.25).timestamp == 7.25
    numbered = follow_timed([(p, t + 0.05) for p, t in (first, second)], [4, 5])
    assert [step.timestamp for step in numbered] == [4, 5]


@pytest.mark.parametrize(
    "stamp", [lambda i: i / 10, int, lambda _: None], ids=["s", "frames", "none"]
)
def test_a_part_of_a_sweep_is_deskewed_over_that_part(stamp):
    scans, truth = drive(**FAST)
    ahead = [(p[k], t[k]) for p, t in scans for k in [np.abs(t) < 0.1 / 6]]
    assert worst_error(follow_timed(ahead, map(stamp, range(20))), truth) < 0.06


def test_a_part_of_a_sweep_holds_at_its_own_middle():
    scans, _ = drive(**FAST)
    late = [(p[t > 0], t[t > 0] + 0.05) for p, t in scans[:3]]
    found = [step.timestamp for step in follow_timed(late, [10.0, 10.1, 10.2])]
    np.testing.assert_allclose(found, [10.075, 10.175, 10.275], atol=3e-4)


@pytest.mark.parametrize(("count", "stray"), [(1, 3.6), (20, 0.09), (3000, -1e9), (20, np.nan)])
def test_points_with_stray_times_are_set_aside(count, stray):
    scans, _ = drive(**FAST)
    marred = [(p, np.r_[t[:5000], [stray] * count, t[5000 + count :]]) for p, t in scans[:4]]
    without = [
        (np.delete(p, k, 0), np.delete(t, k))
        for p, t in scans[:4]
        for k in [5000 + np.arange(count)]
    ]
    found, expected = follow_timed(marred)[-1], follow_timed(without)[-1]
    assert found.deskewed and found.timestamp == expected.timestamp
    np.testing.assert_allclose(found.T_world_sensor, expected.T_world_sensor, atol=1e-9)


def test_times_that_were_rounded_before_they_became_float64_are_not_used():
    scans, _ = drive(**FAST)
    rounded = [(p, np.float64(np.float32(5e5 + t))) for p, t in scans[:3]]
    assert not any(step.deskewed for step in follow_timed(rounded))


def test_a_whole_second_among_the_stamps_is_not_a_frame_number():
    scans, truth = drive(**FAST)
    assert worst_error(follow_timed(scans[:5], [0.7, 0.8, 0.9, 1, 1.1]), truth[:5]) < 0.03
