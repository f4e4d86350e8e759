"""What the fits to known correspondences share: checked input, and an answer that is optimal."""

import numpy as np
from numpy.typing import ArrayLike

from icpreg.errors import InputError
from icpreg.geometry.arrays import real_array
from icpreg.solvers.certificate import is_optimal
from icpreg.solvers.registry import Solver, get_solver
from icpreg.solvers.weights import check_weights

# Radians: a cheap variant's answer is kept when it is this near to the optimum.
_GOOD_ENOUGH = 1e-6


def usable_pairs(
    source: ArrayLike, target: ArrayLike, weights: ArrayLike | None, at_least: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The finite pairs of positive weight, in float64, with weights that sum to 1."""
    p, q = _rows(source, "source"), _rows(target, "target")
    if len(p) != len(q):
        raise InputError(f"source and target must pair up, but have {len(p)} and {len(q)} rows")
    if len(p) < at_least:
        raise InputError(f"too few points: {len(p)} given, and the fit needs at least {at_least}")
    w = np.ones(len(p)) if weights is None else check_weights(weights, len(p))
    if not (w.all() and np.isfinite(p).all() and np.isfinite(q).all()):
        kept = (w > 0) & np.isfinite(p).all(axis=1) & np.isfinite(q).all(axis=1)
        p, q, w = p[kept], q[kept], w[kept]
    if len(p) < at_least:
        raise InputError(
            f"too few points: {len(p)} pairs are finite and of positive weight, "
            f"and the fit needs at least {at_least}"
        )
    w /= w.max()  # so that the sum cannot overflow
    return p, q, w / w.sum()


def best_rotation(
    covariance: np.ndarray, solver: Solver, start: np.ndarray | None = None
) -> np.ndarray:
    """The solver's rotation. Where a cheap variant falls short, its exact form takes over."""
    if not np.isfinite(covariance).all():
        raise InputError("the coordinates are too large: their products overflow")
    rotations = np.array([np.eye(3) if start is None else start])
    solver.solve(np.array([covariance]), rotations)
    if solver.exact or (
        is_optimal(covariance, rotations[0], _GOOD_ENOUGH) and _fixes_roll(covariance)
    ):
        return rotations[0]
    return best_rotation(covariance, get_solver(solver.name.partition("-")[0]), start)


def _fixes_roll(covariance: np.ndarray) -> bool:
    """About a single direction a cheap variant rolls at random, where it should stay still."""
    largest, second, _ = np.linalg.svd(covariance, compute_uv=False)
    return bool(second > _GOOD_ENOUGH * largest)


def _rows(values: ArrayLike, name: str) -> np.ndarray:
    rows = real_array(values, name).astype(np.float64, copy=False)
    if rows.ndim != 2 or rows.shape[1] != 3:
        raise InputError(f"{name} must have shape (n, 3), not {rows.shape}")
    return rows
