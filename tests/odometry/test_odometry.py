import numpy as np
import pytest
from drives import drive, follow, worst_error
from scenes import moved, pose, shape, tunnel_scan

import icpreg
from icpreg import InputError, Status
from icpreg.solvers.registry import SOLVER_NAMES


@pytest.mark.parametrize(
    ("scene", "options", "within"),
    [("town", {}, 0.03), ("town", {"speed": 35}, 0.1), ("room", {}, 0.02), ("corridor", {}, 0.03)],
)
def test_cars_and_hand_held_sensors_need_no_options(scene, options, within):
    scans, truth = drive(scene, **options)
    steps = follow(scans)
    assert all(step.ok and not step.deskewed and step.overlap > 0.3 for step in steps)
    assert worst_error(steps, truth) < within
    assert all(np.linalg.eigvalsh(step.covariance).min() > 0 for step in steps[1:])


@pytest.mark.parametrize(
    "options",
    [{"solver": name} for name in SOLVER_NAMES]
    + [
        {"metric": "gicp"},
        {"metric": "point"},
        {"scan_to_scan": True},
        {"min_range": 3, "max_range": 50},
    ],
)
def test_options(options):
    scans, truth = drive()
    steps = follow(scans[:12], **options)
    assert all(step.ok for step in steps)
    assert worst_error(steps, truth[:12]) < (0.2 if options.get("metric") == "point" else 0.05)


def test_millimetres():
    scans, truth = drive()
    steps = follow([(1000 * points, None) for points, _ in scans[:10]])
    assert worst_error(steps, 1000 * truth[:10]) < 30


@pytest.mark.parametrize("timestamps", [False, True])
def test_dropped_scans(timestamps):
    scans, truth = drive()
    kept = [0, 1, 2, 3, 4, 5, 11, 12, 13, 15, 16, 25, 26, 27]
    odometry = icpreg.Odometry()
    steps = [odometry.update(scans[i][0], timestamp=i / 10 if timestamps else None) for i in kept]
    assert all(step.ok for step in steps)
    assert worst_error(steps, truth[kept]) < 0.05


def test_bad_scans_are_noticed_and_survived():
    scans, truth = drive()
    scans = list(scans[:16])
    scans[5] = (np.empty((0, 3)), None)
    scans[8] = (np.random.default_rng(0).uniform(-30, 30, (20_000, 3)), None)
    scans[11] = drive(seed=5)[0][20]
    scans[13] = (np.full((100, 3), np.nan), None)
    steps = follow(scans)
    assert [i for i, step in enumerate(steps) if not step.ok] == [5, 8, 11, 13]
    assert steps[5].status is Status.NO_MATCHES
    assert worst_error(steps[-2:], truth[14:16]) < 0.05
    assert worst_error(steps, truth[:16]) < 0.2


def test_the_map_starts_again_in_a_new_place():
    steps = follow(drive()[0][:6] + drive("room")[0][:16])
    assert not steps[6].ok
    assert all(step.ok for step in steps[-8:])
    truth = drive("room")[1]
    found = np.linalg.solve(steps[-8].T_world_sensor, steps[-1].T_world_sensor)
    np.testing.assert_allclose(found, np.linalg.solve(truth[8], truth[15]), atol=0.02)


@pytest.mark.parametrize("scan", [lambda seed: shape("corridor", seed), tunnel_scan])
def test_a_prior_carries_the_pose_along_a_bare_corridor(scan):
    odometry, forward = icpreg.Odometry(), pose(translation=(0.2, 0.03, 0))
    steps = [odometry.update(scan(i), prior=forward) for i in range(6)]
    assert all(step.status is Status.UNCONSTRAINED for step in steps[1:])
    assert [each.kind for each in steps[-1].free_directions] == ["translation"]
    np.testing.assert_allclose(steps[-1].T_world_sensor[:3, 3], (1.0, 0, 0), atol=0.01)


@pytest.mark.parametrize(
    "clock",
    [lambda t, i: t, lambda t, i: (1e9 * t).astype(np.uint32), lambda t, i: 1.7e9 + i / 10 + t,
     lambda t, i: (1e9 * t).astype(np.int64) + 17 * 10**17 + i * 10**8],
    ids=["seconds", "nanoseconds", "epoch-seconds", "epoch-nanoseconds"],
)  # fmt: skip
def test_deskewing_in_any_unit_and_from_any_origin(clock):
    scans, truth = drive(frames=20, speed=20, distortion=True)
    odometry = icpreg.Odometry()
    steps = [
        odometry.update(p, clock(np.float64(t - t.min()), i)) for i, (p, t) in enumerate(scans)
    ]
    assert all(step.deskewed for step in steps[1:])
    assert worst_error(steps, truth) < min(0.06, worst_error(follow(scans), truth) / 2)


def test_deskewing_allows_for_a_stride():
    scans, truth = drive(frames=20, speed=20, distortion=True)
    for stamp in (int, lambda i: i / 10):
        odometry = icpreg.Odometry()
        steps = [odometry.update(*scans[i], timestamp=stamp(i)) for i in range(0, 20, 3)]
        assert worst_error(steps, truth[::3]) < 0.1


