"""Searching two scans of a set for the poses at which they might fit.

These proposals are between the scans' centred coordinates. groups.py decides which to accept.
"""

import math
from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from icpreg.registration.from_descriptors import QUICK, GlobalSearch, Round
from icpreg.registration.from_symmetry import settle_look_alikes
from icpreg.registration.options import RegisterOptions
from icpreg.registration.pair import Pair
from icpreg.registration.problem import Problem
from icpreg.registration.pyramid import Pyramid
from icpreg.registration.ranking import Choice, Contest, choose_start
from icpreg.trust.limits import CHANCE_IN_2D, LEAST_LEAD

SURE = 10.0  # the score of a fit so good that `register` would not search for another
_HOPELESS = -8.0  # no evidence from other scans can lift such a score above chance
_MOST_RIVALS = 3
# Unrelated streets get up to 35 votes. A pair with fewer is only put off to a later round.
_GLANCE, _PROMISING_VOTES = Round(256, False, 2, 0), 40


class Effort(IntEnum):
    """How thoroughly a pair is searched. The values are stored in the journal of `align`."""

    GLANCE = 0  # a quick search, but only if a few matches already agree
    QUICK = 1  # the first round of the search that `register` makes
    THOROUGH = 2  # all of that search


class Request(NamedTuple):
    """A pair to search. `guess` is a T_target_source between the given frames."""

    source: int
    target: int
    effort: Effort
    guess: np.ndarray | None = None


class Proposal(NamedTuple):
    """A pose at which two scans might fit."""

    source: int
    target: int
    pose: np.ndarray
    score: float  # the log of its odds, on the evidence of these two scans alone


def aligner(source: Pyramid, target: Pyramid, options: RegisterOptions) -> Pair:
    return Pair(Problem(source.cloud, target.cloud, options, None, 0.0), source, target)


def level_chance(pyramid: Pyramid) -> float:
    """What to take off a score, since the few points of a level scan fit more easily."""
    return 0.0 if pyramid.cloud.plane is None else CHANCE_IN_2D


def search_pair(
    request: Request, source: Pyramid, target: Pyramid, options: RegisterOptions
) -> list[Proposal]:
    """The likeliest poses, the best first. The groups will choose among them."""
    if request.guess is not None:
        options = replace(options, init=request.guess)
    coarse = aligner(source, target, options)
    if request.effort is Effort.GLANCE and not _looks_promising(coarse):
        return []
    found = choose_start(coarse) if request.effort is Effort.THOROUGH else _quick_choice(coarse)
    choice = settle_look_alikes(coarse, found)
    best = choice.best._replace(
        score=SURE if math.isinf(choice.over_chance) else choice.over_chance
    )
    level_penalty = level_chance(target)
    rivals = [
        each._replace(score=each.score - level_penalty) for each in choice.rivals[:_MOST_RIVALS]
    ]
    if choice is not found:  # look-alikes, which the dense points did or did not tell apart
        tied = choice.lead < LEAST_LEAD
        rivals = [best._replace(candidate=each.candidate) for each in rivals] if tied else []
    return [
        Proposal(request.source, request.target, entry.candidate.pose, float(entry.score))
        for entry in (best, *rivals)
        if entry.score > _HOPELESS
    ]


def _looks_promising(coarse: Pair) -> bool:
    search = GlobalSearch(coarse)
    return any(
        search.votes(pose)[0] >= _PROMISING_VOTES
        for orientation in search.orientations()[:2]
        for pose, _ in search.proposals(_GLANCE, orientation)
    )


def _quick_choice(coarse: Pair) -> Choice:
    """One round of the search, and a second only if the normals may face the other way."""
    contest = Contest(coarse, [])
    for orientation in contest.search.orientations()[:2]:
        if not contest.is_settled():
            contest.add_round(QUICK, orientation)
    return contest.choice()
