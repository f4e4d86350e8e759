"""FA3R (Wu, Liu, Zhou and Li, "Fast Rigid 3D Registration Solution: A Simple Method Free of SVD
and Eigen-Decomposition").

H ← 2 (H + cof H) / (‖H‖² + 1) keeps the singular vectors of B and takes its singular values to 1.
A rotation is its own cofactor matrix, which gives the stopping rule. A warm start gains nothing.
"""

from icpreg.geometry.algebra import (
    Matrix,
    Vector,
    add,
    cofactor,
    scaled_matrix,
    squared_norm,
    subtract,
)
from icpreg.geometry.quaternions import quaternion_of
from icpreg.jit.compile import inline
from icpreg.jit.lanes import Lanes, sqrt
from icpreg.solvers.method import Method

# Bits after the point. ‖H‖² ≤ 3 bounds every sum of products by 12, so all fit in int64.
_BITS = 29
_ONE = 1 << _BITS


@inline
def _with_norm_of_rotation(matrix: Matrix) -> Matrix:
    """Without this the first steps go on the scale, and large mirrored clouds fail."""
    return scaled_matrix(matrix, sqrt(3.0 / squared_norm(matrix)))


@inline
def _sum_and_gap(a: Matrix, b: Matrix) -> tuple[Matrix, Lanes]:
    """A + B and ‖A - B‖²."""
    gap = subtract(a[0], b[0]), subtract(a[1], b[1]), subtract(a[2], b[2])
    return (add(a[0], b[0]), add(a[1], b[1]), add(a[2], b[2])), squared_norm(gap)


@inline
def _begin(covariance: Matrix, tolerance: float) -> tuple[Matrix, Lanes]:
    return _advance(covariance, _with_norm_of_rotation(covariance), tolerance)


@inline
def _advance(_: Matrix, h: Matrix, tolerance: float) -> tuple[Matrix, Lanes]:
    total, gap = _sum_and_gap(h, cofactor(h))
    return scaled_matrix(total, 2.0 / (squared_norm(h) + 1.0)), gap < tolerance * tolerance


@inline
def _begin_fixed(covariance: Matrix, tolerance: float) -> tuple[Matrix, bool]:
    x, y, z = _with_norm_of_rotation(covariance)
    return _advance_fixed(covariance, (_to_fixed(x), _to_fixed(y), _to_fixed(z)), tolerance)


@inline
def _advance_fixed(_: Matrix, h: Matrix, __: float) -> tuple[Matrix, bool]:
    total, gap = _sum_and_gap(h, _rescaled(cofactor(h)))
    factor = 2 * _ONE * _ONE // ((squared_norm(h) >> _BITS) + _ONE)
    return _rescaled(scaled_matrix(total, factor)), gap < _ONE


@inline
def _finish_fixed(h: Matrix) -> Lanes:
    return quaternion_of(scaled_matrix(h, 1.0 / _ONE))


@inline
def _to_fixed(v: Vector) -> Vector:
    if not abs(v[0] + v[1] + v[2]) < 4.0:  # NaN has no integer
        return 0, 0, 0
    return round(v[0] * _ONE), round(v[1] * _ONE), round(v[2] * _ONE)


@inline
def _rescaled(products: Matrix) -> Matrix:
    """Products of fixed-point numbers, rounded back to the format."""
    return _rescaled_row(products[0]), _rescaled_row(products[1]), _rescaled_row(products[2])


@inline
def _rescaled_row(v: Vector) -> Vector:
    half = _ONE // 2
    return (v[0] + half) >> _BITS, (v[1] + half) >> _BITS, (v[2] + half) >> _BITS


FLOATING = Method(_begin, _advance, quaternion_of)
FIXED = Method(_begin_fixed, _advance_fixed, _finish_fixed, on_lanes=False)
