"""The walk through a KD-tree that every search shares. Sixteen nearby queries walk together:

    block, walk = next_leaf(tree, queries, bounds, START)
    while block >= 0:
        ...  # compare the queries with each point of the block, and tighten the bounds
        block, walk = next_leaf(tree, queries, bounds, walk)

One box test then serves sixteen queries, and so does each mispredicted branch.
"""

import numpy as np

from icpreg.geometry.algebra import Vector
from icpreg.jit.bits import set_bits, trailing_zeros
from icpreg.jit.compile import inline
from icpreg.jit.lane_memory import broadcast
from icpreg.jit.lanes import Lanes, lane_bits, maximum, minimum
from icpreg.search.kdtree import KDTree, leaf_block

# The node last visited, and a bit for each of its ancestors whose sibling is still to visit.
Walk = tuple[int, int]
START = (0, 1)


@inline
def next_leaf(tree: KDTree, queries: Vector, bounds: Lanes, walk: Walk) -> tuple[int, Walk]:
    """The next block that may hold a point within a query's squared bound; -1 at the end."""
    leaves = tree.points.shape[0]
    node, pending = walk
    while pending:
        climb = trailing_zeros(pending)
        node, pending = (node >> climb) ^ 1, (pending >> climb) ^ 1
        wanted = lane_bits(_box_distance(tree.boxes, node, queries) < bounds)
        while wanted and node < leaves:
            left = _box_distance(tree.boxes, 2 * node, queries)
            right = _box_distance(tree.boxes, 2 * node + 1, queries)
            wants_left, wants_right = lane_bits(left < bounds), lane_bits(right < bounds)
            wanted = wants_left | wants_right
            prefer_right = 2 * set_bits(lane_bits(right < left) & wanted) > set_bits(wanted)
            node = 2 * node + prefer_right
            pending = 2 * pending + ((wants_left != 0) & (wants_right != 0))
        if wanted:
            return leaf_block(node, leaves), (node, pending)
    return -1, (node, pending)


@inline
def _box_distance(boxes: np.ndarray, node: int, point: Vector) -> Lanes:
    """The squared distance to a node's box; NaN for a NaN point."""
    x, y, z = point
    x = x - minimum(maximum(x, broadcast(boxes, (node, 0))), broadcast(boxes, (node, 3)))
    y = y - minimum(maximum(y, broadcast(boxes, (node, 1))), broadcast(boxes, (node, 4)))
    z = z - minimum(maximum(z, broadcast(boxes, (node, 2))), broadcast(boxes, (node, 5)))
    return x * x + y * y + z * z
