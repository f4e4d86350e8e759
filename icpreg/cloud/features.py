"""Descriptors of local shape, after FPFH (Rusu, Blodow and Beetz, 2009).

As in FPFH, a point's histogram counts angles between its normal, each neighbour's normal and the
line that joins them, and is then blended with its neighbours' histograms. The angles here do not
depend on the signs of the normals, so no viewpoint is needed.
"""

import numpy as np

from icpreg.cloud.surface import Surface
from icpreg.geometry.algebra import Vector, cross, dot, scaled, subtract
from icpreg.jit.compile import compiled, inline
from icpreg.jit.lane_memory import broadcast, load, store
from icpreg.jit.lane_type import WIDTH
from icpreg.jit.lanes import Lanes, any_lane, like, maximum, select, sqrt
from icpreg.jit.scratch import scratch
from icpreg.jit.threads import Work, first_chunk, next_chunk, run_chunks
from icpreg.search.blocks import (
    aligned_empty,
    blocks_of,
    broadcast_point,
    chunk_count,
    load_block,
    squared_distance,
)
from icpreg.search.kdtree import KDTree
from icpreg.search.walk import START, next_leaf

_BINS = 8
LENGTH = 4 * _BINS
# The inner edges of the bins of the four angles, closer together where smooth surfaces fall.
_EDGES = np.array(
    [
        [0.04, 0.09, 0.16, 0.26, 0.4, 0.56, 0.75],
        [0.04, 0.09, 0.16, 0.26, 0.4, 0.56, 0.75],
        [0.1, 0.2, 0.33, 0.5, 0.7, 0.87, 0.97],
        [-0.35, -0.2, -0.08, 0.0, 0.08, 0.2, 0.35],
    ],
    np.float32,
)
_BLEND_SHARE = 0.35  # of the radius


def describe(surface: Surface, radius: float, threads: int) -> np.ndarray:
    """A descriptor for each point, as (blocks, LENGTH, 16)."""
    tree, normals = surface.tree, surface.shape(threads).normals
    own, blended = (aligned_empty((len(tree.points), LENGTH, WIDTH)) for _ in range(2))
    chunks = chunk_count(tree.points)
    run_chunks(_count_angles, chunks, threads, tree, normals, radius**2, _EDGES, own)
    run_chunks(_blend, chunks, threads, tree, own, (_BLEND_SHARE * radius) ** 2, blended)
    return blended


@compiled
def _count_angles(
    work: Work,
    tree: KDTree,
    normals: np.ndarray,
    reach: float,
    edges: np.ndarray,
    out: np.ndarray,
) -> None:
    chunk = first_chunk(work)
    while chunk >= 0:
        for block in blocks_of(chunk, tree.points):
            points, own = load_block(tree.points, block), load_block(normals, block)
            below = scratch(LENGTH, np.float32)  # how many neighbours lie below each bin's edge
            leaf, walk = next_leaf(tree, points, reach, START)
            while leaf >= 0:
                for lane in range(WIDTH):
                    offset = subtract(broadcast_point(tree.points, leaf, lane), points)
                    squared = dot(offset, offset)
                    near = (squared < reach) & (squared > 0)
                    if any_lane(near):
                        line = scaled(offset, 1 / sqrt(squared))
                        angles = _angles(own, broadcast_point(normals, leaf, lane), line)
                        _tally(below, edges, angles, near)
                leaf, walk = next_leaf(tree, points, reach, walk)
            share = 1 / maximum(load(below, _BINS - 1), 1)
            for row in range(LENGTH):
                before = load(below, row - 1) if row % _BINS else like(share, 0)
                store(out, (block, row), (load(below, row) - before) * share)
        chunk = next_chunk(work)


@inline
def _angles(n: Vector, m: Vector, line: Vector) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Sines: of each normal's tilt along the line, of the angle between them, and of the twist."""
    across = cross(n, m)
    return (
        abs(dot(n, line)),
        abs(dot(m, line)),
        sqrt(dot(across, across)),
        dot(across, line) * dot(n, m),
    )


@inline
def _tally(below: np.ndarray, edges: np.ndarray, angles: tuple[Lanes, ...], near: Lanes) -> None:
    one = select(near, like(angles[0], 1), 0)
    for angle in range(4):
        for edge in range(_BINS):
            row = _BINS * angle + edge
            counted = (
                select(angles[angle] < edges[angle, edge], one, 0) if edge < _BINS - 1 else one
            )
            store(below, row, load(below, row) + counted)


@compiled
def _blend(work: Work, tree: KDTree, own: np.ndarray, reach: float, out: np.ndarray) -> None:
    chunk = first_chunk(work)
    while chunk >= 0:
        for block in blocks_of(chunk, tree.points):
            points = load_block(tree.points, block)
            sums, total = scratch(LENGTH, np.float32), like(points[0], 0)
            leaf, walk = next_leaf(tree, points, reach, START)
            while leaf >= 0:
                for lane in range(WIDTH):
                    squared = squared_distance(points, broadcast_point(tree.points, leaf, lane))
                    if any_lane(squared < reach):
                        weight = maximum(1 - squared * (1 / reach), 0)
                        total += weight
                        for row in range(LENGTH):
                            store(
                                sums,
                                row,
                                load(sums, row) + weight * broadcast(own, (leaf, row, lane)),
                            )
                leaf, walk = next_leaf(tree, points, reach, walk)
            for row in range(LENGTH):
                # The root makes distances between histograms Hellinger's. Padding becomes NaN.
                store(out, (block, row), sqrt(load(sums, row) / total))
        chunk = next_chunk(work)
