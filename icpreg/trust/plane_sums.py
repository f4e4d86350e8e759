"""How the planes at some points resist each motion. Pairs, meshes and odometry all sum it here."""

from typing import NamedTuple

import numpy as np

from icpreg.fitting.moments import (
    SQUARE_FROM_TRIANGLE,
    TRIANGLE,
    add_outer,
    add_to,
    plane_row,
    widened,
)
from icpreg.geometry.algebra import Vector
from icpreg.geometry.twists import inertia
from icpreg.jit.compile import compiled, inline
from icpreg.jit.lane_memory import load
from icpreg.jit.lanes import Lanes, lane_sum, like
from icpreg.jit.scratch import scratch
from icpreg.search.blocks import load_block, to_blocks

# The first rows of a kernel's sums: two upper triangles of 7x7, the gradient, the squared gaps.
_PLANES, _ARMS, _GRADIENT = range(0, 3 * TRIANGLE, TRIANGLE)
_SQUARES, PLANE_ROWS = range(_GRADIENT + 7, _GRADIENT + 9)


class PlaneSums(NamedTuple):
    """Weighted sums over matches. An arm is a source point, rotated but not translated."""

    planes: np.ndarray  # 7x7: `twistᵀ planes twist` sums the squared moves along the normals
    spread: np.ndarray  # 7x7: the same for the whole moves
    gradient: np.ndarray  # (7,): of half the squared gaps
    squares: float  # of the gaps
    weight: float

    @classmethod
    def from_rows(cls, sums: np.ndarray) -> "PlaneSums":
        """From what `add_plane` summed."""
        arms, gradient = square_at(sums, _ARMS), sums[_GRADIENT:_SQUARES]
        return cls(square_at(sums, _PLANES), inertia(arms), gradient, sums[_SQUARES], arms[0, 0])

    @classmethod
    def of(
        cls, arms: np.ndarray, normals: np.ndarray, gaps: np.ndarray, weights: np.ndarray
    ) -> "PlaneSums":
        rest, sums = np.column_stack([gaps, weights, weights]), np.empty(PLANE_ROWS)
        _sum_planes(to_blocks(arms), to_blocks(normals), to_blocks(rest), sums)
        return cls.from_rows(sums)


def pulls_and_holds(parts: np.ndarray, twists: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For rows of what `add_plane` summed: the gradient and the curvature along each twist."""
    planes = parts[:, _PLANES:_ARMS].take(SQUARE_FROM_TRIANGLE, axis=1)
    return parts[:, _GRADIENT:_SQUARES] @ twists, np.einsum("it,pij,jt->pt", twists, planes, twists)


def square_at(sums: np.ndarray, row: int) -> np.ndarray:
    """The symmetric 7x7 whose upper triangle starts at a row."""
    return sums[row : row + TRIANGLE].take(SQUARE_FROM_TRIANGLE)


@inline
def add_plane(sums: np.ndarray, weight: Lanes, arm: Vector, normal: Vector, gap: Lanes) -> None:
    row = plane_row(arm, normal)
    add_outer(sums, _PLANES, weight, row, 7)
    add_point(sums, _ARMS, weight, arm)
    for column in range(7):
        add_to(sums, _GRADIENT + column, weight * gap * row[column])
    add_to(sums, _SQUARES, weight * gap * gap)


@inline
def add_point(sums: np.ndarray, row: int, weight: Lanes, arm: Vector) -> None:
    """Add to the moments that `twists.inertia` takes."""
    zero = like(weight, 0)
    add_outer(sums, row, weight, (zero + 1, *arm, zero, zero, zero), 4)


@compiled
def _sum_planes(arms: np.ndarray, normals: np.ndarray, rest: np.ndarray, out: np.ndarray) -> None:
    sums = scratch(PLANE_ROWS, np.float64)
    for block in range(arms.shape[0]):
        present = load(rest, (block, 1)) > 0
        arm = widened(load_block(arms, block), present)
        normal = widened(load_block(normals, block), present)
        gap, weight, _ = widened(load_block(rest, block), present)
        add_plane(sums, weight, arm, normal, gap)
    for row in range(PLANE_ROWS):
        out[row] = lane_sum(load(sums, row))
