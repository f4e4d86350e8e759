"""Colours and intensity fix what the shape leaves free, and never make a wrong pose look right."""

import json

import numpy as np
import pytest
from scenes import gap, moved, pose, shape
from scipy.spatial.transform import Rotation

import icpreg
from icpreg import InputError, PointCloud, PreparedTarget, Status, icp, register

NEAR = pose((0, 0, 0.03), (0.05, -0.04, 0.01))


def paint(seed, channels=3, wavenumber=12.0):
    rng = np.random.default_rng(seed)
    waves, phases = rng.normal(0, wavenumber, (3, channels, 20)), rng.uniform(0, 7, (channels, 20))
    return lambda points: 0.5 + 0.04 * np.sin(np.tensordot(points, waves, 1) + phases).sum(axis=2)


def checkers(points):
    return np.floor(points[:, :2] / 0.2).sum(axis=1, keepdims=True) % 2


def painted(points, colours, truth, rng, noise=0.01):
    values = colours(points)
    values = values + rng.normal(0, noise, values.shape)
    name = "colors" if values.shape[1] == 3 else "intensity"
    return PointCloud(moved(np.linalg.inv(truth), points), {name: values.squeeze()})


def wall(seed, colours, truth=NEAR, in_target=None, count=12_000):
    rng = np.random.default_rng(seed)
    first, second = (
        np.column_stack([rng.uniform((x, 0), (x + 2, 1.5), (count, 2)), rng.normal(0, 1e-3, count)])
        for x in (0.3, 0)
    )
    return painted(first, colours, truth, rng), painted(second, in_target or colours, pose(), rng)


def assert_right(result, truth, source, within=1e-3):
    assert result.ok, result.message
    assert gap(result.T_target_source, truth, source.points) < within


@pytest.mark.parametrize("seed", range(3))
def test_a_painted_wall_is_found_from_any_pose_and_exposure(seed):
    rng, colours = np.random.default_rng(seed), paint(seed)
    truth = pose(Rotation.random(random_state=rng).as_rotvec(), rng.normal(0, 2, 3))
    gain, offset = rng.uniform(0.3, 3, 3), rng.uniform(-5, 5, 3)
    source, target = wall(seed, colours, truth, lambda points: gain * colours(points) + offset)
    result = register(source, target, texture="colour")
    assert_right(result, truth, source)
    assert result.free_directions == []
    assert result.trust.texture > 0.8


def test_without_the_option_the_wall_is_free_and_the_message_names_the_texture():
    source, target = wall(0, paint(0), count=3000)
    assert 'texture="colour"' in register(source, target).message
    assert 'texture="colour"' in icp(source, target, max_distance=0.1, metric="plane").message
    plain = register(source, target.points)
    assert plain.status is Status.UNCONSTRAINED
    assert "texture" not in plain.message


@pytest.mark.parametrize("solver", ["svd", "cayley", "rotor"])
def test_the_chosen_solver_fits_the_texture(solver):
    source, target = wall(1, paint(1))
    result = icp(source, target, max_distance=0.1, texture="color", solver=solver)
    assert_right(result, NEAR, source)
    assert result.solver == solver
    assert result.solver_steps >= result.iterations


def test_it_is_no_less_accurate_than_open3d(o3d):
    source, target = wall(2, paint(2))
    clouds = [
        o3d.geometry.PointCloud(o3d.utility.Vector3dVector(c.points)) for c in (source, target)
    ]
    for cloud, given in zip(clouds, (source, target), strict=True):
        cloud.colors = o3d.utility.Vector3dVector(given.fields["colors"])
        cloud.estimate_normals()
    theirs = o3d.pipelines.registration.registration_colored_icp(*clouds, 0.03, NEAR).transformation
    ours = icp(*clouds, max_distance=0.03, init=NEAR, texture="colour")
    assert gap(theirs, NEAR, source.points) < 0.01
    assert_right(ours, NEAR, source, gap(theirs, NEAR, source.points))


def test_the_covariance_matches_the_errors():
    squares = []
    for seed in range(8):
        source, target = wall(seed, paint(seed), count=5000)
        result = icp(source, target, max_distance=0.1, init=NEAR, texture="colour")
        error = NEAR @ np.linalg.inv(result.T_target_source)
        turn = Rotation.from_matrix(error[:3, :3]).as_rotvec()
        errors = np.append(moved(error, result.centre) - result.centre, turn)
        squares.append((errors**2 / result.covariance.diagonal())[[0, 1, 5]])
    assert 0.3 < np.sqrt(np.mean(squares)) < 1.5


@pytest.mark.parametrize(
    "colours",
    [checkers, lambda p: np.sin(25 * p[:, :1]), lambda p: paint(3, 1)(p % (0.7, 9, 9) * (1, 1, 0))],
    ids=["checkers", "stripes", "wallpaper"],
)
def test_a_repeating_pattern_is_ambiguous(colours):
    result = register(*wall(3, colours, pose(translation=(0.41, 0, 0))), texture="intensity")
    assert result.status is Status.AMBIGUOUS
    assert result.rival is not None


def test_a_close_guess_picks_one_copy_of_a_repeating_pattern():
    truth = pose(translation=(0.41, 0, 0))
    source, target = wall(3, checkers, truth)
    result = register(source, target, texture="intensity", init=pose(translation=(0.4, 0.005, 0)))
    assert_right(result, truth, source, 3e-3)


def test_a_guess_may_be_farther_off_than_the_grain():
    source, target = wall(4, paint(4, wavenumber=25))
    result = register(source, target, texture="colour", init=pose(translation=(0.3, 0.2, 0)))
    assert_right(result, NEAR, source)


