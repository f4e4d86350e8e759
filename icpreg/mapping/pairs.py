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
from icpreg.trust.limits import LEAST_LEAD, MOST_SEEN_THROUGH, STRAY_RATIO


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
    scores = np.array([each.score for each in ranked])
    if request.guess is None and sum(each.candidate.is_look_alike for each in ranked) > 1:
        scores = _among_bays(scores, ranking.best.candidate, request.effort)
    return [
        PairPose(request.source, request.target, each.candidate.pose, score)
        for each, score in zip(ranked[: limits.MOST_POSES], scores.tolist(), strict=False)
        if score > limits.HOPELESS and not (each.score > 0 and each.candidate.is_contradicted())
    ]


def _among_bays(scores: np.ndarray, best: Candidate, effort: Effort) -> np.ndarray:
    """Where a place repeats, a pose must beat the other bays as well as chance.

    One bay is always the least bad, and a quick search may have missed the right one. So a leader
    with faults of its own is left to witnesses.
    """
    leads = [
        each - np.logaddexp.reduce([0, *np.delete(scores, row)]) for row, each in enumerate(scores)
    ]
    is_sure = (
        are_clean([best]) if effort is Effort.THOROUGH else best.seen_through < STRAY_RATIO / 2
    )
    return np.minimum(leads, np.inf if is_sure else LEAST_LEAD)


def are_clean(fits: Sequence[Candidate]) -> bool:
    """Whether, on average, they are far from being contradicted."""
    return sum(each.seen_through for each in fits) <= len(fits) * MOST_SEEN_THROUGH / 2
