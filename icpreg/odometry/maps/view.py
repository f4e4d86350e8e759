"""What one scan saw in each direction, and so which places it saw to be empty."""

from typing import NamedTuple

import numpy as np

from icpreg.geometry.algebra import Vector, dot, subtract, vector_in
from icpreg.jit.compile import compiled, inline
from icpreg.jit.lane_memory import gather
from icpreg.jit.lanes import Lanes, any_lane, convert, floor, maximum, minimum, select, sqrt
from icpreg.odometry.maps import limits


class View(NamedTuple):
    """An image of the whole sphere, as an unfolded octahedron, so any mounting suits it."""

    returns: np.ndarray  # (pixels, 4): x, y, z and range of the nearest in a pixel or next to it
    side: int  # in pixels, without the border that gives every pixel eight neighbours
    margin: float  # how far behind a surface a return must be, to have passed through it

    @classmethod
    def of(cls, points: np.ndarray, margin: float, side: int = limits.VIEW_SIDE) -> "View":
        returns = np.zeros(((side + 2) ** 2, 4), np.float32)
        _draw(points, side, np.zeros(len(returns), np.int32), np.empty(len(points)), returns)
        return cls(returns, side, float(margin))


@inline
def sees(view: View, point: Vector) -> Lanes:
    """Whether the nearest return around a point's direction is at the point's own range."""
    found = gather(view.returns, 4 * convert(_pixel(point, view.side), np.int32) + 3)
    distance = sqrt(dot(point, point))
    return abs(found - distance) < view.margin + limits.MARGIN_PER_RANGE * distance


@inline
def sees_through(view: View, point: Vector, normal: Vector) -> Lanes:
    """Whether all the returns around a point's direction lie well behind its surface.

    Ground that is seen at a grazing angle has returns far beyond it, but none behind it.
    """
    entry = 4 * convert(_pixel(point, view.side), np.int32)
    distance = sqrt(dot(point, point))
    margin = view.margin + limits.MARGIN_PER_RANGE * distance
    beyond = gather(view.returns, entry + 3) > distance + margin
    if not any_lane(beyond):
        return beyond
    found = (
        gather(view.returns, entry),
        gather(view.returns, entry + 1),
        gather(view.returns, entry + 2),
    )
    depth = dot(normal, subtract(found, point))
    return beyond & (select(dot(normal, point) < 0, -depth, depth) > margin)


@compiled
def _draw(
    points: np.ndarray, side: int, nearest: np.ndarray, squares: np.ndarray, returns: np.ndarray
) -> None:
    """`nearest` gets 1 + the row of each pixel's nearest point. Only those points are drawn."""
    for row in range(points.shape[0]):
        point = vector_in(points, row, 0)
        pixel, squares[row] = int(_pixel(point, side)), dot(point, point)
        held = nearest[pixel]
        nearer = (held == 0) | (squares[row] < squares[max(held - 1, 0)])
        nearest[pixel] = select(nearer, row + 1, held)
    for middle in range(nearest.shape[0]):
        if nearest[middle]:
            _draw_around(vector_in(points, nearest[middle] - 1, 0), middle, side + 2, returns)


@inline
def _draw_around(point: Vector, middle: int, stride: int, returns: np.ndarray) -> None:
    distance = np.sqrt(dot(point, point))
    for line in range(middle - stride, middle + stride + 1, stride):
        for pixel in range(line - 1, line + 2):
            if not 0 < returns[pixel, 3] <= distance:
                returns[pixel, 0], returns[pixel, 1], returns[pixel, 2] = point
                returns[pixel, 3] = distance


@inline
def _pixel(point: Vector, side: int) -> Lanes:
    """The number of a direction's pixel, as a float. NaN gets the first."""
    x, y, z = point
    per_unit = 1 / (abs(x) + abs(y) + abs(z))
    u = select(z < 0, 1 - abs(y) * per_unit, abs(x) * per_unit)
    v = select(z < 0, 1 - abs(x) * per_unit, abs(y) * per_unit)
    return _index(select(x < 0, -u, u), side) * (side + 2) + _index(select(y < 0, -v, v), side)


@inline
def _index(coordinate: Lanes, side: int) -> Lanes:
    return 1 + minimum(maximum(floor((coordinate + 1) * (side / 2)), 0), side - 1)
