"""A mesh is registered as the surface that it is, however it was cut into triangles."""

import numpy as np
import pytest
from meshes import box, joined, plain_distances, star, vector_areas
from scenes import UTM, gap, moved, pose
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from icpreg import PointCloud, PreparedTarget, Status, icp, register, register_many

PART = joined(
    box((0, 0, 0), (120, 80, 12)), box((0, 0, 12), (14, 80, 55)), box((70, 5, 12), (110, 22, 30))
)
NEAR = pose((0.01, -0.02, 0.02), (1, -1, 0.5))
NOISE = 0.03


def mesh(points, faces):
    return PointCloud(points, faces=faces)


def scan(points, faces, truth, seed=0, count=8000, noise=NOISE):
    """Of the faces that do not look down, in the frame from which `truth` leads to the mesh's."""
    rng, areas = np.random.default_rng(seed), vector_areas(points, faces)
    sizes = np.linalg.norm(areas, axis=1)
    sizes *= areas[:, 2] > -0.5 * sizes
    corners = points[faces[rng.choice(len(faces), count, p=sizes / sizes.sum())]]
    on_faces = np.einsum("nk,nkj->nj", rng.dirichlet((1, 1, 1), count), corners)
    return moved(np.linalg.inv(truth), on_faces + rng.normal(0, noise, (count, 3)))


def any_pose(seed):
    rng = np.random.default_rng(seed)
    return pose(Rotation.random(random_state=rng).as_rotvec(), rng.normal(0, 50, 3))


