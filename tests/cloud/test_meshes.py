"""Meshes as input, and the side that each face is on."""

import numpy as np
import pytest
from meshes import ball, box, joined, star, vector_areas

from icpreg import InputError, PointCloud
from icpreg.cloud.arrays import as_points, faces_of
from icpreg.cloud.mesh_sides import find_sides


def flipped(faces, which):
    return np.where(np.broadcast_to(which, len(faces))[:, None], faces[:, ::-1], faces)


def assert_repaired(points, faces, which):
    sides = find_sides(points, flipped(faces, which))
    assert np.array_equal(sides.flipped, np.broadcast_to(which, len(faces)))
    assert np.allclose(vector_areas(points, sides.faces), vector_areas(points, faces))
    assert ((sides.normals * vector_areas(points, faces)).sum(axis=1) > 0).all()
    assert sides.known.all()
    return sides


@pytest.mark.parametrize(
    ("faces", "cause"),
    [
        ([[0, 1, 3]], "row 3, but there are 3"),
        ([[0, 1, -1]], "row -1"),
        ([[0, 1, 2, 0]], "triangles"),
        ([[0, 1, 2], [0, 1]], "triangles"),
        ([[0.0, 1, 2]], "integers"),
    ],
)
def test_bad_faces_are_refused(faces, cause):
    with pytest.raises(InputError, match=cause):
        PointCloud(np.eye(3), faces=faces)


def test_a_moved_or_mirrored_mesh_keeps_its_outside():
    points, faces = box()
    for diagonal in ([-1, -1, 1, 1], [-1, 1, 1, 1]):
        moved = PointCloud(points, faces=faces).transformed(np.diag(diagonal), 2.0)
        assert (vector_areas(moved.points, moved.faces) * moved.points[faces[:, 0]]).sum() == 24


def test_meshes_of_open3d_and_trimesh(o3d):
    trimesh = pytest.importorskip("trimesh")
    points, faces = ball(20)
    vectors = o3d.utility.Vector3dVector(points), o3d.utility.Vector3iVector(faces)
    legacy, theirs = o3d.geometry.TriangleMesh(*vectors), trimesh.Trimesh(points, faces)
    tensor = o3d.t.geometry.TriangleMesh.from_legacy(legacy, o3d.core.float64)
    for mesh in (legacy, tensor, theirs, trimesh.Scene(theirs)):
        assert np.array_equal(as_points(mesh, "mesh")[faces_of(mesh)], points[faces])
    clouds = (points, o3d.geometry.PointCloud(vectors[0]), trimesh.PointCloud(points))
    for cloud in (*clouds, o3d.t.geometry.PointCloud(points), theirs.vertices):
        assert np.array_equal(as_points(cloud, "cloud"), points) and faces_of(cloud) is None
    for empty in (o3d.geometry.TriangleMesh(), o3d.t.geometry.TriangleMesh(), trimesh.Trimesh()):
        assert faces_of(empty) is None and len(as_points(empty, "mesh")) == 0


@pytest.mark.parametrize("share", [0, 0.05, 0.5, 0.95, 1])
def test_a_closed_mesh_faces_outwards_however_it_was_given(share):
    points, faces = star()
    apart = (
        points[faces].reshape(-1, 3) + np.array([5e5, 5e6, 0]),
        np.arange(faces.size).reshape(-1, 3),
    )
    for mesh in ((points, faces), apart):
        sides = assert_repaired(*mesh, np.random.default_rng(0).random(len(faces)) < share)
        assert sides.closed
        for corner in range(3):
            ends = sides.faces[:, [corner, (corner + 1) % 3], None]
            assert (ends == sides.faces[sides.neighbours[:, corner], None]).any(axis=2).all()


def test_an_open_mesh_keeps_the_side_that_most_of_it_has():
    points, faces = ball()
    tunnel = faces[np.abs(points[faces, 2]).max(axis=1) < 0.7, ::-1]
    assert not assert_repaired(points, tunnel, np.arange(len(tunnel)) % 20 == 0).closed
    cap = faces[points[faces, 2].min(axis=1) > 0.5]
    assert_repaired(points, cap, np.arange(len(cap)) % 4 == 0)
    assert not find_sides(points, flipped(cap, np.arange(len(cap)) % 2 == 0)).known.any()


@pytest.mark.parametrize("wrong", [(), (0,), (2,), (0, 1, 2), (0, 2)])
def test_a_cavity_faces_inwards_and_a_part_beside_it_outwards(wrong):
    hollow = box((-0.2,) * 3, (0.2,) * 3)
    parts = [ball(), (hollow[0], hollow[1][:, ::-1]), box((0.7,) * 3, (0.8,) * 3)]
    which = np.concatenate([np.full(len(p[1]), k in wrong) for k, p in enumerate(parts)])
    if wrong == (0,) or wrong == (0, 2):  # the shell alone is wrong: as if a solid lay within it
        sides = find_sides(joined(*parts)[0], flipped(joined(*parts)[1], which))
        outer = np.r_[: len(parts[0][1]), -12:0]
        assert np.array_equal(sides.flipped[outer], which[outer])
    else:
        assert_repaired(*joined(*parts), which)


def test_repeated_empty_and_unplaced_faces_do_not_count():
    points, faces = box()
    points = np.vstack([points, [[np.nan, 0, 0]]])
    sides = find_sides(points, np.vstack([faces[:, ::-1], faces, [[0, 0, 7], [0, 1, 8]]]))
    assert sides.closed and sides.real.tolist() == [True] * 12 + [False] * 14
    assert np.allclose(sides.normals[:12], 2 * vector_areas(points, faces))
    assert not sides.normals[12:].any()
    assert not find_sides(np.eye(3), np.array([[0, 1, 2], [2, 1, 0]])).known.any()
