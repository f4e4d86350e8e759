"""The fixed transform between two body frames on one vehicle, from their trajectories.

If the truth follows an IMU and the estimate a LiDAR, a motion A of one is a motion B of the other,
with A X = X B for X = `T_truth_estimate`. This is the hand-eye problem. It is solved on motions,
so the two world frames do not matter.
"""

from typing import NamedTuple

import numpy as np

from icpreg.geometry.transforms import rigid, rotation_angle

_SPANS = (1, 4, 16, 64)  # poses from the start of a motion to its end
_MOST_MOTIONS = 500  # of each span
_FEWEST_POSES = 10  # fewer can be fitted whatever their frames are
_STEPS = 20
# Two frames count as different if the fitted transform is larger than the error of a good
# calibration, and removes most of the trajectory's error. A small transform can also absorb some
# of an estimate's bias, so it must leave a smaller share of the error than a large turn may.
_LEAST_ANGLE, _LEAST_SHIFT, _LARGE_ANGLE = np.radians(1.0), 0.02, np.radians(10.0)  # shift: metres
_MOST_LEFT_BY_SMALL, _MOST_LEFT_BY_LARGE = 0.25, 0.5
_EXACT = 1e-6  # metres or radians; smaller errors are rounding
# Regularisation: a shift of a metre costs this share of a motion's squared error. It matters only
# in directions that the path leaves nearly free, such as the height on level ground.
_DAMPING = 0.3


class BodyFrame(NamedTuple):
    T_truth_estimate: np.ndarray
    differs: bool  # whether it is clearly not the identity


class _Motions(NamedTuple):
    turns: np.ndarray  # (n, 3, 3)
    axes: np.ndarray  # (n, 3): each turn's axis, times the sine of its angle
    shifts: np.ndarray  # (n, 3)


def find_body_frame(estimate: np.ndarray, truth: np.ndarray) -> BodyFrame:
    """Fit the transform to paired (n, 4, 4) poses. A difference in scale is allowed for."""
    spans = [span for span in _SPANS if span == 1 or 4 * span <= len(truth)]
    starts = [
        np.unique(np.linspace(0, len(truth) - 1 - s, _MOST_MOTIONS).astype(int)) for s in spans
    ]
    ends = np.concatenate([first + span for first, span in zip(starts, spans, strict=True)])
    begins = np.concatenate(starts)
    found, true = (_motions(poses, begins, ends) for poses in (estimate, truth))
    weights = 1 / np.sqrt(ends - begins)[:, None]  # errors add up like a random walk

    unmoved = _errors(found, true, np.eye(3), np.zeros(3))
    before = _rms_errors(unmoved, weights)
    fits = [_refined(found, true, weights, start) for start in (np.eye(3), _guess(found, true))]
    # The guess has to be clearly better, since a path with few turns fits many frames alike.
    rotation, shift, after = fits[bool(fits[1][2].prod() < 0.9 * fits[0][2].prod())]
    transform = rigid(rotation, shift)
    angle, left = rotation_angle(transform), after / before
    is_notable = angle > _LEAST_ANGLE or np.linalg.norm(shift) > _LEAST_SHIFT
    explains = max(left.min(), left.prod()) < (
        _MOST_LEFT_BY_LARGE if angle > _LARGE_ANGLE else _MOST_LEFT_BY_SMALL
    )
    return BodyFrame(transform, bool(len(truth) >= _FEWEST_POSES and is_notable and explains))


def _motions(poses: np.ndarray, starts: np.ndarray, ends: np.ndarray) -> _Motions:
    moves = np.linalg.solve(poses[starts], poses[ends])
    turns = moves[:, :3, :3]
    axes = (turns[:, [2, 0, 1], [1, 2, 0]] - turns[:, [1, 2, 0], [2, 0, 1]]) / 2
    return _Motions(turns, axes, moves[:, :3, 3])


def _guess(found: _Motions, true: _Motions) -> np.ndarray:
    """The rotation that best lays axes on axes and, less strictly, shifts on shifts."""
    pairs = (true.axes.T @ found.axes, true.shifts.T @ found.shifts)
    of_axes, of_shifts = (pair / (np.linalg.norm(pair) or 1) for pair in pairs)
    return nearest_rotation(of_axes + 0.1 * of_shifts)


def _refined(
    found: _Motions, true: _Motions, weights: np.ndarray, rotation: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gauss-Newton steps, with each kind of error weighed by its own size."""
    shift, damping = np.zeros(3), _DAMPING * len(weights)
    for _ in range(_STEPS):
        errors = _errors(found, true, rotation, shift)
        moved = _scale(found, true, shift) * found.shifts @ rotation.T
        jacobians = np.zeros((2, len(weights), 3, 7))  # by the turn, the shift and the scale
        jacobians[0, ..., :3] = np.cross((found.axes @ rotation.T)[:, None], np.eye(3))
        jacobians[1, ..., :3] = np.cross(moved[:, None], np.eye(3))
        jacobians[1, ..., 3:6], jacobians[1, ..., 6] = np.eye(3) - true.turns, moved
        whitening = weights / _rms_errors(errors, weights)[:, None, None]
        design = (jacobians * whitening[..., None]).reshape(-1, 7)
        gradient = design.T @ (errors * whitening).ravel() + damping * np.r_[0, 0, 0, shift, 0]
        step = -np.linalg.lstsq(design.T @ design + damping * np.eye(7), gradient, 1e-14)[0]
        rotation = nearest_rotation(np.eye(3) + np.cross(np.eye(3), step[:3])) @ rotation
        shift = shift + step[3:6]
        if np.abs(step[:6]).max() < 1e-3 * _EXACT:
            break
    return rotation, shift, _rms_errors(_errors(found, true, rotation, shift), weights)


def _errors(found: _Motions, true: _Motions, rotation: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """X B - A X as (2, n, 3): the errors of the turns, and those of the shifts."""
    moved = _scale(found, true, shift) * found.shifts @ rotation.T
    return np.array([found.axes @ rotation.T - true.axes, moved - _shifts_at(true, shift)])


def _shifts_at(true: _Motions, place: np.ndarray) -> np.ndarray:
    """How a place on the truth's body moves."""
    return true.shifts + true.turns @ place - place


def _scale(found: _Motions, true: _Motions, shift: np.ndarray) -> float:
    return float(np.linalg.norm(_shifts_at(true, shift)) / (np.linalg.norm(found.shifts) or 1))


def _rms_errors(errors: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.sqrt(((errors * weights) ** 2).mean(axis=(1, 2))) + _EXACT


def nearest_rotation(matrix: np.ndarray) -> np.ndarray:
    u, _, vt = np.linalg.svd(matrix)
    u[:, 2] *= np.sign(np.linalg.det(u @ vt))
    return u @ vt
