"""Closest points on a mesh, against brute force and Open3D."""

import numpy as np
import pytest
from meshes import ball, box, joined, plain_distances, shaft, star
from scipy.spatial.transform import Rotation

from icpreg import InputError
from icpreg.search.triangles import NO_FACE, build_triangle_tree, closest_points

UTM = np.array([500_000.0, 5_400_000.0, 300.0])


def soup(rng, count):
    """Triangles of every size, with slivers, lines and points among them."""
    sizes = 10 ** rng.uniform(-4, 1, (count, 1, 1))
    corners = rng.normal(size=(count, 1, 3)) + sizes * rng.normal(size=(count, 3, 3))
    corners[1::7, 2] = (corners[1::7, 0] + corners[1::7, 1]) / 2
    corners[2::7, 2] = corners[2::7, 1] + 1e-5 * rng.normal(size=3)
    corners[3::7, 1] = corners[3::7, 0]
    corners[4::14, 1:] = corners[4::14, :1]
    return corners.reshape(-1, 3), np.arange(3 * count).reshape(-1, 3)


@pytest.mark.parametrize("count", [1, 2, 16, 17, 40, 300, 1500])
@pytest.mark.parametrize("offset", [0.0, UTM], ids=["local", "map"])
def test_equal_to_brute_force(count, offset):
    rng = np.random.default_rng(count)
    points, faces = soup(rng, count)
    on_faces = np.einsum(
        "nk,nki->ni", rng.dirichlet([0.3] * 3, 100), points[rng.choice(faces, 100)]
    )
    queries = on_faces + rng.normal(size=(100, 3)) * 10 ** rng.uniform(-6, 2, (100, 1)) + offset
    points = points + offset
    found = closest_points(build_triangle_tree(points, faces), queries)
    expected = plain_distances(points - offset, faces, queries - offset)
    assert np.allclose(found.distances, expected, rtol=1e-9, atol=1e-9)
    assert np.allclose(np.linalg.norm(found.points - queries, axis=1), expected, rtol=0, atol=1e-8)
    weighted = np.einsum("nk,nki->ni", found.weights, points[faces[found.faces]] - offset)
    assert np.allclose(weighted, found.points - offset, rtol=0, atol=1e-8)
    assert found.weights.min() > -1e-15


def boxes_that_hold(tree, query):
    """How many leaves a search must open for a point on the mesh."""
    query = query - tree.origin
    upright = np.broadcast_to(query[:, None], tree.boxes[:, :3].shape)
    turned = np.einsum("nijk,j->nik", tree.frames[:, 6:].reshape(-1, 3, 3, 16), query)
    held = tree.children < 0
    for boxes, place in ((tree.boxes, upright), (tree.frames, turned)):
        held &= ((boxes[:, :3] <= place) & (place <= boxes[:, 3:6])).all(axis=1)
    return held.sum()


@pytest.mark.parametrize("count", [300, 6000])
def test_few_boxes_overlap_however_many_slivers_there_are(count):
    rng, (points, faces) = np.random.default_rng(0), shaft(count)
    points = Rotation.from_rotvec([0.6, 0.7, 0.2]).apply(points) + UTM
    tree = build_triangle_tree(points, faces)
    on_faces = np.einsum("nk,nki->ni", rng.dirichlet([1] * 3, 30), points[rng.choice(faces, 30)])
    assert 1 <= np.median([boxes_that_hold(tree, query) for query in on_faces]) <= 4
    queries = on_faces + rng.normal(size=(30, 3)) * 10 ** rng.uniform(-6, 1, (30, 1))
    expected = plain_distances(points - UTM, faces, queries - UTM)
    assert np.allclose(closest_points(tree, queries).distances, expected, rtol=1e-9, atol=1e-9)


def test_a_tiny_part_on_a_huge_floor():
    part = star(300)
    points, faces = joined(
        (part[0] * 1e-3 + (700, 0, 0.002), part[1]), box((-1e4,) * 3, (1e4, 1e4, 0))
    )
    queries = np.random.default_rng(0).normal((700, 0, 0.002), 1e-3, (200, 3))
    found = closest_points(build_triangle_tree(points, faces), queries)
    assert np.allclose(found.distances, plain_distances(points, faces, queries), rtol=0, atol=1e-11)


def test_a_large_mesh_equals_open3d_on_any_threads(o3d):
    points, faces = ball(40_000)
    queries = points[:25_000] + np.random.default_rng(1).normal(0, 0.02, (25_000, 3))
    queries[7] = np.nan
    scene = o3d.t.geometry.RaycastingScene()
    scene.add_triangles(points.astype("f4"), faces.astype("u4"))
    theirs = scene.compute_distance(np.nan_to_num(queries, nan=1).astype("f4")).numpy()
    one, two = (
        closest_points(build_triangle_tree(points, faces, threads), queries, threads=threads)
        for threads in (1, 2)
    )
    assert np.abs(np.delete(one.distances - theirs, 7)).max() < 1e-5
    assert all(np.array_equal(a, b, equal_nan=True) for a, b in zip(one, two, strict=True))


def test_what_is_out_of_reach_or_not_finite_has_no_face():
    points, faces = joined(box(), ([[9, 9, 9], [9, 9, 8], [np.nan, 0, 0]], np.array([[0, 1, 2]])))
    queries = [[0.3, 0.4, 1.5], [0.3, 0.4, 1.51], [np.inf, 0, 0], [9, 9, 9], [3e38, 0, 0]]
    found = closest_points(build_triangle_tree(points, faces), np.array(queries), 0.5)
    assert found.distances.tolist() == [0.5, *[np.inf] * 4]
    assert (found.faces[1:] == NO_FACE).all() and np.isnan(found.points[1:]).all()
    with pytest.raises(InputError, match="no face whose corners are all finite"):
        build_triangle_tree(points, faces[-1:])


def test_weights_tell_faces_from_edges_and_corners():
    tree = build_triangle_tree(np.eye(3), np.array([[0, 1, 2]]))
    queries = np.array([[1, 1, 1], [1, 0.7, -1], [-1, 0.7, 1], [1, -1, 0.7], *(5 * np.eye(3))])
    assert (closest_points(tree, queries).weights == 0).sum(axis=1).tolist() == [
        0,
        1,
        1,
        1,
        2,
        2,
        2,
    ]
