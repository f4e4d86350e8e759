"""Points in blocks of sixteen, stored as an x row, a y row and a z row.

A block array has the shape (blocks, 3, 16). It is float32, relative to a nearby float64 origin, and
padded with NaN, which no comparison accepts. A point's *slot* is `16 * block + lane`.
"""

import math
from ctypes import addressof, c_char

import numpy as np

from icpreg.geometry.algebra import Vector
from icpreg.jit.compile import compiled, inline
from icpreg.jit.lane_memory import broadcast, gather, load, store
from icpreg.jit.lane_type import WIDTH
from icpreg.jit.lanes import Lanes

NO_SLOT = -1
# Blocks in one piece of work for a thread: about 10 µs of searching.
CHUNK = 8
_CACHE_LINE = 64


def aligned_empty(shape: tuple[int, ...], dtype: type = np.float32) -> np.ndarray:
    """An array of 4-byte numbers whose rows of sixteen each fill one cache line."""
    spare = np.empty(4 * math.prod(shape) + _CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, spare, -addressof(c_char.from_buffer(spare)) % _CACHE_LINE)  # type: ignore[arg-type]


def block_count(points: int) -> int:
    return -(-points // WIDTH)


def chunk_count(blocks: np.ndarray) -> int:
    return -(-len(blocks) // CHUNK)


def to_blocks(rows: np.ndarray) -> np.ndarray:
    """(n, k) rows as (blocks, k, 16)."""
    blocks = aligned_empty((block_count(len(rows)), rows.shape[1], WIDTH))
    whole, rest = divmod(len(rows), WIDTH)
    blocks[:whole] = rows[: whole * WIDTH].reshape(whole, WIDTH, rows.shape[1]).swapaxes(1, 2)
    if rest:
        blocks[whole, :, :rest], blocks[whole, :, rest:] = rows[-rest:].T, np.nan
    return blocks


def to_rows(blocks: np.ndarray, count: int) -> np.ndarray:
    """(blocks, k, 16) as (count, k) rows, in slot order."""
    return blocks.swapaxes(1, 2).reshape(-1, blocks.shape[1])[:count]


def rows_at(blocks: np.ndarray, slots: np.ndarray) -> np.ndarray:
    """The points in some slots, as (n, 3) float64."""
    rows = np.empty((len(slots), 3))
    _copy_rows(blocks, np.array(slots, np.int64), rows)
    return rows


@compiled
def _copy_rows(blocks: np.ndarray, slots: np.ndarray, rows: np.ndarray) -> None:
    for row in range(rows.shape[0]):
        for axis in range(3):
            rows[row, axis] = blocks[slots[row] >> 4, axis, slots[row] & 15]


@inline
def blocks_of(chunk: int, blocks: np.ndarray) -> range:
    return range(chunk * CHUNK, min((chunk + 1) * CHUNK, blocks.shape[0]))


@inline
def load_block(blocks: np.ndarray, block: int) -> Vector:
    return load(blocks, (block, 0)), load(blocks, (block, 1)), load(blocks, (block, 2))


@inline
def store_block(blocks: np.ndarray, block: int, vector: Vector) -> None:
    store(blocks, (block, 0), vector[0])
    store(blocks, (block, 1), vector[1])
    store(blocks, (block, 2), vector[2])


@inline
def broadcast_point(blocks: np.ndarray, block: int, lane: int) -> Vector:
    """One point in every lane."""
    x = broadcast(blocks, (block, 0, lane))
    return x, broadcast(blocks, (block, 1, lane)), broadcast(blocks, (block, 2, lane))


@inline
def gather_points(blocks: np.ndarray, slots: Lanes) -> Vector:
    """The point in each lane's slot."""
    x = (slots >> 4) * (3 * WIDTH) + (slots & (WIDTH - 1))
    return gather(blocks, x), gather(blocks, x + WIDTH), gather(blocks, x + 2 * WIDTH)


@inline
def squared_distance(a: Vector, b: Vector) -> Lanes:
    x, y, z = a[0] - b[0], a[1] - b[1], a[2] - b[2]
    return x * x + y * y + z * z


@inline
def rotated(pose: np.ndarray, v: Vector) -> Vector:
    x = v[0] * pose[0, 0] + v[1] * pose[0, 1] + v[2] * pose[0, 2]
    y = v[0] * pose[1, 0] + v[1] * pose[1, 1] + v[2] * pose[1, 2]
    z = v[0] * pose[2, 0] + v[1] * pose[2, 1] + v[2] * pose[2, 2]
    return x, y, z


@inline
def moved(pose: np.ndarray, point: Vector) -> Vector:
    x, y, z = rotated(pose, point)
    return x + pose[0, 3], y + pose[1, 3], z + pose[2, 3]
