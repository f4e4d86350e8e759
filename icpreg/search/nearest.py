"""The exact nearest neighbour of each of a set of points that moves a little between searches.

Matches are reused in two ways. The last match bounds the next search. And once a block moves
slowly, one search lists every point that could become a nearest neighbour while the block stays
within a margin; until it leaves the margin, the list stands in for the tree.
"""

from typing import NamedTuple

import numpy as np

from icpreg.geometry.algebra import Vector
from icpreg.jit.compile import Repeated, compiled, inline
from icpreg.jit.lane_memory import load, store
from icpreg.jit.lane_type import WIDTH
from icpreg.jit.lanes import Lanes, any_lane, lane_max, maximum, minimum, select, sqrt
from icpreg.jit.threads import Work, first_chunk, next_chunk, run_chunks
from icpreg.search.blocks import (
    NO_SLOT,
    aligned_empty,
    blocks_of,
    broadcast_point,
    chunk_count,
    gather_points,
    load_block,
    moved,
    squared_distance,
    store_block,
)
from icpreg.search.kdtree import KDTree
from icpreg.search.walk import START, next_leaf

# A longer list is hardly quicker than the tree.
_LIST_LENGTH = 64
# A list should outlast this many moves like the last, which only get shorter as ICP converges.
_MOVES_IN_MARGIN = 5.0
# The widest margin, as a share of a leaf's diagonal, whose list usually fits.
_WIDEST_MARGIN = 0.08
# Squared distances stay finite in float32.
_FARTHEST = 1e18
_NO_POSE = np.full((4, 4), np.nan)


class Matches(NamedTuple):
    slots: np.ndarray  # (blocks, 16): the slot of each query's neighbour, or NO_SLOT
    squared_distances: np.ndarray  # (blocks, 16): the squared gate where there is no neighbour
    points: np.ndarray  # (blocks, 3, 16): the neighbours; anything where there is none

    @classmethod
    def none(cls, queries: np.ndarray) -> "Matches":
        rows = (len(queries), WIDTH)
        matches = cls(
            aligned_empty(rows, np.int32), aligned_empty(rows), aligned_empty(queries.shape)
        )
        matches.slots.fill(NO_SLOT)
        matches.points.fill(0)
        return matches


class _Shortlists(NamedTuple):
    slots: np.ndarray  # (blocks, _LIST_LENGTH)
    lengths: np.ndarray  # (blocks,)
    margins: np.ndarray  # (blocks,): how far a query may move from its anchor; -1 with no list
    anchors: np.ndarray  # (blocks, 3, 16): where the queries were when the list was made


class TreeMatcher:
    """Matches blocks of queries to a tree's points within a gate, again and again."""

    def __init__(self, tree: KDTree, queries: np.ndarray, gate: float, threads: int) -> None:
        self._tree, self._queries, self._threads = tree, queries, threads
        self._squared_gate = min(gate, _FARTHEST) ** 2
        self._matches = Matches.none(queries)
        self._lists = _Shortlists(
            np.empty((len(queries), _LIST_LENGTH), np.int32),
            np.empty(len(queries), np.int32),
            np.full(len(queries), -1.0),
            aligned_empty(queries.shape),
        )
        self._last_pose, self._match = _NO_POSE, Repeated(_match)

    def __call__(self, pose: np.ndarray) -> Matches:
        """The matches of the queries moved by `pose`. They are overwritten by the next call."""
        pose = np.array(pose, np.float64, order="C")
        run_chunks(
            self._match,
            chunk_count(self._queries),
            self._threads,
            self._tree,
            self._queries,
            pose,
            self._last_pose,
            self._squared_gate,
            self._lists,
            self._matches,
        )
        self._last_pose = pose
        return self._matches


@compiled
def _match(
    work: Work,
    tree: KDTree,
    queries: np.ndarray,
    pose: np.ndarray,
    last_pose: np.ndarray,
    squared_gate: float,
    lists: _Shortlists,
    matches: Matches,
) -> None:
    chunk = first_chunk(work)
    while chunk >= 0:
        for block in blocks_of(chunk, queries):
            original = load_block(queries, block)
            points = moved(pose, original)
            last_slots = load(matches.slots, block)
            best = squared_distance(points, load_block(matches.points, block))
            kept = (last_slots >= 0) & (best < squared_gate)
            slots, best = select(kept, last_slots, NO_SLOT), select(kept, best, squared_gate)
            if not _list_holds(lists, block, points):
                margin = _MOVES_IN_MARGIN * _longest_move(points, moved(last_pose, original))
                _make_list(tree, points, best, margin, lists, block)
            if lists.margins[block] >= 0:
                slots, best = _search_list(tree, lists, block, points, slots, best)
            else:
                slots, best = _search_tree(tree, points, slots, best)
            store(matches.squared_distances, block, best)
            if any_lane(slots != last_slots):
                store(matches.slots, block, slots)
                store_block(matches.points, block, gather_points(tree.points, maximum(slots, 0)))
        chunk = next_chunk(work)


@inline
def _search_tree(tree: KDTree, points: Vector, slots: Lanes, best: Lanes) -> tuple[Lanes, Lanes]:
    leaf, walk = next_leaf(tree, points, best, START)
    while leaf >= 0:
        for lane in range(WIDTH):
            distance = squared_distance(points, broadcast_point(tree.points, leaf, lane))
            slots, best = (
                select(distance < best, WIDTH * leaf + lane, slots),
                minimum(distance, best),
            )
        leaf, walk = next_leaf(tree, points, best, walk)
    return slots, best


@inline
def _search_list(
    tree: KDTree, lists: _Shortlists, block: int, points: Vector, slots: Lanes, best: Lanes
) -> tuple[Lanes, Lanes]:
    for entry in range(lists.lengths[block]):
        slot = lists.slots[block, entry]
        distance = squared_distance(points, broadcast_point(tree.points, slot >> 4, slot & 15))
        slots, best = select(distance < best, slot, slots), minimum(distance, best)
    return slots, best


@inline
def _list_holds(lists: _Shortlists, block: int, points: Vector) -> bool:
    margin = lists.margins[block]
    moves = squared_distance(points, load_block(lists.anchors, block))
    return margin >= 0 and not any_lane(moves > margin * margin)


@inline
def _longest_move(points: Vector, before: Vector) -> float:
    """Infinite where `before` is unknown."""
    longest = lane_max(maximum(squared_distance(points, before), -1.0))
    return sqrt(longest) if longest >= 0 else np.inf


@inline
def _make_list(
    tree: KDTree, points: Vector, best: Lanes, margin: float, lists: _Shortlists, block: int
) -> None:
    """After a move of m, a query's nearest point is one that is now within 2m of the nearest."""
    lists.margins[block] = -1.0
    if not margin < _WIDEST_MARGIN * tree.leaf_size:
        return
    reach = sqrt(best) * 1.000001 + 2 * margin  # the factor covers float32 rounding
    reach *= reach
    length = 0
    leaf, walk = next_leaf(tree, points, reach, START)
    while leaf >= 0:
        for lane in range(WIDTH):
            lists.slots[block, minimum(length, _LIST_LENGTH - 1)] = WIDTH * leaf + lane
            distance = squared_distance(points, broadcast_point(tree.points, leaf, lane))
            length += any_lane(distance < reach)
        if length >= _LIST_LENGTH:
            return
        leaf, walk = next_leaf(tree, points, reach, walk)
    lists.lengths[block], lists.margins[block] = length, margin
    store_block(lists.anchors, block, points)
