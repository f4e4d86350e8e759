import multiprocessing
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scenes import UTM, gap, moved, pose, shape
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

import icpreg
from icpreg import InputError, Status
from icpreg.solvers.registry import EXACT_SOLVERS, SOLVER_NAMES

SOURCE, TARGET, TRUTH = icpreg.simulate_pair(seed=1, overlap=1, angle=6, points=6000)
START = TRUTH @ pose((0.05, -0.04, 0.06), (0.003, -0.002, 0.002))
GATE = 0.02
KERNELS = {
    "none": lambda r: np.ones_like(r),
    "huber": lambda r: np.minimum(1, 1 / r),
    "cauchy": lambda r: 1 / (1 + r**2),
    "geman-mcclure": lambda r: 1 / (1 + r**2) ** 2,
    "tukey": lambda r: np.maximum(1 - r**2, 0) ** 2,
}


def textbook(iterations, weigh=lambda distances, rows, nearest: np.ones_like(distances)):
    tree, transform = cKDTree(TARGET), START.copy()
    for _ in range(iterations):
        distances, nearest = tree.query(moved(transform, SOURCE), distance_upper_bound=GATE)
        rows = np.flatnonzero(np.isfinite(distances))
        weights = weigh(distances[rows], rows, nearest[rows])
        p, q = SOURCE[rows], TARGET[nearest[rows]]
        p_mean, q_mean = np.average(p, 0, weights), np.average(q, 0, weights)
        turn = Rotation.align_vectors(q - q_mean, p - p_mean, weights)[0]
        transform = pose(turn.as_rotvec(), q_mean - turn.apply(p_mean))
    return transform


def run(source=SOURCE, target=TARGET, **options):
    return icpreg.icp(source, target, **{"max_distance": GATE, "init": START} | options)


def exactly(iterations, **options):
    return run(max_iterations=iterations, tolerance=0, **options)


def twelve_iterations(threads=None):
    return exactly(12, threads=threads).T_target_source


@pytest.mark.parametrize("solver", EXACT_SOLVERS)
def test_defaults_are_textbook_icp(solver):
    result = exactly(12, solver=solver)
    assert gap(result.T_target_source, textbook(12), SOURCE) < 1e-7
    assert (result.iterations, result.svd_fallbacks) == (12, 0)
    assert result.solver_steps >= 12


@pytest.mark.parametrize("kernel", KERNELS)
def test_kernels_are_weights(kernel):
    expected = textbook(5, lambda distances, *_: KERNELS[kernel](distances / 0.004))
    found = exactly(5, kernel=kernel, kernel_scale=0.004).T_target_source
    assert gap(found, expected, SOURCE) < 1e-7


def test_trimming_and_given_weights_are_weights():
    own, other = np.random.default_rng(0).uniform(0.1, 5, (2, len(SOURCE)))

    def weigh(distances, rows, nearest):
        return own[rows] * other[nearest] * (distances <= np.quantile(distances, 0.75))

    found = exactly(5, weights=own, target_weights=other, trim=0.25).T_target_source
    assert gap(found, textbook(5, weigh), SOURCE) < 1e-6


def test_point_to_point_agrees_with_open3d(o3d):
    pipeline = o3d.pipelines.registration
    clouds = [o3d.geometry.PointCloud(o3d.utility.Vector3dVector(c)) for c in (SOURCE, TARGET)]
    criteria = pipeline.ICPConvergenceCriteria(0, 0, 10)
    theirs = pipeline.registration_icp(*clouds, 0.003, START, criteria=criteria)
    ours = exactly(10, max_distance=0.003)
    assert gap(ours.T_target_source, theirs.transformation, SOURCE) < 1e-6
    assert ours.overlap == pytest.approx(theirs.fitness, abs=1e-3)
    assert ours.rmse == pytest.approx(theirs.inlier_rmse, rel=1e-3)


def test_gicp_agrees_with_open3d(o3d):
    clouds = [o3d.geometry.PointCloud(o3d.utility.Vector3dVector(c)) for c in (SOURCE, TARGET)]
    for cloud in clouds:
        cloud.estimate_normals(o3d.geometry.KDTreeSearchParamKNN(14))
    pipeline = o3d.pipelines.registration
    criteria = pipeline.ICPConvergenceCriteria(0, 0, 40)
    theirs = pipeline.registration_generalized_icp(*clouds, GATE, START, criteria=criteria)
    assert gap(run(metric="gicp").T_target_source, theirs.transformation, SOURCE) < 2e-6


@pytest.mark.parametrize("metric", ["point", "plane", "gicp"])
@pytest.mark.parametrize("solver", SOLVER_NAMES)
def test_every_solver_serves_every_metric(solver, metric):
    result = run(solver=solver, metric=metric)
    assert result.ok
    assert gap(result.T_target_source, TRUTH, SOURCE) < (3e-4 if metric == "point" else 1e-4)
    assert result.solver_steps > 0
    assert result.svd_fallbacks == 0


