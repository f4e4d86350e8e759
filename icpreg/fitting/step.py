"""One step of ICP: from moments to the next pose, through the chosen rotation solver."""

import math
from typing import Any, NamedTuple

import numpy as np

from icpreg.fitting.moments import FLOORS, POINT, Moments
from icpreg.geometry.algebra import (
    Matrix,
    Vector,
    dot,
    matrix_in,
    scaled,
    scaled_matrix,
    store_matrix,
    subtract,
    times,
    trace,
    transpose_times,
    transposed,
    vector_in,
)
from icpreg.geometry.twists import apply_twist, fill_inertia, find_twist
from icpreg.jit.compile import Repeated, compiled, inline
from icpreg.solvers.certificate import is_optimal
from icpreg.solvers.registry import Solver

# Keeps a step finite along a direction that the planes leave free.
_DAMPING = 1e-4
# A cheap solver that is this many radians short of the optimum has stalled.
_STALL = 1e-3
_MOST_GROWTH = math.log(10)  # of the scale in one run, up or down


class Prior(NamedTuple):
    """A pose to lean on: the twist d that leads to it adds `dᵀ stiffness d` to the mean cost."""

    pose: np.ndarray
    stiffness: np.ndarray  # 7x7


class _Rules(NamedTuple):
    allowed: np.ndarray  # (7, k): a basis of the twists that a step may make
    tilts: bool  # whether it may turn about x or y
    scales: bool
    closed_form: bool  # whether the fit onto the feet is the step itself
    floor: float
    longest: float
    first_scale: float


class _Workspace(NamedTuple):
    covariance: np.ndarray  # (1, 3, 3), as the solvers take it
    rotation: np.ndarray  # (1, 3, 3)
    fitted: np.ndarray  # 4x4
    spread: np.ndarray  # 7x7
    resistance: np.ndarray  # 7x7
    system: np.ndarray  # 7x8
    twist: np.ndarray
    last_twist: np.ndarray
    prior: np.ndarray  # 4x4; zero if there is none
    stiffness: np.ndarray  # 7x7: the prior's
    to_prior: np.ndarray  # the twist that leads there
    restraint: np.ndarray


_SHAPES: tuple[Any, ...] = (
    *[(1, 3, 3)] * 2,
    (4, 4),
    (7, 7),
    (7, 7),
    (7, 8),
    7,
    7,
    (4, 4),
    (7, 7),
    7,
    1,
)


class Stepper:
    """Makes the steps of one run, and counts the solver's work."""

    def __init__(
        self,
        solver: Solver,
        metric: int,
        allowed: np.ndarray,
        longest: float,
        scale: float,
        prior: Prior | None = None,
    ) -> None:
        turns_x, turns_y, *_, scales = map(any, allowed.tolist())
        closed_form = metric == POINT and allowed.shape[1] == 6 + scales and prior is None
        floor = FLOORS[metric] or _DAMPING
        self._solver = solver
        self._rules = _Rules(
            allowed.copy(), turns_x or turns_y, scales, closed_form, floor, longest, scale
        )
        self._space = _Workspace(*map(np.zeros, _SHAPES))
        self._space.restraint[0] = 1
        if prior is not None:
            self._space.prior[:], self._space.stiffness[:] = prior
        self._advance = Repeated(_advance)
        self.solver_steps = self.svd_fallbacks = 0

    def step(self, pose: np.ndarray, moments: Moments) -> tuple[np.ndarray, float]:
        """The next pose, and how far it moves the matched points, as a root mean square."""
        space, stepped = self._space, pose.copy()
        _pose_the_fit(pose, moments.points, self._rules.tilts, space.covariance, space.rotation)
        steps, fallbacks = self._solver.solve(space.covariance, space.rotation)
        self.solver_steps += steps
        self.svd_fallbacks += fallbacks
        length = self._advance(stepped, moments.points, moments.planes, self._rules, space)
        # Points that all coincide give no step.
        return (stepped, length) if math.isfinite(length) else (pose, 0.0)

    def without_floor(self) -> None:
        self._rules = self._rules._replace(floor=_DAMPING)

    def stalled(self) -> bool:
        """Whether a cheap solver's last answer is not the optimum."""
        covariance, rotation = self._space.covariance[0], self._space.rotation[0]
        return not self._solver.exact and not is_optimal(covariance, rotation, _STALL)


@compiled
def _pose_the_fit(
    pose: np.ndarray, means: np.ndarray, tilts: bool, covariances: np.ndarray, rotations: np.ndarray
) -> None:
    """B pairs the original source points with their feet, so the last rotation is a warm start."""
    linear, covariance = matrix_in(pose, 0, 0), _cross_covariance(means)
    rotation = scaled_matrix(linear, 1 / math.sqrt(dot(linear[0], linear[0])))
    if not tilts:  # keep the part of B Rᵀ that a turn about z can fit
        x, y, _ = transpose_times(transposed(covariance), transposed(rotation))
        cosine, sine = x[0] + y[1], y[0] - x[1]
        about_z = (cosine, sine, 0.0), (-sine, cosine, 0.0), (0.0, 0.0, math.hypot(cosine, sine))
        covariance = transpose_times(about_z, rotation)
    store_matrix(covariances[0], covariance)
    store_matrix(rotations[0], rotation)


