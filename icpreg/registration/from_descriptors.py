"""Proposing poses from matches between descriptors, in rounds that cost more and more."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from icpreg.geometry.twists import twisted
from icpreg.registration import limits
from icpreg.registration.candidates import Candidate, Proposal
from icpreg.registration.contest import Contest, Effort
from icpreg.registration.from_start import start_suffices
from icpreg.registration.from_texture import pattern_suffices
from icpreg.registration.matches import DescriptorMatches
from icpreg.registration.pair import Pair


def from_descriptors(contest: Contest) -> Iterator[Proposal]:
    if start_suffices(contest) or pattern_suffices(contest):
        return
    contest.pair.problem.monitor.stage = "search"
    tried: list[np.ndarray] = []
    polished: set[Candidate] = set()
    for effort, orientation in _rounds(contest):
        poses = contest.matches.poses(effort, orientation)
        new = (each for each in poses if contest.is_new(each[0], tried))
        for pose, promise in islice(new, effort.refined):
            if promise < limits.HOPELESS:
                break
            tried.append(pose)
            yield Proposal(pose, limits.MATCHED)
        if contest.candidates and not contest.is_settled:
            yield from _polish(contest, polished)


def looks_promising(pair: Pair) -> bool:
    """Whether a few matches already agree on a pose."""
    matches = DescriptorMatches(pair)
    return any(
        matches.votes(pose)[0] >= limits.PROMISING_VOTES
        for orientation in matches.orientations()[:2]
        for pose, _ in matches.poses(limits.GLANCE, orientation)
    )


def _rounds(contest: Contest) -> Iterator[tuple[limits.Round, int]]:
    """Each round with the orientation of its normals, until one pose is well ahead."""
    is_thorough, orientations = contest.effort is Effort.THOROUGH, contest.matches.orientations()
    for orientation in orientations if is_thorough else orientations[:2]:
        yield limits.QUICK, orientation
        if contest.is_settled:
            return
    if is_thorough:
        leader = contest.by_score().best.candidate if contest.candidates else None
        yield limits.THOROUGH, contest.matches.votes(leader.pose)[1] if leader else orientations[0]


def _polish(contest: Contest, polished: set[Candidate]) -> Iterator[Proposal]:
    """Run the leaders to convergence and, in a shallow valley, try again from either side."""
    best, rivals = contest.by_score()
    least = min(best.score, max(best.score, 0) - limits.CONTENDER)
    for leader, score, _ in best, *rivals[:2]:
        if score < least or leader in polished:
            continue
        yield Proposal(leader.pose, limits.PATIENT, leader.is_local)
        settled = contest.candidates[-1]
        polished |= {leader, settled}
        information = settled.evidence.information
        if information and information.shares[0] <= limits.SHALLOW and information.free.sum() <= 1:
            twist = limits.VALLEY_STEP * contest.pair.voxel * information.twists[:, 0]
            for sign in 1, -1:
                start = twisted(settled.pose, sign * twist, information.centroid)
                yield Proposal(start, is_local=leader.is_local)
