"""A locked motion holds for every kind of cloud."""

import numpy as np
import pytest
from scenes import gap, moved, pose, shape
from surveys import ROOM, level_scan, scan_of

import icpreg
from icpreg import Status

SOURCE, TARGET, TRUTH = icpreg.simulate_pair(seed=2, overlap=0.7, points=12_000)
PLACED = moved(TRUTH, SOURCE)


def laser_pair(truth):
    (source, first), (target, second) = level_scan((0.5, 0.2), 0, 0), level_scan((0, 0), 0, 1)
    return moved(np.linalg.inv(truth) @ np.linalg.solve(second, first), source), target


@pytest.mark.parametrize("metric", ["point", "plane", "gicp"])
def test_a_translation_is_found_from_afar_with_no_turn(metric):
    truth = pose(translation=(0.4, -0.3, 0.2))
    source = moved(np.linalg.inv(truth), PLACED)
    result = icpreg.register(source, TARGET, motion="translation", metric=metric)
    assert result.ok and gap(result.T_target_source, truth, source) < 4e-4
    np.testing.assert_allclose(result.T_target_source[:3, :3], np.eye(3), atol=1e-12)
    assert not result.covariance[3:].any()


def test_icp_by_translation_is_the_mean_offset_and_keeps_the_turn_of_its_start():
    rng = np.random.default_rng(0)
    source, start = 100 * rng.normal(size=(50, 3)), pose((0.3, 0.2, -1))
    offsets = rng.normal((1, 2, 0), 0.1, (50, 3))
    target = moved(start, source) + offsets
    result = icpreg.icp(source, target, max_distance=5, init=start, motion="translation")
    expected = pose(translation=offsets.mean(axis=0)) @ start
    np.testing.assert_allclose(result.T_target_source, expected, atol=1e-4)


def test_a_turn_that_is_locked_is_not_free():
    sphere = shape("sphere", 0), shape("sphere", 1) + 0.1
    assert icpreg.register(*sphere).status is Status.UNCONSTRAINED
    assert icpreg.register(*sphere, motion="translation").ok


def test_2d_clouds_keep_to_a_translation():
    truth = pose(translation=(0.7, -0.4, 0))
    result = icpreg.register(*laser_pair(truth), motion="translation")
    assert result.ok
    np.testing.assert_allclose(result.T_target_source, truth, atol=0.01)
    turned = icpreg.register(*laser_pair(pose((0, 0, 0.5))), motion="translation")
    assert not turned.ok and turned.angle_deg < 1e-6


@pytest.mark.parametrize(("motion", "height"), [("rigid", 0.3), ("yaw", 0.3), ("planar", 0)])
def test_2d_clouds_at_two_heights_meet_only_if_the_motion_allows(motion, height):
    source, target = laser_pair(pose((0, 0, 0.05), (0.1, 0, 0.3)))
    expected = pose((0, 0, 0.05), (0.1, 0, height))
    for result in (
        icpreg.register(source, target, motion=motion),
        icpreg.icp(source, target, max_distance=0.5, metric="plane", motion=motion),
    ):
        assert result.ok and gap(result.T_target_source, expected, source) < 0.01
        assert result.T_target_source[2, 3] == pytest.approx(height, abs=1e-9)


@pytest.mark.parametrize("motion", ["yaw", "planar", "translation"])
def test_a_tilted_2d_cloud_is_not_tilted_back_against_the_motion(motion):
    result = icpreg.register(*laser_pair(pose((0.5, 0, 0))), motion=motion)
    assert not result.ok
    np.testing.assert_allclose(result.T_target_source[2, :3], (0, 0, 1), atol=1e-12)


def test_a_prepared_2d_target_is_an_ordinary_cloud_to_a_3d_source():
    target, stand = level_scan((0, 0), 0, 1)
    source = scan_of(ROOM, stand[:3, 3], 0)
    options = {"max_distance": 0.1, "metric": "plane", "max_iterations": 5}
    prepared, plain = (
        icpreg.icp(source, each, **options) for each in (icpreg.PreparedTarget(target), target)
    )
    assert np.array_equal(prepared.T_target_source, plain.T_target_source)
    assert prepared.status is plain.status
