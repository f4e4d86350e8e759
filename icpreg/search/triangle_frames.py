"""Boxes that are turned to fit what they hold, for a tree of long thin triangles.

A slanting sliver fills almost none of its upright box, so thousands of such boxes hold any one
point. A box along the slivers is as thin as they are (Gottschalk, Lin and Manocha 1996).
"""

import numpy as np

from icpreg.geometry.algebra import Vector, dot
from icpreg.jit.compile import inline
from icpreg.jit.lane_memory import load
from icpreg.jit.lane_type import WIDTH
from icpreg.search.blocks import aligned_empty

ROUNDING = 2.0**-21  # several times float32's relative error
AXES = 6  # the row at which a box's three axes start, after its lowest and highest values on them
_ROWS = AXES + 9
_BLOCK = 2048  # boxes that are fitted at a time
_CORNERS = np.indices((2, 2, 2)).reshape(3, -1).T.astype(bool)


def no_frames() -> np.ndarray:
    return np.empty((0, _ROWS, WIDTH), np.float32)


def frames_of(triangles: np.ndarray, children: np.ndarray, used: np.ndarray) -> np.ndarray:
    """(nodes, 15, 16): the turned box of each child of each node. `used` marks those that exist."""
    blocks = range(0, len(triangles), _BLOCK)
    of_leaves = np.concatenate([_fitted(_leaf_corners(triangles[at:][:_BLOCK])) for at in blocks])
    # An absent child repeats the first, so that it adds nothing to its parent's box.
    children = np.where(used, children, children[:, :1])
    boxes = np.concatenate([np.empty((len(children), _ROWS), np.float32), of_leaves[::-1]])
    done = 0
    while done < len(children):  # a level at a time; children come before their parents
        waiting = np.flatnonzero(children[done:].max(axis=1) >= done)
        end = done + min(waiting[0] if len(waiting) else len(children) - done, _BLOCK)
        boxes[done:end] = _fitted(_box_corners(boxes[children[done:end]]))
        done = end
    frames = aligned_empty((len(children), _ROWS, WIDTH))
    frames[...] = boxes[children].swapaxes(1, 2)
    return frames


def _leaf_corners(triangles: np.ndarray) -> np.ndarray:
    first = triangles[:, :3]
    return np.concatenate([first, first + triangles[:, 3:6], first + triangles[:, 6:]], axis=2)


def _box_corners(boxes: np.ndarray) -> np.ndarray:
    """From (n, 16, 15) to (n, 3, 128)."""
    along = np.where(_CORNERS, boxes[:, :, None, 3:AXES], boxes[:, :, None, :3])
    corners = along.astype(np.float64) @ boxes[:, :, AXES:].reshape(-1, WIDTH, 3, 3)
    return corners.reshape(len(boxes), -1, 3).swapaxes(1, 2)


def _fitted(corners: np.ndarray) -> np.ndarray:
    """(n, 15) boxes along the principal axes of (n, 3, k) corners, rounded outwards."""
    offsets = corners - corners.mean(axis=2, keepdims=True)
    axes = np.linalg.eigh(offsets @ offsets.swapaxes(1, 2))[1].swapaxes(1, 2).astype(np.float32)
    along = axes @ corners
    margin = ROUNDING * np.abs(along).max(axis=(1, 2))[:, None]
    low, high = along.min(axis=2) - margin, along.max(axis=2) + margin
    return np.hstack([low, high, axes.reshape(-1, 9)]).astype(np.float32)


@inline
def lanes_at(array: np.ndarray, block: int, row: int) -> Vector:
    return load(array, (block, row)), load(array, (block, row + 1)), load(array, (block, row + 2))


@inline
def vector_at(array: np.ndarray, block: int, row: int, lane: int) -> Vector:
    return array[block, row, lane], array[block, row + 1, lane], array[block, row + 2, lane]


@inline
def in_frames(frames: np.ndarray, node: int, vector: Vector) -> Vector:
    """A vector along the axes of each turned box of a node."""
    x, y = dot(lanes_at(frames, node, AXES), vector), dot(lanes_at(frames, node, AXES + 3), vector)
    return x, y, dot(lanes_at(frames, node, AXES + 6), vector)
