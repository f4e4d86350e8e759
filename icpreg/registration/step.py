"""One step of ICP: from moments to the next pose, through the chosen rotation solver."""

import math
from typing import NamedTuple

import numpy as np

from icpreg.registration.moments import FLOORS, POINT, Moments
from icpreg.registration.twists import inertia, scale_of, twist_between, twisted
from icpreg.solvers.certificate import is_optimal
from icpreg.solvers.registry import Solver

# Keeps a step finite along a direction that the planes leave free.
_DAMPING = 1e-4
# A cheap solver that is this many radians short of the optimum has stalled.
_STALL = 1e-3


class Proposal(NamedTuple):
    pose: np.ndarray
    length: float  # how far the matched points move, as a root mean square


class Stepper:
    """Makes the steps of one run, and counts the solver's work."""

    def __init__(self, solver: Solver, metric: int, allowed: np.ndarray, longest: float) -> None:
        self._solver, self._metric, self._allowed, self._longest = solver, metric, allowed, longest
        self._scales = bool(allowed[6].any())
        self._tilts = bool(allowed[:2].any())
        # A fit in closed form cannot hold just any direction still.
        self._closed_form = metric == POINT and allowed.shape[1] == 6 + self._scales
        self._last_twist = np.zeros(7)
        self._restraint = 1.0
        self._last_fit = (np.eye(3), np.eye(3))
        self.solver_steps = self.svd_fallbacks = 0

    def step(self, pose: np.ndarray, moments: Moments) -> Proposal:
        mean, second_moment = moments.points[0, 1:4], moments.points[1:4, 1:4]
        linear = pose[:3, :3]
        fitted = self._fit_to_feet(pose, moments.points)
        if self._closed_form:
            change = (fitted - pose)[:3, (3, 0, 1, 2)]
            squared = np.vdot(change @ moments.points[:4, :4], change)
            return Proposal(fitted, math.sqrt(abs(squared)))
        pivot = linear @ mean
        spread = inertia(pivot, linear @ second_moment @ linear.T)
        twist = self._stretched(twist_between(pose, fitted, pivot), spread, moments.planes)
        twist, length = self._restrained(twist, spread)
        return Proposal(twisted(pose, twist, pivot), length)

    def stalled(self) -> bool:
        """Whether a cheap solver's last answer is not the optimum."""
        return not self._solver.exact and not is_optimal(*self._last_fit, _STALL)

    def _fit_to_feet(self, pose: np.ndarray, means: np.ndarray) -> np.ndarray:
        """Umeyama's fit. It maps the original source points, so the last rotation is a warm start."""
        source, foot = means[0, 1:4], means[0, 4:]
        covariance = means[4:, 1:4] - foot[:, None] * source
        scale = scale_of(pose) if self._scales or abs(scale_of(pose) - 1) > 1e-9 else 1.0
        rotation = pose[:3, :3] / scale
        if not self._tilts:
            covariance = _about_z(covariance @ rotation.T) @ rotation
        steps, fallbacks = self._solver.solve(covariance[None], rotation[None])
        self.solver_steps += steps
        self.svd_fallbacks += fallbacks
        self._last_fit = covariance, rotation
        if self._scales:
            variance = means[1:4, 1:4].trace() - source @ source
            agreement = np.vdot(rotation, means[4:, 1:4] - foot[:, None] * source)
            scale = agreement / variance if min(agreement, variance) > 0 else scale
        fitted = pose.copy()
        fitted[:3, :3] = scale * rotation
        fitted[:3, 3] += foot - fitted[:3, :3] @ source
        return fitted

    def _stretched(self, twist: np.ndarray, spread: np.ndarray, planes: np.ndarray) -> np.ndarray:
        """Where repeating a fit onto the feet would lead.

        Along a direction that the planes resist with the share λ, one fit covers the share λ of the
        way. Dividing by λ in each such direction saves the hundreds of fits that would follow.
        """
        floor = FLOORS[self._metric] + _DAMPING * planes[3:6, 3:6].trace()
        allowed = self._allowed
        stiffness = allowed.T @ (planes + floor * spread) @ allowed
        stiffness.flat[:: len(stiffness) + 1] *= 1 + 1e-12  # points on one line
        stiffness.flat[:: len(stiffness) + 1] += 1e-300
        return allowed @ np.linalg.solve(stiffness, allowed.T @ (spread @ twist))

    def _restrained(self, twist: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, float]:
        """No longer than the gate, and shorter each time that a step undoes the last.

        With planes, two sets of matches can otherwise send the pose back and forth for ever.
        """
        momentum = spread @ twist
        length = math.sqrt(abs(momentum @ twist))
        undoes = momentum @ self._last_twist < 0
        self._restraint = self._restraint / 2 if undoes else min(1.0, self._restraint * 1.25)
        share = min(self._restraint, self._longest / (length or 1.0))
        self._last_twist = twist
        return share * twist, share * length


def _about_z(covariance: np.ndarray) -> np.ndarray:
    """The covariance whose best rotation is this one's best rotation about z."""
    cosine, sine = covariance[0, 0] + covariance[1, 1], covariance[1, 0] - covariance[0, 1]
    return np.array(((cosine, -sine, 0), (sine, cosine, 0), (0, 0, math.hypot(cosine, sine))))
