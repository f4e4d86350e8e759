"""A balanced KD-tree whose leaves are blocks of sixteen points.

Nodes are numbered as in a heap: the root is 1 and the children of n are 2n and 2n + 1. With L
leaves, nodes L to 2L - 1 are the leaves. Only bounding boxes are stored.
"""

import math
from typing import NamedTuple

import numpy as np

from icpreg.jit.bits import leading_zeros
from icpreg.jit.compile import compiled, inline
from icpreg.jit.lane_memory import load
from icpreg.jit.lane_type import WIDTH
from icpreg.jit.lanes import lane_max, lane_min, lane_numbers, maximum, minimum, select
from icpreg.jit.threads import Work, first_chunk, next_chunk, run_chunks
from icpreg.search.blocks import aligned_empty, block_count

# Below this many points, one thread builds a tree sooner than several.
_PARALLEL_POINTS = 500


class KDTree(NamedTuple):
    points: np.ndarray  # (leaves, 3, 16), relative to the origin given to `build_tree`
    boxes: np.ndarray  # (nodes, 6): the lowest x, y, z, then the highest
    rows: np.ndarray  # (n,): the row of the input that each slot holds
    leaf_size: float  # the diagonal of a typical leaf


class _Records(NamedTuple):
    """Three views of one array of (x, y, z, row), 16 bytes a point."""

    floats: np.ndarray
    integers: np.ndarray
    halves: np.ndarray


def build_tree(points: np.ndarray, origin: np.ndarray, threads: int = 1) -> KDTree:
    """The tree of `points - origin`. `points` is (n, 3) float64, finite, with n > 0."""
    leaves = block_count(len(points))
    floats = aligned_empty((leaves * WIDTH, 4))
    records = _Records(floats, floats.view(np.int32), floats.view(np.int64))
    boxes = np.empty((2 * leaves, 6), np.float32)
    tree = KDTree(aligned_empty((leaves, 3, WIDTH)), boxes, np.empty(len(points), np.int32), 0.0)
    _fill_records(read_only(points), origin, records)
    level = 1  # both the first node of a level and its number of nodes
    while threads > level and len(points) > level * _PARALLEL_POINTS:
        run_chunks(_build_nodes, level, threads, records, tree, level, False)
        level *= 2
    run_chunks(_build_nodes, level, threads, records, tree, level, True)
    some = boxes[leaves :: 1 + leaves // 8].tolist()
    diagonals = sorted(math.dist(box[:3], box[3:]) for box in some)
    return KDTree(*tree[:3], diagonals[len(some) // 2])


def read_only(array: np.ndarray) -> np.ndarray:
    """A contiguous read-only view, so that compiled code compiles once for any caller's array."""
    view = np.ascontiguousarray(array).view()
    view.setflags(write=False)
    return view


@inline
def leaf_block(node: int, leaves: int) -> int:
    """The block of a leaf node. The deepest level's leaves come first."""
    deepest = 1 << (63 - leading_zeros(2 * leaves - 1))
    return node - deepest + select(node < deepest, leaves, 0)


@compiled
def _fill_records(points: np.ndarray, origin: np.ndarray, records: _Records) -> None:
    for row in range(records.floats.shape[0]):
        for axis in range(3):
            inside = row < points.shape[0]
            records.floats[row, axis] = points[row, axis] - origin[axis] if inside else np.nan
        records.integers[row, 3] = row


@compiled
def _build_nodes(work: Work, records: _Records, tree: KDTree, level: int, deep: bool) -> None:
    """Split each node of a level and, if `deep`, all the nodes under it."""
    leaves = tree.points.shape[0]
    chunk = first_chunk(work)
    while chunk >= 0:
        top = node = level + chunk
        while True:
            _build_node(records, tree, node)
            if deep and node < leaves:
                node *= 2
                continue
            while node != top and node & 1:
                node >>= 1
            if node == top:
                break
            node += 1
        chunk = next_chunk(work)


@inline
def _build_node(records: _Records, tree: KDTree, node: int) -> None:
    leaves, count = tree.points.shape[0], tree.rows.shape[0]
    start = WIDTH * _outer_block(node, leaves, 0)
    stop = WIDTH * (_outer_block(node, leaves, 1) + 1)
    axis = _measure_box(records.floats, start, stop, tree, node)
    if node < leaves:
        middle = WIDTH * _outer_block(2 * node + 1, leaves, 0)
        _split_at(records, axis, start, middle, min(stop, count))
        return
    for slot in range(start, stop):
        for axis in range(3):
            tree.points[start >> 4, axis, slot - start] = records.floats[slot, axis]
        if slot < count:
            tree.rows[slot] = records.integers[slot, 3]


@inline
def _outer_block(node: int, leaves: int, side: int) -> int:
    """The first (side 0) or last (side 1) block under a node."""
    while node < leaves:
        node = 2 * node + side
    return leaf_block(node, leaves)


@inline
def _measure_box(floats: np.ndarray, start: int, stop: int, tree: KDTree, node: int) -> int:
    """Store the bounding box of some records, four at a time, and return its longest axis."""
    low, high = minimum(load(floats, start), np.inf), maximum(load(floats, start), -np.inf)
    for row in range(start + 4, stop, 4):
        low, high = minimum(load(floats, row), low), maximum(load(floats, row), high)
    longest, length = 0, -1.0
    for axis in range(3):
        on_axis = (lane_numbers() & 3) == axis
        lowest = lane_min(select(on_axis, low, np.inf))
        highest = lane_max(select(on_axis, high, -np.inf))
        tree.boxes[node, axis], tree.boxes[node, 3 + axis] = lowest, highest
        longest = select(highest - lowest > length, axis, longest)
        length = maximum(highest - lowest, length)
    return longest


@inline
def _split_at(records: _Records, axis: int, start: int, middle: int, stop: int) -> None:
    """Quickselect: afterwards no record before `middle` lies beyond one from `middle` on."""
    keys, random = records.floats, start + stop
    while start < middle < stop:
        # The median of three random keys: no order of the input is slow.
        random = random * 6364136223846793005 + 1442695040888963407
        a = keys[start + (((random >> 46) & 0xFFFF) * (stop - start) >> 16), axis]
        b = keys[start + (((random >> 30) & 0xFFFF) * (stop - start) >> 16), axis]
        c = keys[start + (((random >> 14) & 0xFFFF) * (stop - start) >> 16), axis]
        pivot = maximum(minimum(a, b), minimum(maximum(a, b), c))
        cut = _partition(records, axis, start, stop, pivot, False)
        if cut == start:  # the pivot is the least key: set all its equals aside at once
            start = _partition(records, axis, start, stop, pivot, True)
        elif cut <= middle:
            start = cut
        else:
            stop = cut


@inline
def _partition(
    records: _Records, axis: int, start: int, stop: int, pivot: float, or_equal: bool
) -> int:
    """Move the records below the pivot to the front, with no branch to mispredict."""
    halves, cut = records.halves, np.uint64(start)
    for row in range(np.uint64(start), np.uint64(stop)):
        key = records.floats[row, np.uint64(axis)]
        first, second = halves[row, 0], halves[row, 1]
        halves[row, 0], halves[row, 1] = halves[cut, 0], halves[cut, 1]
        halves[cut, 0], halves[cut, 1] = first, second
        cut += np.uint64(key <= pivot if or_equal else key < pivot)
    return np.int64(cut)  # type: ignore[return-value]
