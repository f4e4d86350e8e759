"""The figures of `icpreg compare`."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np


@dataclass(frozen=True)
class Comparison:
    """Lengths are in the files' unit. The figures are those of the measured points.

    Attributes:
        points: all rows of the cloud.
        measured: those that are finite, are returns, and lie within `max_distance`.
        beyond: those that lie farther than `max_distance`.
        reference_faces: the reference's triangles; 0 for a cloud.
        signed: whether the reference has a side, so that a point inside it is negative.
        mean, standard_deviation, minimum, maximum: of the distances, with their signs.
        mean_absolute, rms, percentiles: of the distances without their signs.
        within_tolerance: the share no farther than `tolerance`; None without one.
        above_tolerance, below_tolerance: the shares farther outside, and farther inside.
    """

    cloud: Path
    reference: Path
    points: int
    measured: int
    beyond: int
    reference_points: int
    reference_faces: int
    signed: bool
    mean: float
    standard_deviation: float
    minimum: float
    maximum: float
    mean_absolute: float
    rms: float
    percentiles: dict[int, float]
    max_distance: float | None
    tolerance: float | None
    within_tolerance: float | None
    above_tolerance: float | None
    below_tolerance: float | None


def picture_title(result: Comparison) -> str:
    title = f"{result.cloud.name} against {result.reference.name}: RMS {result.rms:.3g}"
    if result.within_tolerance is None:
        return title
    return f"{title}, {share_text(result.within_tolerance)} within {result.tolerance:g}"


def share_text(share: float) -> str:
    """A percentage that is 0 or 100 only if it is so exactly."""
    return f"{share if share in (0, 1) else np.clip(share, 1e-4, 1 - 1e-4):.2%}"
