"""Scenes on which `register` must be right, or say that it cannot be."""

import re

import numpy as np
import pytest
from scenes import UTM, gap, moved, pose
from surveys import PARTITION, ROOM, height_grid, level_scan, scan_of, skin, terrain, wheel, wood

import icpreg
from icpreg import Status
from icpreg.fitting.loop import Fit, Termination
from icpreg.registration.clouds import Cloud
from icpreg.registration.finish import finish
from icpreg.registration.options import RegisterOptions
from icpreg.registration.pair import Pair
from icpreg.registration.peeling import skins_of_cloud
from icpreg.registration.problem import Problem
from icpreg.registration.pyramid import Pyramid

NUDGE = pose((0.002, -0.001, 0.003), (0.1, -0.08, 0.05))


def found(source, target, truth, within, **options):
    """`source` is given in the target's frame, and is first moved away by the truth's inverse."""
    source = moved(np.linalg.inv(truth), source)
    result = icpreg.register(source, target, **options)
    assert result.ok, result.message
    assert gap(result.T_target_source, truth, source) < within
    return result


def number_in(message, before):
    return float(re.search(rf"([\d.]+){before}", message)[1])


@pytest.mark.parametrize("truth", [pose((0, 0, 1.2), (1, 0, 0)), pose((2, 1, -1), (70, 0, 30))])
def test_a_small_feature_decides_between_the_copies_of_a_symmetry(truth):
    result = found(wheel(0), wheel(1), truth, 0.05)
    turn = result.rival @ np.linalg.inv(truth)
    fifths = np.arctan2(turn[1, 0], turn[0, 0]) / (2 * np.pi / 5)
    assert round(fifths) != 0 and fifths == pytest.approx(round(fifths), abs=0.01)


def test_a_guess_one_stud_off_is_not_ok_and_its_rival_is_right():
    result = icpreg.register(wheel(0), wheel(1), init=pose((0, 0, 2 * np.pi / 5)))
    assert result.status is Status.AMBIGUOUS
    assert gap(result.rival, pose(), wheel(0)) < 0.2


def test_a_true_symmetry_is_ambiguous_unless_the_start_is_nearly_right():
    source, target = wheel(0, pin=False), wheel(1, pin=False)
    assert icpreg.register(moved(pose((0, 0, 0.3)), source), target).status is Status.AMBIGUOUS
    found(source, target, pose((0, 0, 0.02)), 0.05)


def test_four_corners_of_a_rectangle_are_not_ok():
    corners = np.array([[0, 0, 0], [2000, 0, 3], [2000, 700, 0], [0, 700, 4.0]])
    noise = np.random.default_rng(0).normal(0, 3, (4, 3))
    assert not icpreg.register(corners, moved(pose((0, 0, 3.1), (3000, 0, 0)), corners) + noise).ok


@pytest.mark.parametrize("thickness", [2, 5])
def test_a_scan_lands_on_its_own_skin(thickness):
    scan = skin(0, thickness / 2, 0.02)
    both = np.vstack([skin(1, thickness / 2), skin(2, -thickness / 2)])
    truth = pose((0.01, 0, 0.01), (1, -2, thickness))
    result = found(scan, both, truth, 0.02)
    assert gap(result.rival, truth, scan) == pytest.approx(thickness, rel=0.15)
    found(both, scan, truth, 0.02)


def test_skins_are_found_from_a_pose_that_lies_partly_on_each():
    clouds = Cloud(skin(0, 2, 0.02), "scan"), Cloud(np.vstack([skin(1, 2), skin(2, -2)]), "model")
    problem = Problem(*clouds, RegisterOptions())
    pair = Pair(problem, *(Pyramid(cloud, 4.5, 1) for cloud in clouds))
    across = Fit(pose((0, 0.015, 0), (3, 0, -2)) @ problem.start.pose, Termination.CONVERGED, 0)
    skins = skins_of_cloud(pair, across.pose)
    fits = [finish(peeled, across._replace(pose=start)) for peeled, start in skins]
    closer = min(fits, key=lambda each: each.spread)
    assert gap(problem.in_given_frames(closer.fit.pose)[0], pose(), clouds[0].points) < 0.02


def crept(share):
    source = terrain(1)
    source[np.hypot(*source.T[:2]) < 100 * np.sqrt(share / np.pi)] += (0.2, 0, -0.1)
    return source


def test_the_stable_ground_decides_where_a_part_has_crept():
    result = found(crept(0.3), terrain(2), NUDGE, 0.01)
    assert number_in(result.message, "% of the overlap") == pytest.approx(30, abs=5)


def test_two_equal_parts_are_a_misfit():
    result = icpreg.register(crept(0.5), terrain(2))
    assert result.status is Status.MISFIT
    assert number_in(result.message, "% of the overlap has moved") > 40


@pytest.mark.parametrize(("scale", "word"), [(1.02, "larger"), (0.995, "smaller")])
def test_an_error_of_scale_is_named_and_can_be_fitted(scale, word):
    result = icpreg.register(terrain(1) * scale, terrain(2))
    assert result.status is Status.MISFIT
    assert number_in(result.message, f"% {word}") == pytest.approx(100 * abs(scale - 1), rel=0.2)
    fitted = icpreg.register(terrain(1) * scale, terrain(2), estimate_scale=True)
    assert fitted.ok and fitted.scale == pytest.approx(1 / scale, abs=1e-4)


