"""Conversions between rotation matrices and other ways to write a rotation.

`from_*` gives (..., 3, 3) float64 matrices and `as_*` takes them, with any leading shape. Angles
are in radians, by the right-hand rule, and a matrix turns column vectors: `R @ v`.

>>> as_quaternion(from_axis_angle([0, 0, 1], np.pi / 2)).round(3)
array([0.707, 0.   , 0.   , 0.707])
"""

import numpy as np
from numpy.typing import ArrayLike

from icpreg.errors import InputError
from icpreg.geometry.arrays import real_array

__all__ = [
    "apply_cayley",
    "as_axis_angle",
    "as_cayley",
    "as_half_angle",
    "as_quaternion",
    "as_rotor",
    "between",
    "exp",
    "from_axis_angle",
    "from_cayley",
    "from_half_angle",
    "from_quaternion",
    "from_rotor",
    "log",
]

_ROUNDING = 4 * np.finfo(np.float64).eps
# How far from orthogonal a matrix, or past unit length a vector, may be: three printed digits.
_PRINTED = 5e-3
# cos(π / 2) as float64 has it, which keeps the Cayley vector of a half turn finite.
_LEAST_COSINE = np.cos(np.pi / 2)


def from_quaternion(quaternion: ArrayLike) -> np.ndarray:
    """From (..., 4) quaternions (w, x, y, z) of any length but zero."""
    return _by_scipy("from_quat", _directions(quaternion, "quaternion", 4)[..., [1, 2, 3, 0]])


def as_quaternion(matrix: ArrayLike) -> np.ndarray:
    """As (..., 4) unit quaternions (w, x, y, z), with w ≥ 0."""
    from scipy.spatial.transform import Rotation

    m = _checked(matrix, "matrix", 3, 3)
    if not m.size:
        return np.empty((*m.shape[:-2], 4))
    if np.abs(m @ m.swapaxes(-1, -2) - np.eye(3)).max() > _PRINTED or np.linalg.det(m).min() < 0:
        raise InputError("matrix is not a rotation: it scales, shears or reflects")
    q = Rotation.from_matrix(m.reshape(-1, 3, 3)).as_quat(canonical=True)
    return q[:, [3, 0, 1, 2]].reshape(*m.shape[:-2], 4)


def from_axis_angle(axis: ArrayLike, angle: ArrayLike) -> np.ndarray:
    """Rodrigues' rotation about (..., 3) axes of any length but zero, by (...) angles."""
    axes, angles = _together(_directions(axis, "axis", 3), _checked(angle, "angle")[..., None])
    return exp(axes * angles)


