"""Fits to landmarks, their blunders and their verdicts."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from icpreg import InputError, Status
from icpreg.geometry.transforms import apply
from icpreg.registration.landmarks.fit import fit_landmarks
from icpreg.registration.options import RegisterOptions

MAP = np.array([651_000, 238_000, 110.0])
SQUARE = np.array([[-30, -30, 0], [30, -30, 0], [30, 30, 0], [-30, 30, 0.0]])


def survey(count, seed=0, relief=3.0, noise=0.01):
    rng = np.random.default_rng(seed)
    source = rng.uniform(-1, 1, (count, 3)) * (40, 40, relief)
    truth = Rotation.from_euler("z", rng.uniform(0, 6)).apply(source) + MAP
    return source, truth + rng.normal(size=(count, 3)) * (noise, noise, noise * (relief > 0)), truth


def fit(source, target, weights=None, **options):
    weights = np.ones(len(source)) if weights is None else weights
    names = [f"P{row}" for row in range(len(source))]
    return fit_landmarks(source, target, weights, names, RegisterOptions(**options))


@pytest.mark.parametrize("solver", ["svd", "horn", "cayley"])
def test_the_weighted_fit_is_scipys(solver):
    source, target, _ = survey(8)
    weights = np.linspace(1, 3, 8)
    result = fit(source, target, weights, solver=solver)
    centred = [points - np.average(points, 0, weights) for points in (target, source)]
    rotation = Rotation.align_vectors(*centred, weights)[0]
    assert result.ok and np.allclose(
        result.T_target_source[:3, :3], rotation.as_matrix(), atol=1e-8
    )
    residuals = [pair.residual for pair in result.pairs]
    assert np.allclose(residuals, rotation.apply(centred[1]) - centred[0], atol=1e-6)


@pytest.mark.parametrize(("count", "wrong"), [(5, 1), (6, 1), (7, 2), (15, 5), (2500, 800)])
@pytest.mark.parametrize("scale", [1, 3.28])
def test_blunders_are_named_and_left_out(count, wrong, scale):
    source, target, truth = survey(count, count)
    rng = np.random.default_rng(1)
    target[:wrong] += Rotation.random(wrong, 1).apply([1, 0, 0]) * 10 ** rng.uniform(
        0, 3, (wrong, 1)
    )
    result = fit(source / scale, target, estimate_scale=scale != 1)
    assert result.ok and result.blunders == [f"P{row}" for row in range(wrong)]
    assert "P0" in result.message and not result.pairs[0].used
    assert np.abs(apply(result.T_target_source, result.scale * source / scale) - truth).max() < 0.1


def test_sound_sets_keep_all_their_pairs():
    results = [fit(*survey(4 + seed % 4, seed, noise=0.01 * (seed > 3))[:2]) for seed in range(40)]
    assert all(result.ok and not result.blunders for result in results)


def test_a_wrong_height_among_four_corners_cannot_be_placed():
    target = SQUARE + MAP + np.random.default_rng(0).normal(0, 0.003, (4, 3))
    target[2, 2] += 0.5
    result = fit(SQUARE, target)
    assert result.status is Status.AMBIGUOUS and "P0, P1, P2 and P3" in result.message
    assert fit(SQUARE, target, motion="yaw").blunders == ["P2"]


@pytest.mark.parametrize("count", [3, 4, 6, 9])
@pytest.mark.parametrize("relief", [0, 0.005, 3])
def test_swapped_axes_are_never_ok(count, relief):
    source, target, _ = survey(count, 2, relief)
    assert fit(source, target).ok
    for motion in ("rigid", "yaw"):
        result = fit(source, target[:, [1, 0, 2]], motion=motion)
        assert not result.ok and "northing swapped" in result.message


@pytest.mark.parametrize("noise", [0, 0.02])
def test_points_on_a_line_need_a_level_motion(noise):
    rng, line = np.random.default_rng(0), np.outer([0, 10, 25, 60, 70], [0.6, 0.8, 0.01])
    source, target = (line + rng.normal(0, noise, line.shape) for _ in range(2))
    result = fit(source, target + MAP)
    assert result.status is Status.UNCONSTRAINED and "one line" in result.message
    levelled = fit(source[[0, 4]], target[[0, 4]] + MAP, motion="yaw")
    assert levelled.ok and np.allclose(levelled.T_target_source[:3, :3], np.eye(3), atol=2e-3)


def test_other_doubts():
    source, target, _ = survey(6)
    feet = fit(source, target / 0.3048)
    assert feet.status is Status.UNITS_MISMATCH and "3.28" in feet.message
    assert "same shape" in fit(source, np.roll(target, 1, axis=0)).message
    for pair in ((0 * source, target), (source, 0 * target), (0 * source, 0 * target)):
        assert not fit(*pair).ok and not fit(*pair, estimate_scale=True).ok


def test_a_planar_motion_leaves_heights_alone():
    source, target, truth = survey(5)
    result = fit(source, target, motion="planar")
    assert result.ok and result.rmse < 0.03
    assert np.allclose(
        apply(result.T_target_source, source), truth - (0, 0, 110), rtol=0, atol=0.03
    )


def test_check_points_and_gaps_are_listed_but_not_used():
    source, target, _ = survey(6)
    source[0], target[1] = np.nan, target[1] + (0, 0, 2)
    result = fit(source, target, np.array([1, 0, 1, 1, 1, 1.0]))
    assert result.status is Status.MISFIT and "Check point P1 is 2" in result.message
    assert not result.blunders and result.rmse < 0.03
    assert np.isnan(result.pairs[0].distance) and abs(result.pairs[1].distance - 2) < 0.1
    with pytest.raises(InputError, match="too few pairs"):
        fit(source[:3], target[:3])


@pytest.mark.parametrize("control", [3, 6])
def test_sound_check_points_are_seldom_blamed(control):
    weights = (np.arange(control + 5) < control) * 1.0
    results = [fit(*survey(control + 5, seed)[:2], weights) for seed in range(50)]
    assert sum("Check point" in result.message for result in results) <= 1


@pytest.mark.parametrize("count", [1, 2, 7])
def test_a_translation_is_the_mean_offset_even_along_a_line(count):
    source = np.outer(np.arange(count), (10, 5, 1.0))
    offsets = MAP + np.random.default_rng(0).normal(0, 0.01, (count, 3))
    result = fit(source, source + offsets, motion="translation")
    assert result.ok and result.angle_deg == 0
    assert np.allclose(result.T_target_source[:3, 3], offsets.mean(axis=0), rtol=0, atol=1e-8)
