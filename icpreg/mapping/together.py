"""The last stage: ICP on all poses at once, over the fine points of every link."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from icpreg.cloud.normals import NEIGHBOURS
from icpreg.geometry.rotations import exp
from icpreg.geometry.transforms import apply, rigid
from icpreg.graph.least_squares import descend
from icpreg.graph.links import Link, LinkArrays
from icpreg.mapping.pairs import aligner
from icpreg.mapping.views import Views, between
from icpreg.registration.exact import MeshPair
from icpreg.registration.stages import final_fit
from icpreg.trust.residuals import (
    Residuals,
    measure_residuals,
    on_flat,
    root_mean_square,
    spread_of,
)

# In voxels.
_GATE, _NARROWEST_KERNEL, _TOLERANCE = 1.5, 1e-3, 2e-2
_KERNEL_PER_SPREAD = 3.5  # keeps about nine tenths of least squares' efficiency on pure noise
_ROUGH_ITERATIONS, _DENSE_ITERATIONS = 4, 2
# Blocks of sixteen points: those sampled for a link at first, and those that a scan's links share.
_BLOCKS, _BLOCKS_PER_SCAN = 48, 3000
_FEWEST_POINTS = 12
_DAMPING = 1e-4  # a link resists a motion that it leaves free as this share of its points would


class Measured(NamedTuple):
    link: Link
    residual: float  # the RMS distance between the two surfaces


def refine_together(
    views: Views, poses: np.ndarray, links: Sequence[Link], report: Callable[[str, int, int], None]
) -> tuple[np.ndarray, list[Measured]]:
    """Each iteration matches the points anew, and takes one Gauss-Newton step for all poses."""
    if not links:
        return poses, []
    degrees = np.bincount(np.ravel([link[:2] for link in links]))
    dense = [max(_BLOCKS_PER_SCAN // degrees[[*link[:2]]].min(), _BLOCKS) for link in links]
    exact = [_on_model(views, poses, link) for link in links]
    done, total = 0, _ROUGH_ITERATIONS + _DENSE_ITERATIONS
    for sampled, iterations in (
        ([_BLOCKS] * len(links), _ROUGH_ITERATIONS),
        (dense, _DENSE_ITERATIONS),
    ):
        for iteration in range(iterations):
            report("Refining all poses", done + iteration, total)
            measured = [
                found or _measure(views, poses, link, blocks)
                for found, link, blocks in zip(exact, links, sampled, strict=True)
            ]
            arrays = LinkArrays.of([each.link for each in measured], len(poses))
            before, poses = poses, descend(poses, arrays, np.ones(len(links)), 1)
            if _largest_move(views, links, before, poses) < _TOLERANCE:
                break
        done += iterations
    report("Refining all poses", total, total)
    return poses, measured


def _largest_move(
    views: Views, links: Sequence[Link], before: np.ndarray, after: np.ndarray
) -> float:
    return max(
        float(views.voxels_between(s, between(before, s, t), between(after, s, t)))
        for s, t, *_ in links
    )


def _on_model(views: Views, poses: np.ndarray, link: Link) -> Measured | None:
    """A link to a model is fitted once, as `register` finishes it: on the right skin, exactly."""
    source, target = views.pyramids[link.source], views.pyramids[link.target]
    if not (source.cloud.is_model or target.cloud.is_model):
        return None
    coarse = aligner(source, target, views.options)
    coarse, finished, *_ = final_fit(coarse, between(poses, link.source, link.target))
    meshes, pose = MeshPair.of(coarse.source.cloud, coarse.target.cloud), finished.fit.pose
    if meshes is None or not (
        information := meshes.information(finished, coarse.problem.allowed, coarse.voxel)
    ):
        return None
    covariance = information.covariance(NEIGHBOURS) + 1e-12 * link.covariance
    exact = Link(link.source, link.target, pose, covariance, pose[:3, 3])
    return Measured(exact, meshes.surface_rmse(finished.fit))


def _measure(views: Views, poses: np.ndarray, link: Link, blocks: int) -> Measured:
    """One point-to-plane step for this link alone, as a pose with its covariance."""
    pose = between(poses, link.source, link.target)
    residuals = _residuals(views, link, pose, blocks)
    if len(residuals.gaps) < _FEWEST_POINTS:
        return Measured(link, np.nan)
    gaps, flat = residuals.gaps, on_flat(residuals.gaps, residuals.flatness)
    spread = max(spread_of(flat), _NARROWEST_KERNEL * views.voxel)
    weights = (residuals.flatness + 0.01) / np.square(
        1 + np.square(gaps / (_KERNEL_PER_SPREAD * spread))
    )
    centre = weights @ residuals.points / weights.sum()
    arms = residuals.points - centre
    rows = np.hstack([residuals.normals, np.cross(arms, residuals.normals)])
    squared_radius = weights @ np.square(arms).sum(axis=1) / weights.sum() + views.voxel**2
    damping = _DAMPING * weights.sum() * np.diag(np.repeat([1, squared_radius], 3))
    inverse = np.linalg.inv((rows.T * weights) @ rows + damping)
    shift, turn = np.split(-inverse @ (rows.T @ (weights * gaps)), 2)
    rotation = exp(turn)
    step = rigid(rotation, centre + shift - rotation @ centre)
    # Neighbours share their normals, and on real scans their errors too.
    covariance = NEIGHBOURS * spread**2 * inverse
    return Measured(Link(*link[:2], step @ pose, covariance, centre), root_mean_square(flat))


def _residuals(views: Views, link: Link, pose: np.ndarray, blocks: int) -> Residuals:
    source, target = views.pyramids[link.source], views.pyramids[link.target]
    residuals = measure_residuals(
        source.fine(), target.fine(), pose, _GATE * views.voxel, int(blocks), 1
    )
    own, other = (each.sight().viewpoints.places for each in (source, target))
    if len(own) and len(other):
        return residuals.seen_from_one_side(apply(pose, own[0]), other[0])
    return residuals
