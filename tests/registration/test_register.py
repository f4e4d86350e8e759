import json

import numpy as np
import pytest
from scenes import UTM, gap, moved, pose, shape, tunnel_scan

import icpreg
from icpreg import InputError, Status
from icpreg.solvers.registry import SOLVER_NAMES

SOURCE, TARGET, TRUTH = icpreg.simulate_pair(seed=2, overlap=0.7, angle=140, points=12_000)
CLOSE = 2e-4  # the noise of one point


def assert_found(result, truth=TRUTH, points=SOURCE, within=CLOSE):
    assert result.ok, result.message
    assert gap(result.T_target_source, truth, points) < within


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("scene", "within"), [("figure", CLOSE), ("room", 0.005), ("town", 0.03)])
def test_any_scene_from_any_angle_with_no_options(scene, within, seed):
    source, target, truth = icpreg.simulate_pair(
        scene, seed=seed, overlap=0.8, angle=60 * (seed + 1)
    )
    result = icpreg.register(source, target)
    assert_found(result, truth, source, within)
    assert result.free_directions == []
    assert 0.7 < result.overlap < 0.95


@pytest.mark.parametrize("solver", SOLVER_NAMES)
def test_every_solver(solver):
    result = icpreg.register(SOURCE, TARGET, solver=solver)
    assert_found(result)
    assert result.solver == solver
    assert result.solver_steps >= result.iterations


@pytest.mark.parametrize(
    "options",
    [
        {"metric": "point"},
        {"metric": "plane"},
        {"kernel": "tukey", "trim": 0.2},
        {"accelerate": True},
        {"init": "global", "seed": 7},
        {"voxel_size": 0.004},
        {"max_distance": 0.002},
        {"init": TRUTH},
    ],
)
def test_options(options):
    result = icpreg.register(SOURCE, TARGET, **options)
    assert_found(result, within=2 * CLOSE)
    assert result.max_distance <= options.get("max_distance", np.inf)


@pytest.mark.parametrize(("unit", "offset"), [(1000, 0), (1e-3, 0), (1, UTM)])
def test_any_unit_and_map_coordinates(unit, offset):
    result = icpreg.register(SOURCE * unit + offset, TARGET * unit + offset)
    aligned = (moved(result.T_target_source, SOURCE * unit + offset) - offset) / unit
    assert result.ok
    assert np.abs(aligned - moved(TRUTH, SOURCE)).max() < CLOSE


def test_results_repeat_exactly_on_any_threads():
    results = [icpreg.register(SOURCE, TARGET, threads=n) for n in (1, 2, 5)]
    for other in results[1:]:
        assert np.array_equal(other.T_target_source, results[0].T_target_source)
        assert np.array_equal(other.covariance, results[0].covariance)