@pytest.mark.parametrize("other", [paint(6), lambda points: np.full(points.shape, 0.5)])
def test_another_painting_or_none_fixes_nothing(other):
    result = register(*wall(5, paint(5), in_target=other, count=4000), texture="colour")
    assert result.status is Status.UNCONSTRAINED
    assert len(result.free_directions) == 3
    assert "no common pattern" in result.message


def test_lines_leave_their_own_direction_free():
    result = register(*wall(6, lambda points: paint(6)(points * (1, 0, 0))), texture="colour")
    assert result.status is Status.UNCONSTRAINED
    (free,) = result.free_directions
    assert free.kind == "translation"
    assert abs(free.axis[1]) > 0.999
    assert result.covariance[0, 0] < 1e-6 < 0.01 < result.covariance[1, 1]


def test_a_label_tells_the_turns_of_a_box_apart():
    def label(points):
        return (
            paint(7, 1, 4)(points) * (np.linalg.norm(points - (1, 1, 1.2), axis=1) < 0.9)[:, None]
        )

    rng, truth = np.random.default_rng(7), pose((0, 0, 3.13))
    source = painted(shape("box", 1), label, truth, rng)
    target = painted(shape("box", 2), label, pose(), rng)
    assert_right(register(source, target, texture="intensity"), truth, source, 5e-3)


def road(ends, truth, rings=False):
    """Two edge lines, and dashes between the `ends`. Rows hold x, y, z and intensity."""
    rng, clouds = np.random.default_rng(8), []
    for transform in truth, pose():
        points = rng.uniform((-15, -5, -1.81), (15, 5, -1.79), (100_000, 3))
        if rings:
            around, down = np.mgrid[0 : 2 * np.pi : 1200j, 0.04:0.44:64j].reshape(2, -1)
            rays = np.column_stack([np.cos(around), np.sin(around), -np.tan(down)])
            points = rays * (1.8 / np.tan(down) + rng.normal(0, 0.015, len(down)))[:, None]
        x, y, _ = moved(transform, points).T
        is_dash = (abs(y - 0.7) < 0.1) & (np.searchsorted(ends, x) % 2 == 1)
        is_paint = is_dash | (abs(abs(y - 0.7) - 3.5) < 0.1)
        clouds.append(np.column_stack([points, rng.normal(15 + 70 * is_paint, 3)]))
    return clouds


def test_uneven_dashes_place_a_road_and_even_ones_do_not():
    truth = pose((0, 0, 0.03), (1.3, 0.3, 0))
    source, target = road([-13, -11, -8.5, -3, -1, 0.5, 5.5, 8, 10, 14.5], truth)
    assert_right(
        register(source, target, texture="intensity"), truth, PointCloud(source[:, :3]), 0.1
    )
    even = register(*road(np.arange(-18, 19, 3), truth), texture="intensity")
    assert even.status is Status.AMBIGUOUS


@pytest.mark.parametrize("texture", [None, "intensity"])
def test_a_lidars_own_rings_do_not_hold_it_in_place(texture):
    scans = road([], pose(translation=(1.3, 0, 0)), rings=True)
    assert register(*scans, texture=texture).status is Status.UNCONSTRAINED


def test_missing_points_values_and_weights_keep_their_rows():
    source, target = wall(9, paint(9))
    source.points[::7], source.fields["colors"][::5, 1] = np.nan, np.nan
    weights = np.arange(len(target)) % 3
    result = register(source, target, texture="colour", target_weights=weights)
    assert_right(result, NEAR, target)


def test_a_prepared_target_and_threads_change_nothing():
    source, target = wall(10, paint(10))
    prepared = PreparedTarget(target, texture="color")
    first, second = (register(source, prepared, threads=threads) for threads in (1, 3))
    assert_right(first, NEAR, source)
    assert np.array_equal(first.T_target_source, second.T_target_source)
    assert_right(icp(source, prepared, max_distance=0.1, texture="colour"), NEAR, source)


def test_bad_textures_are_named():
    source, target = wall(11, paint(11), count=300)
    grey = PointCloud(target.points, {"colors": target.points[:, :2]})
    for arguments, texture, cause in [
        ((source, target.points), "colour", "target has no colours.*only coordinates"),
        ((source, target), "intensity", "source has no field 'intensity'.*fields are colors"),
        ((source, target), 3, "texture must be"),
        ((source, grey), "colour", "3 channels, the target's 2"),
        ((PointCloud(source.points, {"a": ["x"] * 300}), target), "a", "numbers"),
        ((PointCloud(source.points, {"a": [np.nan] * 300}), target), "a", "no finite values"),
        ((source, PreparedTarget(target)), "colour", "to PreparedTarget"),
    ]:
        with pytest.raises(InputError, match=cause):
            register(*arguments, texture=texture)


def test_batch_takes_a_texture_from_a_flag_or_a_config(tmp_path, command):
    for name, cloud in zip("ab", wall(12, paint(12, 1)), strict=True):
        icpreg.write_cloud(tmp_path / f"{name}.ply", cloud)
    (tmp_path / "pairs.csv").write_text("source,target\na.ply,b.ply\n")
    (tmp_path / "paint.toml").write_text('[register]\ntexture = "intensity"\n')
    for name, *flags in ("flag", "--texture", "intensity"), ("file", "--config", "paint.toml"):
        run = json.loads(
            command("batch", "pairs.csv", "--out", f"{name}.csv", "--json", *flags).out
        )
        assert gap(np.array(run["pairs"][0]["T_target_source"]), NEAR, cloud.points) < 1e-3
