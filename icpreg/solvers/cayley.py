"""Cayley updates (Zhang, Jacobson and Alexa, "Fast Updates for Least-Squares Rotational
Alignment", 2021).

With S = RᵀB and t = tr S, a step solves ((t + c) I - S - Sᵀ) z = twist(S) and turns R by the
Cayley vector z. The variants differ in c, their estimate of the objective's maximum.
"""

from collections.abc import Callable

from icpreg.geometry.algebra import (
    Matrix,
    cofactor,
    dot,
    trace,
    transpose_times,
    twist,
)
from icpreg.geometry.quaternions import Quaternion, dot4, matrix_of, multiply, scaled4
from icpreg.jit.compile import inline
from icpreg.jit.lanes import Lanes, all_lanes, maximum, select, sqrt
from icpreg.jit.transpose import rough_rsqrt
from icpreg.solvers.certificate import is_peaked, is_short, shifted_step, stiffness
from icpreg.solvers.method import STEP_LIMIT, Method

# Enough to take Gershgorin's bound, up to 37% too high on a needle, to rounding error.
_TIGHTENINGS = 6

Step = tuple[Quaternion, Lanes]


@inline
def _newton(local: Matrix, tolerance: float) -> Step:
    step = shifted_step(local, 2.0 * trace(local))
    return step, is_short(step, tolerance)


@inline
def _conservative(local: Matrix, tolerance: float) -> Step:
    step = _damped_step(local, trace(local))
    return step, is_short(step, tolerance)


@inline
def _gershgorin(local: Matrix, tolerance: float) -> Step:
    """Never lowers the objective, since c stays above every eigenvalue of S + Sᵀ - t I."""
    floor = trace(local)
    concave = is_peaked(local, tolerance)
    if not all_lanes(concave):
        floor = select(concave, floor, maximum(floor, _eigenvalue_bound(local) - floor))
        local = _nudged(local, select(concave, 0.0 * floor, tolerance))
    step = _damped_step(local, floor)
    return step, concave & is_short(step, tolerance)


@inline
def _damped_step(local: Matrix, floor: Lanes) -> Quaternion:
    slope = twist(local)
    return shifted_step(local, trace(local) + sqrt(floor * floor + dot(slope, slope)))


@inline
def _eigenvalue_bound(local: Matrix) -> Lanes:
    """Gershgorin's bound on the eigenvalues of S + Sᵀ, tightened.

    As it stands it costs hundreds of steps on a long, thin cloud. Newton's method on the
    characteristic cubic lowers it, and never passes the largest root.
    """
    x, y, z = local
    xy, xz, yz = abs(x[1] + y[0]), abs(x[2] + z[0]), abs(y[2] + z[1])
    bound = maximum(maximum(2.0 * x[0] + xy + xz, 2.0 * y[1] + xy + yz), 2.0 * z[2] + xz + yz)
    for _ in range(_TIGHTENINGS):
        system = stiffness(local, bound)
        adjugate = cofactor(system)
        value, slope = dot(system[0], adjugate[0]), trace(adjugate)
        bound = select((value > 0.0) & (slope > 0.0), bound - value / slope, bound)
    return bound


@inline
def _nudged(local: Matrix, size: Lanes) -> Matrix:
    """Add a little twist about no special axis. A saddle, such as a half turn, has none."""
    x, y, z = local
    a, b, c = 0.31 * size, 0.53 * size, 0.79 * size
    return (x[0], x[1] - c, x[2] + b), (y[0] + c, y[1], y[2] - a), (z[0] - b, z[1] + a, z[2])


@inline
def _finish(turn: Quaternion) -> Quaternion:
    return turn


def _variant(step_from: Callable[[Matrix, float], Step], sure_within: int | None = None) -> Method:
    def advance(covariance: Matrix, turn: Quaternion, tolerance: float) -> Step:
        step, done = step_from(transpose_times(matrix_of(turn), covariance), tolerance)
        return multiply(scaled4(turn, rough_rsqrt(dot4(turn, turn))), step), done

    advance.__qualname__ = f"advance{step_from.__name__}"
    return Method(step_from, inline(advance), _finish, sure_within)


# Its stopping rule is the certificate itself.
GERSHGORIN = _variant(_gershgorin, sure_within=STEP_LIMIT)
NEWTON = _variant(_newton)
CONSERVATIVE = _variant(_conservative)
