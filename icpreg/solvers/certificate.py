"""The test of an answer. R maximises tr(RᵀB) exactly when S = RᵀB is symmetric and
2 tr S · I - (S + Sᵀ) is positive semidefinite."""

import numpy as np

from icpreg.geometry.algebra import (
    Matrix,
    cofactor,
    dot,
    is_positive_definite,
    matrix_in,
    scaled_matrix,
    squared_norm,
    times,
    trace,
    transpose_times,
    twist,
)
from icpreg.geometry.quaternions import Quaternion
from icpreg.jit.compile import compiled, inline
from icpreg.jit.lanes import Lanes
from icpreg.jit.transpose import rough_rsqrt

# Relative to B: lets every rotation pass about an axis that B leaves free.
_SLACK = 1e-8
# Radians: rounding error divided by the slack.
_FINEST = 1e-7
# In rounding errors of B: a maximum flatter than this leaves the rotation undetermined.
_FLAT = 256.0


def is_optimal(covariance: np.ndarray, rotation: np.ndarray, tolerance: float) -> bool:
    """Whether a rotation is within about `tolerance` radians (at least 1e-7) of a best one."""
    size = np.abs(covariance).max()
    if size == 0:
        return True
    return _is_optimal(np.array((covariance / size, rotation), np.float64), max(tolerance, _FINEST))


@compiled
def _is_optimal(pair: np.ndarray, tolerance: float) -> bool:
    covariance, _ = normalised(matrix_at(pair, 0))
    local = transpose_times(matrix_at(pair, 1), covariance)
    shift = 2.0 * trace(local) + _SLACK
    step = shifted_step(local, shift)
    return is_positive_definite(stiffness(local, shift)) and is_short(step, 0.5 * tolerance)


@inline
def is_peaked(local: Matrix, tolerance: float) -> Lanes:
    """Whether the objective falls about every axis by more than rounding error."""
    shift = 2.0 * trace(local) - _FLAT * tolerance * tolerance
    return is_positive_definite(stiffness(local, shift))


@inline
def stiffness(local: Matrix, shift: Lanes) -> Matrix:
    """shift · I - (S + Sᵀ). With a shift of 2 tr S, how sharply the objective falls about R."""
    x, y, z = local
    xy, xz, yz = -x[1] - y[0], -x[2] - z[0], -y[2] - z[1]
    return (shift - 2.0 * x[0], xy, xz), (xy, shift - 2.0 * y[1], yz), (xz, yz, shift - 2.0 * z[2])


@inline
def shifted_step(local: Matrix, shift: Lanes) -> Quaternion:
    """The turn (1, z) with stiffness · z = twist, times the determinant: so z may be infinite."""
    system = stiffness(local, shift)
    adjugate = cofactor(system)
    x, y, z = times(adjugate, twist(local))
    return dot(system[0], adjugate[0]), x, y, z


@inline
def is_short(step: Quaternion, tolerance: float) -> Lanes:
    """Whether the tangent of half the angle is below the tolerance."""
    w, x, y, z = step
    return x * x + y * y + z * z < (tolerance * tolerance) * (w * w)


@inline
def normalised(matrix: Matrix) -> tuple[Matrix, Lanes]:
    """A matrix scaled to about a rotation's norm, √3, and its squared norm before."""
    size = squared_norm(matrix)
    return scaled_matrix(matrix, rough_rsqrt(size * (1.0 / 3.0))), size


@inline
def matrix_at(stack: np.ndarray, i: int) -> Matrix:
    return matrix_in(stack[i], 0, 0)