def as_axis_angle(matrix: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """As (..., 3) unit axes and (...) angles from 0 to π. The identity's axis is x."""
    q = as_quaternion(matrix)
    sine = np.linalg.norm(q[..., 1:], axis=-1)
    axis = _directions(np.where(sine[..., None] > 0, q[..., 1:], (1, 0, 0)), "axis", 3)
    return axis, 2 * np.arctan2(sine, q[..., 0])


def exp(vector: ArrayLike) -> np.ndarray:
    """The exponential map, from (..., 3) rotation vectors: angle · axis."""
    return _by_scipy("from_rotvec", _checked(vector, "vector", 3))


def log(matrix: ArrayLike) -> np.ndarray:
    """The logarithm: (..., 3) rotation vectors, no longer than π."""
    axis, angle = as_axis_angle(matrix)
    return axis * angle[..., None]


def from_half_angle(vector: ArrayLike) -> np.ndarray:
    """From (..., 3) vectors sin(angle / 2) · axis. Near a half turn they hold only eight digits."""
    v = _checked(vector, "vector", 3)
    squared_cosine = 1 - (v * v).sum(axis=-1, keepdims=True)
    if (squared_cosine < -_PRINTED).any():
        raise InputError("a half-angle vector cannot be longer than 1")
    return _from_parts(np.sqrt(np.where(squared_cosine > _ROUNDING, squared_cosine, 0)), v)


def as_half_angle(matrix: ArrayLike) -> np.ndarray:
    """As (..., 3) vectors sin(angle / 2) · axis."""
    return as_quaternion(matrix)[..., 1:]


def from_rotor(rotor: ArrayLike) -> np.ndarray:
    """From (..., 4) rotors (s, e12, e13, e23): the quaternions (s, -e23, e13, -e12)."""
    return from_quaternion(_swap_basis(_directions(rotor, "rotor", 4)))


def as_rotor(matrix: ArrayLike) -> np.ndarray:
    """As (..., 4) unit rotors (s, e12, e13, e23), with s ≥ 0."""
    return _swap_basis(as_quaternion(matrix))


def from_cayley(vector: ArrayLike) -> np.ndarray:
    """From (..., 3) Cayley vectors tan(angle / 2) · axis."""
    z = _checked(vector, "vector", 3)
    return _from_parts(np.ones_like(z[..., :1]), z)


def as_cayley(matrix: ArrayLike) -> np.ndarray:
    """As (..., 3) Cayley vectors. A half turn's, strictly infinite, is 1.6e16 long."""
    q = as_quaternion(matrix)
    return q[..., 1:] / np.maximum(q[..., :1], _LEAST_COSINE)


def apply_cayley(vector: ArrayLike, points: ArrayLike) -> np.ndarray:
    """Turn (..., 3) points by (..., 3) Cayley vectors, without forming a matrix."""
    z, p = _together(_checked(vector, "vector", 3), _checked(points, "points", 3))
    across = np.cross(z, p)
    return p + 2 / (1 + (z * z).sum(axis=-1, keepdims=True)) * (across + np.cross(z, across))


def between(source: ArrayLike, target: ArrayLike) -> np.ndarray:
    """The smallest rotations that take (..., 3) source directions to target directions.

    Opposite directions get a half turn about one of their perpendiculars.
    """
    a, b = _together(_directions(source, "source", 3), _directions(target, "target", 3))
    # These are 1 + a·b and a × b, in a form that keeps its digits as b nears -a.
    middle = a + b
    scalar, vector = 0.5 * (middle * middle).sum(axis=-1, keepdims=True), np.cross(a, middle)
    opposite = scalar < _ROUNDING**2
    perpendicular = np.cross(a, np.eye(3)[np.abs(a).argmin(axis=-1)])
    return _from_parts(scalar, np.where(opposite, perpendicular, vector))


def _by_scipy(constructor: str, values: np.ndarray) -> np.ndarray:
    """SciPy's matrices, for the leading shapes and empty stacks that its older versions refuse."""
    from scipy.spatial.transform import Rotation

    rows = values.reshape(-1, values.shape[-1])
    matrices = getattr(Rotation, constructor)(rows).as_matrix() if len(rows) else np.empty(0)
    return matrices.reshape(*values.shape[:-1], 3, 3)


def _from_parts(scalar: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return from_quaternion(np.concatenate((scalar, vector), axis=-1))


def _swap_basis(values: np.ndarray) -> np.ndarray:
    """A rotor's components as a quaternion's, or the reverse."""
    return values[..., [0, 3, 2, 1]] * (1, -1, 1, -1)


def _checked(values: ArrayLike, name: str, *last: int) -> np.ndarray:
    array = np.array(real_array(values, name), np.float64)
    if last and array.shape[-len(last) :] != last:
        wanted = ", ".join(map(str, last))
        raise InputError(f"{name} must have shape (..., {wanted}), not {array.shape}")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity")
    return array


def _directions(values: ArrayLike, name: str, length: int) -> np.ndarray:
    array = _checked(values, name, length)
    size = np.abs(array).max(axis=-1, keepdims=True)
    if not size.all():
        raise InputError(f"{name} must not be zero")
    array /= size  # so that the squares neither overflow nor vanish
    return array / np.linalg.norm(array, axis=-1, keepdims=True)


def _together(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, ...]:
    try:
        return tuple(np.broadcast_arrays(a, b))
    except ValueError as error:
        raise InputError(f"the counts {a.shape[:-1]} and {b.shape[:-1]} do not match") from error