@compiled
def _advance(
    pose: np.ndarray, means: np.ndarray, planes: np.ndarray, rules: _Rules, space: _Workspace
) -> float:
    linear = matrix_in(pose, 0, 0)
    pivot = times(linear, vector_in(means, 0, 1))
    arms = transpose_times(matrix_in(means, 1, 1), transposed(linear))
    fill_inertia(1.0, pivot, transpose_times(transposed(linear), arms), space.spread)
    _complete_fit(pose, means, rules.scales, space)
    find_twist(pose, space.fitted, pivot, space.twist)
    if space.prior[3, 3]:
        find_twist(pose, space.prior, (0.0, 0.0, 0.0), space.to_prior)
    if not rules.closed_form:
        _stretch(planes, rules, space)
        _restrain(rules.longest, space)
    if rules.scales:
        _limit_scale(math.sqrt(dot(linear[0], linear[0])) / rules.first_scale, pivot, space.twist)
    apply_twist(pose, space.twist, pivot)
    length = math.sqrt(abs(_product(space.twist, space.spread, space.twist)))
    return length if math.isfinite(pose[0, 0] + pose[0, 3] + pose[1, 3] + pose[2, 3]) else math.nan


@inline
def _cross_covariance(means: np.ndarray) -> Matrix:
    source, foot = vector_in(means, 0, 1), vector_in(means, 0, 4)
    x, y, z = matrix_in(means, 4, 1)
    return (
        subtract(x, scaled(source, foot[0])),
        subtract(y, scaled(source, foot[1])),
        subtract(z, scaled(source, foot[2])),
    )


@inline
def _complete_fit(pose: np.ndarray, means: np.ndarray, scales: bool, space: _Workspace) -> None:
    """Umeyama's scale and translation for the solver's rotation."""
    rotation, source = matrix_in(space.rotation[0], 0, 0), vector_in(means, 0, 1)
    agreement = trace(transpose_times(rotation, _cross_covariance(means)))
    variance = trace(matrix_in(means, 1, 1)) - dot(source, source)
    scale = math.sqrt(dot(vector_in(pose, 0, 0), vector_in(pose, 0, 0)))
    if scales and agreement > 0 and variance > 0:
        scale = agreement / variance
    linear = scaled_matrix(rotation, scale)
    store_matrix(space.fitted, linear)
    for axis in range(3):
        space.fitted[axis, 3] = pose[axis, 3] + means[0, 4 + axis] - dot(linear[axis], source)


@inline
def _stretch(planes: np.ndarray, rules: _Rules, space: _Workspace) -> None:
    """Go straight to where repeating the fit onto the feet would lead.

    Along a direction that the planes resist with the share λ, one fit covers the share λ of the
    way. Dividing by λ in each direction, as `H⁻¹ P twist` does, saves hundreds of fits. A prior
    adds its stiffness to H, so it counts most where the planes resist least.
    """
    allowed, system, count = rules.allowed.T, space.system, rules.allowed.shape[1]
    for i in range(7):
        for j in range(7):
            space.resistance[i, j] = (
                planes[i, j] + space.stiffness[i, j] + rules.floor * space.spread[i, j]
            )
    for i in range(count):
        for j in range(i + 1):
            system[i, j] = system[j, i] = _product(allowed[i], space.resistance, allowed[j])
        system[i, i] = system[i, i] * (1 + 1e-12) + 1e-300  # for points on one line
        system[i, count] = _product(allowed[i], space.spread, space.twist)
        system[i, count] += _product(allowed[i], space.stiffness, space.to_prior)
    _eliminate(system, count)
    for row in range(7):
        space.twist[row] = 0.0
        for i in range(count):
            space.twist[row] += allowed[i, row] * system[i, count] / system[i, i]


@inline
def _eliminate(system: np.ndarray, count: int) -> None:
    """Gauss-Jordan, with the right-hand side as the last column. It is positive definite."""
    for pivot in range(count):
        for row in range(count):
            factor = system[row, pivot] / system[pivot, pivot] if row != pivot else 0.0
            for column in range(count + 1):
                system[row, column] -= factor * system[pivot, column]


@inline
def _restrain(longest: float, space: _Workspace) -> None:
    """No longer than the gate, and shorter each time that a step undoes the last.

    With planes, two sets of matches can otherwise send the pose back and forth for ever.
    """
    twist, restraint = space.twist, space.restraint
    undoes = _product(twist, space.spread, space.last_twist) < 0
    restraint[0] = restraint[0] / 2 if undoes else min(1.0, restraint[0] * 1.25)
    share = min(
        restraint[0], longest / math.sqrt(abs(_product(twist, space.spread, twist)) + 1e-300)
    )
    for row in range(7):
        space.last_twist[row] = twist[row]
        twist[row] *= share


@inline
def _limit_scale(so_far: float, pivot: Vector, twist: np.ndarray) -> None:
    """Shrinking to one point fits anything perfectly. The pivot still moves as planned."""
    change = math.log(so_far) + twist[6]
    excess = change - max(-_MOST_GROWTH, min(change, _MOST_GROWTH))
    twist[6] -= excess
    for axis in range(3):
        twist[3 + axis] += excess * pivot[axis]


@inline
def _product(left: np.ndarray, matrix: np.ndarray, right: np.ndarray) -> float:
    total = 0.0
    for i in range(7):
        for j in range(7):
            total += left[i] * matrix[i, j] * right[j]
    return total
