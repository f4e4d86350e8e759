"""Fits to known correspondences: rigid, with a scale, and Wahba's problem."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from solver_cases import turns

from icpreg import InputError
from icpreg.geometry.transforms import apply, rigid
from icpreg.solvers.registry import SOLVER_NAMES
from icpreg.solvers.rigid import fit_rigid, fit_similarity
from icpreg.solvers.wahba import AttitudeTracker, fit_directions

POINTS = np.random.default_rng(0).normal(size=(30, 3))
TRUTH = rigid(turns(1, seed=1)[0], (1, -2, 3))


@pytest.mark.parametrize("solver", SOLVER_NAMES)
def test_every_solver_agrees_with_scipy_from_a_cold_start(solver):
    rng = np.random.default_rng(2)
    for turn in turns(40, seed=3):
        target, weights = POINTS @ turn.T + rng.normal(size=(30, 3)) + 0.3, rng.uniform(size=30)
        wahba = Rotation.align_vectors(target, POINTS, weights)[0].as_matrix()
        assert np.allclose(fit_directions(POINTS, target, weights, solver=solver), wahba, atol=2e-6)
        p, q = (np.average(x, 0, weights) for x in (POINTS, target))
        best = Rotation.align_vectors(target - q, POINTS - p, weights)[0].as_matrix()
        fitted = fit_rigid(POINTS, target, weights, solver=solver)
        assert np.allclose(fitted, rigid(best, q - best @ p), atol=2e-6)


def test_a_similarity_agrees_with_open3d(o3d):
    target = apply(TRUTH, 2.5 * POINTS) + 0.3 * np.random.default_rng(4).normal(size=(30, 3))
    clouds = [o3d.geometry.PointCloud(o3d.utility.Vector3dVector(x)) for x in (POINTS, target)]
    pairs = o3d.utility.Vector2iVector(np.arange(30).repeat(2).reshape(-1, 2))
    estimator = o3d.pipelines.registration.TransformationEstimationPointToPoint(True)
    transform, scale = fit_similarity(POINTS, target)
    expected = estimator.compute_transformation(*clouds, pairs)
    assert np.allclose(transform * (scale, scale, scale, 1), expected, atol=1e-12)


def test_a_similarity_recovers_a_change_of_unit():
    transform, scale = fit_similarity(POINTS, apply(TRUTH, 1000 * POINTS))
    assert scale == pytest.approx(1000, rel=1e-13)
    assert np.allclose(transform, TRUTH, atol=1e-10)
    with pytest.raises(InputError, match="coincide"):
        fit_similarity(np.full((30, 3), 0.1), POINTS)


def test_map_coordinates_lose_nothing():
    source = POINTS + np.array((500_000, 5_400_000, 300))
    target = apply(TRUTH, source)
    assert np.abs(apply(fit_rigid(source, target), source) - target).max() < 1e-8


def test_non_finite_and_weightless_pairs_are_dropped():
    source, target, weights = POINTS.copy(), apply(TRUTH, POINTS), np.full(30, 1e308)
    source[0, 1], target[1, 2], target[2], weights[2] = np.nan, np.inf, 1e300, 0
    assert np.allclose(fit_rigid(source, target, weights), TRUTH, atol=1e-13)
    assert weights[0] == 1e308


def test_points_on_a_line_or_one_spot_turn_no_more_than_needed():
    line = np.outer(np.arange(5), (1, 2, 3))
    assert np.allclose(fit_rigid(line, line + 1), rigid(translation=1))
    assert np.allclose(fit_rigid(np.ones((3, 3)), np.zeros((3, 3))), rigid(translation=-1))


@pytest.mark.parametrize(
    ("source", "target", "weights", "cause"),
    [
        (POINTS[:, :2], POINTS, None, r"source must have shape \(n, 3\)"),
        (POINTS, POINTS[1:], None, "30 and 29 rows"),
        (POINTS, "cloud.ply", None, "target must be an array of real numbers"),
        (POINTS[:2], POINTS[:2], None, "at least 3"),
        (POINTS * np.nan, POINTS, None, "0 pairs are finite"),
        (POINTS, POINTS, np.ones(29), r"weights must have shape \(30,\)"),
        (POINTS, POINTS, -np.ones(30), "negative"),
        (POINTS, POINTS, np.zeros(30), "all zero"),
        (POINTS, POINTS, np.full(30, np.nan), "finite"),
    ],
)
def test_bad_input_is_named(source, target, weights, cause):
    with pytest.raises(InputError, match=cause):
        fit_rigid(source, target, weights)


def test_one_direction_gives_the_smallest_rotation():
    quarter = Rotation.from_euler("z", 90, degrees=True).as_matrix()
    assert np.allclose(fit_directions([[1, 0, 0]], [[0, 1, 0]]), quarter)


@pytest.mark.parametrize("solver", SOLVER_NAMES)
def test_the_tracker_follows_three_full_turns_without_a_sign_flip(solver):
    axis, tracker = np.array([2, -1, 2]) / 3, AttitudeTracker(solver=solver)
    for angle in np.linspace(2, 2 + 6 * np.pi, 150):
        attitude = Rotation.from_rotvec(angle * axis)
        quaternion = tracker.update(POINTS[:4], attitude.apply(POINTS[:4]))
        assert quaternion == pytest.approx([np.cos(angle / 2), *np.sin(angle / 2) * axis], abs=1e-6)
    assert np.allclose(tracker.rotation, attitude.as_matrix(), atol=2e-6)


@pytest.mark.parametrize("solver", ["rotor-incremental", "cayley", "cayley-conservative"])
def test_the_tracker_keeps_its_roll_through_a_lost_direction(solver):
    tracker, target = AttitudeTracker(solver=solver), POINTS[:2] @ TRUTH[:3, :3].T
    before = tracker.update(POINTS[:2], target)
    assert tracker.update(POINTS[:2], target, [1, 0]) == pytest.approx(before, abs=1e-6)
