"""Whether two groups belong together, on the evidence of all their scans."""

import math
from typing import NamedTuple

import numpy as np

from icpreg.geometry.transforms import invert
from icpreg.mapping import limits
from icpreg.mapping.pairs import PairPose, are_clean
from icpreg.mapping.rough import RoughPoses
from icpreg.mapping.views import Meeting, Views, between
from icpreg.registration.interface import Candidate
from icpreg.trust.limits import LEAST_LEAD, STRAY_RATIO

MOST_GAIN = limits.WITNESS_WEIGHT * limits.MOST_WITNESS_SCORE  # that witnesses add to a score

Sides = tuple[np.ndarray, np.ndarray]  # the scans of two groups


class Join(NamedTuple):
    """One way to join two groups."""

    motion: np.ndarray  # takes the first group's world to the second's
    proposals: list[PairPose]  # those that suggest this motion, the best first
    odds: float = -math.inf  # the log of the odds that it is right
    witnesses: tuple[Candidate, ...] = ()

    def is_fixed(self, own: Candidate) -> bool:
        """Whether the motion leaves no direction free.

        That is so if one fit fixes every direction. It is also so if two pairs suggest the motion,
        since they would not agree along a free direction.
        """
        fits = (own, *self.witnesses)
        pairs = {proposal[:2] for proposal in self.proposals if proposal.score > 0}
        return any(fit.evidence.constrained for fit in fits) or len(pairs) > 1


def ranked_joins(
    views: Views, rough: RoughPoses, poses: np.ndarray, groups: Sides, proposals: list[PairPose]
) -> list[Join]:
    """The motions that the proposals suggest, the likeliest first."""
    joins: list[Join] = []
    for join in _motions(views, poses, groups[0], proposals):
        if (
            not joins
            or join.proposals[0].score + MOST_GAIN > joins[0].odds - limits.NEGLIGIBLE_RIVAL
        ):
            scored, best = _scored(views, poses, groups, join), join.proposals[0]
            if rough.confirms(best) and scored.odds > -math.inf:
                # The rough poses chose this pair, so it need only be as sure as `register` asks.
                allowance = limits.JOIN_THRESHOLDS[-1] + chance_score(views) - LEAST_LEAD
                scored = scored._replace(odds=max(scored.odds, best.score + allowance))
            joins.append(scored)
    return sorted(joins, key=lambda join: -join.odds)


def is_flawless(views: Views, joined: np.ndarray, groups: Sides, proposal: PairPose) -> bool:
    """Whether a close look finds next to nothing against a join, from any scan near it."""
    meetings = sorted(_meetings(views, joined, groups, proposal), key=lambda each: each.overlap)
    closest = {each.source: each for each in meetings if each.overlap > limits.LEAST_OVERLAP}
    fits = (views.refined(*each[:2], between(joined, *each[:2])) for each in closest.values())
    return float(np.mean([fit.look_closely().seen_through for fit in fits] or 0.0)) < STRAY_RATIO


def chance_score(views: Views) -> float:
    """The score of an accidental fit. It rises with the number of pairs that offer one."""
    return math.log(min(len(views) - 1, max(limits.ROUNDS)[0])) / 2


def _motions(
    views: Views, poses: np.ndarray, first: np.ndarray, proposals: list[PairPose]
) -> list[Join]:
    """The different motions that the proposals ask for."""
    found: list[Join] = []
    for proposal in sorted(proposals, key=lambda each: -each.score):
        scan, other, pose = proposal[:3]
        if scan not in first:
            scan, other, pose = other, scan, invert(pose)
        placed = poses[other] @ pose
        motions = np.reshape([join.motion for join in found], (-1, 4, 4))
        same = views.voxels_between(scan, motions @ poses[scan], placed) < limits.SAME_MOTION
        if same.any():
            found[same.argmax()].proposals.append(proposal)
        elif len(found) < limits.MOST_POSES:
            found.append(Join(placed @ invert(poses[scan]), [proposal]))
    return found


def _scored(views: Views, poses: np.ndarray, groups: Sides, join: Join) -> Join:
    """The best pair's score, with what the other scans of both groups add to it or take away."""
    best = join.proposals[0]
    if len(groups[0]) == len(groups[1]) == 1:
        return join._replace(odds=best.score)
    joined = poses.copy()
    joined[groups[0]] = join.motion @ poses[groups[0]]
    meetings = _meetings(views, joined, groups, best)
    on_surface = sum(each.on_surface.sum() for each in meetings) + limits.FEW_POINTS
    seen_through = sum(each.seen_through.sum() for each in meetings) / on_surface
    if seen_through > limits.MOST_SEEN_THROUGH:
        return join
    witnesses = _witnesses(views, joined, [m for m in meetings if {*m[:2]} != {*best[:2]}])
    if 2 * sum(each.is_contradicted() for each in witnesses) > len(witnesses):
        return join
    # Any scans of a look-alike fit as well as its best pair, so only clean ones add support.
    odds = (
        best.score
        + limits.WITNESS_WEIGHT
        * min(_witness_score(witnesses), math.inf if are_clean(witnesses) else 0)
        + limits.SEEN_THROUGH_WEIGHT * math.log1p(seen_through / STRAY_RATIO)
    )
    return join._replace(odds=odds, witnesses=witnesses)


def _meetings(views: Views, poses: np.ndarray, groups: Sides, proposal: PairPose) -> list[Meeting]:
    """Compare the scans near the join. Their number does not grow with the groups."""
    small, large = sorted(groups, key=len)
    first = proposal.source if proposal.source in small else proposal.target
    return [
        views.meeting(scan, other, between(poses, scan, other))
        for scan in (first, *views.neighbours(poses, first, small, limits.MOST_SCANS - 1))
        for other in views.neighbours(poses, scan, large, limits.USUAL_PARTNERS)
    ]


def _witnesses(views: Views, poses: np.ndarray, meetings: list[Meeting]) -> tuple[Candidate, ...]:
    return tuple(
        views.refined(*meeting[:2], between(poses, *meeting[:2]))
        for meeting in sorted(meetings, key=lambda each: -each.overlap)[: limits.WITNESSES]
        if meeting.overlap > limits.LEAST_OVERLAP
    )


def _witness_score(witnesses: tuple[Candidate, ...]) -> float:
    """The mean of their scores. A sum would count the same surfaces several times."""
    scores = [each.score() - limits.NEUTRAL_WITNESS for each in witnesses]
    return float(
        np.clip(scores or 0.0, -limits.MOST_WITNESS_SCORE, limits.MOST_WITNESS_SCORE).mean()
    )
