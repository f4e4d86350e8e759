"""The local map's storage: a hash table of cubic cells, each a block of up to 16 points."""

from typing import NamedTuple

import numpy as np

from icpreg.cloud.normals import LocalShape, add_neighbour, fit_plane
from icpreg.cloud.thinning import find_entry, voxel_key
from icpreg.geometry.algebra import Vector, dot, subtract
from icpreg.jit.bits import trailing_zeros
from icpreg.jit.compile import compiled, inline
from icpreg.jit.lane_memory import load, store
from icpreg.jit.lane_type import WIDTH
from icpreg.jit.lanes import (
    any_lane,
    floor,
    lane_bits,
    lane_min,
    lane_numbers,
    maximum,
    minimum,
    select,
    sqrt,
)
from icpreg.jit.scratch import scratch
from icpreg.jit.threads import Work, first_chunk, next_chunk
from icpreg.odometry.maps import limits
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


class Cells(NamedTuple):
    points: np.ndarray  # (capacity, 3, 16), padded with NaN
    counts: np.ndarray  # (capacity,)
    keys: np.ndarray  # (capacity,)
    weights: np.ndarray  # (capacity, 16): up to 1, by how long each point has stood
    table: np.ndarray  # see `find_entry`
    side: float


class Searches(NamedTuple):
    """What each query's last search found. It stands while the query stays close by."""

    anchors: np.ndarray  # (blocks, 3, 16): where the query was
    slots: np.ndarray  # (blocks, 16): its nearest point, which may be just beyond the gate
    clearances: np.ndarray  # (blocks, 16): no other point is nearer than this to the anchor


_Found = tuple[int, float, float]  # a slot, its squared distance, and that of the runner-up


@compiled
def insert_points(
    cells: Cells,
    used: int,
    points: np.ndarray,
    weights: np.ndarray,
    pose: np.ndarray,
    changed: np.ndarray,
) -> int:
    """Add the points that are not close to one in their cell. Returns the number of cells used."""
    for row in range(points.shape[0]):
        point = moved(pose, (points[row, 0], points[row, 1], points[row, 2]))
        key = voxel_key(*_cell_of(point, 0.0, cells.side))
        entry = find_entry(cells.table, cells.keys, key)
        if cells.table[entry] == 0:
            cells.keys[used], cells.counts[used] = key, 0
            store_block(cells.points, used, (np.nan, np.nan, np.nan))
            store(cells.weights, used, 0.0)
            used += 1
            cells.table[entry] = used
        cell = cells.table[entry] - 1
        lane = cells.counts[cell]
        distances = squared_distance(load_block(cells.points, cell), point)
        if lane < WIDTH and not any_lane(distances < (limits.CELL_SPACING * cells.side) ** 2):
            for axis in range(3):
                cells.points[cell, axis, lane] = point[axis]
            cells.weights[cell, lane] = weights[row]
            cells.counts[cell] += 1
            changed[cell] = True
    return used


@compiled
def index_cells(cells: Cells, used: int) -> None:
    """Fill an empty table."""
    for cell in range(used):
        cells.table[find_entry(cells.table, cells.keys, cells.keys[cell])] = cell + 1


@compiled
def fit_cell_planes(
    work: Work, cells: Cells, chosen: np.ndarray, sensor: Vector, is_2d: bool, shape: LocalShape
) -> None:
    """For each point of the chosen cells, a plane through the points within a cell's side."""
    chunk = first_chunk(work)
    while chunk >= 0:
        for number in blocks_of(chunk, chosen):
            cell = chosen[number]
            points, sums = load_block(cells.points, cell), scratch(10, np.float32)
            x, y, z = _cell_of(_point_in(cells.points, cell, 0), 0.0, cells.side)
            for around in range(27):
                other = _find(
                    cells, x + around // 9 - 1, y + around // 3 % 3 - 1, z + around % 3 - 1
                )
                for lane in range(cells.counts[other] if other >= 0 else 0):
                    offset = subtract(broadcast_point(cells.points, other, lane), points)
                    add_neighbour(sums, offset, dot(offset, offset) < cells.side**2)
            if is_2d:
                _raise_wall(sums)
            normal, thickness, flatness = fit_plane(sums)
            store_block(shape.normals, cell, normal)
            store(shape.radii, cell, cells.side)
            store(shape.thickness, cell, thickness)
            # A ring that bends round a corner lies in a plane through the sensor, which is false.
            ray = subtract(points, sensor)
            facing = dot(normal, ray) * dot(normal, ray)
            flatness *= facing / (facing + limits.EDGE_ON**2 * dot(ray, ray) + 1e-30)
            # Any three points lie in a plane, so it takes nine for one to count in full.
            store(shape.flatness, cell, flatness * minimum(maximum(load(sums, 0) - 3, 0.01) / 6, 1))
        chunk = next_chunk(work)


