"""The geometric-algebra rotor estimator (Lopez Belon, "A Fast Rotation Estimator in Geometric
Algebra").

Its update is inverse iteration, r ← normalise(N r), where N = (shift · I - K)⁻¹ with Horn's matrix
K and a shift above K's largest eigenvalue. The rotor is held as a quaternion. From the identity,
Nᵏ r is the first column of Nᵏ, so each further step squares N and doubles the updates made.
"""

from icpreg.geometry.algebra import Matrix, cofactor, dot, scaled_matrix, squared_norm
from icpreg.geometry.quaternions import (
    Matrix4,
    Quaternion,
    dot4,
    horn_matrix,
    largest_column,
    scaled4,
)
from icpreg.jit.compile import inline
from icpreg.jit.lanes import Lanes, all_lanes, maximum, sqrt
from icpreg.jit.transpose import rough_rsqrt, select_each
from icpreg.solvers.method import Method

# In tolerances: the paper's ε, made relative. It covers the rounding error of the shift.
_MARGIN = 4.0
# cos²(angle / 2) at 154°. From further than that, the start holds too little of the answer.
_LOST = 0.05
# To converge this soon, K's two largest eigenvalues must differ by half the margin or more.
_SURE_WITHIN = 5


@inline
def _begin(covariance: Matrix, tolerance: float) -> tuple[Matrix4, Lanes]:
    shift = _eigenvalue_bound(covariance) + _MARGIN * tolerance
    inverse = _adjugate(horn_matrix(scaled_matrix(covariance, -1.0), shift))
    return inverse, shift < 0.0  # never done: the next step tells


@inline
def _advance(_: Matrix, inverse: Matrix4, tolerance: float) -> tuple[Matrix4, Lanes]:
    w, x, y, z = inverse
    squared = _times(inverse, w), _times(inverse, x), _times(inverse, y), _times(inverse, z)
    total, squares = _trace(inverse), _trace(squared)  # of the eigenvalues
    done = squares > (1.0 - sqrt(tolerance)) * total * total  # `_finish_squared` ends the rest
    return _scaled(squared, rough_rsqrt(squares * squares)), done


@inline
def _finish(inverse: Matrix4) -> Quaternion:
    near = inverse[0][0] > _LOST * _trace(inverse)
    return inverse[0] if all_lanes(near) else select_each(near, inverse[0], largest_column(inverse))


@inline
def _finish_squared(inverse: Matrix4) -> Quaternion:
    """One more squaring, of which only one column is needed."""
    return _times(inverse, _finish(inverse))


@inline
def _eigenvalue_bound(covariance: Matrix) -> Lanes:
    """A tight upper bound on K's largest eigenvalue λ, the sum of B's signed singular values.

    λ² = ‖B‖² + 2 √(‖cof B‖² + 2 λ det B), so a bound put in on the right gives a better one.
    """
    minors = cofactor(covariance)
    size, spread = squared_norm(covariance), squared_norm(minors)
    volume = 2.0 * maximum(dot(covariance[0], minors[0]), 0.0)
    bound = 0.5 * (3.0 + size)  # at least √3 ‖B‖
    for _ in range(2):
        bound = sqrt(size + 2.0 * sqrt(spread + volume * bound))
    return bound


@inline
def _adjugate(symmetric: Matrix4) -> Matrix4:
    """The inverse times the determinant, which stays finite as the shift nears the eigenvalue."""
    w, x, y, z = symmetric
    a, b, c, d = _normal(x, y, z), _normal(w, z, y), _normal(z, w, x), _normal(y, x, w)
    return a, (a[1], b[1], b[2], b[3]), (a[2], b[2], c[2], c[3]), (a[3], b[3], c[3], d[3])


@inline
def _normal(a: Quaternion, b: Quaternion, c: Quaternion) -> Quaternion:
    """The cross product in four dimensions: dot4(v, normal) = det(v, a, b, c)."""
    wx, wy, wz = b[0] * c[1] - b[1] * c[0], b[0] * c[2] - b[2] * c[0], b[0] * c[3] - b[3] * c[0]
    xy, xz, yz = b[1] * c[2] - b[2] * c[1], b[1] * c[3] - b[3] * c[1], b[2] * c[3] - b[3] * c[2]
    w, x, y, z = a
    return (
        x * yz - y * xz + z * xy,
        y * wz - w * yz - z * wy,
        w * xz - x * wz + z * wx,
        x * wy - w * xy - y * wx,
    )


@inline
def _times(matrix: Matrix4, q: Quaternion) -> Quaternion:
    return dot4(matrix[0], q), dot4(matrix[1], q), dot4(matrix[2], q), dot4(matrix[3], q)


@inline
def _trace(matrix: Matrix4) -> Lanes:
    return (matrix[0][0] + matrix[1][1]) + (matrix[2][2] + matrix[3][3])


@inline
def _scaled(matrix: Matrix4, factor: Lanes) -> Matrix4:
    w, x, y, z = matrix
    return scaled4(w, factor), scaled4(x, factor), scaled4(y, factor), scaled4(z, factor)


STANDALONE = Method(_begin, _advance, _finish_squared, _SURE_WITHIN)
INCREMENTAL = Method(_begin, _advance, _finish, step_limit=1)
