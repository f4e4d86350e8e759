"""Descriptors of local shape, after FPFH (Rusu, Blodow and Beetz, 2009).

As in FPFH, a point's histogram counts angles between its normal, each neighbour's normal and the
line that joins them, and is then blended with its neighbours' histograms. A descriptor holds such
histograms for a near and a far neighbourhood. Normals that face the scanner tell a ridge from a
valley; where its place is unknown, the angles are taken without their signs.
"""

from typing import NamedTuple

import numpy as np

from icpreg.cloud.surface import Surface
from icpreg.geometry.algebra import Vector, cross, dot, scaled, subtract
from icpreg.jit.bits import trailing_zeros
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
_HALF = 4 * _BINS
LENGTH = 2 * _HALF
# For each half: the radii in voxels of the neighbourhood and of the blending, and every how many
# neighbours one is counted.
_NEIGHBOURHOODS = ((3.5, 1.2, 1), (8.0, 1.6, 3))
# The inner edges of the bins of the four angles, closer together where smooth surfaces fall.
_DENSE = 1.15  # times the usual radius of a neighbourhood
_TILT = (0.04, 0.09, 0.16, 0.26, 0.4, 0.56, 0.75)
_SIGNED = (-0.55, -0.28, -0.1, 0.0, 0.1, 0.28, 0.55)
_EDGES = {
    True: np.array([_SIGNED, _SIGNED, (0.1, 0.2, 0.35, 0.55, 0.85, 1.2, 1.5), _SIGNED], "f4"),
    False: np.array(
        [
            _TILT,
            _TILT,
            (0.1, 0.2, 0.33, 0.5, 0.7, 0.87, 0.97),
            (-0.35, -0.2, -0.08, 0.0, 0.08, 0.2, 0.35),
        ],
        "f4",
    ),
}


class Descriptors(NamedTuple):
    blocks: np.ndarray  # (blocks, LENGTH, 16); each has the squared length 4
    salience: np.ndarray  # (n,): the squared distance from the descriptor of a plane

    def most_salient(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Their slots, and the descriptors as rows."""
        slots = np.argsort(-self.salience, kind="stable")[:count]
        return slots, self.blocks[slots // WIDTH, :, slots % WIDTH]


def describe(
    surface: Surface, voxel: float, facing: np.ndarray | None, threads: int
) -> Descriptors:
    """`facing` holds the normals turned towards the scanner, in blocks, if its place is known."""
    tree, signed = surface.tree, facing is not None
    normals, edges = facing if signed else surface.shape(threads).normals, _EDGES[signed]
    own, blocks = (aligned_empty((len(tree.points), rows, WIDTH)) for rows in (_HALF, LENGTH))
    chunks = chunk_count(tree.points)
    for half, (radius, blend, stride) in enumerate(_NEIGHBOURHOODS):
        reach = (radius * voxel) ** 2
        stride = stride if surface.plane is None else 1
        run_chunks(_count_angles, chunks, threads, tree, normals, reach, stride, signed, edges, own)
        run_chunks(_blend, chunks, threads, tree, own, (blend * voxel) ** 2, half, blocks)
    # Not by BLAS, whose threads would go on spinning beside ours.
    like_plane = surface.per_point(np.einsum("bfl,f->bl", blocks, _of_a_plane(edges)))
    # Where a scan is sparse, a descriptor shows the scanner's pattern more than the scene.
    radii = surface.per_point(surface.shape(threads).radii)
    dense = (
        np.minimum(_DENSE * np.sort(radii[::8])[len(radii) // 32] / np.maximum(radii, 1e-30), 1)
        ** 4
    )
    return Descriptors(blocks, (8 - 2 * like_plane) * dense)


def _of_a_plane(edges: np.ndarray) -> np.ndarray:
    """All its angles are zero, give or take a little noise."""
    shares = np.zeros((4, _BINS), np.float32)
    for noise in (-1e-3, 1e-3):
        shares[range(4), (edges < noise).sum(axis=1)] += 0.5
    return np.tile(np.sqrt(shares.ravel() / 2), 2)


@compiled
def _count_angles(
    work: Work,
    tree: KDTree,
    normals: np.ndarray,
    reach: float,
    stride: int,
    signed: bool,
    edges: np.ndarray,
    out: np.ndarray,
) -> None:
    counted = 0
    for lane in range(0, WIDTH, stride):
        counted |= 1 << lane
    chunk = first_chunk(work)
    while chunk >= 0:
        for block in blocks_of(chunk, tree.points):
            points, own = load_block(tree.points, block), load_block(normals, block)
            below = scratch(_HALF, np.float32)  # how many neighbours lie below each bin's edge
            leaf, walk = next_leaf(tree, points, reach, START)
            while leaf >= 0:
                lanes = _within(tree, leaf, points, reach) & (counted << leaf % stride)
                while lanes:
                    lane, lanes = trailing_zeros(lanes), lanes & (lanes - 1)
                    offset = subtract(broadcast_point(tree.points, leaf, lane), points)
                    squared = dot(offset, offset)
                    line = scaled(offset, 1 / sqrt(squared))
                    angles = _angles(own, broadcast_point(normals, leaf, lane), line, signed)
                    _tally(below, edges, angles, (squared < reach) & (squared > 0))
                leaf, walk = next_leaf(tree, points, reach, walk)
            share = 1 / maximum(load(below, _BINS - 1), 1)
            for row in range(_HALF):
                before = load(below, row - 1) if row % _BINS else like(share, 0)
                store(out, (block, row), (load(below, row) - before) * share)
        chunk = next_chunk(work)


@inline
def _within(tree: KDTree, leaf: int, points: Vector, reach: float) -> int:
    """A bit for each point of a leaf that is within reach of any point. It takes no branch."""
    lanes = 0
    for lane in range(WIDTH):
        squared = squared_distance(points, broadcast_point(tree.points, leaf, lane))
        lanes |= any_lane(squared < reach) << lane
    return lanes


@inline
def _angles(n: Vector, m: Vector, line: Vector, signed: bool) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Sines: of each normal's tilt along the line, of the angle between them, and of the twist."""
    across = cross(n, m)
    if signed:
        return dot(n, line), dot(m, line), sqrt(maximum(2 - 2 * dot(n, m), 0)), dot(across, line)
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
def _blend(
    work: Work, tree: KDTree, own: np.ndarray, reach: float, half: int, out: np.ndarray
) -> None:
    chunk = first_chunk(work)
    while chunk >= 0:
        for block in blocks_of(chunk, tree.points):
            points = load_block(tree.points, block)
            sums, total = scratch(_HALF, np.float32), like(points[0], 0)
            leaf, walk = next_leaf(tree, points, reach, START)
            while leaf >= 0:
                lanes = _within(tree, leaf, points, reach)
                while lanes:
                    lane, lanes = trailing_zeros(lanes), lanes & (lanes - 1)
                    squared = squared_distance(points, broadcast_point(tree.points, leaf, lane))
                    weight = maximum(1 - squared * (1 / reach), 0)
                    total += weight
                    for row in range(_HALF):
                        term = weight * broadcast(own, (leaf, row, lane))
                        store(sums, row, load(sums, row) + term)
                leaf, walk = next_leaf(tree, points, reach, walk)
            for row in range(_HALF):
                # The root makes distances between histograms Hellinger's. Padding becomes NaN.
                store(out, (block, _HALF * half + row), sqrt(0.5 * load(sums, row) / total))
        chunk = next_chunk(work)
