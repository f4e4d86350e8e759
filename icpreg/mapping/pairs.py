"""Searching two scans of a set for the poses at which they might fit.

These proposals are between the scans' centred coordinates. groups.py decides which to accept.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from icpreg.mapping import limits
from icpreg.registration.interface import (
    Candidate,
    Effort,
    Pyramid,
    RegisterOptions,
    pair_of,
    search,
)
from icpreg.trust.limits import LEAST_LEAD, MOST_SEEN_THROUGH


class Request(NamedTuple):
    """A pair to search. `guess` is a T_target_source between the given frames."""

    source: int
    target: int
    effort: Effort
    guess: np.ndarray | None = None


class PairPose(NamedTuple):
    """A pose at which two scans might fit."""

    source: int
    target: int
    pose: np.ndarray
    score: float  # the log of its odds, on the evidence of these two scans alone


def search_pair(
    request: Request, source: Pyramid, target: Pyramid, options: RegisterOptions
) -> list[PairPose]:
    """The likeliest poses, the best first. The groups will choose among them."""
    if request.guess is not None:
        options = replace(options, init=request.guess)
    elif request.effort is not Effort.THOROUGH:
        options = replace(options, init="global")
    if (ranking := search(pair_of(source, target, options), request.effort)) is None:
        return []
    ranked = [ranking.best, *ranking.rivals]
    repeats = sum(each.candidate.is_look_alike for each in ranked) > 1
    found = []
    for candidate, score, _ in ranked[: limits.MOST_POSES]:
        if score <= limits.HOPELESS or (score > 0 and candidate.is_contradicted()):
            continue
        # Of many bays one is the least bad. It needs clean witnesses, or rough poses, to join.
        is_suspect = repeats and not are_clean([candidate])
        found.append(
            PairPose(*request[:2], candidate.pose, min(score, LEAST_LEAD) if is_suspect else score)
        )
    return sorted(found, key=lambda each: -each.score)


def are_clean(fits: Sequence[Candidate]) -> bool:
    """Whether, on average, they are far from being contradicted."""
    return sum(each.seen_through for each in fits) <= len(fits) * MOST_SEEN_THROUGH / 2
