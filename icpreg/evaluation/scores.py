"""How far an estimated trajectory is from the truth: drift, absolute and relative error."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from icpreg.errors import InputError, check_whole, unknown_name
from icpreg.evaluation.body_frame import find_body_frame, nearest_rotation
from icpreg.evaluation.drift import LENGTHS, Drift, drift_by_length, motion_errors, pooled
from icpreg.evaluation.trajectory import MAX_TIME_GAP, Trajectory, paired_indices, path_lengths
from icpreg.geometry.transforms import apply, rotation_angle

ALIGNMENTS = ("none", "origin", "rigid", "similarity")


@dataclass(frozen=True)
class Scores:
    """One trajectory's errors. A figure that the path is too short for is NaN.

    Attributes:
        poses: how many were compared.
        length_m: of the true path through them.
        translation_drift_percent, rotation_drift_deg_per_100m: the KITTI devkit's figures, over
            `segments` segments; `drift_by_length` has them for each length.
        ate_rmse_m, ate_max_m: position error after the alignment `align`.
        scale: what a similarity alignment multiplied the estimate by, and otherwise 1.
        rpe_translation_m, rpe_rotation_deg: RMS error of the motion over `delta` poses.
        message: why figures are missing or misleading, if any are.
        ate_mean_m, ate_median_m: of the same position errors.
        T_truth_estimate: the estimate's body frame in the truth's, as four rows, if it was fitted
            or the two plainly differ, and otherwise None.
        body_frame_fitted: whether the figures allow for that transform.
    """

    poses: int
    length_m: float
    translation_drift_percent: float
    rotation_drift_deg_per_100m: float
    segments: int
    drift_by_length: list[Drift]
    align: str
    scale: float
    ate_rmse_m: float
    ate_max_m: float
    delta: int
    rpe_translation_m: float
    rpe_rotation_deg: float
    message: str
    ate_mean_m: float = np.nan
    ate_median_m: float = np.nan
    T_truth_estimate: list[list[float]] | None = None
    body_frame_fitted: bool = False


@dataclass(frozen=True)
class OverallDrift:
    """The drift of several sequences: pooled over all segments, and as a mean of sequences."""

    translation_drift_percent: float
    rotation_drift_deg_per_100m: float
    mean_translation_drift_percent: float
    mean_rotation_drift_deg_per_100m: float
    segments: int
    drift_by_length: list[Drift]


def evaluate_trajectory(
    estimate: Trajectory | ArrayLike,
    truth: Trajectory | ArrayLike,
    *,
    align: str = "rigid",
    delta: int = 1,
    max_time_gap: float = MAX_TIME_GAP,
    fit_body_frame: bool = False,
) -> Scores:
    """Score an estimate. Each is a `Trajectory` or (n, 4, 4) poses of the same sensor, in metres.

    Args:
        align: how the estimate is laid on the truth for the absolute error: "none", "origin"
            (first pose on first pose), "rigid" or "similarity". Drift and relative error never
            depend on it.
        delta: the relative error compares the motion from each pose to this many poses later.
        max_time_gap: seconds by which paired poses may differ, where both have timestamps.
        fit_body_frame: the two follow different sensors on one body, so fit the fixed transform
            between them and score the estimate against the truth of its own sensor.

    >>> truth = np.tile(np.eye(4), (1000, 1, 1))
    >>> estimate = truth.copy()
    >>> truth[:, 0, 3], estimate[:, 0, 3] = np.arange(1000), 1.01 * np.arange(1000)
    >>> round(evaluate_trajectory(estimate, truth).translation_drift_percent, 5)
    1.00436
    """
    check_options(align, delta, max_time_gap)
    estimate, truth = _as_trajectory(estimate), _as_trajectory(truth)
    ours, theirs = paired_indices(estimate, truth, max_time_gap)
    found, true = estimate.poses[ours], truth.poses[theirs]
    body = find_body_frame(found, true)
    if fit_body_frame:
        true = true @ body.T_truth_estimate
    length = float(path_lengths(true)[-1])
    drifts = drift_by_length(found, true)
    translation_drift, rotation_drift = pooled(drifts)
    positions, scale = aligned_positions(found, true, align)
    gaps = np.linalg.norm(positions - true[:, :3, 3], axis=1)
    starts = np.arange(max(0, len(true) - delta))
    steps = motion_errors(found, true, starts, starts + min(delta, len(true)))

    remarks = []
    if not drifts:
        remarks.append(f"the path is {length:.1f} m long, too short for a {LENGTHS[0]} m segment")
    if not len(steps):
        remarks.append(f"{len(true)} poses are too few for a relative error over {delta}")
    if body.differs and not fit_body_frame:
        remarks.append(
            f"the estimate and the truth seem to be in different body frames "
            f"({body_frame_text(body.T_truth_estimate)}), which inflates these errors; "
            "`icpreg evaluate --fit-body-frame` allows for that"
        )
    return Scores(
        poses=len(true),
        length_m=length,
        translation_drift_percent=translation_drift,
        rotation_drift_deg_per_100m=rotation_drift,
        segments=sum(drift.segments for drift in drifts),
        drift_by_length=drifts,
        align=align,
        scale=scale,
        ate_rmse_m=_rms(gaps),
        ate_max_m=float(gaps.max()),
        delta=delta,
        rpe_translation_m=_rms(np.linalg.norm(steps[:, :3, 3], axis=1)),
        rpe_rotation_deg=_rms(np.degrees(rotation_angle(steps))),
        message="; ".join(remarks),
        ate_mean_m=float(gaps.mean()),
        ate_median_m=float(np.median(gaps)),
        T_truth_estimate=body.T_truth_estimate.tolist() if fit_body_frame or body.differs else None,
        body_frame_fitted=bool(fit_body_frame),
    )


def body_frame_text(T_truth_estimate: ArrayLike) -> str:
    transform = np.asarray(T_truth_estimate)
    degrees, metres = np.degrees(rotation_angle(transform)), np.linalg.norm(transform[:3, 3])
    return f"{degrees:.1f} degrees and {metres:.3f} m apart"


def overall_drift(scores: Iterable[Scores]) -> OverallDrift:
    """Combine sequences as the devkit does (pooled) and as many papers do (mean of sequences)."""
    sequences = [each.drift_by_length for each in scores if each.segments]
    drifts = [drift for sequence in sequences for drift in sequence]
    by_length = [
        Drift(length, sum(drift.segments for drift in alike), *pooled(alike))
        for length in LENGTHS
        if (alike := [drift for drift in drifts if drift.length_m == length])
    ]
    means = np.mean([pooled(sequence) for sequence in sequences or [[]]], axis=0)
    segments = sum(drift.segments for drift in drifts)
    return OverallDrift(*pooled(drifts), float(means[0]), float(means[1]), segments, by_length)


def check_options(align: str, delta: int, max_time_gap: float) -> None:
    if align not in ALIGNMENTS:
        raise unknown_name("alignment", align, ALIGNMENTS)
    check_whole("delta", delta, 1)
    if not max_time_gap >= 0:
        raise InputError(f"max_time_gap must be zero or more seconds, not {max_time_gap!r}")


def aligned_positions(
    estimate: np.ndarray, truth: np.ndarray, align: str
) -> tuple[np.ndarray, float]:
    """The estimate's positions laid on the truth's, and the scale that this took."""
    found, true = estimate[:, :3, 3], truth[:, :3, 3]
    if align == "none":
        return found, 1.0
    if align == "origin":
        return apply(truth[0] @ np.linalg.inv(estimate[0]), found), 1.0
    # Umeyama (1991), in NumPy, so that scoring never waits for a compiler.
    source, target = found - found.mean(axis=0), true - true.mean(axis=0)
    turned = source @ nearest_rotation(target.T @ source).T
    scale = 1.0
    if align == "similarity" and turned.any():
        scale = float((turned * target).sum() / (turned**2).sum())
    return scale * turned + true.mean(axis=0), scale


def _as_trajectory(poses: Any) -> Trajectory:
    return poses if isinstance(poses, Trajectory) else Trajectory(poses)


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2))) if len(values) else np.nan
