"""Motions along an arc, each a rotation vector and then a shift in the sensor's axes."""

import math

import numpy as np

from icpreg.geometry.algebra import (
    Vector,
    add,
    cross,
    dot,
    matrix_in,
    scaled,
    store_matrix,
    times,
    transpose_times,
    transposed,
)
from icpreg.geometry.transforms import rigid
from icpreg.geometry.twists import rotation_for, turn_of
from icpreg.jit.compile import compiled, inline

_SMALL_ANGLE = 1e-4  # radians; the arc's factors no longer change below it


def advanced(motion: np.ndarray) -> np.ndarray:
    """The transform for a motion along an arc: SE(3)'s exponential."""
    _advance(np.array(motion, np.float64).reshape(6), transform := rigid())
    return transform


def motion_between(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The inverse of `before @ advanced(motion)`."""
    _find_motion(np.array((before, after), np.float64).reshape(2, 4, 4), motion := np.empty(6))
    return motion


@compiled
def _advance(motion: np.ndarray, transform: np.ndarray) -> None:
    """SO(3)'s left Jacobian bends the straight shift into the chord of an arc."""
    turn, shift = (motion[0], motion[1], motion[2]), (motion[3], motion[4], motion[5])
    angle = max(math.sqrt(dot(turn, turn)), _SMALL_ANGLE)
    store_matrix(transform, rotation_for(turn))
    first, second = (1 - math.cos(angle)) / angle**2, (angle - math.sin(angle)) / angle**3
    transform[0, 3], transform[1, 3], transform[2, 3] = _bent(shift, turn, first, second)


@compiled
def _find_motion(ends: np.ndarray, motion: np.ndarray) -> None:
    before, after = matrix_in(ends[0], 0, 0), matrix_in(ends[1], 0, 0)
    turn = turn_of(transpose_times(before, after))
    way = (
        ends[1, 0, 3] - ends[0, 0, 3],
        ends[1, 1, 3] - ends[0, 1, 3],
        ends[1, 2, 3] - ends[0, 2, 3],
    )
    half = max(math.sqrt(dot(turn, turn)), _SMALL_ANGLE) / 2
    second = (1 - half / math.tan(half)) / (2 * half) ** 2
    motion[0], motion[1], motion[2] = turn
    motion[3], motion[4], motion[5] = _bent(times(transposed(before), way), turn, -0.5, second)


@inline
def _bent(shift: Vector, turn: Vector, first: float, second: float) -> Vector:
    once = cross(turn, shift)
    return add(shift, add(scaled(once, first), scaled(cross(turn, once), second)))
