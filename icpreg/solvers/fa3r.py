"""FA3R (Wu, Liu, Zhou and Li, "Fast Rigid 3D Registration Solution: A Simple Method Free of SVD
and Eigen-Decomposition").

H ← 2 (H + cof H) / (‖H‖² + 1) keeps the singular vectors of B and takes its singular values to 1.
After the first step none is above 1, so 3 - ‖H‖² measures the error. A warm start gains nothing.
"""

from icpreg.geometry.algebra import (
    Matrix,
    Vector,
    add,
    cofactor,
    dot,
    scaled_matrix,
    squared_norm,
)
from icpreg.geometry.quaternions import Quaternion, quaternion_of
from icpreg.jit.compile import inline
from icpreg.jit.lanes import Lanes, like
from icpreg.solvers.method import Method

# Bits after the point. ‖H‖² < 3.3 bounds every sum of products by 4, so all fit in int64.
_BITS = 30
_ONE = 1 << _BITS
# A tolerance that cannot be met, for the first step: there ‖H‖² is near 3 by scaling alone.
_NEVER = -1.0
# A step at most doubles σ₂ + σ₃, so rounding error cannot grow into a rotation this soon.
_SURE_WITHIN = 12


Scaled = tuple[Matrix, Lanes]
"""H as a matrix and a factor. Kept apart, the next step need not wait for the division."""


@inline
def _plus(a: Matrix, b: Matrix, factor: Lanes) -> Matrix:
    """A + factor · B."""
    x, y, z = scaled_matrix(b, factor)
    return add(a[0], x), add(a[1], y), add(a[2], z)


@inline
def _begin(covariance: Matrix, tolerance: float) -> tuple[Scaled, Lanes]:
    return _advance(covariance, (covariance, like(covariance[0][0], 1.0)), _NEVER)


@inline
def _advance(_: Matrix, state: Scaled, tolerance: float) -> tuple[Scaled, Lanes]:
    h, factor = state
    size = factor * factor * squared_norm(h)
    return (_plus(h, cofactor(h), factor), 2.0 * factor / (size + 1.0)), size > 3.0 - tolerance


@inline
def _finish(state: Scaled) -> Quaternion:
    return quaternion_of(scaled_matrix(*state))


@inline
def _begin_fixed(covariance: Matrix, tolerance: float) -> tuple[Matrix, bool]:
    x, y, z = covariance
    h = _to_fixed(x), _to_fixed(y), _to_fixed(z)
    return _advance_fixed(covariance, h, tolerance)[0], False


@inline
def _advance_fixed(_: Matrix, h: Matrix, __: float) -> tuple[Matrix, bool]:
    size = squared_norm(h) >> _BITS
    total = _plus(h, _rescaled(cofactor(h)), 1)
    h = _rescaled(scaled_matrix(total, 2 * _ONE * _ONE // (size + _ONE)))
    return h, size > 3 * _ONE - (1 << _BITS // 2)


@inline
def _finish_fixed(h: Matrix) -> Quaternion:
    return _finish((h, 1.0 / _ONE))


@inline
def _to_fixed(v: Vector) -> Vector:
    if not dot(v, v) < 4.0:  # NaN has no integer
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


FLOATING = Method(_begin, _advance, _finish, _SURE_WITHIN)
FIXED = Method(_begin_fixed, _advance_fixed, _finish_fixed, _SURE_WITHIN, on_lanes=False)
