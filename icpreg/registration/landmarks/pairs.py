"""Weighted pairs of points, and the least-squares fit to any of them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from icpreg.geometry.motion_space import MotionSpace
from icpreg.geometry.transforms import rigid
from icpreg.registration import limits
from icpreg.solvers.pairs import best_rotation
from icpreg.solvers.registry import get_solver
from icpreg.solvers.rigid import centred


class PairFit(NamedTuple):
    T_target_source: np.ndarray
    scale: float
    cost: float  # the weighted sum of squared residuals, and never zero
    redundancy: int  # coordinates measured, less parameters fitted

    @property
    def variance(self) -> float:
        """Of one coordinate of a pair whose weight is 1."""
        return self.cost / max(self.redundancy, 1)

    def residuals(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """From each target point to its moved source point."""
        rotation, shift = self.T_target_source[:3, :3], self.T_target_source[:3, 3]
        return self.scale * source @ rotation.T + shift - target

    def log_odds_over(self, other: "PairFit") -> float:
        """Of two fits with equal redundancy, when the size of the noise is unknown."""
        return float(self.redundancy / 2 * np.log(other.cost / self.cost))


@dataclass(frozen=True)
class Pairs:
    """Finite (n, 3) points, row for row, with positive weights, and the motions that they allow."""

    source: np.ndarray
    target: np.ndarray
    weights: np.ndarray
    motion: str
    with_scale: bool

    def __len__(self) -> int:
        return len(self.source)

    @cached_property
    def is_2d(self) -> bool:
        """Neither set has heights, as on a plan. Such a set is never laid face down."""
        return not np.ptp(self.source[:, 2]) and not np.ptp(self.target[:, 2])

    @property
    def turns(self) -> int:
        """The number of axes that the fit may turn about."""
        return min(MotionSpace.of(self.motion).turns.shape[1], 1 if self.is_2d else 3)

    @property
    def tilts(self) -> bool:
        return self.turns == 3

    @property
    def dimensions(self) -> int:
        """Of the residuals. A planar motion is not asked to fit the heights."""
        return 2 if self.is_2d else MotionSpace.of(self.motion).shifts.shape[1]

    @cached_property
    def rounding(self) -> float:
        spread = np.linalg.norm(self.target - np.median(self.target, axis=0), axis=1)
        return max(
            limits.ROUNDING * float(np.median(spread)), 1e-14 * np.abs(self.target).max(), 1e-100
        )

    def subset(self, rows: np.ndarray) -> "Pairs":
        return replace(
            self, source=self.source[rows], target=self.target[rows], weights=self.weights[rows]
        )

    def fit(self, rows: np.ndarray, solver: str = "svd") -> PairFit:
        weights = self.weights[rows]
        (p, source_centre), (q, target_centre) = (
            centred(points[rows], weights / weights.sum()) for points in (self.source, self.target)
        )
        p[:, self.dimensions :] = q[:, self.dimensions :] = 0
        covariance = (q.T * weights) @ p
        turned_by = covariance if self.tilts else _upright(covariance)
        rotation = best_rotation(turned_by, get_solver(solver)) if self.turns else np.eye(3)
        spread, agreement = (weights @ (p * p)).sum(), np.vdot(rotation, covariance)
        scale = float(agreement / spread) if self.with_scale and agreement > 0 else 1.0
        shift = target_centre - scale * rotation @ source_centre
        shift -= MotionSpace.of(self.motion).locked_part(shift)
        cost = (weights @ (scale * p @ rotation.T - q) ** 2).sum()
        parameters = self.dimensions + self.turns + self.with_scale
        return PairFit(
            rigid(rotation, shift),
            scale,
            float(cost + weights.sum() * self.rounding**2),
            self.dimensions * len(weights) - parameters,
        )

    def costs(self, fit: PairFit) -> np.ndarray:
        """Each pair's weighted squared residual."""
        residuals = fit.residuals(self.source, self.target)[:, : self.dimensions]
        return self.weights * np.einsum("ij,ij->i", residuals, residuals)


def _upright(covariance: np.ndarray) -> np.ndarray:
    """The covariance whose best rotation is the given one's best turn about z."""
    cosine, sine = covariance[0, 0] + covariance[1, 1], covariance[1, 0] - covariance[0, 1]
    return np.array([[cosine, -sine, 0], [sine, cosine, 0], [0, 0, np.hypot(cosine, sine)]])
