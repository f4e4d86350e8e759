"""Ranking by a texture: among the poses that the shape allows, the pattern decides."""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from icpreg.geometry.transforms import apply
from icpreg.geometry.twists import angle_between, scale_of
from icpreg.registration import limits
from icpreg.registration.candidates import Candidate
from icpreg.registration.contest import Contest, Ranked, Ranking
from icpreg.registration.pair import Pair
from icpreg.registration.textured_pair import PatternFit
from icpreg.trust.limits import (
    CLOSER_PATTERN,
    MOST_SEEN_THROUGH,
    NEARER,
    RIVAL_DETAILS,
    SHARED_SHAPE,
)


class Matched(NamedTuple):
    candidate: Candidate
    pattern: PatternFit

    @property
    def pose(self) -> np.ndarray:
        return self.candidate.pose


def by_pattern(contest: Contest, ranking: Ranking) -> Ranking:
    coarse, fine = (leading_patterns(contest, ranking, is_fine) for is_fine in (False, True))
    if not (tied := fine if not coarse or (fine and fine[0].pattern.is_fixed) else coarse):
        return ranking
    pair, leader, best = contest.pair, ranking.best, tied[0]
    own = [each for each in tied if pair.same(each.pose, leader.candidate.pose)]
    if own and ranking.is_decisive:
        return ranking._replace(best=leader._replace(candidate=own[0].candidate))

    def ranked(matched: Matched) -> Ranked:
        return contest.scored(matched.candidate)._replace(score=best.pattern.score)

    if (
        pair.problem.start.is_binding
        and not own
        and pair.from_start(best.pose) > limits.WIDE[0].gate
    ):
        return Ranking.led_by(leader, [ranked(best), *ranking.rivals])
    repeats = [ranked(each) for each in repeats_of(pair, tied)]
    # The pattern speaks against all other poses, so none of them is likelier than chance.
    others = [
        entry._replace(score=min(entry.score, 0.0))
        for entry in (leader, *ranking.rivals)
        if differs(pair, entry.candidate.pose, best)
    ]
    return Ranking.led_by(ranked(best), repeats + others)


def leading_patterns(contest: Contest, ranking: Ranking, is_fine: bool) -> list[Matched]:
    """The poses at which the pattern matches about as closely as at any, the preferred first."""
    pair, allowed = (
        contest.pair,
        [
            Matched(each, each.pattern)
            for each in contest.candidates
            if each.pattern and each.pattern.level.is_fine == is_fine and _is_allowed(each, ranking)
        ],
    )
    return sorted(
        _closest(allowed),
        key=lambda each: (
            not each.pattern.matches,
            _is_back_to_back(pair, each.pose),
            pair.from_start(each.pose),
        ),
    )


def repeats_of(pair: Pair, tied: list[Matched]) -> list[Matched]:
    """Those that rival the first. A guess settles a tie, and so may the mere identity.

    It settles one between the turns of a symmetric figure, but not between copies side by side,
    of which a search may have missed a nearer one.
    """
    best, start, places = tied[0], pair.problem.start, different_places(pair, tied)
    repeated = [
        each for each in places[1:] if any(differs(pair, each.pose, other) for other in places)
    ]
    is_behind = _is_back_to_back(pair, best.pose)
    rivals = [each for each in repeated if is_behind or not _is_back_to_back(pair, each.pose)]
    # Slides try every place along the lines, so they cannot have missed a copy.
    by_marks = best.pattern.by_marks
    couples = [(best, each) for each in rivals] if by_marks else combinations(places, 2)
    are_turns = all(angle_between(a.pose, b.pose) > limits.SHORT_TURN for a, b in couples)
    is_symmetry = are_turns and (by_marks or len(places) <= limits.MOST_SYMMETRIC)
    if start.is_guess or (start.is_place and is_symmetry):
        reach = NEARER * pair.from_start(best.pose)
        return [each for each in rivals if pair.from_start(each.pose) <= reach]
    return rivals


def different_places(pair: Pair, tied: list[Matched]) -> list[Matched]:
    """The first of each set of poses that a free slide leads between."""
    places: list[Matched] = []
    for each in tied:
        parallel = (o for o in places if angle_between(each.pose, o.pose) <= limits.SHORT_TURN)
        if all(differs(pair, each.pose, other) for other in parallel):
            places.append(each)
    return places


def differs(pair: Pair, pose: np.ndarray, other: Matched) -> bool:
    """By more than a slide along what both the shape and the pattern leave free."""
    pattern = other.pattern
    if pattern.is_fixed:
        return not pattern.level.same(pose, other.pose)
    if angle_between(pose, other.pose) > limits.SHORT_TURN:
        return False  # a stripe turned end for end is the same stripe
    doubts = np.full(pattern.loose.shape[1], np.inf)
    along = pattern.shape._replace(twists=pattern.loose, doubts=doubts)
    return not pair.same(along.slid_towards(pose, other.pose), pose)


def _is_allowed(candidate: Candidate, ranking: Ranking) -> bool:
    """A poster that was moved, or a pattern of the sensor's own, must not overrule a shape."""
    if candidate.finished or candidate is ranking.best.candidate:
        return not candidate.finished
    if ranking.is_decisive:
        return candidate.is_as_good_as(ranking.best.candidate)
    agrees = candidate.evidence.agreement >= SHARED_SHAPE.agreement
    return agrees and candidate.seen_through <= MOST_SEEN_THROUGH


def _closest(fits: list[Matched]) -> list[Matched]:
    # Long lines match wherever they slide, so the marks along them decide.
    if any(each.pattern.by_marks and each.pattern.matches for each in fits):
        return [each for each in fits if each.pattern.by_marks]
    if not (matching := [each.pattern.common for each in fits if each.pattern.matches]):
        return []
    least = RIVAL_DETAILS * max(each.details for each in matching)
    closest = max(each.closeness for each in matching if each.details >= least)
    wide = [each for each in fits if each.pattern.common.details >= least]
    return [each for each in wide if each.pattern.common.closeness > closest - CLOSER_PATTERN]


def _is_back_to_back(pair: Pair, pose: np.ndarray) -> bool:
    """Whether the two scanners would have seen the surface from opposite sides.

    Without viewpoints, flat scans that start about parallel have the same side up.
    """
    own, other, start = pair.source.sight(), pair.target.sight(), pair.problem.start
    if own.viewpoints.exact and other.viewpoints.exact:
        rays = apply(pose, own.viewpoints.places[0]) - pair.target.coarse.rows()
        return bool(np.median(np.einsum("ij,ij->i", rays, other.facing_normals())) < 0)
    normals = pair.source.coarse.normal_rows()
    sizes, axes = np.linalg.eigh(np.einsum("ni,nj->ij", normals, normals) / len(normals))
    before, after = (each[:3, :3] @ axes[:, 2] for each in (start.pose, pose))
    is_over = before @ after / scale_of(pose) < -math.cos(limits.SHORT_TURN)
    return bool(is_over and sizes[2] > limits.FLAT_SCAN and start.is_tried)
