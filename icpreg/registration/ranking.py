"""Choosing the coarse pose: from the start or from a global search, and by what lead."""

import math
from bisect import insort
from itertools import islice
from typing import NamedTuple

import numpy as np

from icpreg.geometry.transforms import rotation_angle
from icpreg.geometry.twists import scale_of
from icpreg.registration.from_descriptors import QUICK, THOROUGH, GlobalSearch, Round
from icpreg.registration.pair import NEAR, PATIENT, WIDE, Candidate, Pair
from icpreg.trust.limits import (
    CHANCE_IN_2D,
    COMPLETE,
    CONFIRMS_START,
    LEAST_LEAD,
    MOST_SEEN_THROUGH_UNSEARCHED,
    SHARED_SHAPE,
    START_BONUS,
    START_BONUS_OVER_CHANCE,
    Thresholds,
)
from icpreg.trust.score import score_of

SHORT_TURN = np.radians(20)
# With the first lead a longer search is not worth its time, nor with the second a closer look.
_SETTLED_LEAD, _SURE_LEAD = 3.0, 5.0
_MANY_VOTES = 60  # with fewer, the search has hardly seen the pose, and may have missed its like
# A proposal with less of the best one's promise is not refined.
_HOPELESS, _HOPELESS_BESIDE_A_GOOD_FIT = 0.08, 0.3
# A candidate this far behind the best cannot overtake it by being refined further.
_CONTENDER = 2.5
# In voxels: the start's bonus is whole for a pose this near it, and gone at three times as far.
_NEAR_START, _NEAR_GUESS = 1.0, 3.0


class Ranked(NamedTuple):
    score: float
    votes: float
    candidate: Candidate
    is_local: bool
    stayed: float = 0.0  # 1 for a pose right by the start, down to 0


class Choice(NamedTuple):
    best: Ranked
    rivals: list[Ranked]  # other poses, the best first
    over_chance: float
    lead: float


def choose_start(coarse: Pair) -> Choice:
    problem = coarse.problem
    local: list[Candidate] = []
    problem.monitor.stage = "local"
    for stages in () if problem.mode == "global" else (NEAR, WIDE + NEAR):
        local.append(coarse.refined(problem.start(), stages))
        if _needs_no_search(coarse, local[-1]) or problem.monitor.out_of_time():
            return Choice(Ranked(math.nan, math.nan, local[-1], True), [], math.inf, math.inf)

    problem.monitor.stage = "search"
    contest = Contest(coarse, local)
    for orientation in contest.search.orientations():
        if not contest.is_settled():
            contest.add_round(QUICK, orientation)
    if not contest.is_settled():
        contest.add_round(THOROUGH, contest.likelier_orientation())
    return contest.choice()


def _needs_no_search(coarse: Pair, candidate: Candidate) -> bool:
    """A good fit right by a guess, or a complete one after a short turn, is more than chance."""
    start, pose = coarse.problem.start(), candidate.pose
    if coarse.problem.mode in ("guess", "identity") and coarse.same(pose, start):
        return _meets(candidate, CONFIRMS_START) and candidate.evidence.constrained
    turn = rotation_angle(pose[:3, :3] @ start[:3, :3].T / scale_of(pose))
    return (
        bool(turn < SHORT_TURN) and _meets(candidate, COMPLETE) and candidate.evidence.constrained
    )


def _meets(candidate: Candidate, thresholds: Thresholds) -> bool:
    return (
        thresholds.met_by(candidate.evidence)
        and candidate.seen_through < MOST_SEEN_THROUGH_UNSEARCHED
    )


