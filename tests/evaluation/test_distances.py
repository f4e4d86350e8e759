"""Distances to meshes and clouds, beside Open3D and SciPy."""

import numpy as np
import pytest
from meshes import ball, box, joined, plain_distances, shaft, star
from scipy.spatial import KDTree

from icpreg import InputError, PointCloud, distances

UTM = np.array([500_000.0, 5_400_000.0, 300.0])


@pytest.mark.parametrize("seed", range(3))
def test_signs_hold_at_spikes_and_creases_of_a_faulty_mesh(o3d, seed):
    rng, (points, faces) = np.random.default_rng(seed), star(60, seed)
    queries = np.repeat(points, 60, axis=0) + rng.normal(0, 0.15, (3600, 3))
    scene = o3d.t.geometry.RaycastingScene()
    scene.add_triangles(points.astype("f4"), faces.astype("u4"))
    expected = scene.compute_signed_distance(queries.astype("f4"), nsamples=5).numpy()
    flipped = np.where(rng.random((len(faces), 1)) < 0.4, faces[:, ::-1], faces)
    faulty = np.vstack([faces[:20, [0, 1, 1]], flipped, faces[:9], [[0, 0, 1], [5, 5, 5]]])
    mesh = PointCloud(
        points[faulty].reshape(-1, 3) + UTM, faces=np.arange(faulty.size).reshape(-1, 3)
    )
    assert np.abs(distances(queries + UTM, mesh) - expected).max() < 1e-5


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("order", [1, -1], ids=["outwards", "inside out"])
def test_inside_any_of_the_solids_that_overlap_or_touch_is_inside(seed, order):
    rng = np.random.default_rng(seed)
    low = rng.integers(0, 5, (12, 3))
    high = low + rng.integers(1, 4, (12, 3))
    points, faces = joined(*map(box, low, high))
    queries = np.vstack([rng.uniform(-1, 9, (2000, 3)), rng.integers(0, 8, (500, 3)) + 0.5])
    inside = ((low < queries[:, None]) & (queries[:, None] < high)).all(axis=2).any(axis=1)
    found = distances(queries + UTM, PointCloud(points + UTM, faces=faces[:, ::order]))
    assert np.array_equal(found < 0, inside)


def test_a_distance_to_a_buried_face_is_named(caplog):
    points, faces = joined(box(high=(9, 9, 2)), box((3, 3, 2), (6, 6, 8)))
    model = PointCloud(points, faces=faces)
    assert np.allclose(distances([[1, 1, 1.9], [4, 4, 9]], model), [-0.1, 1])
    assert not caplog.messages
    assert (distances([[4, 5, 1.9], [4, 5, 2.1], [1, 1, 1.9]], model) < 0).all()
    assert "2 of the points are nearest to a face that is buried" in caplog.text


def test_shafts_of_slivers_that_cross():
    points, faces = shaft(500)
    points -= (0, 0, 5)
    points, faces = joined((points, faces), (points[:, [2, 0, 1]], faces))
    x, y, z = (queries := np.random.default_rng(0).uniform(-2, 2, (3000, 3))).T
    depth = np.minimum(np.hypot(x, y), np.hypot(y, z)) - 1
    found = distances(queries, PointCloud(points, faces=faces))
    assert np.array_equal((found < 0)[abs(depth) > 1e-4], (depth < 0)[abs(depth) > 1e-4])


def test_cavities_holes_and_sheets_beside_solids():
    cavity, holed = box((1, 1, 1), (3, 3, 3)), star(100)
    sheet = np.array([[-50, -50, -9], [50, -50, -9], [0, 50, -9]]), np.array([[0, 1, 2]])
    parts = [box(high=(4, 4, 4)), (cavity[0], cavity[1][:, ::-1]), sheet]
    points, faces = joined(*parts, (holed[0] + (3.5, 0, 2), holed[1][1:]))
    queries = [[2, 2.5, 2], [3.5, 0.1, 2], [3.5, -0.1, 2], [0.5, 2, 2], [0, 0, -8], [0, 0, -10]]
    found = distances(queries, PointCloud(points, faces=faces))
    assert np.sign(found).tolist() == [1, -1, -1, -1, 1, -1]


def test_an_open_mesh_has_the_side_of_its_faces_or_none():
    queries = [[0.2, 0.2, 2], [0.2, 0.2, -3]]
    corners = [[0, 0, 0], [1, 0, 0], [0, 1, 0]]
    for faces, expected in (
        ([[0, 1, 2]], [2, -3]),
        ([[0, 2, 1]], [-2, 3]),
        ([[0, 1, 2], [2, 1, 0]], [2, 3]),
    ):
        assert np.allclose(distances(queries, PointCloud(corners, faces=faces)), expected)


def test_rows_keep_their_place_and_reach_is_kept():
    points, faces = box()
    queries = np.array([[0, 0, 1.25], [np.nan, 0, 0], [0, 0, 9], [3e38, 0, 0], [1, 1, 1.5]])
    for surface in (PointCloud(points, faces=faces), np.vstack([[[np.nan] * 3], points])):
        found = distances(queries, surface, max_distance=0.5)
        assert np.array_equal(found, [0.25, np.nan, np.inf, np.nan, 0.5], equal_nan=True)
        assert distances(np.empty((0, 3)), surface).shape == (0,)


@pytest.mark.parametrize("count", [1, 17, 5000])
def test_to_a_cloud(count):
    rng = np.random.default_rng(count)
    surface, queries = (rng.normal(size=(size, 3)) * 30 + UTM for size in (count, 2001))
    expected = KDTree(surface).query(queries)[0]
    assert np.allclose(distances(queries, surface), expected, rtol=0, atol=1e-9)


def test_only_normals_that_agree_give_a_cloud_a_side():
    points, _ = ball(3000)
    queries = points[:200] * np.linspace(0.9, 1.1, 200)[:, None]
    expected = np.linspace(-0.1, 0.1, 200)
    for signs, wanted in ((1, expected), (np.resize([1, -1], 3000), np.abs(expected))):
        cloud = PointCloud(points, dict(zip(("nx", "ny", "nz"), points.T * signs, strict=True)))
        assert np.allclose(distances(queries, cloud), wanted)


def test_a_trimesh_serves_as_the_surface():
    mesh = pytest.importorskip("trimesh").creation.annulus(1, 2, 3)
    queries = np.random.default_rng(0).normal(size=(200, 3))
    expected = plain_distances(np.array(mesh.vertices), np.array(mesh.faces), queries)
    assert np.allclose(np.abs(distances(queries, mesh)), expected)
    assert distances([[0, 0, 0], [1.5, 0, 0]], mesh).round(1).tolist() == [1, -0.5]


@pytest.mark.parametrize(
    ("surface", "options", "cause"),
    [
        (np.full((2, 3), np.nan), {}, "no finite points"),
        (PointCloud(np.eye(3), faces=[[0, 1, 1]]), {}, "no face with an area"),
        (np.eye(3), {"max_distance": -1}, "above 0"),
        ("part.stl", {}, "read_cloud"),
    ],
)
def test_bad_input(surface, options, cause):
    with pytest.raises(InputError, match=cause):
        distances(np.eye(3), surface, **options)
