"""Searching two scans of a set for the poses at which they might fit.

These proposals are between the scans' centred coordinates. groups.py decides which to accept.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from icpreg.mapping import limits
from icpreg.registration.interface import Effort, Pyramid, RegisterOptions, pair_of, search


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
    return [
        PairPose(request.source, request.target, candidate.pose, score)
        for candidate, score, _ in [ranking.best, *ranking.rivals][: limits.MOST_POSES]
        if score > limits.HOPELESS and not (score > 0 and candidate.is_contradicted())
    ]
