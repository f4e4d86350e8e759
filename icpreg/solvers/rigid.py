"""The best rigid transform or similarity between points whose correspondences are known."""

import numpy as np
from numpy.typing import ArrayLike

from icpreg.errors import InputError
from icpreg.geometry.transforms import rigid
from icpreg.solvers.pairs import best_rotation, usable_pairs
from icpreg.solvers.registry import DEFAULT_SOLVER, get_solver


def fit_rigid(
    source: ArrayLike,
    target: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    solver: str = DEFAULT_SOLVER,
) -> np.ndarray:
    """The 4x4 `T_target_source` that minimises Σ wᵢ |R sourceᵢ + t - targetᵢ|².

    `source` and `target` are (n, 3), row for row, and `weights` is (n,). Pairs with a point that
    is not finite are dropped. Of the many rotations that fit collinear points, it takes the least.
    """
    return _fit(source, target, weights, solver, with_scale=False)[0]


def fit_similarity(
    source: ArrayLike,
    target: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    solver: str = DEFAULT_SOLVER,
) -> tuple[np.ndarray, float]:
    """As `fit_rigid`, with a scale apart from the rigid 4x4: target ≈ R (scale · source) + t."""
    return _fit(source, target, weights, solver, with_scale=True)


def _fit(
    source: ArrayLike, target: ArrayLike, weights: ArrayLike | None, solver: str, with_scale: bool
) -> tuple[np.ndarray, float]:
    method = get_solver(solver)
    p, q, w = usable_pairs(source, target, weights, at_least=3)
    (p, source_centre), (q, target_centre) = centred(p, w), centred(q, w)
    covariance = (q.T * w) @ p
    rotation = best_rotation(covariance, method)
    scale = 1.0
    if with_scale:
        if not covariance.any():
            raise InputError("no scale fits: the source's or the target's points all coincide")
        scale = float(np.vdot(rotation, covariance) / (w @ (p * p)).sum())  # Umeyama (42)
    return rigid(rotation, target_centre - scale * rotation @ source_centre), scale


def centred(points: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Offsets from the centroid, and the centroid. Summing offsets keeps map coordinates exact."""
    anchor = points[weights.argmax()]
    offsets = points - anchor
    mean = weights @ offsets
    offsets -= mean
    return offsets, anchor + mean