class Contest:
    """All the candidates so far, and their scores."""

    def __init__(self, coarse: Pair, local: list[Candidate]) -> None:
        self.search, self._coarse, self._start = (
            GlobalSearch(coarse),
            coarse,
            coarse.problem.start(),
        )
        self._tried: list[np.ndarray] = []
        self._polished: list[Candidate] = []
        self.ranking = [self._scored(candidate, True) for candidate in local]

    def add_round(self, effort: Round, orientation: int) -> None:
        coarse, monitor = self._coarse, self._coarse.problem.monitor
        new = (each for each in self.search.proposals(effort, orientation) if self._is_new(each[0]))
        self._rescore()  # the new matches vote too
        for pose, promise in islice(new, effort.refined):
            hopeless = _HOPELESS_BESIDE_A_GOOD_FIT if self._leads(_SURE_LEAD) else _HOPELESS
            if promise < hopeless or monitor.out_of_time():
                break
            self._tried.append(pose)
            self._add(coarse.refined(pose), False)
        if not self.ranking:
            self._add(coarse.refined(self._start), False)
        self._rescore()
        if not self._leads(_SURE_LEAD):
            least = min(self.ranking[0].score, max(self.ranking[0].score, 0) - _CONTENDER)
            for entry in [each for each in self.ranking[:3] if each.score >= least]:
                self._polish(entry)

    def is_settled(self) -> bool:
        if self.ranking and self._coarse.problem.monitor.out_of_time():
            return True
        if not self.search.has_votes:
            return False
        best = self.ranking[0]
        leads = self._leads(_SETTLED_LEAD if best.votes >= _MANY_VOTES else _SURE_LEAD)
        return leads or _meets(best.candidate, COMPLETE)

    def likelier_orientation(self) -> int:
        return self.search.votes(self.ranking[0].candidate.pose)[1]

    def choice(self) -> Choice:
        """A given start is never replaced. Nor is one that fits, by a pose that is doubtful."""
        best = self._choice_of(self.ranking[0])
        own = next((entry for entry in self.ranking if entry.is_local), None)
        if own is None:
            return best
        if self._coarse.problem.mode == "auto":
            lead = (
                best.lead
                if self._coarse.same(own.candidate.pose, self._start)
                else best.over_chance
            )
            if lead >= LEAST_LEAD and best.best.candidate.evidence.constrained:
                return best
            if not (self._fits_at_start(own.candidate) or own.score > best.best.score - LEAST_LEAD):
                return best
        return self._choice_of(own)

    def _fits_at_start(self, own: Candidate) -> bool:
        stayed = self._coarse.same(own.pose, self._start)
        return _meets(own, SHARED_SHAPE) and (stayed or not own.evidence.constrained)

    def _choice_of(self, best: Ranked) -> Choice:
        entries = [best, *self.ranking]
        same = self._coarse.which_are_same([entry.candidate.pose for entry in entries])
        rivals = [entry for row, entry in enumerate(entries) if row and not same[row, :row].any()]
        # Chance stands for the right pose that the search may have missed. A map offers more.
        chance = math.log(self.search.size_ratio) / 2
        chance += 0 if self._coarse.problem.target.plane is None else CHANCE_IN_2D
        chance -= (START_BONUS_OVER_CHANCE - START_BONUS) * best.stayed
        chance = -math.inf if _meets(best.candidate, COMPLETE) else chance
        against = np.logaddexp.reduce([chance, *(rival.score for rival in rivals)])
        return Choice(best, rivals, best.score - chance, best.score - float(against))

    def _leads(self, lead: float) -> bool:
        return bool(self.ranking) and self._choice_of(self.ranking[0]).lead >= lead

    def _add(self, candidate: Candidate, is_local: bool) -> None:
        insort(self.ranking, self._scored(candidate, is_local), key=lambda entry: -entry.score)

    def _rescore(self) -> None:
        entries, self.ranking = self.ranking, []
        for entry in entries:
            self._add(entry.candidate, entry.is_local)

    def _scored(self, candidate: Candidate, is_local: bool) -> Ranked:
        votes = self.search.votes(candidate.pose)[0]
        score = score_of(candidate.evidence, candidate.seen_through, votes)
        stayed = 0.0
        if is_local and self._coarse.problem.mode != "centroid":
            near = _NEAR_START if self._coarse.problem.mode == "auto" else _NEAR_GUESS
            moved = self._coarse.voxels_between(candidate.pose, self._start) / near
            stayed = min((3 - moved) / 2, 1.0) if moved < 3 else 0.0
        return Ranked(score + START_BONUS * stayed, votes, candidate, is_local, stayed)

    def _polish(self, entry: Ranked) -> None:
        """Run to convergence and, in a shallow valley, try again from either side."""
        coarse = self._coarse
        if (
            any(entry.candidate is each for each in self._polished)
            or coarse.problem.monitor.out_of_time()
        ):
            return
        settled = coarse.refined(entry.candidate.pose, PATIENT)
        tries = [settled, *(coarse.refined(start) for start in coarse.neighbours(settled))]
        best = max(tries, key=lambda each: self._scored(each, entry.is_local).score)
        self.ranking = [each for each in self.ranking if each is not entry]
        self._add(best, entry.is_local)
        self._polished.append(best)

    def _is_new(self, pose: np.ndarray) -> bool:
        known = [*self._tried, *(entry.candidate.pose for entry in self.ranking)]
        return not self._coarse.which_are_same([pose, *known])[0, 1:].any()
