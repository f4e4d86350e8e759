"""Proposing poses from a texture: from spots that look alike, and from marks along lines."""

import math
from collections.abc import Iterator

import numpy as np

from icpreg.geometry.transforms import apply
from icpreg.geometry.twists import scale_of
from icpreg.proposals.spots import propose_from_texture
from icpreg.registration import limits
from icpreg.registration.candidates import Proposal
from icpreg.registration.contest import Contest
from icpreg.registration.pattern_ranking import (
    Matched,
    by_pattern,
    different_places,
    leading_patterns,
    repeats_of,
)
from icpreg.registration.textured_pair import TexturedPair


def from_texture(contest: Contest) -> Iterator[Proposal]:
    if contest.textured is None:
        return
    contest.pair.problem.monitor.stage = "search"
    for is_fine in False, True:  # a pattern may be too fine for the coarse points
        level = TexturedPair(contest.pair, is_fine) if is_fine else contest.textured
        if is_fine and contest.candidates:
            best = by_pattern(contest, contest.by_shape()).best.candidate
            yield Proposal(best.pose, is_local=best.is_local, level=level)
        yield from _from_spots(contest, level)
        yield from _from_marks(contest, level)
        if _is_placed(contest, is_fine):
            return


def pattern_suffices(contest: Contest) -> bool:
    """Whether the start shows a bare shape, such as a wall, and the pattern has placed it."""
    local = (each for each in contest.candidates if each.is_local)
    is_bare = any(each.is_close and not each.evidence.constrained for each in local)
    return is_bare and (_is_placed(contest, False) or _is_placed(contest, True))


def _is_placed(contest: Contest, is_fine: bool) -> bool:
    """Whether the pattern fixes a pose, or repeats. Coarse points may blur what would decide."""
    if not (tied := _leaders(contest, is_fine)):
        return False
    if repeats_of(contest.pair, tied):
        return is_fine or not tied[0].pattern.by_marks
    return tied[0].pattern.is_fixed


def _leaders(contest: Contest, is_fine: bool) -> list[Matched]:
    return leading_patterns(contest, contest.by_shape(), is_fine) if contest.candidates else []


def _from_spots(contest: Contest, level: TexturedPair) -> Iterator[Proposal]:
    problem, reach = contest.pair.problem, limits.TEXTURE_GATE * level.voxel
    poses, spots, promise = propose_from_texture(
        level.source, level.target, level.voxel, problem.threads
    )
    waiting = promise > limits.UNPROMISING_SPOT * promise.max(initial=0)
    places = np.einsum("nij,nj->ni", poses[:, :3, :3], spots) + poses[:, :3, 3]
    for _ in range(limits.MOST_SPOTS):
        known = [c.pose for c in contest.candidates if c.pattern and c.pattern.level is level]
        for pose in known:  # a match that a pose explains leads back to it
            near = np.linalg.norm(apply(pose, spots) - places, axis=1) < reach
            traces = np.einsum("nij,ij->n", poses[:, :3, :3], pose[:3, :3]) / scale_of(pose)
            waiting &= ~(near & (traces > 1 + 2 * math.cos(limits.SHORT_TURN)))
        if not waiting.any():
            return
        waiting[row := waiting.argmax()] = False
        yield Proposal(problem.within_motion(poses[row]), level=level)
        if any(level.same(contest.candidates[-1].pose, pose) for pose in known):
            reach *= 2  # a smooth pattern leads back from farther off


def _from_marks(contest: Contest, level: TexturedPair) -> Iterator[Proposal]:
    """Where the pattern leaves one motion loose, the places along it at which marks meet."""
    tied = _leaders(contest, level.is_fine)
    if all(each.pattern.is_fixed for each in tied):
        return
    lines = [
        Matched(candidate, pattern._replace(loose=pattern.softest))
        for candidate, pattern in tied
        if pattern.loose.shape[1] <= pattern.softest.shape[1] == 1
    ]
    lines = different_places(contest.pair, lines)[: limits.MOST_SYMMETRIC]
    slides = [(each.pose, each.pattern.softest[:, 0]) for each in lines]
    for pose in level.stopped_by_marks(slides):
        yield Proposal(pose, level=level, by_marks=True)
