"""Wahba's problem: the rotation between two sets of weighted directions, with no centring."""

import numpy as np
from numpy.typing import ArrayLike

from icpreg.geometry.rotations import as_quaternion
from icpreg.solvers.pairs import best_rotation, usable_pairs
from icpreg.solvers.registry import DEFAULT_SOLVER, get_solver


def fit_directions(
    source: ArrayLike,
    target: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    solver: str = DEFAULT_SOLVER,
) -> np.ndarray:
    """The 3x3 rotation that minimises Σ wᵢ |R sourceᵢ - targetᵢ|².

    `source` and `target` are (n, 3), and a vector's length acts as a further weight. Pairs that
    are not finite are dropped. A single direction gives the smallest rotation that fits.
    """
    return best_rotation(_attitude_profile(source, target, weights), get_solver(solver))


class AttitudeTracker:
    """`fit_directions` for a moving attitude: each fit starts from the one before."""

    def __init__(self, *, solver: str = "rotor-incremental") -> None:
        self._solver = get_solver(solver)
        self._rotation = np.eye(3)
        self._quaternion = np.array([1.0, 0.0, 0.0, 0.0])

    @property
    def rotation(self) -> np.ndarray:
        """The latest attitude as a 3x3 matrix, from source to target."""
        return self._rotation.copy()

    def update(
        self, source: ArrayLike, target: ArrayLike, weights: ArrayLike | None = None
    ) -> np.ndarray:
        """The new attitude as a unit quaternion (w, x, y, z), of the sign nearer to the last.

        Given a single direction, it keeps its roll about that direction.
        """
        profile = _attitude_profile(source, target, weights)
        self._rotation = best_rotation(profile, self._solver, self._rotation)
        quaternion = as_quaternion(self._rotation)
        self._quaternion = quaternion if quaternion @ self._quaternion >= 0 else -quaternion
        return self._quaternion.copy()


def _attitude_profile(
    source: ArrayLike, target: ArrayLike, weights: ArrayLike | None
) -> np.ndarray:
    p, q, w = usable_pairs(source, target, weights, at_least=1)
    return (q.T * w) @ p
