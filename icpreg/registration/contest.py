"""The candidates of one search so far, ranked by what the coarse points say of them."""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from icpreg.registration import limits
from icpreg.registration.candidates import Candidate
from icpreg.registration.matches import DescriptorMatches
from icpreg.registration.pair import Pair
from icpreg.registration.textured_pair import TexturedPair
from icpreg.trust.limits import (
    LEAST_LEAD,
    MOST_SEEN_THROUGH,
    SHARED_SHAPE,
    START_BONUS,
    START_BONUS_OVER_CHANCE,
)

Admits = Callable[[np.ndarray], bool]  # whether a pose is possible, by what the caller knows


class Effort(IntEnum):
    """How thoroughly a pair is searched. The values are stored in the journal of `align`."""

    GLANCE = 0  # as QUICK, but only if a few matches already agree on a pose
    QUICK = 1  # the first round of matches
    THOROUGH = 2  # all that `register` does


class Ranked(NamedTuple):
    candidate: Candidate
    score: float  # the log of its odds against chance
    votes: float


class Ranking(NamedTuple):
    best: Ranked
    rivals: list[Ranked]  # other poses, the likeliest first

    @classmethod
    def led_by(cls, best: Ranked, rivals: list[Ranked]) -> "Ranking":
        return cls(best, sorted(rivals, key=lambda rival: -rival.score))

    @property
    def lead(self) -> float:
        """The log of the best pose's odds against its rivals and chance together."""
        scores = [0.0, *(rival.score for rival in self.rivals)]
        return self.best.score - float(np.logaddexp.reduce(scores))

    @property
    def is_decisive(self) -> bool:
        return self.lead >= LEAST_LEAD and self.best.candidate.evidence.constrained


class Contest:
    def __init__(self, pair: Pair, effort: Effort, admits: Admits | None) -> None:
        self.pair, self.effort, self.admits = pair, effort, admits or (lambda _: True)
        self.candidates: list[Candidate] = []
        self.matches = DescriptorMatches(pair)
        self.textured = None if pair.problem.options.texture is None else TexturedPair(pair)
        self._scored: dict[tuple[Candidate, int, bool], Ranked] = {}

    def add(self, candidate: Candidate) -> None:
        if self.admits(candidate.pose):
            self.candidates.append(candidate)

    def scored(self, candidate: Candidate) -> Ranked:
        key = candidate, len(self.matches), candidate.close is None  # new matches vote too
        if key not in self._scored:
            votes = self.matches.votes(candidate.pose)[0]
            score = candidate.score(votes) + START_BONUS * self._stayed(candidate)
            self._scored[key] = Ranked(candidate, score, votes)
        return self._scored[key]

    def by_score(self, best: Candidate | None = None) -> Ranking:
        """One candidate for each pose, led by the given one or else by the highest score.

        The leaders get a close look first, one by one, as each that fails lets another move up.
        """
        while True:
            ranking = self._as_scored(best)
            least = max(ranking.best.score - limits.SETTLED_LEAD, limits.WORTH_A_LOOK)
            leaders = (each for each in (ranking.best, *ranking.rivals) if each.score > least)
            unseen = next((each for each, *_ in leaders if each.close is None), None)
            if unseen is None or self.pair.problem.monitor.out_of_time():
                return ranking
            unseen.look_closely(self.candidates)

    def _as_scored(self, best: Candidate | None) -> Ranking:
        entries = [self.scored(each) for each in self.candidates if each.finished is None]
        entries.sort(key=lambda entry: (entry.candidate is not best, -entry.score))
        same = self.pair.which_are_same([entry.candidate.pose for entry in entries])
        # Few accidental fits lie right by the start, so chance loses more there than a rival does.
        gain = (START_BONUS_OVER_CHANCE - START_BONUS) * self._stayed(entries[0].candidate)
        first, *rivals = (
            entry._replace(score=entry.score + gain)
            for row, entry in enumerate(entries)
            if not same[row, :row].any()
        )
        return Ranking(first, rivals)

    def by_shape(self) -> Ranking:
        """A binding start is never replaced. Nor is a bare shape there, by a doubtful pose."""
        ranking, start = self.by_score(), self.pair.problem.start
        local = [each for each in self.candidates if each.is_local and each.finished is None]
        if not local:
            return ranking
        own, best = max(local, key=lambda each: self.scored(each).score), ranking.best
        is_bare = SHARED_SHAPE.met_by(own.evidence) and not own.evidence.constrained
        is_beaten = best.score >= LEAST_LEAD and best.candidate.evidence.constrained
        if start.is_binding or (start.is_place and is_bare and not is_beaten):
            return self.by_score(own)
        return ranking

    @property
    def is_settled(self) -> bool:
        """Whether a pose that nothing contradicts is so far ahead that the search can end."""
        if not self.candidates:
            return False
        ranking = self.by_score()
        best = ranking.best.candidate
        is_ahead = ranking.lead >= limits.SETTLED_LEAD and best.seen_through < MOST_SEEN_THROUGH / 2
        return best.is_complete or is_ahead

    def is_new(self, pose: np.ndarray, tried: list[np.ndarray]) -> bool:
        known = [*tried, *(candidate.pose for candidate in self.candidates)]
        return not self.pair.which_are_same([pose, *known])[0, 1:].any() and self.admits(pose)

    def _stayed(self, candidate: Candidate) -> float:
        """1 for a pose right by the start, down to 0."""
        start = self.pair.problem.start
        if not (candidate.is_local and start.is_place):
            return 0.0
        moved = self.pair.voxels_between(candidate.pose, start.pose) / limits.NEAR_START
        return min((3 - moved) / 2, 1.0) if moved < 3 else 0.0
