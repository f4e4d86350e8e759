"""The geometric-algebra rotor estimator (Lopez Belon).

Its update is inverse iteration, r ← normalise((shift · I - K)⁻¹ r), with Horn's matrix K and a
shift above K's largest eigenvalue. The rotor is held as a quaternion. Each step also squares the
inverse, so step k does the work of 2ᵏ⁻¹ plain ones.
"""

from icpreg.geometry.algebra import Matrix, cofactor, dot, squared_norm
from icpreg.geometry.quaternions import (
    Matrix4,
    Quaternion,
    dot4,
    horn_matrix,
    largest_column,
    scaled4,
    unit,
)
from icpreg.jit.compile import inline
from icpreg.jit.lanes import Lanes, any_lane, like, maximum, sqrt
from icpreg.jit.transpose import select_each
from icpreg.solvers.method import Method

# In tolerances: the paper's ε, made relative. It covers the rounding error of the shift.
_MARGIN = 4.0
# A rotor that keeps less of its squared length than this is nearly a half turn from the answer.
_LOST = 0.01
# Below this, the answer's eigenvalue is 18 times the others' sum and a short step can be believed.
_IMPURITY = 0.1

State = tuple[Quaternion, Matrix4]
"""The rotor, and the inverse scaled to a trace of 1."""


@inline
def _begin(covariance: Matrix, tolerance: float) -> tuple[State, Lanes]:
    shift = _eigenvalue_bound(covariance) + _MARGIN * tolerance
    inverse = _adjugate(horn_matrix(covariance, -shift))
    zero = like(shift, 0.0)
    identity = like(shift, 1.0), zero, zero, zero
    return _advance(covariance, (identity, _over(inverse, _trace(inverse))), tolerance)


@inline
def _advance(_: Matrix, state: State, tolerance: float) -> tuple[State, Lanes]:
    rotor, inverse = state
    w, x, y, z = inverse
    squared = _times(inverse, w), _times(inverse, x), _times(inverse, y), _times(inverse, z)
    purity = _trace(squared)  # 1 once a single eigenvector is left
    moved = _times(inverse, rotor)
    lost = dot4(moved, moved) < _LOST * purity
    if any_lane(lost):
        moved = select_each(lost, largest_column(inverse), moved)
    moved = unit(moved)
    step = moved[0] - rotor[0], moved[1] - rotor[1], moved[2] - rotor[2], moved[3] - rotor[3]
    impurity = 1.0 - purity
    squared_error = impurity * impurity * dot4(step, step)
    done = (impurity < _IMPURITY) & (squared_error < (_MARGIN * tolerance * tolerance) ** 2)
    return (moved, _over(squared, purity)), done


@inline
def _finish(state: State) -> Quaternion:
    return state[0]


@inline
def _eigenvalue_bound(covariance: Matrix) -> Lanes:
    """A tight upper bound on K's largest eigenvalue λ, the sum of B's signed singular values.

    λ² = ‖B‖² + 2 √(‖cof B‖² + 2 λ det B), so a bound put in on the right gives a better one.
    """
    minors = cofactor(covariance)
    size, spread = squared_norm(covariance), squared_norm(minors)
    volume = maximum(dot(covariance[0], minors[0]), 0.0)
    bound = sqrt(3.0 * size)
    for _ in range(2):
        bound = sqrt(size + 2.0 * sqrt(spread + 2.0 * volume * bound))
    return bound


@inline
def _adjugate(symmetric: Matrix4) -> Matrix4:
    """The inverse times the determinant, which stays finite as the shift nears the eigenvalue."""
    w, x, y, z = symmetric
    return _normal(x, y, z), _normal(w, z, y), _normal(z, w, x), _normal(y, x, w)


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
def _over(matrix: Matrix4, divisor: Lanes) -> Matrix4:
    w, x, y, z = matrix
    factor = 1.0 / divisor
    return scaled4(w, factor), scaled4(x, factor), scaled4(y, factor), scaled4(z, factor)


STANDALONE = Method(_begin, _advance, _finish)
INCREMENTAL = Method(_begin, _advance, _finish, certified=False, step_limit=1)
