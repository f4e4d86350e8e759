"""The weight of a map point grows while it stands, and falls when the sensor sees through it."""

import numpy as np

from icpreg.cloud.normals import LocalShape
from icpreg.jit.bits import leading_zeros
from icpreg.jit.compile import compiled, inline
from icpreg.jit.lane_memory import load, store
from icpreg.jit.lanes import lane_bits, minimum, select
from icpreg.jit.threads import Work, first_chunk, next_chunk
from icpreg.odometry.maps import limits
from icpreg.odometry.maps.cells import Cells
from icpreg.odometry.maps.view import View, sees_through
from icpreg.search.blocks import blocks_of, load_block, moved, rotated


@compiled
def age_cells(
    work: Work,
    cells: Cells,
    counts: np.ndarray,
    shape: LocalShape,
    view: View,
    T_sensor_map: np.ndarray,
) -> None:
    """`counts` are those of the cells in use."""
    chunk = first_chunk(work)
    while chunk >= 0:
        for cell in blocks_of(chunk, counts):
            points = moved(T_sensor_map, load_block(cells.points, cell))
            normals = rotated(T_sensor_map, load_block(shape.normals, cell))
            through, weights = sees_through(view, points, normals), load(cells.weights, cell)
            weights = select(
                through, weights - limits.SEEN_THROUGH, minimum(weights + limits.NEW_WEIGHT, 1)
            )
            store(cells.weights, cell, weights)
            spent = lane_bits(through & (weights <= 0))
            while spent:
                lane = 63 - leading_zeros(spent)
                _remove(cells, shape, cell, lane)
                spent -= 1 << lane
        chunk = next_chunk(work)


@inline
def _remove(cells: Cells, shape: LocalShape, cell: int, lane: int) -> None:
    """The cell's last point moves into the gap."""
    cells.counts[cell] -= 1
    last = cells.counts[cell]
    for axis in range(3):
        cells.points[cell, axis, lane] = cells.points[cell, axis, last]
        shape.normals[cell, axis, lane] = shape.normals[cell, axis, last]
        cells.points[cell, axis, last] = np.nan
    cells.weights[cell, lane] = cells.weights[cell, last]
    shape.thickness[cell, lane] = shape.thickness[cell, last]
    shape.flatness[cell, lane] = shape.flatness[cell, last]
