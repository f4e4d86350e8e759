"""Small motions of the source, as seven numbers: a turn, a shift and a change of scale.

A twist (ω, v, σ) moves the point at `arm` from the source's origin by `ω × arm + v + σ arm`, in the
target's axes. A *pose* is a 4x4 between the clouds' local frames, whose 3x3 part may hold a scale.
"""

import math

import numpy as np

from icpreg.geometry.transforms import apply

MOTIONS = {"rigid": (0, 1, 2, 3, 4, 5), "yaw": (2, 3, 4, 5), "planar": (2, 3, 4)}
_SCALE = 6


def allowed_twists(motion: str, estimate_scale: bool) -> np.ndarray:
    """A (7, k) basis of the twists that the options allow."""
    return np.eye(7)[:, [*MOTIONS[motion], *([_SCALE] if estimate_scale else [])]]


def inertia(mean: np.ndarray, second_moment: np.ndarray) -> np.ndarray:
    """The 7x7 P for which `twistᵀ P twist` is the mean squared move of the points at some arms."""
    x, y, z = mean.tolist()
    (xx, xy, xz), (_, yy, yz), (_, _, zz) = second_moment.tolist()
    return np.array(
        (
            (yy + zz, -xy, -xz, 0, -z, y, 0),
            (-xy, xx + zz, -yz, z, 0, -x, 0),
            (-xz, -yz, xx + yy, -y, x, 0, 0),
            (0, z, -y, 1, 0, 0, x),
            (-z, 0, x, 0, 1, 0, y),
            (y, -x, 0, 0, 0, 1, z),
            (0, 0, 0, x, y, z, xx + yy + zz),
        )
    )


def scale_of(pose: np.ndarray) -> float:
    return math.hypot(*pose[0, :3].tolist())


def twisted(pose: np.ndarray, twist: np.ndarray, pivot: np.ndarray) -> np.ndarray:
    """The pose after a twist. The point at the arm `pivot` moves exactly as the twist says."""
    turn, growth = twist[:3], twist[6]
    change = math.exp(growth) * rotation_by(turn)
    result = pose.copy()
    result[:3, :3] = change @ pose[:3, :3]
    result[:3, 3] += twist[3:6] + skew(turn) @ pivot + (1 + growth) * pivot - change @ pivot
    return result


def twist_between(before: np.ndarray, after: np.ndarray, pivot: np.ndarray) -> np.ndarray:
    """The inverse of `twisted`."""
    old, new = scale_of(before), scale_of(after)
    change = after[:3, :3] @ before[:3, :3].T / (old * old)
    turn, growth = rotation_vector(change * (old / new)), math.log(new / old)
    shift = (
        after[:3, 3] - before[:3, 3] + change @ pivot - (1 + growth) * pivot - skew(turn) @ pivot
    )
    return np.array((*turn, *shift, growth))


def about_moved_origin(twists: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """The same motion, or a column of each, for arms that start `shift` farther on."""
    moved = twists.copy()
    moved[3:6] += np.multiply.outer(shift, twists[6]) - skew(shift) @ twists[:3]
    return moved


def distance_between(first: np.ndarray, second: np.ndarray, points: np.ndarray) -> float:
    """The RMS distance between where two poses put some points."""
    gaps = apply(first - second, points)
    return math.sqrt(np.vdot(gaps, gaps) / len(points))


def skew(vector: np.ndarray) -> np.ndarray:
    x, y, z = vector.tolist()
    return np.array(((0, -z, y), (z, 0, -x), (-y, x, 0)))


def rotation_by(turn: np.ndarray) -> np.ndarray:
    """The rotation for a rotation vector."""
    angle = math.hypot(*turn.tolist())
    cross = skew(turn / (angle or 1.0))
    return np.eye(3) + math.sin(angle) * cross + 2 * math.sin(angle / 2) ** 2 * cross @ cross


def rotation_vector(rotation: np.ndarray) -> np.ndarray:
    """The inverse of `rotation_by`."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = rotation.tolist()
    axis = np.array((zy - yz, xz - zx, yx - xy))
    length = math.hypot(*axis.tolist())
    angle = math.atan2(length, xx + yy + zz - 1)
    if angle > 3 and length < 1e-6:  # at a half turn the skew part has lost the axis
        axis = (rotation + np.eye(3))[np.argmax((xx, yy, zz))]
        length = math.hypot(*axis.tolist())
    return axis * (angle / (length or 1.0))