def test_a_bend_is_named():
    source = terrain(1)
    source[:, 2] += 0.5 * np.square(source[:, :2] / 50).sum(axis=1)
    result = icpreg.register(source, terrain(2))
    assert result.status is Status.MISFIT and "bent" in result.message


@pytest.mark.parametrize("noise", [0.02, 0.05])
def test_the_noise_and_the_distance_to_the_surface_are_those_of_the_points(noise):
    pair = [terrain(seed, slope=0.1, noise=noise) for seed in (1, 2)]
    for result in found(*pair, NUDGE, noise), icpreg.icp(*pair, max_distance=1):
        assert result.noise == pytest.approx(np.sqrt(2) * noise, rel=0.3)
        assert result.surface_rmse == pytest.approx(np.sqrt(2) * noise, rel=0.3)
        assert result.rmse > 3 * result.surface_rmse


def test_gentle_farmland_is_solvable_and_a_flat_field_is_not():
    shift = np.array([3.2, -1.9, 1.5])
    source, target = height_grid(0, 0.025, shift) + UTM, height_grid(1, 0.025, (0, 0, 0)) + UTM
    found(source + shift, target, pose(translation=shift), 0.15)
    flat = icpreg.register(height_grid(0, 3e-4, shift), height_grid(1, 3e-4, (0, 0, 0)))
    assert flat.status is Status.UNCONSTRAINED and len(flat.free_directions) == 3


def test_foliage_does_not_veto_trunks_and_ground():
    truth = pose((0, 0, 2), (4, -3, 1))
    found(wood(0), wood(1), truth, 0.03, init=pose((0, 0, 0.015), (0.3, 0.2, 0)) @ truth)


def test_two_rooms_that_are_nearly_aligned_stay_so():
    scans = [scan_of(ROOM + PARTITION, np.array((x, 0.1, 1.4)), 0) for x in (-0.9, 1.8)]
    result = found(*scans, pose((0, 0, 0.004), (0.02, -0.02, 0.01)), 0.005)
    assert "moved" not in result.message


@pytest.mark.parametrize("heading", [0.1, 3.0])
def test_level_scans_are_registered_in_their_plane(heading):
    (source, first), (target, second) = level_scan((0.5, 0.2), heading, 0), level_scan((0, 0), 0, 1)
    truth = np.linalg.solve(second, first)
    result = found(moved(truth, source), target, truth, 0.01)
    np.testing.assert_allclose(result.T_target_source[2], (0, 0, 1, 0), atol=1e-12)
    assert not result.covariance[2:5].any()
    assert icpreg.icp(source, target, max_distance=0.3, init=truth).ok


def test_flat_outlines_in_any_plane():
    (source, first), (target, second) = level_scan((0.5, 0.2), 1, 0), level_scan((0, 0), 0, 1)
    away = pose((1, 2, 0.5), (5, 6, 7))
    in_target = moved(away @ np.linalg.solve(second, first), source)
    found(in_target, moved(away, target), pose((2, -1, 0.3), (9, 0, 1)), 0.01)


def test_a_level_corridor_leaves_its_length_free():
    hall = [[(-99, -1, 0), (99, 1, 3)]]
    scans = [scan_of(hall, np.array((0, 0.2, 1)), seed, (0, 0, 1), 1400) for seed in (0, 1)]
    result = icpreg.register(*(scan[abs(scan[:, 0]) < 6] for scan in scans))
    assert [str(each) for each in result.free_directions] == [
        "translation along (1.00, 0.00, 0.00)"
    ]


@pytest.fixture(scope="module")
def town():
    drive = icpreg.simulate_drive("town", frames=330, rings=32, columns=512)
    scans = {frame: drive.scan(frame)[0] for frame in (*range(0, 330, 10), 105, 245)}
    mapped = np.vstack([moved(drive.poses[frame], scans[frame]) for frame in range(0, 330, 10)])
    return scans, drive.poses, mapped


def test_one_scan_is_found_in_a_long_map(town):
    scans, poses, mapped = town
    assert np.ptp(mapped, axis=0).max() > 300
    prepared = icpreg.PreparedTarget(mapped)
    for frame, target in (105, prepared), (245, prepared), (245, mapped):
        truth = poses[frame] @ pose((0, 0, 3))
        found(moved(poses[frame], scans[frame]), target, truth, 0.05)


def test_a_free_direction_does_not_carry_a_found_pose_back_to_the_start():
    def gutter(seed):
        x, y = np.random.default_rng(seed).uniform((-10, -2), (10, 2), (15_000, 2)).T
        return np.column_stack([x, y, np.abs(y) + 0.3 * np.sin(3 * y)])

    result = icpreg.register(gutter(0), gutter(1) + np.array((400, 50, 0)))
    assert not result.ok
    assert np.linalg.norm(result.T_target_source[:3, 3] - (400, 50, 0)) < 20


def test_a_message_quotes_the_overlap_of_the_result():
    source, target = (icpreg.simulate_pair("figure", seed=10 * side)[side] for side in (0, 1))
    result = icpreg.register(source, target)
    assert result.status is Status.LOW_OVERLAP
    assert f"{result.overlap:.1%} of the source" in result.message