@pytest.mark.parametrize("nuisance", ["zeros", "duplicates", "clutter", "far-outliers"])
def test_nuisance_points_do_not_mislead(nuisance):
    rng = np.random.default_rng(0)

    def spoilt(points):
        extra = {
            "zeros": np.zeros((15_000, 3)),
            "duplicates": np.repeat(points[:300], 60, axis=0),
            "clutter": rng.uniform(points.min(0), points.max(0), (len(points) * 3 // 7, 3)),
            "far-outliers": rng.normal(size=(20, 3)) * 1e6,
        }[nuisance]
        return rng.permutation(np.vstack([points, extra]))

    assert_found(icpreg.register(spoilt(SOURCE), spoilt(TARGET)))


def test_a_small_part_in_a_large_scene_either_way_round():
    source, scene, truth = icpreg.simulate_pair("town", seed=1, overlap=1, angle=70, points=300_000)
    distances = np.linalg.norm(source - np.median(source, axis=0), axis=1)
    part = source[distances < np.quantile(distances, 0.06)]
    assert_found(icpreg.register(part, scene), truth, part, 0.05)
    assert_found(icpreg.register(scene, part), np.linalg.inv(truth), moved(truth, part), 0.05)


@pytest.mark.parametrize("scene", ["figure", "town"])
@pytest.mark.parametrize("seed", range(3))
def test_unrelated_clouds_are_not_ok(scene, seed):
    source, target = (icpreg.simulate_pair(scene, seed=seed + 10 * side)[side] for side in (0, 1))
    result = icpreg.register(source, target)
    assert result.status in (Status.LOW_OVERLAP, Status.AMBIGUOUS)
    assert not result.ok


@pytest.mark.parametrize(
    ("kind", "start", "free"),
    [
        ("plane", pose((0, 0, 0.2), (0.4, -0.3, 0)), ["tx", "ty", "rz"]),
        ("corridor", pose(translation=(0.7, 0, 0)), ["tx"]),
        ("cylinder", pose((0, 0, 0.5), (0, 0, 0.4)), ["tz", "rz"]),
        ("sphere", pose((0.3, -0.2, 0.5)), ["rx", "ry", "rz"]),
    ],
)
@pytest.mark.parametrize("given", [False, True])
def test_free_directions_are_named_and_held_at_the_start(kind, start, free, given):
    away = np.array([20.0, -5, 3])
    there, back = pose(translation=away), pose(translation=-away)
    start = start if given else pose()
    nudge = pose(translation={"plane": (0, 0, 0.1)}.get(kind, (0, 0.1, 0)))
    source, target = shape(kind, 0) + away, moved(nudge, shape(kind, 1)) + away
    result = icpreg.register(source, target, init=there @ start @ back if given else "auto")
    assert result.status is Status.UNCONSTRAINED
    assert [
        each.kind[0] + "xyz"[np.abs(each.axis).argmax()] for each in result.free_directions
    ] == free
    assert gap(result.T_target_source, there @ nudge @ start @ back, source) < 0.01
    for each in result.free_directions:
        assert np.abs(each.axis).max() > 0.999
        assert str(each) in result.message
        if each.kind == "rotation" and kind != "plane":
            assert np.linalg.norm(np.cross(each.point - away - nudge[:3, 3], each.axis)) < 0.02
    assert result.covariance.diagonal().max() > 0.5


@pytest.mark.parametrize("rings", [16, 32, 64])
def test_a_lidar_s_own_pattern_does_not_fix_a_bare_corridor(rings):
    scans = tunnel_scan(0, rings), tunnel_scan(1, rings)
    for result in (icpreg.register(*scans), icpreg.icp(*scans, max_distance=0.5)):
        assert result.status is Status.UNCONSTRAINED
        assert [each.axis.round(1).tolist() for each in result.free_directions] == [[1, 0, 0]]


def test_a_symmetric_box_is_ambiguous_unless_a_guess_decides():
    truth = pose((0.9, -0.5, 0.7), (9, 2, 1))
    source, target = shape("box", 0), moved(truth, shape("box", 1))
    assert icpreg.register(source, target, init="global").status is Status.AMBIGUOUS
    assert_found(
        icpreg.register(source, target, init=truth @ pose((0, 0, 0.03))), truth, source, 0.005
    )


def test_a_wrong_guess_is_refined_not_replaced_and_not_ok():
    guess = TRUTH @ pose((0, np.pi, 0))
    result = icpreg.register(SOURCE, TARGET, init=guess)
    assert not result.ok
    assert gap(result.T_target_source, guess, SOURCE) < gap(result.T_target_source, TRUTH, SOURCE)


def test_centroid_bridges_a_shift_that_identity_cannot():
    source, target, truth = icpreg.simulate_pair(seed=3, overlap=1, angle=10, points=8000)
    assert icpreg.register(source, target + 5, init="identity").status is Status.NO_MATCHES
    assert_found(
        icpreg.register(source, target + 5, init="centroid"), pose(translation=5) @ truth, source
    )


def test_units_a_thousand_times_apart_are_named():
    for result in (
        icpreg.register(SOURCE * 1000, TARGET),
        icpreg.icp(SOURCE, TARGET * 1000, max_distance=1),
    ):
        assert result.status is Status.UNITS_MISMATCH
        assert "millimetres" in result.message


@pytest.mark.parametrize("scale", [1e-3, 0.6, 1.07, 25.4])
def test_scale_is_estimated_apart_from_the_rotation(scale):
    result = icpreg.register(SOURCE / scale, TARGET, estimate_scale=True)
    assert result.scale == pytest.approx(scale, rel=2e-3)
    assert np.linalg.det(result.T_target_source[:3, :3]) == pytest.approx(1)
    assert_found(result)


def test_icp_estimates_scale_too():
    result = icpreg.icp(
        SOURCE, moved(TRUTH, 1.03 * SOURCE), max_distance=0.02, init=TRUTH, estimate_scale=True
    )
    assert result.scale == pytest.approx(1.03, rel=1e-6)
    assert_found(result, within=1e-6)


@pytest.mark.parametrize("metric", ["point", "gicp"])
@pytest.mark.parametrize(("motion", "height"), [("yaw", 0.02), ("planar", 0.0)])
def test_locked_motions(motion, height, metric):
    truth = pose((0, 0, 2.0), (0.05, -0.1, height))
    source = moved(np.linalg.inv(truth) @ TRUTH, SOURCE)
    result = icpreg.register(source, TARGET, motion=motion, metric=metric)
    assert_found(result, truth, source, 2 * CLOSE)
    np.testing.assert_allclose(result.T_target_source[2, :3], (0, 0, 1), atol=1e-12)
    assert (abs(result.T_target_source[2, 3]) < 1e-12) == (motion == "planar")
    assert not result.covariance[3:5].any()


def test_a_lock_keeps_the_guess_s_tilt_and_can_fix_a_free_direction():
    guess = pose((0, 0, 0.05), (0.002, 0, 0)) @ TRUTH
    result = icpreg.register(SOURCE, TARGET, init=guess, motion="yaw")
    assert_found(result)
    np.testing.assert_allclose(result.T_target_source[2, :3], TRUTH[2, :3], atol=1e-12)
    shaft = [shape("corridor", seed)[:, ::-1] for seed in (0, 1)]
    assert icpreg.register(*shaft, motion="planar", init=np.eye(4)).ok


def test_a_spent_time_budget_returns_the_pose_so_far():
    guess = TRUTH @ pose((0, 0.02, 0))
    result = icpreg.register(SOURCE, TARGET, init=guess, time_budget=1e-9)
    assert result.status is Status.OUT_OF_TIME
    assert result.iterations <= 2
    assert gap(result.T_target_source, TRUTH, SOURCE) < gap(guess, TRUTH, SOURCE)


def test_the_callback_sees_every_iteration():
    seen = []
    result = icpreg.register(SOURCE, TARGET, callback=seen.append)
    assert [step.number for step in seen] == list(range(1, result.iterations + 1))
    assert {step.stage for step in seen} == {"local", "search", "final"}
    assert np.array_equal(seen[-1].T_target_source, result.T_target_source)


def test_a_good_start_skips_the_search():
    seen, whole = [], icpreg.simulate_pair(seed=2, overlap=1, angle=5)[:2]
    assert icpreg.register(*whole, callback=seen.append).ok
    assert icpreg.register(SOURCE, TARGET, init=TRUTH, callback=seen.append).ok
    assert "search" not in {step.stage for step in seen}


def test_zero_weights_leave_points_out():
    decoy = moved(np.linalg.inv(TRUTH) @ pose((1, 0, 0)), TARGET)
    weights = np.r_[np.ones(len(SOURCE)), np.zeros(len(decoy))]
    assert_found(icpreg.register(np.vstack([SOURCE, decoy]), TARGET, weights=weights))


def test_the_covariance_matches_the_scatter_of_errors():
    from scipy.spatial.transform import Rotation

    distances = []
    for seed in range(12):
        source, target, truth = icpreg.simulate_pair(seed=seed, points=8000)
        result = icpreg.register(source, target, init=truth)
        error = truth @ np.linalg.inv(result.T_target_source)
        twist = np.r_[
            moved(error, result.centre) - result.centre,
            Rotation.from_matrix(error[:3, :3]).as_rotvec(),
        ]
        distances.append(twist @ np.linalg.solve(result.covariance, twist))
        far = result.centre + np.array([1, 2, 3])
        twist[:3] = moved(error, far) - far
        assert twist @ np.linalg.solve(result.covariance_at(far), twist) == pytest.approx(
            distances[-1], rel=0.2
        )
    assert 6 / 3 < np.mean(distances) < 6 * 2


def test_a_prepared_target_serves_many_sources_and_owns_its_points():
    points = TARGET.copy()
    target = icpreg.PreparedTarget(points)
    points[:] = 0
    for turn in (0, 1, 2):
        move = pose((turn, 0, 0))
        assert_found(
            icpreg.register(moved(move, SOURCE), target), TRUTH @ move.T, moved(move, SOURCE)
        )
    prepared, plain = (
        icpreg.icp(SOURCE, each, max_distance=0.002, init=TRUTH) for each in (target, TARGET)
    )
    assert prepared.ok
    assert np.array_equal(prepared.T_target_source, plain.T_target_source)
    with pytest.raises(InputError, match="PreparedTarget"):
        icpreg.register(SOURCE, target, voxel_size=1)


def forms(points):
    wide = np.column_stack([points, np.ones(len(points))])
    yield wide
    yield np.asfortranarray(points)
    yield wide.astype(np.float32)
    yield points.astype(">f8")
    yield points.reshape(100, -1, 3)
    yield np.rec.fromarrays(wide.T[[3, 2, 1, 0]], names="intensity,z,y,x")
    yield points.tolist()
    yield icpreg.PointCloud(points)


def test_input_forms_agree_and_are_never_changed():
    source = SOURCE.astype(np.float32).astype(np.float64)
    expected = icpreg.register(source, TARGET).T_target_source
    for form in forms(source):
        before = np.array(getattr(form, "points", form))
        assert np.array_equal(icpreg.register(form, TARGET).T_target_source, expected)
        assert np.array_equal(getattr(form, "points", form), before)
    assert source.flags.writeable


def test_open3d_clouds(o3d):
    legacy = o3d.geometry.PointCloud(o3d.utility.Vector3dVector(SOURCE))
    assert_found(icpreg.register(legacy, o3d.t.geometry.PointCloud(TARGET.astype(np.float32))))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "options", [{}, {"metric": "point"}, {"estimate_scale": True}, {"motion": "planar"}]
)
@pytest.mark.parametrize(
    "points",
    [
        np.ones((500, 3)),
        np.zeros((3, 3)),
        np.outer(np.linspace(0, 1, 900), (1, 2, 0)),
        np.eye(3)[[0, 1] * 40],
    ],
    ids=["identical", "zeros", "line", "two-places"],
)
def test_degenerate_clouds_give_a_finite_doubtful_result(points, options):
    for result in (
        icpreg.register(points, points + 0.01, **options),
        icpreg.register(points, TARGET, **options),
        icpreg.register(SOURCE, points, **options),
        icpreg.icp(points, points + 0.01, max_distance=1, **options),
    ):
        assert not result.ok
        assert np.isfinite(result.T_target_source).all()


def test_a_misspelt_option_gets_a_suggestion():
    with pytest.raises(InputError, match="did you mean 'voxel_size'"):
        icpreg.register(SOURCE, TARGET, voxelsize=1)


def test_real_pairs(real_data):
    tolerances = json.loads((real_data / "pairs" / "index.json").read_text())["tolerance"]
    for name, tolerance in tolerances.items():
        folder = real_data / "pairs" / name
        source, target = (
            icpreg.read_cloud(next(folder.glob(f"{side}.*"))) for side in ("source", "target")
        )
        result = icpreg.register(source, target)
        assert_found(result, np.loadtxt(folder / "T_target_source.txt"), source.points, tolerance)
        assert result.svd_fallbacks == 0


@pytest.mark.parametrize("init", ["auto", "centroid"])
@pytest.mark.parametrize("seed", range(3))
def test_a_room_turned_round_on_the_spot_is_never_wrong_and_ok(seed, init):
    source, target, truth = icpreg.simulate_pair("room", seed=seed, overlap=1)
    source = moved(truth, source)
    centre = (source.min(axis=0) + source.max(axis=0)) / 2
    turn = pose(translation=centre) @ pose((0, 0, np.pi)) @ pose(translation=-centre)
    result = icpreg.register(moved(turn, source), target, init=init)
    assert result.ok == (gap(result.T_target_source, turn, source) < 0.01) == (init == "auto")


def test_heavy_noise_gets_larger_voxels():
    noise = 0.002
    source, target, truth = icpreg.simulate_pair(seed=4, points=60_000, noise=noise)
    assert_found(icpreg.register(source, target), truth, source, within=noise)


def test_a_scale_cannot_collapse():
    result = icpreg.icp(SOURCE + 5, TARGET, max_distance=100, estimate_scale=True)
    assert not result.ok
    assert result.scale > 0.09
    assert result.rmse > 0


def test_point_to_point_caught_on_a_grid_is_not_ok():
    x, y = np.mgrid[:1000:5.0, :1000:5.0].reshape(2, -1)
    grids = [
        np.column_stack([x, y, 12 * np.sin((x + a) / 60) * np.cos((y + b) / 45)])
        for a, b in ((7, 3), (0, 0))
    ]
    assert icpreg.icp(*grids, max_distance=20).status is Status.NOT_CONVERGED
    assert_found(icpreg.register(*grids), pose(translation=(7, 3, 0)), grids[0], 5 / 10)


def test_a_tolerance_of_zero_can_end_ok():
    assert_found(icpreg.register(SOURCE, TARGET, tolerance=0, max_iterations=20))


@pytest.mark.parametrize("options", [{"callback": 3}, {"trim": 10**400}, {"seed": 10**400}])
def test_absurd_options(options):
    with pytest.raises(InputError, match=next(iter(options))):
        icpreg.register(SOURCE, TARGET, **options)
