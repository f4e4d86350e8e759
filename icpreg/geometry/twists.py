"""Small motions of a cloud, as seven numbers: a turn, a shift and a change of scale.

A twist (ω, v, σ) moves the point at `arm` from the cloud's origin by `ω × arm + v + σ arm`, in the
fixed frame's axes. A *pose* is a 4x4 whose 3x3 part may hold a scale.
"""

import math

import numpy as np

from icpreg.geometry.algebra import (
    Matrix,
    Vector,
    add,
    cross,
    dot,
    matrix_in,
    scaled,
    scaled_matrix,
    store_matrix,
    subtract,
    times,
    transpose_times,
    transposed,
)
from icpreg.geometry.quaternions import matrix_of, quaternion_of
from icpreg.geometry.transforms import apply, rigid
from icpreg.jit.compile import compiled, inline

_IDENTITY = rigid()
_ORIGIN = (0.0, 0.0, 0.0)


def scale_of(pose: np.ndarray) -> float:
    return math.hypot(*pose[0, :3].tolist())


def twisted(pose: np.ndarray, twist: np.ndarray, pivot: np.ndarray | None = None) -> np.ndarray:
    """The pose after a twist. The point at the arm `pivot` moves exactly as the twist says."""
    result = pose.copy()
    apply_twist(result, np.array(twist, np.float64), _vector(pivot))
    return result


def twist_between(
    before: np.ndarray, after: np.ndarray, pivot: np.ndarray | None = None
) -> np.ndarray:
    """The inverse of `twisted`."""
    twist = np.empty(7)
    find_twist(before.copy(), after.copy(), _vector(pivot), twist)
    return twist


def rotation_by(turn: np.ndarray) -> np.ndarray:
    """The rotation for a rotation vector."""
    return twisted(_IDENTITY, np.array((*turn, 0, 0, 0, 0)))[:3, :3]


def rotation_vector(rotation: np.ndarray) -> np.ndarray:
    """The inverse of `rotation_by`."""
    return twist_between(_IDENTITY, rigid(rotation))[:3]


def inertia(moments: np.ndarray) -> np.ndarray:
    """The 7x7 P for which `twistᵀ P twist` sums the squared moves of the points at some arms.

    `moments` starts with the sums of (1, arm) times itself.
    """
    (weight, x, y, z), *rows = moments[:4, :4].tolist()
    result = np.empty((7, 7))
    fill_inertia(
        weight, (x, y, z), (tuple(rows[0][1:]), tuple(rows[1][1:]), tuple(rows[2][1:])), result
    )
    return result


def about_moved_origin(twists: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """The same motion, or a column of each, for arms that start `shift` farther on."""
    moved = twists.copy()
    moved[3:6] += np.multiply.outer(shift, twists[6]) - skew(shift) @ twists[:3]
    return moved


def distance_between(first: np.ndarray, second: np.ndarray, points: np.ndarray) -> float:
    """The RMS distance between where two poses put some points."""
    gaps = apply(first - second, points)
    return math.sqrt(np.vdot(gaps, gaps) / len(points))


def angle_between(first: np.ndarray, second: np.ndarray) -> float:
    """Of the turn from one pose to another, in radians, whatever their scales."""
    cosine = np.vdot(first[:3, :3], second[:3, :3]) / (scale_of(first) * scale_of(second))
    return math.acos(min(max((cosine - 1) / 2, -1.0), 1.0))


def skew(vector: np.ndarray) -> np.ndarray:
    x, y, z = vector.tolist()
    return np.array(((0, -z, y), (z, 0, -x), (-y, x, 0)))


def _vector(values: np.ndarray | None) -> Vector:
    return _ORIGIN if values is None else (float(values[0]), float(values[1]), float(values[2]))


@compiled
def apply_twist(pose: np.ndarray, twist: np.ndarray, pivot: Vector) -> None:
    turn, growth = (twist[0], twist[1], twist[2]), twist[6]
    change = scaled_matrix(rotation_for(turn), math.exp(growth))
    store_matrix(pose, transpose_times(transposed(change), matrix_in(pose, 0, 0)))
    remainder = _remainder(turn, growth, change, pivot)
    for axis in range(3):
        pose[axis, 3] += twist[3 + axis] + remainder[axis]


@compiled
def find_twist(before: np.ndarray, after: np.ndarray, pivot: Vector, twist: np.ndarray) -> None:
    old, new = matrix_in(before, 0, 0), matrix_in(after, 0, 0)
    change = scaled_matrix(
        transpose_times(transposed(new), transposed(old)), 1 / dot(old[0], old[0])
    )
    ratio = math.sqrt(dot(change[0], change[0]))
    turn = turn_of(scaled_matrix(change, 1 / ratio))
    remainder = _remainder(turn, math.log(ratio), change, pivot)
    for axis in range(3):
        twist[axis], twist[3 + axis] = (
            turn[axis],
            after[axis, 3] - before[axis, 3] - remainder[axis],
        )
    twist[6] = math.log(ratio)


@inline
def rotation_for(turn: Vector) -> Matrix:
    angle = math.sqrt(dot(turn, turn)) + 1e-300
    return matrix_of((math.cos(angle / 2), *scaled(turn, math.sin(angle / 2) / angle)))


@inline
def turn_of(rotation: Matrix) -> Vector:
    w, x, y, z = quaternion_of(rotation)
    sine = math.sqrt(x * x + y * y + z * z) + 1e-300
    return scaled((x, y, z), math.copysign(2 * math.atan2(sine, abs(w)) / sine, w))


@inline
def _remainder(turn: Vector, growth: float, change: Matrix, pivot: Vector) -> Vector:
    """From where a finite turn and scale take the pivot to where their first order does."""
    return subtract(add(cross(turn, pivot), scaled(pivot, 1 + growth)), times(change, pivot))


@compiled
def fill_inertia(weight: float, first: Vector, second: Matrix, out: np.ndarray) -> None:
    x, y, z = first
    (xx, xy, xz), (_, yy, yz), (_, _, zz) = second
    rows = (
        (yy + zz, -xy, -xz, 0.0, -z, y, 0.0),
        (-xy, xx + zz, -yz, z, 0.0, -x, 0.0),
        (-xz, -yz, xx + yy, -y, x, 0.0, 0.0),
        (0.0, z, -y, weight, 0.0, 0.0, x),
        (-z, 0.0, x, 0.0, weight, 0.0, y),
        (y, -x, 0.0, 0.0, 0.0, weight, z),
        (0.0, 0.0, 0.0, x, y, z, xx + yy + zz),
    )
    for i in range(7):
        for j in range(7):
            out[i, j] = rows[i][j]
