"""Descriptors of local shape, after FPFH (Rusu, Blodow and Beetz, 2009), and their matching.

As in FPFH, a point's histogram counts angles between its normal, each neighbour's normal and the
line that joins them, and is then blended with its neighbours' histograms. The angles here do not
depend on the signs of the normals, so no viewpoint is needed.
"""

import numpy as np

from icpreg.cloud.surface import Surface
from icpreg.geometry.algebra import Vector, cross, dot, scaled, subtract
from icpreg.jit.compile import inline, kernel
from icpreg.jit.lane_memory import broadcast, load, store
from icpreg.jit.lane_type import WIDTH
from icpreg.jit.lanes import Lanes, any_lane, like, maximum, minimum, select, sqrt
from icpreg.jit.scratch import scratch
from icpreg.jit.threads import Work, first_chunk, next_chunk, run_chunks
from icpreg.search.blocks import (
    aligned_empty,
    block_count,
    blocks_of,
    broadcast_point,
    chunk_count,
    load_block,
    squared_distance,
    to_blocks,
    to_rows,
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
_PLANE = np.sqrt(np.bincount((0, 8, 16, 27, 28), (1, 1, 1, 0.5, 0.5), LENGTH)).astype(np.float32)
_SQUARED_LENGTH = 4.0  # of every descriptor: four histograms that each sum to 1
_NOISE = 0.01  # the squared distance between two scans' descriptors of one place
_ASKED_PER_KEPT = 2.0


def describe(surface: Surface, radius: float, threads: int) -> np.ndarray:
    """A descriptor for each point, as (blocks, LENGTH, 16)."""
    tree, normals = surface.tree, surface.shape(threads).normals
    own, blended = (aligned_empty((len(tree.points), LENGTH, WIDTH)) for _ in range(2))
    chunks = chunk_count(tree.points)
    run_chunks(_count_angles, chunks, threads, tree, normals, radius**2, _EDGES, own)
    run_chunks(_blend, chunks, threads, tree, own, (_BLEND_SHARE * radius) ** 2, blended)
    return blended


def match_descriptors(
    queries: np.ndarray, known: np.ndarray, most: int, threads: int
) -> tuple[np.ndarray, np.ndarray]:
    """The slots of up to `most` queries and of their nearest known descriptors.

    Flat places all look alike, so a match is judged by its distance relative to a plane's.
    """
    rows = to_rows(queries, len(queries) * WIDTH)
    unlike_plane = np.square(rows - _PLANE).sum(axis=1)
    asked = np.argsort(-unlike_plane, kind="stable")[: int(_ASKED_PER_KEPT * most)]
    asked = asked[np.isfinite(unlike_plane[asked])]
    slots = aligned_empty((block_count(len(asked)), WIDTH), np.int32)
    scores = aligned_empty(slots.shape)
    halves = 0.5 * np.einsum("bfl,bfl->bl", known, known)
    run_chunks(
        _compare_all, len(slots), threads, to_blocks(rows[asked]), known, halves, slots, scores
    )
    distances = 2 * scores.ravel()[: len(asked)] + _SQUARED_LENGTH
    order = np.argsort((distances + _NOISE) / (unlike_plane[asked] + 2 * _NOISE), kind="stable")
    # Some descriptors attract dozens of matches, which would all vote for one wrong pose.
    first_use = np.unique(slots.ravel()[order], return_index=True)[1]
    kept = order[np.sort(first_use)[:most]]
    return asked[kept], slots.ravel()[kept]


@kernel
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


@kernel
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


@kernel
def _compare_all(
    work: Work,
    queries: np.ndarray,
    known: np.ndarray,
    halves: np.ndarray,
    slots: np.ndarray,
    scores: np.ndarray,
) -> None:
    """|q - k|² / 2 is `|k|² / 2 - q · k` and a constant. Eight at once fill the pipeline."""
    block = first_chunk(work)
    while block >= 0:
        best, slot = like(load(scores, block), np.inf), like(load(slots, block), 0)
        for other in range(known.shape[0]):
            for first in range(0, WIDTH, 8):
                sums = scratch(8, np.float32)
                for row in range(LENGTH):
                    query = load(queries, (block, row))
                    for lane in range(8):
                        term = query * broadcast(known, (other, row, first + lane))
                        store(sums, lane, load(sums, lane) + term)
                for lane in range(8):
                    score = broadcast(halves, (other, first + lane)) - load(sums, lane)
                    slot = select(score < best, WIDTH * other + first + lane, slot)
                    best = minimum(score, best)
        store(slots, block, slot)
        store(scores, block, best)
        block = next_chunk(work)
