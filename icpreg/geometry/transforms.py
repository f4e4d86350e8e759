"""Rigid transforms as 4x4 float64 arrays."""

import numpy as np
from numpy.typing import ArrayLike

from icpreg.errors import InputError

# A rotation typed to four digits is off by this much at most; a scale of 1.001 by four times more.
_ROUNDING = 5e-4
_IDENTITY = np.eye(4)


def rigid(rotation: ArrayLike | None = None, translation: ArrayLike = 0.0) -> np.ndarray:
    """The transform that rotates, then translates."""
    transform = _IDENTITY.copy()
    if rotation is not None:
        transform[:3, :3] = rotation
    transform[:3, 3] = translation
    return transform


def invert(transform: np.ndarray) -> np.ndarray:
    """The inverse of one rigid transform, or of each in a stack."""
    inverse = np.array(transform, np.float64)
    inverse[..., :3, :3] = transform[..., :3, :3].swapaxes(-1, -2)
    inverse[..., :3, 3:] = -inverse[..., :3, :3] @ transform[..., :3, 3:]
    return inverse


def apply(transform: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Move one point, or (n, 3) points."""
    return points @ transform[:3, :3].T + transform[:3, 3]


def rotation_angle(transform: np.ndarray) -> np.ndarray:
    """The angle in radians of a rotation or a transform, or of each in a stack."""
    rotation = transform[..., :3, :3]
    twice_sine = np.linalg.norm(rotation - rotation.swapaxes(-1, -2), axis=(-2, -1)) / np.sqrt(2)
    return np.arctan2(twice_sine, np.trace(rotation, axis1=-2, axis2=-1) - 1)


def as_rigid(matrix: ArrayLike, name: str, pivot: ArrayLike = (0.0, 0.0, 0.0)) -> np.ndarray:
    """Check a caller's 4x4 or 3x4 transform, and make a rounded rotation exact.

    The correction turns about `pivot`. About the origin it would move map coordinates by metres.
    """
    try:
        given = np.asarray(matrix, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a 4x4 matrix of numbers") from error
    if given.shape not in ((4, 4), (3, 4)):
        raise InputError(f"{name} must be a 4x4 matrix, not one of shape {given.shape}")
    if not np.isfinite(given).all():
        raise InputError(f"{name} is not rigid: it holds NaN or infinity")
    if len(given) == 4 and np.abs(given[3] - (0, 0, 0, 1)).max() > 1e-6:
        raise InputError(f"{name} is not rigid: its last row must be 0 0 0 1 (is it transposed?)")
    rotation = given[:3, :3]
    if np.abs(rotation.T @ rotation - np.eye(3)).max() > _ROUNDING:
        raise InputError(f"{name} is not rigid: its upper left 3x3 part scales or shears")
    if np.linalg.det(rotation) < 0:
        raise InputError(f"{name} is not rigid: its upper left 3x3 part is a reflection")
    exact = orthonormalised(orthonormalised(orthonormalised(rotation)))
    return rigid(exact, given[:3, 3] + (rotation - exact) @ np.asarray(pivot))


def orthonormalised(rotation: np.ndarray) -> np.ndarray:
    """One Newton step from a nearly orthogonal matrix towards the nearest rotation."""
    return 1.5 * rotation - 0.5 * rotation @ rotation.T @ rotation
