"""The reflection-safe SVD solution (Arun, Huang and Blostein 1987; Umeyama 1991).

It also takes the matrices that the other solvers hand over.
"""

import numpy as np

# In rounding errors of B: singular values that differ by less count as equal.
_TIE = 32


def svd_rotations(covariances: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The best rotation for each (3, 3) matrix, in float64.

    Of several best ones it is the nearest to the start; for a matrix that is zero or not finite,
    the start itself.
    """
    tie = _TIE * np.finfo(covariances.dtype).eps
    size = np.abs(covariances).max(axis=(1, 2), keepdims=True)
    if not (usable := (size > 0) & (size < np.inf)).all():
        covariances = np.where(usable, covariances, _finite(starts))
    u, singular, vt = np.linalg.svd(covariances.astype(np.float64, copy=False))
    sign = np.sign(np.linalg.det(u @ vt))  # det B would be 0 for planar points
    u[:, :, 2] *= sign[:, None]
    if (free := singular[:, 1] + sign * singular[:, 2] <= tie * singular[:, 0]).any():
        u[free] = _rolled_towards(u[free], _finite(starts[free]) @ vt[free].swapaxes(1, 2))
    return u @ vt


def _rolled_towards(frames: np.ndarray, goals: np.ndarray) -> np.ndarray:
    """Turn each frame about its first column, to where it is nearest to its goal."""
    overlap = frames.swapaxes(1, 2) @ goals
    angle = np.arctan2(overlap[:, 2, 1] - overlap[:, 1, 2], overlap[:, 1, 1] + overlap[:, 2, 2])
    cos, sin = np.cos(angle)[:, None], np.sin(angle)[:, None]
    x, y, z = frames.transpose(2, 0, 1)
    return np.stack((x, cos * y + sin * z, cos * z - sin * y), axis=-1)


def _finite(starts: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(starts).all(axis=(1, 2), keepdims=True), starts, np.eye(3))
