"""The exact closest points on a mesh.

The tree has sixteen boxes in each node and sixteen triangles in each leaf, one in each SIMD lane.
Boxes are float32 and rounded outwards, so they only ever rule out; the distances are float64.
"""

from typing import NamedTuple

import numpy as np

from icpreg.errors import InputError
from icpreg.geometry.algebra import Vector, add, dot, scaled, subtract, vector_in
from icpreg.geometry.triangles import closest_on_triangle
from icpreg.jit.bits import trailing_zeros
from icpreg.jit.compile import compiled, inline
from icpreg.jit.lane_memory import load, store
from icpreg.jit.lane_type import WIDTH
from icpreg.jit.lanes import (
    Lanes,
    lane_bits,
    lane_min,
    lane_numbers,
    maximum,
    minimum,
    select,
)
from icpreg.jit.scratch import flat_scratch, scratch
from icpreg.jit.threads import Work, first_chunk, next_chunk, run_chunks
from icpreg.search.blocks import aligned_empty, block_count
from icpreg.search.kdtree import build_tree, read_only
from icpreg.search.triangle_frames import (
    ROUNDING,
    frames_of,
    in_frames,
    lanes_at,
    no_frames,
    vector_at,
)
from icpreg.search.triangle_patches import FARTHEST, Patches, corners_of, cover

NO_FACE = -1
DEPTH = 8  # levels of nodes: enough for 2³¹ triangles
CHUNK = 128  # queries, or leaves, in one piece of work for a thread
_EVERYWHERE = 1e37  # a squared reach that is finite in float32, and beyond any two points
# With more queries and leaves than these, sorting the queries pays for itself in cache misses.
_WORTH_SORTING, _CACHED_LEAVES = 20_000, 4096


class TriangleTree(NamedTuple):
    origin: np.ndarray  # (3,): all else is relative to this
    boxes: np.ndarray  # (nodes, 6, 16): the lowest x, y, z, then the highest. The root is last
    children: np.ndarray  # (nodes, 16): a node, or ~leaf
    triangles: np.ndarray  # (leaves, 9, 16): the first corner, and the edges to the other two
    faces: np.ndarray  # (leaves, 16): the row of each triangle
    frames: np.ndarray  # (nodes, 15, 16): turned boxes too, if the mesh has slivers; else no rows


class Closest(NamedTuple):
    """For a query with nothing in reach, or that is not finite: NaN, NO_FACE, infinity and NaN."""

    points: np.ndarray  # (n, 3)
    faces: np.ndarray  # (n,)
    distances: np.ndarray  # (n,)
    weights: np.ndarray  # (n, 3): of the face's corners; exactly one 0 on an edge, two at a corner


