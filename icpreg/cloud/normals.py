"""The local shape of a cloud: a plane through each point's nearest neighbours."""

from typing import NamedTuple

import numpy as np

from icpreg.geometry.algebra import (
    Matrix,
    Vector,
    cofactor,
    dot,
    scaled,
    scaled_matrix,
    subtract,
    times,
    trace,
)
from icpreg.jit.bits import trailing_zeros
from icpreg.jit.compile import compiled, inline
from icpreg.jit.lane_memory import load, store
from icpreg.jit.lane_type import WIDTH
from icpreg.jit.lanes import Lanes, any_lane, like, maximum, minimum, select, sqrt
from icpreg.jit.scratch import flat_scratch, scratch
from icpreg.jit.threads import Work, first_chunk, next_chunk, run_chunks
from icpreg.search.blocks import (
    aligned_empty,
    blocks_of,
    broadcast_point,
    chunk_count,
    load_block,
    squared_distance,
    store_block,
)
from icpreg.search.kdtree import KDTree
from icpreg.search.walk import START, next_leaf

NEIGHBOURS = 14
_OUTLINE_NEIGHBOURS = 7  # along an outline, as many would reach round every corner
_UNREACHED = 1e37
_TIES = 1.00001  # takes in the farthest neighbour, and its ties on a grid
_LISTED_LEAVES = 64  # a block's neighbours usually lie in about ten
# Flatness halves where the variance across a strip is this share of the whole: one scan line
# with its noise must not pass for a plane.
_NARROWEST = 0.03
_THICKNESS_PENALTY = 4.0


class LocalShape(NamedTuple):
    normals: np.ndarray  # (blocks, 3, 16): unit length, of either sign
    radii: np.ndarray  # (blocks, 16): the distance to the farthest neighbour
    thickness: np.ndarray  # (blocks, 16): the share of the variance that lies along the normal
    flatness: np.ndarray  # (blocks, 16): 1 on a plane, down to 0 on a line or in a volume


def local_shape(
    tree: KDTree, queries: np.ndarray, threads: int, plane: np.ndarray | None = None
) -> LocalShape:
    """At blocks of the tree's points. With a 2-D cloud's `plane`, normals lie in that plane."""
    upright = (0.0, 0.0, 0.0) if plane is None else tuple(plane.tolist())
    count = min(NEIGHBOURS if plane is None else _OUTLINE_NEIGHBOURS, len(tree.rows))
    rows = (len(queries), WIDTH)
    shape = LocalShape(aligned_empty(queries.shape), *(aligned_empty(rows) for _ in range(3)))
    run_chunks(_fit_planes, chunk_count(queries), threads, tree, queries, count, upright, shape)
    return shape


@compiled
def _fit_planes(
    work: Work, tree: KDTree, queries: np.ndarray, count: int, upright: Vector, shape: LocalShape
) -> None:
    chunk = first_chunk(work)
    while chunk >= 0:
        for block in blocks_of(chunk, queries):
            points = load_block(queries, block)
            leaves = flat_scratch(_LISTED_LEAVES, np.int32)
            reach, listed = _farthest_neighbour(tree, points, count, leaves)
            sums, bound = scratch(10, np.float32), reach * _TIES
            if listed < _LISTED_LEAVES:
                for entry in range(listed):
                    _add_leaf(sums, tree, leaves[entry], points, bound)
            else:
                leaf, walk = next_leaf(tree, points, bound, START)
                while leaf >= 0:
                    _add_leaf(sums, tree, leaf, points, bound)
                    leaf, walk = next_leaf(tree, points, bound, walk)
            _extrude(sums, upright)
            normal, thickness, flatness = fit_plane(sums)
            store_block(shape.normals, block, normal)
            store(shape.radii, block, sqrt(reach))
            store(shape.thickness, block, thickness)
            store(shape.flatness, block, flatness)
        chunk = next_chunk(work)