def test_anderson_reaches_the_same_pose_sooner():
    plain, accelerated = run(), run(accelerate=True)
    assert accelerated.iterations < 0.8 * plain.iterations
    assert gap(accelerated.T_target_source, plain.T_target_source, SOURCE) < 1e-4


def test_anderson_never_raises_the_cost():
    errors = []
    run(accelerate=True, max_distance=np.inf, callback=lambda step: errors.append(step.rmse))
    assert (np.diff(errors) < 1e-9).all()


def test_map_coordinates_lose_nothing():
    there, back = pose(translation=UTM), pose(translation=-UTM)
    far = exactly(12, source=SOURCE + UTM, target=TARGET + UTM, init=there @ START @ back)
    assert gap(back @ far.T_target_source @ there, twelve_iterations(), SOURCE) < 1e-6


def test_the_same_bits_from_any_threads():
    expected = twelve_iterations(1)
    with ThreadPoolExecutor(4) as pool:
        assert all(
            np.array_equal(each, expected) for each in pool.map(twelve_iterations, [1, 2, 3, 8] * 2)
        )


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_safe_after_a_fork():
    expected = twelve_iterations(2)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert np.array_equal(pool.apply(_forked), expected)


def _forked():
    return twelve_iterations(2)


def test_no_matches_is_not_ok_and_has_no_rmse():
    result = run(SOURCE + 5)
    assert (result.ok, result.status, result.overlap) == (False, Status.NO_MATCHES, 0)
    assert np.isnan(result.rmse)
    assert np.isnan(result.covariance).all()


def test_running_out_of_iterations_is_not_ok():
    assert run(max_iterations=2).status is Status.NOT_CONVERGED
    assert exactly(2).status is Status.NOT_CONVERGED
    assert exactly(150).ok


@pytest.mark.parametrize("solver", SOLVER_NAMES)
def test_a_wrong_minimum_is_not_ok(solver):
    result = run(init=TRUTH @ pose((0, np.pi, 0)), solver=solver, max_iterations=500)
    assert result.ok == (gap(result.T_target_source, TRUTH, SOURCE) < 1e-3)


@pytest.mark.parametrize("count", [4, 10, 50, 500, 20_000])
def test_a_moved_copy_of_scattered_points_is_exact_and_ok(count):
    points = np.random.default_rng(count).uniform(size=(count, 3))
    truth = pose((0.01, 0.02, -0.01), (0.01, 0, -0.01))
    for result in (
        icpreg.icp(points, moved(truth, points), max_distance=1),
        icpreg.register(points, moved(truth, points)),
    ):
        assert gap(result.T_target_source, truth, points) < 1e-6
        assert result.ok


def test_a_plane_is_held_at_its_start():
    start = pose((0.01, 0, 0.1), (0.3, -0.2, 0.05))
    result = run(shape("plane", 0), shape("plane", 1), init=start, metric="plane", max_distance=1)
    assert result.status is Status.UNCONSTRAINED
    assert gap(result.T_target_source, pose((0, 0, 0.1), (0.3, -0.2, 0)), shape("plane", 0)) < 5e-3


def test_non_finite_points_are_dropped_and_counted():
    bad = [[np.nan, 0, 0], [0, np.inf, 0], [3.4e38, 0, 0]]
    result = run(np.vstack([bad, SOURCE]), np.vstack([TARGET, bad[:1]]))
    assert (result.source_dropped, result.target_dropped) == (3, 1)
    assert np.array_equal(result.T_target_source, run().T_target_source)


def test_a_rotation_rounded_to_five_digits_is_accepted():
    result = run(init=START.round(5))
    rotation = result.T_target_source[:3, :3]
    assert result.ok
    np.testing.assert_allclose(rotation @ rotation.T, np.eye(3), atol=1e-12)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"source": SOURCE[:2]}, "source has 2 finite points"),
        ({"target": np.empty((0, 3))}, "target has 0 finite points"),
        ({"source": SOURCE[:, :2]}, r"shape \(n, 3\)"),
        ({"source": SOURCE.T}, "transpose"),
        ({"source": "scan.ply"}, "read_cloud"),
        ({"source": [[1, 2, 3], [1, 2]]}, "not an array"),
        ({"weights": -np.ones(len(SOURCE))}, "negative"),
        ({"weights": np.zeros(len(SOURCE))}, "all zero"),
        ({"weights": np.ones(5)}, "shape"),
        ({"init": np.diag([2, 2, 2, 1])}, "not rigid"),
        ({"init": np.diag([1, 1, -1, 1])}, "reflection"),
        ({"init": START.T}, "transposed"),
        ({"init": "global"}, "use register"),
        ({"solver": "caley"}, "did you mean 'cayley'"),
        ({"max_distance": 0}, "max_distance"),
        ({"max_distance": None}, "max_distance"),
        ({"max_distance": np.nan}, "max_distance"),
        ({"max_iterations": 0}, "max_iterations"),
        ({"trim": 1}, "trim"),
        ({"threads": 0}, "threads"),
    ],
)
def test_bad_input_names_its_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        run(**options)