def build_triangle_tree(points: np.ndarray, faces: np.ndarray, threads: int = 1) -> TriangleTree:
    """The tree of (m, 3) valid rows of `points`, with m > 0.

    A face with no area counts as the line that it is. One with a non-finite corner is left out.
    """
    points, faces = read_only(np.asarray(points, np.float64)), read_only(np.asarray(faces, "i8"))
    patches, has_slivers = cover(points, faces, threads)
    if not len(patches.faces):
        raise InputError("the mesh has no face whose corners are all finite")
    # Most of the patches lie where the mesh is fine, and there float32 should be finest.
    origin = np.median(patches.centres[:: len(patches.faces) // 256 + 1], axis=0)
    order = build_tree(patches.centres, origin, threads).rows
    leaves = block_count(len(order))
    triangles = aligned_empty((leaves, 9, 2 * WIDTH)).view(np.float64)
    rows, boxes = np.empty((leaves, WIDTH), np.int32), np.empty((leaves, 6), np.float32)
    arrays = (points, faces, origin, patches, order, triangles, rows, boxes)
    run_chunks(_fill_leaves, -(-leaves // CHUNK), threads, *arrays)
    nodes, children = _nodes_above(boxes)
    frames = frames_of(triangles, children, nodes[:, 0] < np.inf) if has_slivers else no_frames()
    return TriangleTree(origin, nodes, children, triangles, rows, frames)


def closest_points(
    tree: TriangleTree, queries: np.ndarray, max_distance: float = np.inf, threads: int = 1
) -> Closest:
    """The closest point of the mesh to each of (n, 3) queries, if it is within `max_distance`."""
    queries, count = read_only(np.asarray(queries, np.float64)), len(queries)
    if queries.shape != (count, 3):
        raise InputError(f"queries must have the shape (n, 3), not {queries.shape}")
    found = Closest(
        np.empty((count, 3)), np.empty(count, np.int64), np.empty(count), np.empty((count, 3))
    )
    order = _search_order(tree, queries, threads)
    limit = np.nextafter(min(float(max_distance), 10 * FARTHEST) ** 2, np.inf)
    run_chunks(_search, -(-count // CHUNK), threads, tree, queries, order, limit, found)
    return found


def _search_order(tree: TriangleTree, queries: np.ndarray, threads: int) -> np.ndarray:
    """An order in which one query finds in the cache much of what the last one needed."""
    if len(queries) > _WORTH_SORTING and len(tree.faces) > _CACHED_LEAVES:
        if not -FARTHEST < queries.min() <= queries.max() < FARTHEST:
            queries = np.where(np.abs(queries) < FARTHEST, queries, tree.origin)
        rows = np.arange(0, len(queries) - 1, len(queries) // 200)
        steps = np.abs(queries[rows + 1] - queries[rows]).max(axis=1)
        # A scan's own order is good enough, if its steps are no longer than a leaf.
        lowest = tree.boxes[: len(tree.faces) // WIDTH : len(tree.faces) // 4096 + 1, :, 0]
        if np.median(steps) > np.median((lowest[:, 3:] - lowest[:, :3]).max(axis=1)):
            return build_tree(queries, tree.origin, threads).rows
    return np.arange(len(queries), dtype=np.int32)


def _nodes_above(leaf_boxes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The boxes and children of all the nodes. Each node is four levels of the KD-tree."""
    leaves = np.arange(len(leaf_boxes))
    width = 1 << (len(leaves) - 1).bit_length()
    # The KD-tree's deepest leaves come first. Each of the others takes the room of two.
    places = leaves + np.maximum(leaves - (2 * len(leaves) - width), 0)
    boxes: list[np.ndarray] = []
    children, below, numbers = [], leaf_boxes, ~leaves
    while len(numbers) > 1 or not boxes:
        count = block_count(places[-1] + 1)
        level = np.tile(np.repeat(np.array([np.inf, -np.inf], "f4"), 3), (count * WIDTH, 1))
        links = np.zeros(count * WIDTH, np.int32)
        level[places], links[places] = below, numbers
        level = level.reshape(count, WIDTH, 6).swapaxes(1, 2)
        below = np.hstack([level[:, :3].min(axis=2), level[:, 3:].max(axis=2)])
        places = np.arange(count)
        numbers = places + sum(map(len, boxes))
        boxes.append(level)
        children.append(links.reshape(count, WIDTH))
    aligned = aligned_empty((int(numbers[0]) + 1, 6, WIDTH))
    return np.concatenate(boxes, out=aligned), np.concatenate(children)


@compiled
def _fill_leaves(
    work: Work,
    points: np.ndarray,
    faces: np.ndarray,
    origin: np.ndarray,
    patches: Patches,
    order: np.ndarray,
    triangles: np.ndarray,
    rows: np.ndarray,
    boxes: np.ndarray,
) -> None:
    chunk = first_chunk(work)
    while chunk >= 0:
        for leaf in range(chunk * CHUNK, min((chunk + 1) * CHUNK, rows.shape[0])):
            for axis in range(3):
                boxes[leaf, axis], boxes[leaf, 3 + axis] = np.inf, -np.inf
            for lane in range(WIDTH):
                patch = order[min(WIDTH * leaf + lane, order.shape[0] - 1)]
                rows[leaf, lane] = patches.faces[patch]
                a, b, c = corners_of(points, faces, patches.faces[patch])
                for axis in range(3):
                    triangles[leaf, axis, lane] = a[axis] - origin[axis]
                    triangles[leaf, 3 + axis, lane] = b[axis] - a[axis]
                    triangles[leaf, 6 + axis, lane] = c[axis] - a[axis]
                    centre = patches.centres[patch, axis] - origin[axis]
                    half = patches.halves[patch, axis]
                    reach = half + ROUNDING * (abs(centre) + half)
                    boxes[leaf, axis] = minimum(centre - reach, boxes[leaf, axis])
                    boxes[leaf, 3 + axis] = maximum(centre + reach, boxes[leaf, 3 + axis])
        chunk = next_chunk(work)


@compiled
def _search(
    work: Work,
    tree: TriangleTree,
    queries: np.ndarray,
    order: np.ndarray,
    limit: float,
    found: Closest,
) -> None:
    gaps, nodes = scratch(DEPTH, np.float32), flat_scratch(DEPTH, np.int64)
    origin = tree.origin[0], tree.origin[1], tree.origin[2]
    chunk = first_chunk(work)
    while chunk >= 0:
        for place in range(chunk * CHUNK, min((chunk + 1) * CHUNK, order.shape[0])):
            row = order[place]
            query = subtract(vector_in(queries, row, 0), origin)
            slot = NO_FACE
            if dot(query, query) < 12 * FARTHEST**2:
                slot = _nearest_slot(tree, query, limit, gaps, nodes)
            _report(tree, query, slot, found, row)
        chunk = next_chunk(work)


@inline
def _nearest_slot(
    tree: TriangleTree, query: Vector, best: float, gaps: np.ndarray, nodes: np.ndarray
) -> int:
    """Depth first, and the nearest box first. `gaps` holds each level's unopened boxes."""
    slack = ROUNDING * (abs(query[0]) + abs(query[1]) + abs(query[2]))
    slot, reach, level = NO_FACE, _squared_reach(best, slack), 0
    nodes[0] = tree.boxes.shape[0] - 1
    store(gaps, 0, _child_gaps(tree, nodes[0], query))
    while level >= 0:
        unopened = load(gaps, level)
        if not lane_bits(unopened <= reach):
            level -= 1
            continue
        lane = trailing_zeros(lane_bits(unopened == lane_min(unopened)))
        store(gaps, level, select(lane_numbers() == lane, np.inf, unopened))
        child = tree.children[nodes[level], lane]
        if child >= 0:
            level += 1
            nodes[level] = child
            store(gaps, level, _child_gaps(tree, child, query))
            continue
        leaf = ~child
        offset = subtract(query, lanes_at(tree.triangles, leaf, 0))
        ab, ac = lanes_at(tree.triangles, leaf, 3), lanes_at(tree.triangles, leaf, 6)
        squared = closest_on_triangle(offset, ab, ac)[0]
        if lane_bits(squared < best):
            best = lane_min(squared)
            slot = WIDTH * leaf + trailing_zeros(lane_bits(squared == best))
            reach = _squared_reach(best, slack)
    return slot


@inline
def _squared_reach(best: float, slack: float) -> float:
    """How far a box may seem in float32, and still hold something nearer than the best."""
    reach = np.sqrt(best) * (1 + ROUNDING) + slack
    return minimum(reach * reach, _EVERYWHERE)


@inline
def _child_gaps(tree: TriangleTree, node: int, query: Vector) -> Lanes:
    gaps = _box_gaps(tree.boxes, node, query)
    if tree.frames.shape[0]:
        turned = _box_gaps(tree.frames, node, in_frames(tree.frames, node, query))
        gaps = maximum(turned * (1 - 2 * ROUNDING), gaps)  # the axes are rounded too
    return gaps


@inline
def _box_gaps(boxes: np.ndarray, node: int, query: Vector) -> Lanes:
    """The squared distance to each box of a node; infinite for an empty one."""
    below = subtract(lanes_at(boxes, node, 0), query)
    above = subtract(query, lanes_at(boxes, node, 3))
    x, y = maximum(maximum(below[0], above[0]), 0.0), maximum(maximum(below[1], above[1]), 0.0)
    z = maximum(maximum(below[2], above[2]), 0.0)
    return x * x + y * y + z * z


@inline
def _report(tree: TriangleTree, query: Vector, slot: int, found: Closest, row: int) -> None:
    if slot == NO_FACE:
        found.faces[row], found.distances[row] = NO_FACE, np.inf
        for axis in range(3):
            found.points[row, axis] = found.weights[row, axis] = np.nan
        return
    leaf, lane = divmod(slot, WIDTH)
    a, ab = vector_at(tree.triangles, leaf, 0, lane), vector_at(tree.triangles, leaf, 3, lane)
    ac = vector_at(tree.triangles, leaf, 6, lane)
    squared, v, w = closest_on_triangle(subtract(query, a), ab, ac)
    found.faces[row], found.distances[row] = tree.faces[leaf, lane], np.sqrt(squared)
    point, weights = add(a, add(scaled(ab, v), scaled(ac, w))), (1.0 - w - v, v, w)
    for axis in range(3):
        found.points[row, axis] = point[axis] + tree.origin[axis]
        found.weights[row, axis] = weights[axis]
