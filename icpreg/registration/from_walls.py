"""Proposing the other bays of a building, once the descriptors have left a doubt."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from icpreg.proposals.walls import Walls, wall_poses
from icpreg.registration import limits
from icpreg.registration.candidates import Proposal
from icpreg.registration.close_look import beam_margin
from icpreg.registration.contest import Contest, Effort
from icpreg.registration.from_start import start_suffices
from icpreg.registration.from_texture import pattern_suffices
from icpreg.registration.pair import Pair
from icpreg.trust.limits import STRAY_RATIO


def from_walls(contest: Contest) -> Iterator[Proposal]:
    if contest.effort is not Effort.THOROUGH or not _may_be_another_bay(contest):
        return
    pair, tried = contest.pair, list[np.ndarray]()
    poses = (pose for pose in _promising(pair) if contest.is_new(pose, tried))
    for pose in islice(poses, limits.QUICK.refined):
        tried.append(pose)
        yield Proposal(pose)


def _may_be_another_bay(contest: Contest) -> bool:
    """Without two scanners' beams to contradict it, even a pose far ahead may be the wrong bay."""
    if not any(each.is_look_alike for each in contest.candidates):
        return False
    if start_suffices(contest) or pattern_suffices(contest):
        return False
    pair, ranking = contest.pair, contest.by_score()
    if beam_margin(pair, pair.fine_noise()) > limits.WALL_MARGIN * pair.voxel:
        return False  # such noisy scans cannot tell the bays apart
    has_beams = pair.source.sight().has_viewpoint and pair.target.sight().has_viewpoint
    is_sure = ranking.best.candidate.is_complete or ranking.lead > limits.BEYOND_ANY_BAY
    return not (contest.is_settled and (has_beams or is_sure))


def _promising(pair: Pair) -> np.ndarray:
    """The poses at which the walls meet, the least contradicted first."""
    sides = pair.source, pair.target
    are_signed = pair.eyes is not None
    source, target = (
        Walls.of(
            side.coarse.rows(),
            side.sight().facing_normals() if are_signed else side.coarse.normal_rows(),
            are_signed,
        )
        for side in sides
    )
    if source is None or target is None:
        return np.empty((0, 4, 4))
    poses = wall_poses(source, target, limits.WALL_MARGIN * pair.voxel, limits.WALL_POSES)
    if not len(poses):
        return poses
    poses = np.array([pair.problem.within_motion(pose) for pose in poses])
    on_surface, seen_through = pair.pierced(poses, limits.PROBES, limits.WALL_MARGIN * pair.voxel)
    return poses[np.argsort(-np.sqrt(on_surface) / (seen_through + STRAY_RATIO), kind="stable")]
