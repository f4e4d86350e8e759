"""Small meshes, and a plain reference for the distance to one."""

import numpy as np
from scipy.spatial import ConvexHull


def outward_hull(points):
    hull = ConvexHull(points)
    a, b, c = points[hull.simplices].swapaxes(0, 1)
    inward = (np.cross(b - a, c - a) * hull.equations[:, :3]).sum(axis=1) < 0
    return points, np.where(inward[:, None], hull.simplices[:, ::-1], hull.simplices).astype(int)


def box(low=(0, 0, 0), high=(1, 1, 1)):
    return outward_hull(np.where(np.indices((2, 2, 2)).reshape(3, -1).T, high, low).astype(float))


def ball(count=200, seed=0):
    points = np.random.default_rng(seed).normal(size=(count, 3))
    return outward_hull(points / np.linalg.norm(points, axis=1, keepdims=True))


def star(count=200, seed=0):
    """A closed mesh full of spikes, sharp creases and saddles."""
    points, faces = ball(count, seed)
    return points * np.random.default_rng(seed + 1).uniform(0.4, 1.6, (count, 1)), faces


def joined(*meshes):
    starts = np.cumsum([0, *(len(points) for points, _ in meshes)])
    faces = [mesh[1] + start for mesh, start in zip(meshes, starts, strict=False)]
    return np.vstack([points for points, _ in meshes]), np.vstack(faces)


def vector_areas(points, faces):
    a, b, c = points[faces].swapaxes(0, 1)
    return np.cross(b - a, c - a) / 2


def plain_distances(points, faces, queries):
    """Every query against every edge, and against every face that it lies over."""
    corners, best = points[faces], []
    edges, normals = np.roll(corners, -1, axis=1) - corners, vector_areas(points, faces)
    lengths, areas = (edges**2).sum(axis=2), np.linalg.norm(normals, axis=1)
    flat = areas > 1e-12 * lengths.max(axis=1)
    for query in queries:
        offsets = query - corners
        along = ((offsets * edges).sum(axis=2) / np.where(lengths > 0, lengths, 1)).clip(0, 1)
        to_edges = np.linalg.norm(offsets - along[..., None] * edges, axis=2)
        over = flat & ((np.cross(edges, offsets) * normals[:, None]).sum(axis=2) > 0).all(axis=1)
        to_planes = np.abs((offsets[over, 0] * normals[over]).sum(axis=1)) / areas[over]
        best.append(min(to_edges.min(), to_planes.min(initial=np.inf)))
    return np.array(best)


def shaft(count, length=10):
    """A closed cylinder along z as CAD exports it: slivers from end to end, and a fan on each."""
    i, j = np.arange(count), (np.arange(count) + 1) % count
    ring = np.column_stack([np.cos(2 * np.pi * i / count), np.sin(2 * np.pi * i / count), 0 * i])
    top, hub = np.array([0, 0, length]), np.full(count, 2 * count)
    corners = [
        (i, j, j + count),
        (i, j + count, i + count),
        (j, i, hub),
        (i + count, j + count, hub + 1),
    ]
    return np.vstack([ring, ring + top, 0 * top, top]), np.vstack([*map(np.column_stack, corners)])
