"""How well the data fix each direction, given their slope, their noise and their number."""

import numpy as np

from icpreg.cloud.normals import NEIGHBOURS
from icpreg.cloud.surface import Surface
from icpreg.geometry.transforms import apply
from icpreg.geometry.twists import skew
from icpreg.trust import limits
from icpreg.trust.evidence import Evidence
from icpreg.trust.freedom import Information
from icpreg.trust.residuals import Residuals, measure_residuals

_IDENTITY = np.eye(3)


def with_uncertainty(
    evidence: Evidence, source: Surface, target: Surface, pose: np.ndarray, voxel: float
) -> Evidence:
    """With doubts that hold for the whole source, and not only for the part that overlaps."""
    information = evidence.information
    if information is None:
        return evidence
    shares, artefacts = information.shares, np.full(len(information.shares), limits.ARTEFACT_SHARE)
    if shares[0] < 2 * limits.ARTEFACT_SHARE:
        residuals = measure_residuals(source, target, pose, 2 * voxel, limits.SAMPLED_BLOCKS, 1)
        if len(residuals.gaps) >= limits.FEWEST_POINTS:
            artefacts = np.minimum(_scatter(information, residuals, pose), limits.ARTEFACT_SHARE)
    slopes = np.maximum(shares - artefacts, 1e-30)
    # Neighbours share their normals, and on real scans their errors too.
    variances = information.noise * NEIGHBOURS / slopes
    arms = apply(pose, source.patches(source.sample(32)[0]).points) - pose[:3, 3]
    moves = _moves(information.twists, arms)
    levers = np.sort(np.einsum("tpk,tpk->tp", moves, moves))[:, len(arms) // 2]
    doubts = np.sqrt(variances * np.maximum(levers, 1)) / voxel
    doubts[shares < limits.ARTEFACT_SHARE] *= limits.GENTLE_SLOPE_DOUBT
    return evidence._replace(information=information._replace(doubts=doubts))


def _scatter(information: Information, residuals: Residuals, pose: np.ndarray) -> np.ndarray:
    """How much of each share could come from noisy normals, or from a few odd ones."""
    moves = _moves(information.twists, residuals.points - pose[:3, 3])
    along, across = ((moves * part).sum(axis=2) for part in (residuals.normals, residuals.tilts))
    parts = (along**2 - across**2) * residuals.flatness**2
    return (
        limits.SIGNIFICANT
        * np.sqrt(NEIGHBOURS * np.square(parts).sum(axis=1))
        / (residuals.flatness**2).sum()
    )


def _moves(twists: np.ndarray, arms: np.ndarray) -> np.ndarray:
    """(twists, arms, 3): how each twist moves the point at each arm."""
    linear = np.array([skew(twist[:3]).T + twist[6] * _IDENTITY for twist in twists.T])
    return arms @ linear + twists.T[:, None, 3:6]