@inline
def _raise_wall(sums: np.ndarray) -> None:
    """Give 2-D points as much height as length, so that their line becomes an upright plane."""
    x, y, count = load(sums, 1), load(sums, 2), maximum(load(sums, 0), 1)
    store(sums, 9, load(sums, 9) + load(sums, 4) + load(sums, 7) - (x * x + y * y) / count)


@compiled
def match_cells(
    work: Work,
    cells: Cells,
    queries: np.ndarray,
    pose: np.ndarray,
    gate: float,
    searches: Searches,
    matches: Matches,
) -> None:
    """The exact nearest point within the gate."""
    chunk = first_chunk(work)
    while chunk >= 0:
        for block in blocks_of(chunk, queries):
            points = moved(pose, load_block(queries, block))
            move = sqrt(squared_distance(points, load_block(searches.anchors, block)))
            distance = sqrt(squared_distance(points, load_block(matches.points, block)))
            # No other point can have come nearer than the match, or within the gate.
            settled = minimum(distance, gate) + move < load(searches.clearances, block)
            unsettled = lane_bits(~settled & (points[0] == points[0]))
            while unsettled:
                lane = trailing_zeros(unsettled)
                point = moved(pose, _point_in(queries, block, lane))
                last = subtract(point, _point_in(matches.points, block, lane))
                bound = minimum(np.sqrt(dot(last, last)), gate)
                _search(cells, point, bound, searches, matches, block, lane)
                unsettled &= unsettled - 1
            squared = squared_distance(points, load_block(matches.points, block))
            store(
                matches.slots,
                block,
                select(squared < gate**2, load(searches.slots, block), NO_SLOT),
            )
            store(matches.squared_distances, block, minimum(squared, gate**2))
        chunk = next_chunk(work)


@inline
def _search(
    cells: Cells,
    point: Vector,
    bound: float,
    searches: Searches,
    matches: Matches,
    block: int,
    lane: int,
) -> None:
    """Find one point's nearest neighbour within a bound, and how far off all the others are."""
    side, margin = cells.side, limits.SEARCH_MARGIN * cells.side
    home = _cell_of(point, 0.0, side)
    found = _improved(cells, _find(cells, *home), point, (NO_SLOT, (bound + margin) ** 2, np.inf))
    reach = min(np.sqrt(found[1]), bound) + margin
    low, high = _cell_of(point, -reach, side), _cell_of(point, reach, side)
    for x in range(low[0], high[0] + 1):
        for y in range(low[1], high[1] + 1):
            across = _gap(point[0], x, side) + _gap(point[1], y, side)
            for z in range(low[2], high[2] + 1):
                if across + _gap(point[2], z, side) < reach * reach and (x, y, z) != home:
                    found = _improved(cells, _find(cells, x, y, z), point, found)
                    reach = min(np.sqrt(found[1]) + margin, reach)
    slot, _, second = found
    searches.slots[block, lane] = slot
    searches.clearances[block, lane] = min(np.sqrt(second), reach)
    for axis in range(3):
        searches.anchors[block, axis, lane] = point[axis]
        matches.points[block, axis, lane] = (
            cells.points[slot >> 4, axis, slot & 15] if slot >= 0 else np.inf
        )


@inline
def _improved(cells: Cells, cell: int, point: Vector, found: _Found) -> _Found:
    if cell < 0:
        return found
    slot, best, second = found
    distances = minimum(squared_distance(load_block(cells.points, cell), point), np.inf)
    least = lane_min(distances)
    lane = trailing_zeros(lane_bits(distances == least))
    runner_up = lane_min(select(lane_numbers() == lane, np.inf, distances))
    second = minimum(minimum(second, runner_up), maximum(best, least))
    return select(least < best, WIDTH * cell + lane, slot), minimum(best, least), second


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
def _point_in(blocks: np.ndarray, block: int, lane: int) -> Vector:
    x, y, z = blocks[block, 0, lane], blocks[block, 1, lane], blocks[block, 2, lane]
    return np.float64(x), np.float64(y), np.float64(z)