def test_constant_times_mean_none():
    scans, _ = drive()
    odometry = icpreg.Odometry()
    steps = [odometry.update(points, np.full(len(points), 7.0)) for points, _ in scans[:4]]
    assert not any(step.deskewed for step in steps)
    assert np.array_equal(steps[-1].T_world_sensor, follow(scans[:4])[-1].T_world_sensor)


def test_the_map_is_pruned_by_range():
    scans, truth = drive(speed=35)
    odometry = icpreg.Odometry(max_range=40)
    for points, _ in scans[:24]:
        odometry.update(points)
    seen_from_the_end = moved(np.linalg.inv(truth[23]), odometry.map_points())
    assert 35 < np.linalg.norm(seen_from_the_end, axis=1).max() < 42


@pytest.mark.parametrize("pause", [0, 1, 2, 9])
def test_a_stored_state_continues_bit_for_bit(pause, tmp_path):
    scans, _ = drive(frames=20, speed=20, distortion=True)
    unbroken, first = icpreg.Odometry(solver="fa3r"), icpreg.Odometry(solver="fa3r")
    expected = [unbroken.update(*scan) for scan in scans][-1]
    for scan in scans[:pause]:
        first.update(*scan)
    np.savez(tmp_path / "state.npz", **first.state())
    with np.load(tmp_path / "state.npz") as state:
        second = icpreg.Odometry.from_state(state, threads=1)
    found = [second.update(*scan) for scan in scans[pause:]][-1]
    assert np.array_equal(found.T_world_sensor, expected.T_world_sensor)


def test_bad_input_changes_nothing():
    scans, _ = drive()
    odometry = icpreg.Odometry()
    odometry.update(scans[0][0])
    points = scans[1][0]
    for bad in ({"times": [1, 2]}, {"prior": 2 * np.eye(4)}, {"timestamp": np.nan}):
        with pytest.raises(InputError, match=next(iter(bad))):
            odometry.update(points, **bad)
    assert np.array_equal(
        odometry.update(points).T_world_sensor, follow(scans[:2])[1].T_world_sensor
    )
    with pytest.raises(InputError, match="newer"):
        icpreg.Odometry.from_state(odometry.state() | {"version": np.array(99)})
    with pytest.raises(InputError, match="min_range"):
        icpreg.Odometry(min_range=5, max_range=4)


@pytest.mark.parametrize("count", [30, 3000])
def test_a_covered_sensor_at_the_start_does_not_set_the_scale(count):
    scans, truth = drive()
    covered = np.random.default_rng(0).normal(0, 0.05, (count, 3))
    steps = follow([(covered, None), *scans[:12]])
    assert all(step.ok for step in steps[-6:])
    found = np.linalg.solve(steps[-6].T_world_sensor, steps[-1].T_world_sensor)
    np.testing.assert_allclose(found, np.linalg.solve(truth[6], truth[11]), atol=0.03)


def test_a_sudden_quarter_turn_is_not_expected_to_repeat():
    scans, truth = drive("room")
    turn = pose((0, 0, np.pi / 2))
    steps = follow([(moved(turn, p) if i >= 8 else p, None) for i, (p, _) in enumerate(scans[:14])])
    np.testing.assert_allclose(steps[-1].T_world_sensor @ turn, truth[13], atol=0.03)


SWEEPS = {
    "column-numbers": (lambda phase: np.round(255 * phase).astype(np.uint8), lambda i: i / 10),
    "int16": (lambda phase: (60_000 * phase - 30_000).astype(np.int16), lambda i: i / 10),
    "uint16": (lambda phase: (65_535 * phase).astype(np.uint16), lambda i: i / 10),
    "milliseconds": (lambda phase: phase, lambda i: 100 * i),
    "frames-as-floats": (lambda phase: phase / 10, float),
    "one-bad-stamp": (lambda phase: phase, lambda i: 0.401 if i == 5 else i / 10),
}


@pytest.mark.parametrize("kind", SWEEPS)
def test_odd_clocks_still_deskew(kind):
    scans, truth = drive(frames=20, speed=20, distortion=True)
    (times, stamp), odometry = SWEEPS[kind], icpreg.Odometry()
    steps = [
        odometry.update(p, times((t - t.min()) / np.ptp(t)), timestamp=stamp(i))
        for i, (p, t) in enumerate(scans)
    ]
    assert worst_error(steps[-5:], truth[-5:]) < 0.06


def test_useless_times_are_left_out(caplog):
    scans, truth = drive(frames=20, speed=20, distortion=True)
    rounded, padded = icpreg.Odometry(), icpreg.Odometry()
    assert not any(rounded.update(p, np.float32(1e6 + t)).deskewed for p, t in scans[:3])
    assert "float32" in caplog.text
    no_returns = [[np.nan] * 3, [0, 0, 0]]
    steps = [padded.update(np.vstack([p, no_returns]), np.r_[1e9 + t, 0, 0]) for p, t in scans]
    assert worst_error(steps, truth) < 0.06
