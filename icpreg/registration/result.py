"""What a registration returns."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from icpreg.geometry.twists import skew
from icpreg.markup import matrix_text, notebook_table
from icpreg.trust.status import FreeDirection, Status, Trust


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
        surface_rmse: of the distances from the source's points to the target's surface.
        noise: what `surface_rmse` would be at a perfect pose, from the noise of both clouds.
        trust: the quantities that the verdict rests on.
        rival: the T_target_source of the next best pose; None if no other was found.
        source_viewpoint, target_viewpoint: where each scanner is taken to have stood, in that
            cloud's coordinates; None for a map or a model, and from `icp`.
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
    surface_rmse: float = math.nan
    noise: float = math.nan
    trust: Trust = field(default_factory=Trust)
    rival: np.ndarray | None = None
    source_viewpoint: np.ndarray | None = None
    target_viewpoint: np.ndarray | None = None

    def covariance_at(self, point: ArrayLike) -> np.ndarray:
        """The covariance about another point of the target's frame.

        `result.covariance_at(result.T_target_source[:3, 3])` is a ROS pose's covariance.
        """
        lever = np.eye(6)
        lever[:3, 3:] = skew(self.centre - np.asarray(point, np.float64))
        return lever @ self.covariance @ lever.T

    def _repr_html_(self) -> str:
        rows: list[tuple[str, object]] = [
            ("message", self.message),
            ("T_target_source", matrix_text(self.T_target_source)),
            *([] if self.scale == 1 else [("scale", f"{self.scale:.9g}")]),
            ("overlap", f"{self.overlap:.1%}"),
        ]
        names = ("rmse", "surface_rmse", "noise", "angle_deg", "iterations", "seconds")
        rows += [(name, getattr(self, name)) for name in names]
        return notebook_table(f"Registration: {self.status}", rows)
