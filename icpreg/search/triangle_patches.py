"""Boxes that cover the triangles of a mesh, with the long triangles cut into several patches.

One box round a long triangle would overlap most of a tree, and every query would have to open it.
"""

from typing import NamedTuple

import numpy as np

from icpreg.geometry.algebra import Vector, add, cross, dot, scaled, subtract, vector_in
from icpreg.jit.compile import compiled, inline
from icpreg.jit.lane_type import WIDTH
from icpreg.jit.threads import Work, first_chunk, next_chunk, run_chunks

# Beyond this a coordinate is a marker for "no return". Squares stay finite in float32.
FARTHEST = 1e15
# Cutting may add this share of patches to a large mesh.
_EXTRA_SHARE = 0.25
# CAD exports are small, and mostly slivers: they may have this many patches a face, up to a limit.
_EXTRA_EACH, _EXTRA_LIMIT = 16, 250_000
_SHORTEST_SIDE = 4  # times a typical face's height, so that an even mesh is not cut at all
# A sliver is longer than a leaf of them is wide. With a smaller share, turned boxes do not pay.
_MANY_SLIVERS = 0.01
_CHUNK = 4096  # faces


class Patches(NamedTuple):
    faces: np.ndarray  # (k,): the face that each patch is part of
    centres: np.ndarray  # (k, 3)
    halves: np.ndarray  # (k, 3) float32: half the size of each box


class _Shape(NamedTuple):
    """A triangle that stands on its longest edge."""

    start: Vector
    base: Vector
    rise: Vector  # from the base to the apex, at a right angle
    foot: float  # where the apex is along the base, from 0 to 1


def cover(points: np.ndarray, faces: np.ndarray, threads: int) -> tuple[Patches, bool]:
    """The patches of all the faces whose corners are finite, and whether many are slivers.

    `points` is read-only.
    """
    chunks = -(-len(faces) // _CHUNK)
    sizes = np.empty((2, len(faces)))
    run_chunks(_measure, chunks, threads, points, faces, sizes)
    lengths, heights = sizes
    # Patches of side s number about Σ length / s + Σ length · height / s² more than the faces.
    linear, square = lengths.clip(0).sum(), np.einsum("i,i", lengths, heights)
    extra = max(_EXTRA_SHARE * len(faces), min(_EXTRA_EACH * len(faces), _EXTRA_LIMIT))
    side = (linear + np.sqrt(linear**2 + 4 * extra * square)) / (2 * extra)
    side = max(side, _SHORTEST_SIDE * np.median(heights[:: len(faces) // 256 + 1])) or 1.0
    grids = np.maximum(np.ceil(sizes / side), 1).astype(np.int64)
    ends = np.cumsum(grids[0] * grids[1] * (lengths >= 0))
    total = ends[-1]
    patches = Patches(np.empty(total, np.int32), np.empty((total, 3)), np.empty((total, 3), "f4"))
    run_chunks(_cut, chunks, threads, points, faces, grids, ends, patches)
    return patches, bool(np.mean(lengths > WIDTH * heights) > _MANY_SLIVERS)


@inline
def corners_of(points: np.ndarray, faces: np.ndarray, face: int) -> tuple[Vector, Vector, Vector]:
    a, b, c = faces[face, 0], faces[face, 1], faces[face, 2]
    return vector_in(points, a, 0), vector_in(points, b, 0), vector_in(points, c, 0)


@compiled
def _measure(work: Work, points: np.ndarray, faces: np.ndarray, sizes: np.ndarray) -> None:
    """The length and the height of each face; -1 and 0 for one that has no position."""
    chunk = first_chunk(work)
    while chunk >= 0:
        for face in range(chunk * _CHUNK, min((chunk + 1) * _CHUNK, faces.shape[0])):
            a, b, c = corners_of(points, faces, face)
            ab, bc, ca = subtract(b, a), subtract(c, b), subtract(a, c)
            length, normal = np.sqrt(max(dot(ab, ab), dot(bc, bc), dot(ca, ca))), cross(ab, bc)
            placed = dot(a, a) + dot(b, b) + dot(c, c) < 9 * FARTHEST**2
            sizes[0, face] = length if placed else -1.0
            sizes[1, face] = np.sqrt(dot(normal, normal)) / length if placed and length else 0.0
        chunk = next_chunk(work)


@compiled
def _cut(
    work: Work,
    points: np.ndarray,
    faces: np.ndarray,
    grids: np.ndarray,
    ends: np.ndarray,
    patches: Patches,
) -> None:
    chunk = first_chunk(work)
    while chunk >= 0:
        for face in range(chunk * _CHUNK, min((chunk + 1) * _CHUNK, faces.shape[0])):
            first, columns, rows = ends[face - 1] if face else 0, grids[0, face], grids[1, face]
            a, b, c = corners_of(points, faces, face)
            if ends[face] - first == 1:
                _store_box(patches, first, face, a, b, c, c)
                continue
            shape = _standing(a, b, c)
            for cell in range(ends[face] - first):
                column, row = divmod(cell, rows)
                left, right = column / columns, (column + 1) / columns
                top = _height_at(shape, min(max(shape.foot, left), right))
                low, high = top * row / rows, top * (row + 1) / rows
                # The part of the rectangle that the triangle's sloping sides leave at that height.
                left, right = max(left, low * shape.foot), min(right, 1 - low * (1 - shape.foot))
                p, q = _place(shape, left, low), _place(shape, right, low)
                r, s = _place(shape, left, high), _place(shape, right, high)
                _store_box(patches, first + cell, face, p, q, r, s)
        chunk = next_chunk(work)


@inline
def _standing(a: Vector, b: Vector, c: Vector) -> _Shape:
    for _ in range(2):
        ab, bc, ca = subtract(b, a), subtract(c, b), subtract(a, c)
        if dot(ab, ab) < max(dot(bc, bc), dot(ca, ca)):
            a, b, c = b, c, a
    base, side = subtract(b, a), subtract(c, a)
    foot = min(max(dot(side, base) / dot(base, base), 0.0), 1.0)
    return _Shape(a, base, subtract(side, scaled(base, foot)), foot)


@inline
def _height_at(shape: _Shape, along: float) -> float:
    if along == shape.foot:
        return 1.0
    return along / shape.foot if along < shape.foot else (1 - along) / (1 - shape.foot)


@inline
def _place(shape: _Shape, along: float, up: float) -> Vector:
    return add(shape.start, add(scaled(shape.base, along), scaled(shape.rise, up)))


@inline
def _store_box(
    patches: Patches, patch: int, face: int, p: Vector, q: Vector, r: Vector, s: Vector
) -> None:
    patches.faces[patch] = face
    for axis in range(3):
        low, high = min(p[axis], q[axis], r[axis], s[axis]), max(p[axis], q[axis], r[axis], s[axis])
        patches.centres[patch, axis] = (low + high) / 2
        patches.halves[patch, axis] = (high - low) / 2
