"""The kernels of the local map: a hash table of cubic cells, each a block of up to 16 points."""

from typing import NamedTuple

import numpy as np

from icpreg.cloud.normals import LocalShape, add_neighbour, fit_plane
from icpreg.cloud.thinning import find_entry, voxel_key
from icpreg.geometry.algebra import Vector, dot, subtract
from icpreg.jit.bits import trailing_zeros
from icpreg.jit.compile import inline, kernel
from icpreg.jit.lanes import (
    WIDTH,
    any_lane,
    floor,
    lane_bits,
    lane_min,
    load,
    maximum,
    minimum,
    store,
)
from icpreg.jit.scratch import scratch
from icpreg.jit.threads import first_chunk, next_chunk
from icpreg.search.blocks import (
    NO_SLOT,
    blocks_of,
    broadcast_point,
    load_block,
    moved,
    squared_distance,
    store_block,
)
from icpreg.search.nearest import Matches

# As a share of a cell's side: a plane through a cell then nearly fills its block.
_SPACING = 0.24


class Cells(NamedTuple):
    points: np.ndarray  # (capacity, 3, 16), padded with NaN
    counts: np.ndarray  # (capacity,)
    keys: np.ndarray  # (capacity,)
    table: np.ndarray  # see `find_entry`
    side: float


@kernel
def insert_points(
    cells: Cells, used: int, points: np.ndarray, pose: np.ndarray, changed: np.ndarray
) -> int:
    """Add the points that are not close to one in their cell. Returns the number of cells used."""
    for row in range(points.shape[0]):
        point = moved(pose, (points[row, 0], points[row, 1], points[row, 2]))
        key = voxel_key(*_cell_of(point, 0.0, cells.side))
        entry = find_entry(cells.table, cells.keys, key)
        if cells.table[entry] == 0:
            cells.keys[used], cells.counts[used] = key, 0
            store_block(cells.points, used, (np.nan, np.nan, np.nan))
            used += 1
            cells.table[entry] = used
        cell = cells.table[entry] - 1
        lane, distances = (
            cells.counts[cell],
            squared_distance(load_block(cells.points, cell), point),
        )
        if lane < WIDTH and not any_lane(distances < (_SPACING * cells.side) ** 2):
            for axis in range(3):
                cells.points[cell, axis, lane] = point[axis]
            cells.counts[cell] += 1
            changed[cell] = True
    return used


@kernel
def index_cells(cells: Cells, used: int) -> None:
    """Fill an empty table."""
    for cell in range(used):
        cells.table[find_entry(cells.table, cells.keys, cells.keys[cell])] = cell + 1


@kernel
def fit_cell_planes(work: np.ndarray, cells: Cells, chosen: np.ndarray, shape: LocalShape) -> None:
    """For each point of the chosen cells, a plane through the points within a cell's side."""
    chunk = first_chunk(work)
    while chunk >= 0:
        for number in blocks_of(chunk, chosen):
            cell = chosen[number]
            points, sums = load_block(cells.points, cell), scratch(10, np.float32)
            x, y, z = _cell_of(_point_in(cells, cell, 0), 0.0, cells.side)
            for around in range(27):
                other = _find(
                    cells, x + around // 9 - 1, y + around // 3 % 3 - 1, z + around % 3 - 1
                )
                for lane in range(cells.counts[other] if other >= 0 else 0):
                    offset = subtract(broadcast_point(cells.points, other, lane), points)
                    add_neighbour(sums, offset, dot(offset, offset) < cells.side**2)
            normal, thickness, flatness = fit_plane(sums)
            store_block(shape.normals, cell, normal)
            store(shape.radii, cell, cells.side)
            store(shape.thickness, cell, thickness)
            # Any three points lie in a plane.
            store(shape.flatness, cell, flatness * minimum(maximum(load(sums, 0) - 3, 0.01) / 6, 1))
        chunk = next_chunk(work)


@kernel
def match_cells(
    work: np.ndarray,
    cells: Cells,
    queries: np.ndarray,
    pose: np.ndarray,
    squared_gate: float,
    matches: Matches,
) -> None:
    """The exact nearest point within the gate. The last match bounds the cells to look in."""
    chunk = first_chunk(work)
    while chunk >= 0:
        for block in blocks_of(chunk, queries):
            for lane in range(WIDTH):
                point = moved(
                    pose,
                    (queries[block, 0, lane], queries[block, 1, lane], queries[block, 2, lane]),
                )
                slot, best = NO_SLOT, squared_gate
                if point[0] == point[0]:  # not padding
                    slot, best = _nearest(
                        cells, point, matches.slots[block, lane] >> 4, squared_gate
                    )
                matches.slots[block, lane], matches.squared_distances[block, lane] = slot, best
        chunk = next_chunk(work)


@inline
def _nearest(cells: Cells, point: Vector, first: int, best: float) -> tuple[int, float]:
    if first < 0:
        first = _find(cells, *_cell_of(point, 0.0, cells.side))
    slot, best = _improved(cells, first, point, NO_SLOT, best)
    reach = np.sqrt(best)
    low, high = _cell_of(point, -reach, cells.side), _cell_of(point, reach, cells.side)
    for x in range(low[0], high[0] + 1):
        for y in range(low[1], high[1] + 1):
            across = _gap(point[0], x, cells.side) + _gap(point[1], y, cells.side)
            for z in range(low[2], high[2] + 1):
                if across + _gap(point[2], z, cells.side) < best:
                    cell = _find(cells, x, y, z)
                    if cell != first:
                        slot, best = _improved(cells, cell, point, slot, best)
    return slot, best


@inline
def _improved(cells: Cells, cell: int, point: Vector, slot: int, best: float) -> tuple[int, float]:
    if cell >= 0:
        distances = minimum(squared_distance(load_block(cells.points, cell), point), np.inf)
        least = lane_min(distances)
        if least < best:
            return WIDTH * cell + trailing_zeros(lane_bits(distances == least)), np.float64(least)
    return slot, best


@inline
def _gap(coordinate: float, index: int, side: float) -> float:
    """The squared distance to a cell along one axis."""
    return maximum(abs(coordinate - (index + 0.5) * side) - 0.5 * side, 0.0) ** 2


@inline
def _cell_of(point: Vector, shift: float, side: float) -> tuple[int, int, int]:
    per_unit = 1 / side
    x, y, z = (
        (point[0] + shift) * per_unit,
        (point[1] + shift) * per_unit,
        (point[2] + shift) * per_unit,
    )
    return int(floor(x)), int(floor(y)), int(floor(z))


@inline
def _find(cells: Cells, x: int, y: int, z: int) -> int:
    """A cell's block; -1 where it is empty."""
    return cells.table[find_entry(cells.table, cells.keys, voxel_key(x, y, z))] - 1


@inline
def _point_in(cells: Cells, cell: int, lane: int) -> Vector:
    points = cells.points
    return (
        np.float64(points[cell, 0, lane]),
        np.float64(points[cell, 1, lane]),
        np.float64(points[cell, 2, lane]),
    )
