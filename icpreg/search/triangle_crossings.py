"""How many solids hold a point, from the faces that a line through it crosses."""

import numpy as np

from icpreg.geometry.algebra import Vector, cross, dot, subtract, vector_in
from icpreg.jit.bits import trailing_zeros
from icpreg.jit.compile import compiled, inline
from icpreg.jit.lanes import Lanes, lane_bits, maximum, minimum
from icpreg.jit.scratch import flat_scratch
from icpreg.jit.threads import Work, first_chunk, next_chunk, run_chunks
from icpreg.search.kdtree import read_only
from icpreg.search.triangle_frames import ROUNDING, in_frames, lanes_at, vector_at
from icpreg.search.triangles import CHUNK, DEPTH, TriangleTree

UNKNOWN = -(2**31)
_MOST_CROSSINGS = 1024  # faces on one line
# No edge of a drawn model is likely to lie along any of these.
_DIRECTIONS = np.array([[0.31, 0.47, 0.83], [0.79, -0.53, 0.29], [-0.41, -0.87, 0.23]]) ** 3 + 0.01


def winding_numbers(tree: TriangleTree, queries: np.ndarray, threads: int) -> np.ndarray:
    """For (n, 3) finite queries, the exits less the entries on the way out of a closed mesh.

    The two halves of a line must give the same number. They differ if it passes through a hole or
    an edge, and then another line is tried. If all fail, the number is UNKNOWN.
    """
    numbers = np.full(len(queries), UNKNOWN, np.int64)
    for direction in _DIRECTIONS:
        if (rows := np.flatnonzero(numbers == UNKNOWN)).size:
            found, some = np.empty(len(rows), np.int64), read_only(queries[rows] - tree.origin)
            run_chunks(_count, -(-len(rows) // CHUNK), threads, tree, some, direction, found)
            numbers[rows] = found
    return numbers


@compiled
def _count(
    work: Work, tree: TriangleTree, queries: np.ndarray, direction: np.ndarray, found: np.ndarray
) -> None:
    nodes, unopened = flat_scratch(DEPTH, np.int64), flat_scratch(DEPTH, np.int64)
    seen = flat_scratch(_MOST_CROSSINGS, np.int32)
    along = direction[0], direction[1], direction[2]
    chunk = first_chunk(work)
    while chunk >= 0:
        for row in range(chunk * CHUNK, min((chunk + 1) * CHUNK, found.shape[0])):
            query = vector_in(queries, row, 0)
            found[row] = _winding(tree, query, along, nodes, unopened, seen)
        chunk = next_chunk(work)


@inline
def _winding(
    tree: TriangleTree,
    query: Vector,
    along: Vector,
    nodes: np.ndarray,
    unopened: np.ndarray,
    seen: np.ndarray,
) -> int:
    ahead = behind = crossings = level = 0
    nodes[0] = tree.boxes.shape[0] - 1
    unopened[0] = _pierced_boxes(tree, nodes[0], query, along)
    while level >= 0:
        if not unopened[level]:
            level -= 1
            continue
        child = tree.children[nodes[level], trailing_zeros(unopened[level])]
        unopened[level] &= unopened[level] - 1
        if child >= 0:
            level += 1
            nodes[level], unopened[level] = child, _pierced_boxes(tree, child, query, along)
            continue
        pierced = _pierced_triangles(tree.triangles, ~child, query, along)
        while pierced:
            lane = trailing_zeros(pierced)
            pierced &= pierced - 1
            # A long triangle is in several leaves.
            if _is_among(seen, crossings, tree.faces[~child, lane]):
                continue
            if crossings == _MOST_CROSSINGS:
                return UNKNOWN
            seen[crossings] = tree.faces[~child, lane]
            crossings += 1
            forwards, backwards = _exits(tree.triangles, ~child, lane, query, along)
            ahead, behind = ahead + forwards, behind + backwards
    return ahead if ahead == behind else UNKNOWN


@inline
def _is_among(seen: np.ndarray, count: int, face: int) -> bool:
    found = False
    for place in range(count):
        found |= seen[place] == face
    return found


@inline
def _exits(
    triangles: np.ndarray, leaf: int, lane: int, query: Vector, along: Vector
) -> tuple[int, int]:
    """What a face adds to each half of the line: 1 for an exit, and -1 for an entry."""
    normal = cross(vector_at(triangles, leaf, 3, lane), vector_at(triangles, leaf, 6, lane))
    depth = dot(subtract(vector_at(triangles, leaf, 0, lane), query), normal)
    sign = 1 if depth > 0 else -1
    return (sign, 0) if sign * dot(along, normal) > 0 else (0, sign)


@inline
def _pierced_triangles(triangles: np.ndarray, leaf: int, query: Vector, along: Vector) -> int:
    """A bit for each triangle that the line passes through (Möller and Trumbore 1997)."""
    offset = subtract(query, lanes_at(triangles, leaf, 0))
    ab, ac = lanes_at(triangles, leaf, 3), lanes_at(triangles, leaf, 6)
    across = cross(along, ac)
    volume = dot(ab, across)
    v, w = dot(offset, across) / volume, dot(cross(offset, ab), along) / volume
    return lane_bits((v >= 0.0) & (w >= 0.0) & (v + w <= 1.0))


@inline
def _pierced_boxes(tree: TriangleTree, node: int, query: Vector, along: Vector) -> int:
    slack = 2 * ROUNDING * (abs(query[0]) + abs(query[1]) + abs(query[2]))
    bits = _pierced(tree.boxes, node, query, along, slack)
    if tree.frames.shape[0]:
        start, turned = in_frames(tree.frames, node, query), in_frames(tree.frames, node, along)
        bits &= _pierced(tree.frames, node, start, turned, slack)
    return bits


@inline
def _pierced(boxes: np.ndarray, node: int, start: Vector, along: Vector, slack: float) -> int:
    low, high = lanes_at(boxes, node, 0), lanes_at(boxes, node, 3)
    below, above = subtract(low, start), subtract(high, start)
    x = _span(below[0] - slack, above[0] + slack, along[0])
    y = _span(below[1] - slack, above[1] + slack, along[1])
    z = _span(below[2] - slack, above[2] + slack, along[2])
    enters, leaves = maximum(maximum(x[0], y[0]), z[0]), minimum(minimum(x[1], y[1]), z[1])
    return lane_bits((enters <= leaves) & (low[0] <= high[0]))


@inline
def _span(below: Lanes, above: Lanes, step: Lanes) -> tuple[Lanes, Lanes]:
    return minimum(below / step, above / step), maximum(below / step, above / step)
