"""The pose from landmarks, with each pair's residual and without the blunders."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from icpreg.cloud.arrays import LARGEST_COORDINATE
from icpreg.errors import InputError
from icpreg.geometry.motion_space import MotionSpace
from icpreg.geometry.transforms import rotation_angle
from icpreg.registration.landmarks.blunders import agreeing_rows, failed_checks
from icpreg.registration.landmarks.pairs import Pairs
from icpreg.registration.landmarks.verdict import judge_checks, judge_landmarks
from icpreg.registration.options import RegisterOptions
from icpreg.trust.status import Status

OPTIONS = ("solver", "motion", "estimate_scale", "seed", "threads")  # the others are ICP's


@dataclass(frozen=True, eq=False, slots=True)
class Landmark:
    """One pair.

    Attributes:
        name: its label, or its row counted from 1.
        residual, distance: from the target's point to the moved source's, and how long that is.
            With a planar motion, the distance is the horizontal one.
        used: false for a blunder, a pair of weight 0, and one that is not finite.
    """

    name: str
    residual: np.ndarray
    distance: float
    weight: float
    used: bool


@dataclass(frozen=True, eq=False)
class LandmarkFit:
    """The attributes that `Registration` has too mean the same here.

    Attributes:
        rmse: of the distances of the pairs that were used, whatever their weights.
        blunders: the names of the pairs that were left out because they disagree.
    """

    T_target_source: np.ndarray
    ok: bool
    status: Status
    message: str
    rmse: float
    scale: float
    angle_deg: float
    solver: str
    pairs: list[Landmark]
    blunders: list[str]


def fit_landmarks(
    source: np.ndarray,
    target: np.ndarray,
    weights: np.ndarray,
    names: Sequence[str],
    options: RegisterOptions,
) -> LandmarkFit:
    """Fit (n, 3) points row to row. The (n,) weights are finite and not negative."""
    placed = (np.abs(np.hstack([source, target])) < LARGEST_COORDINATE).all(axis=1)
    usable = np.flatnonzero(placed & (weights > 0))
    turns = MotionSpace.of(options.motion).turns.shape[1]
    if len(usable) < (3 if turns == 3 else 2 if turns or options.estimate_scale else 1):
        which = "" if len(usable) == len(source) else " that are finite and have a weight"
        raise InputError(
            f"too few pairs{which}: {len(usable)}. A fit needs three, or two with --motion yaw, "
            "or one with --motion translation"
        )
    pairs = Pairs(
        source[usable],
        target[usable],
        weights[usable] / weights[usable].max(),
        options.motion,
        options.estimate_scale,
    )
    rows = agreeing_rows(pairs, options.seed)
    fit = pairs.fit(rows, options.solver)
    verdict = judge_landmarks(pairs, rows, [names[row] for row in usable.tolist()], options.seed)
    used = np.isin(np.arange(len(source)), usable[rows])
    residuals = np.full(source.shape, np.nan)
    residuals[placed] = fit.residuals(source[placed], target[placed])
    distances = np.linalg.norm(residuals[:, : pairs.dimensions], axis=1)
    checks = np.flatnonzero(placed & (weights == 0))
    failed = checks[failed_checks(pairs.subset(rows), source[checks], target[checks])]
    status, message = judge_checks(
        verdict, [names[row] for row in failed.tolist()], distances[failed].max(initial=0)
    )
    columns = (names, residuals, distances.tolist(), weights.tolist(), used.tolist())
    return LandmarkFit(
        T_target_source=fit.T_target_source,
        ok=status is Status.OK,
        status=status,
        message=message,
        rmse=float(np.sqrt(np.mean(distances[used] ** 2))),
        scale=fit.scale,
        angle_deg=float(np.degrees(rotation_angle(fit.T_target_source))),
        solver=options.solver,
        pairs=[Landmark(*cells) for cells in zip(*columns, strict=True)],
        blunders=[names[row] for row in usable.tolist() if not used[row]],
    )