def recut(points, faces, seed):
    """Huge, tiny and thin triangles, some flipped, repeated, flat or with a missing corner."""
    rng = np.random.default_rng(seed)
    for _ in range(6):
        cut, faces = np.split(rng.permutation(faces), [len(faces) // 3])
        inner = np.einsum("nk,nkj->nj", rng.dirichlet((1, 1, 1), len(cut)), points[cut])
        new = len(points) + np.arange(len(cut))
        fans = [np.column_stack([cut[:, k], cut[:, (k + 1) % 3], new]) for k in range(3)]
        points, faces = np.vstack([points, inner]), np.vstack([faces, *fans])
    faces[::4] = faces[::4, ::-1]
    broken = [(0, 0, 1), (2, 2, 2), (0, 1, len(points))]
    return np.vstack([points, [np.nan] * 3]), np.vstack([faces, faces[:9], broken])


def sheet(thickness, offset_along_normals=True):
    x, y = np.mgrid[0:600:40j, 0:400:30j].reshape(2, -1)

    def height(x, y):
        return 20 * np.sin(x / 70 + y * y / 4e4) + 12 * np.cos(y / 45 - x * x / 9e4)

    slopes = [height(x - 0.5, y) - height(x + 0.5, y), height(x, y - 0.5) - height(x, y + 0.5)]
    normals = np.column_stack([*np.multiply(slopes, offset_along_normals), np.ones(len(x))])
    top = np.column_stack([x, y, height(x, y)])
    bottom = top - thickness * normals / np.linalg.norm(normals, axis=1, keepdims=True)
    first = np.arange(len(x)).reshape(40, 30)[:-1, :-1].reshape(-1, 1)
    faces = np.vstack([first + np.array((0, 30, 31)), first + np.array((0, 31, 1))])
    return joined((top, faces), (bottom, faces[:, ::-1]))


def assert_right(result, truth, points, within=0.01):
    assert result.ok, result.message
    assert gap(result.T_target_source, truth, points) < within


@pytest.mark.parametrize("seed", range(3))
def test_the_tessellation_does_not_change_the_result(seed):
    truth = any_pose(seed)
    points = scan(*PART, truth, seed)
    plain, other = (register(points, mesh(*each)) for each in (PART, recut(*PART, seed)))
    assert_right(plain, truth, points)
    assert_right(other, plain.T_target_source, points, 1e-4)
    assert plain.target_viewpoint is None
    assert plain.surface_rmse == pytest.approx(NOISE, rel=0.1)
    assert plain.noise == pytest.approx(NOISE, rel=0.35)
    spread = np.sqrt(np.trace(plain.covariance[:3, :3]))
    assert 1 < spread / (NOISE / np.sqrt(len(points))) < 10


def test_icp_minimises_the_exact_distances():
    points = scan(*PART, NEAR, count=60, noise=0.3)
    result = icp(points, mesh(*PART), max_distance=5, init=NEAR, tolerance=1e-8)

    def distances(twist):
        return plain_distances(*PART, moved(pose(*np.split(twist, 2)) @ NEAR, points))

    best = pose(*np.split(least_squares(distances, np.zeros(6), x_scale="jac").x, 2)) @ NEAR
    assert gap(best, NEAR, points) > 0.05
    assert gap(result.T_target_source, best, points) < 1e-3


def test_a_mesh_may_be_the_source_or_both():
    truth, history = any_pose(3), []
    points = scan(*PART, truth)
    result = register(mesh(*PART), points, callback=history.append)
    assert_right(result, np.linalg.inv(truth), PART[0])
    assert np.allclose(history[-1].T_target_source, result.T_target_source)
    assert 0.6 < result.overlap < 0.95  # of the model, whose underside was not scanned
    copy = mesh(*recut(*PART, 0)).transformed(truth)
    assert_right(register(mesh(*PART), copy), truth, PART[0], 1e-4)


def test_a_source_mesh_keeps_to_the_motion_and_finds_the_scale():
    tilt, turn = pose((0.3, 0.1, 0)), pose((0, 0, 0.7), (3, 4, 5))
    model, points = mesh(*PART).transformed(np.linalg.inv(tilt)), scan(*PART, np.linalg.inv(turn))
    guess = pose((0, 0, 0.68), (3, 3, 4)) @ tilt
    result = icp(model, points, max_distance=5, init=guess, motion="yaw")
    assert_right(result, turn @ tilt, model.points)
    assert np.allclose(result.T_target_source[2, :3], tilt[2, :3], atol=1e-12)
    in_inches = register(mesh(PART[0] / 25.4, PART[1]), points, estimate_scale=True)
    assert in_inches.ok
    assert in_inches.scale == pytest.approx(25.4, rel=2e-4)


def test_a_prepared_model_far_from_the_origin_and_a_table_under_the_part():
    table = np.random.default_rng(4).uniform((-60, -60, -0.05), (180, 140, 0.05), (9000, 3))
    table = table[(np.abs(table[:, :2] - (60, 40)) > (60, 40)).any(axis=1)]
    truth, far = any_pose(4), pose(translation=UTM)
    points = moved(np.linalg.inv(truth), np.vstack([scan(*PART, pose()), table]))
    model = PreparedTarget(mesh(*PART).transformed(far))
    assert len(model) == len(PART[0])
    assert_right(register(points, model), far @ truth, points, 0.02)


@pytest.mark.parametrize(("thickness", "start"), [(1.5, 1.5), (4, 4), (16, None)])
def test_a_scan_lands_on_its_own_skin(thickness, start):
    truth = any_pose(5) if start is None else pose(translation=(0, 0, start))
    points = scan(*sheet(thickness), truth, count=20_000)
    assert_right(register(points, mesh(*sheet(thickness))), truth, points)


def test_between_two_equal_skins_only_a_given_viewpoint_decides():
    solid, truth = sheet(3, offset_along_normals=False), pose(translation=(0, 0, 3))
    points = scan(*solid, truth)
    tied = register(points, mesh(*solid))
    assert tied.status is Status.AMBIGUOUS
    assert gap(tied.rival, tied.T_target_source, points) == pytest.approx(3, abs=0.05)
    for height, landing in (900, truth), (-900, pose()):
        result = register(points, mesh(*solid), source_viewpoint=(300, 200, height))
        assert_right(result, landing, points, 0.02)


def test_a_symmetric_part_is_ambiguous():
    block = box((0, 0, 0), (90, 60, 30))
    assert register(scan(*block, any_pose(6)), mesh(*block)).status is Status.AMBIGUOUS


def test_a_vertex_with_no_weight_takes_its_faces_with_it():
    raised = PART[0] + (np.arange(len(PART[0])) >= 16)[:, None] * (0, 0, 1)
    points, weights = scan(*PART, NEAR), np.arange(len(raised)) < 16
    points = points[moved(NEAR, points)[:, 2] < 13 + 50 * (moved(NEAR, points)[:, 0] < 20)]
    points = np.vstack([points, scan(*box((70, 5, 29.9), (110, 22, 30)), NEAR, count=2000)])
    options = {"max_distance": 2, "init": NEAR}
    model = mesh(raised, PART[1])
    assert gap(icp(points, model, **options).T_target_source, NEAR, points) > 0.1
    for given, within in (weights, 0.01), (np.where(weights, 1, 1e-3), 0.02):
        result = icp(points, model, target_weights=given, **options)
        assert gap(result.T_target_source, NEAR, points) < within


@pytest.mark.parametrize("faces", [[(0, 1, 2)], np.repeat(np.arange(8000), 3).reshape(-1, 3)])
def test_points_whose_faces_are_no_surface_stay_a_cloud(faces):
    source, target = scan(*PART, NEAR), scan(*PART, pose(), seed=1)
    with_faces, plain = (
        icp(source, each, max_distance=3) for each in (mesh(target, faces), target)
    )
    assert np.array_equal(with_faces.T_target_source, plain.T_target_source)


def test_scans_are_aligned_to_a_model_exactly():
    truths = any_pose(7), any_pose(8)
    scans = [scan(*PART, truth, seed) for seed, truth in enumerate(truths)]
    result = register_many([mesh(*PART), *scans])
    assert result.ok
    for found, truth, points in zip(result.poses[1:], truths, scans, strict=True):
        assert gap(found, truth, points) < 0.005


@pytest.mark.parametrize("way", [1, -1])
def test_the_colours_of_vertices_are_a_texture(way):
    def paint(points):
        return np.sin(points[:, 0] ** 2 / 9e3 + points[:, 1] / 50) + np.cos(points[:, 1] ** 2 / 6e3)

    corners, faces = sheet(1)
    corners, faces = corners[:1200] * (1, 1, 0), faces[: len(faces) // 2]
    truth = pose((0, 0, 0.02), (5, -4, 1))
    points = scan(corners, faces, truth, count=20_000)
    model = PointCloud(corners, {"intensity": paint(corners)}, faces=faces)
    measured = PointCloud(points, {"intensity": paint(moved(truth, points))})
    result = register(*(measured, model)[::way], texture="intensity")
    assert_right(result, np.linalg.matrix_power(truth, way), points, 0.2)


@pytest.mark.parametrize("way", [1, -1])
def test_a_mesh_still_finds_its_own_vertices(way):
    model, truth = mesh(*star(300)), any_pose(9)
    points = moved(np.linalg.inv(truth), model.points)
    result = register(*(points, model)[::way])
    assert result.ok
    assert gap(np.linalg.matrix_power(result.T_target_source, way), truth, points) < 1e-5