@inline
def _farthest_neighbour(
    tree: KDTree, points: Vector, count: int, leaves: np.ndarray
) -> tuple[Lanes, int]:
    """The squared distance to each point's last neighbour, itself counting as the first.

    Also how many leaves hold a neighbour, and in `leaves` as many of those as fit.
    """
    nearest, listed = scratch(NEIGHBOURS, np.float32), 0
    # A shorter list starts with some neighbours at no distance.
    for rank in range(NEIGHBOURS):
        store(nearest, rank, _UNREACHED if rank >= NEIGHBOURS - count else 0.0)
    bound = load(nearest, NEIGHBOURS - 1)
    leaf, walk = next_leaf(tree, points, bound, START)
    while leaf >= 0:
        near = 0
        for lane in range(WIDTH):
            distance = squared_distance(points, broadcast_point(tree.points, leaf, lane))
            near |= any_lane(distance < bound) << lane
        leaves[minimum(listed, _LISTED_LEAVES - 1)] = leaf
        listed += near != 0
        while near:
            point = broadcast_point(tree.points, leaf, trailing_zeros(near))
            distance, near = squared_distance(points, point), near & (near - 1)
            for rank in range(NEIGHBOURS):  # an insertion sort in every lane
                held = load(nearest, rank)
                store(nearest, rank, minimum(distance, held))
                distance = maximum(held, distance)
        bound = load(nearest, NEIGHBOURS - 1) * _TIES
        leaf, walk = next_leaf(tree, points, bound, walk)
    return load(nearest, NEIGHBOURS - 1), listed


@inline
def _add_leaf(sums: np.ndarray, tree: KDTree, leaf: int, points: Vector, bound: Lanes) -> None:
    for lane in range(WIDTH):
        offset = subtract(broadcast_point(tree.points, leaf, lane), points)
        add_neighbour(sums, offset, dot(offset, offset) < bound)


@inline
def add_neighbour(sums: np.ndarray, offset: Vector, counts: Lanes) -> None:
    """Add 1, x, y, z, xx, xy, xz, yy, yz and zz to ten rows of sums, in the lanes that count."""
    x, y, z = (
        select(counts, offset[0], 0),
        select(counts, offset[1], 0),
        select(counts, offset[2], 0),
    )
    terms = (select(counts, like(x, 1), 0), x, y, z, x * x, x * y, x * z, y * y, y * z, z * z)
    for row in range(10):
        store(sums, row, load(sums, row) + terms[row])


@inline
def _extrude(sums: np.ndarray, upright: Vector) -> None:
    """Spread the neighbours as far along `upright` as they lie across it: a line becomes a wall."""
    total = load(sums, 1), load(sums, 2), load(sums, 3)
    squares = load(sums, 4) + load(sums, 7) + load(sums, 9)
    spread = squares - dot(total, total) / maximum(load(sums, 0), 1)
    x, y, z = upright
    terms = (x * x, x * y, x * z, y * y, y * z, z * z)
    for row in range(6):
        store(sums, 4 + row, load(sums, 4 + row) + spread * terms[row])


@inline
def fit_plane(sums: np.ndarray) -> tuple[Vector, Lanes, Lanes]:
    """The normal, thickness and flatness of the neighbours that `add_neighbour` summed."""
    count = maximum(load(sums, 0), 1)
    total = load(sums, 1), load(sums, 2), load(sums, 3)
    mean = scaled(total, 1 / count)
    xx, xy, xz = subtract((load(sums, 4), load(sums, 5), load(sums, 6)), scaled(total, mean[0]))
    _, yy, yz = subtract((xy, load(sums, 7), load(sums, 8)), scaled(total, mean[1]))
    zz = load(sums, 9) - total[2] * mean[2]
    unit = 1 / maximum(xx + yy + zz, 1e-36)
    # The small addition gives a line or a single point some normal, where it would have none.
    xx, yy, zz = xx * unit + 2e-6, yy * unit + 2e-6, zz * unit + 2e-6
    xy, xz, yz = xy * unit, xz * unit, yz * unit
    covariance = (xx, xy, xz), (xy, yy, yz), (xz, yz, zz)
    adjugate = cofactor(covariance)
    normal = _main_axis(adjugate)
    thickness = dot(normal, times(covariance, normal))
    rest = trace(covariance) - thickness
    product = trace(adjugate) - thickness * rest
    width = 0.5 * (rest - sqrt(maximum(rest * rest - 4 * product, 0)))  # the middle eigenvalue
    gap = maximum(width - thickness, 1e-6)
    return normal, thickness, gap / (gap + _THICKNESS_PENALTY * thickness + _NARROWEST)


@inline
def _main_axis(matrix: Matrix) -> Vector:
    """The eigenvector of the largest eigenvalue: a row of the matrix's 32nd power."""
    x, y, z = matrix
    for _ in range(5):
        rows = scaled_matrix((x, y, z), 1 / trace((x, y, z)))
        x, y, z = times(rows, rows[0]), times(rows, rows[1]), times(rows, rows[2])
    row = _choose((x[0] > y[1]) & (x[0] > z[2]), x, _choose(y[1] > z[2], y, z))
    return scaled(row, 1 / sqrt(dot(row, row)))


@inline
def _choose(mask: Lanes, a: Vector, b: Vector) -> Vector:
    return select(mask, a[0], b[0]), select(mask, a[1], b[1]), select(mask, a[2], b[2])
