"""What a registration returns."""

from dataclasses import dataclass
from enum import Enum

import numpy as np
from numpy.typing import ArrayLike

from icpreg.geometry.twists import skew


class Status(str, Enum):
    """Why a pose can or cannot be trusted."""

    OK = "ok"
    NO_MATCHES = "no_matches"
    LOW_OVERLAP = "low_overlap"
    AMBIGUOUS = "ambiguous"
    UNCONSTRAINED = "unconstrained"
    NOT_CONVERGED = "not_converged"
    OUT_OF_TIME = "out_of_time"
    UNITS_MISMATCH = "units_mismatch"

    def __str__(self) -> str:
        return self.value


@dataclass(frozen=True, eq=False)
class FreeDirection:
    """A motion that the scene does not resist, in the target's frame.

    Attributes:
        kind: "translation", "rotation" or "scale".
        axis: the unit direction of a translation or the axis of a rotation; None for a scale.
        point: a point on a rotation's axis, or the centre of a scale; None for a translation.
    """

    kind: str
    axis: np.ndarray | None
    point: np.ndarray | None

    def __str__(self) -> str:
        if self.axis is None:
            return self.kind
        axis = ", ".join(f"{value:.2f}" for value in self.axis.round(2) + 0.0)
        return f"{self.kind} {'along' if self.kind == 'translation' else 'about'} ({axis})"


@dataclass(frozen=True, eq=False)
class Iteration:
    """What a callback receives after each ICP iteration.

    Attributes:
        number: counts from 1 over the whole registration.
        stage: "local" from the start, "search" for a global candidate, "final" for the last fit.
        T_target_source, scale, overlap, rmse: as in `Registration`, for this stage's points.
    """

    number: int
    stage: str
    T_target_source: np.ndarray
    scale: float
    overlap: float
    rmse: float


@dataclass(frozen=True, eq=False)
class Registration:
    """The pose that maps the source onto the target, and whether to trust it.

    Attributes:
        T_target_source: 4x4, rigid. `p_target = R @ (scale * p_source) + t`.
        ok: safe to use; the same as `status == Status.OK`.
        status, message: why or why not, as an enum and as a sentence with advice.
        overlap: the share of source points matched within `max_distance`.
        rmse: of the distances between matched points; NaN with no matches.
        iterations: of ICP, over all stages.
        covariance: 6x6, of (x, y, z, rx, ry, rz): a shift of `centre` and a turn about it in
            radians, both in the target's axes. NaN where there is no fit.
        free_directions: what the scene leaves free; empty when it fixes everything.
        scale: 1 unless `estimate_scale` is set.
        centre: where the source's median point lands in the target's frame.
        angle_deg, centre_shift: how far the source turned, and how far that point moved.
        max_distance: the gate of the last stage.
        solver, solver_steps, svd_fallbacks: the rotation solver, its steps, and the number of
            degenerate cases that it handed to SVD.
        source_dropped, target_dropped: the numbers of non-finite points left out.
        seconds: the time taken.
    """

    T_target_source: np.ndarray
    ok: bool
    status: Status
    message: str
    overlap: float
    rmse: float
    iterations: int
    covariance: np.ndarray
    free_directions: list[FreeDirection]
    scale: float
    centre: np.ndarray
    angle_deg: float
    centre_shift: float
    max_distance: float
    solver: str
    solver_steps: int
    svd_fallbacks: int
    source_dropped: int
    target_dropped: int
    seconds: float

    def covariance_at(self, point: ArrayLike) -> np.ndarray:
        """The covariance about another point of the target's frame.

        `result.covariance_at(result.T_target_source[:3, 3])` is a ROS pose's covariance.
        """
        lever = np.eye(6)
        lever[:3, 3:] = skew(self.centre - np.asarray(point, np.float64))
        return lever @ self.covariance @ lever.T
