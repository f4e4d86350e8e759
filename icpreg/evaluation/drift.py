"""Drift over path segments, as the KITTI odometry devkit measures it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from icpreg.evaluation.trajectory import path_lengths

LENGTHS = (100, 200, 300, 400, 500, 600, 700, 800)  # metres
_START_EVERY = 10  # poses


@dataclass(frozen=True)
class Drift:
    """The mean error of all the segments of one length."""

    length_m: int
    segments: int
    translation_drift_percent: float
    rotation_drift_deg_per_100m: float


def drift_by_length(estimate: np.ndarray, truth: np.ndarray) -> list[Drift]:
    """One entry for each length that fits into the true path."""
    travelled = path_lengths(truth)
    starts = np.arange(0, len(truth), _START_EVERY)
    drifts = []
    for length in LENGTHS:
        ends = np.searchsorted(travelled, travelled[starts] + length, side="right")
        fits = ends < len(truth)
        if fits.any():
            errors = motion_errors(estimate, truth, starts[fits], ends[fits])
            metres = np.linalg.norm(errors[:, :3, 3], axis=1).mean()
            # The devkit's formula, which for rounded matrices differs a little from the best one.
            cosines = (np.trace(errors[:, :3, :3], axis1=1, axis2=2) - 1) / 2
            degrees = np.degrees(np.arccos(np.clip(cosines, -1, 1))).mean()
            drifts.append(
                Drift(
                    length, len(errors), float(100 * metres / length), float(100 * degrees / length)
                )
            )
    return drifts


def pooled(drifts: Sequence[Drift]) -> tuple[float, float]:
    """Translation and rotation drift as the mean of every segment; NaN if there is none."""
    if not drifts:
        return np.nan, np.nan
    figures = [(d.translation_drift_percent, d.rotation_drift_deg_per_100m) for d in drifts]
    translation, rotation = np.average(figures, axis=0, weights=[d.segments for d in drifts])
    return float(translation), float(rotation)


def motion_errors(
    estimate: np.ndarray, truth: np.ndarray, starts: np.ndarray, ends: np.ndarray
) -> np.ndarray:
    """The transform from the estimated to the true motion, for each start and end."""
    found, true = (np.linalg.solve(poses[starts], poses[ends]) for poses in (estimate, truth))
    return np.linalg.solve(found, true)
