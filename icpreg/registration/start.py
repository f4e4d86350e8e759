"""Choosing the coarse pose: from the start or from a global search, and whether it has a rival."""

from typing import NamedTuple

import numpy as np

from icpreg.geometry.transforms import rotation_angle
from icpreg.geometry.twists import scale_of
from icpreg.registration.candidates import NEAR, WIDE, Candidate, CoarseAligner
from icpreg.registration.pair import CloudPair
from icpreg.trust.verdict import (
    ALONE,
    BETTER_ELSEWHERE,
    BEYOND_DOUBT,
    CONFIRMS_START,
    SHARED_SHAPE,
    TWO_POSES,
    WITH_RIVALS,
    Thresholds,
    Verdict,
)

# How many times any rival's score, and its votes, a pose needs.
_LEAD, _VOTE_LEAD = 2.4, 1.2
# A proposal with so few of the leader's votes cannot come close to its score.
_HOPELESS_VOTES = 0.08
# A rival with less of the leader's score than this cannot overtake it by polishing.
_CONTENDER = 0.5
_SHORT_TURN = np.radians(20)
# A good fit at the start needs no lead over rivals that have less than this share of its support.
_COVER_SHARE = 0.9


class Choice(NamedTuple):
    candidate: Candidate
    thresholds: Thresholds  # what its evidence must meet
    doubt: Verdict | None = None


class _Scored(NamedTuple):
    votes: int
    candidate: Candidate
    is_local: bool

    @property
    def score(self) -> float:
        return self.votes * self.candidate.quality


def choose_start(pair: CloudPair, coarse: CoarseAligner) -> Choice:
    init, monitor, start = pair.options.init, pair.monitor, pair.start()
    mode = init if isinstance(init, str) else "guess"
    local: list[Candidate] = []
    monitor.stage = "local"
    for stages in () if mode == "global" else (NEAR, WIDE + NEAR):
        local.append(coarse.refined(start, stages))
        confirmed = mode in ("guess", "identity") and _confirms(coarse, local[-1], start)
        if confirmed or _is_beyond_doubt(local[-1], start) or monitor.out_of_time():
            return Choice(max(local, key=lambda each: each.quality), ALONE)

    monitor.stage = "search"
    ranked = _rank(pair, coarse, local)
    best = ranked[0]
    own = next((each for each in ranked if each.is_local), best)
    if mode != "auto" or _start_is_as_good(own, best):
        best = own
    pose = best.candidate.fit.pose
    rivals = [each for each in ranked if not coarse.same(each.candidate.fit.pose, pose)]
    # Surfaces that coincide while their details do not are look-alikes: a room turned round.
    lead = _LEAD * (_LEAD if best.votes < coarse.usual_votes(best.candidate) else 1)
    leads = best.votes >= coarse.chance_votes() and all(
        best.score >= lead * rival.score and best.votes >= _VOTE_LEAD * rival.votes
        for rival in rivals
    )
    if mode in ("auto", "global"):
        if mode == "auto" and best is ranked[0] and _confirms(coarse, best.candidate, start):
            leads = leads or _covers_most(best, rivals)
        return Choice(best.candidate, WITH_RIVALS, None if leads else TWO_POSES)
    # A given start breaks a near tie.
    doubt = BETTER_ELSEWHERE if any(rival.score > best.score for rival in rivals) else None
    return Choice(best.candidate, WITH_RIVALS if leads else ALONE, doubt)


def _meets(candidate: Candidate, thresholds: Thresholds) -> bool:
    return candidate.evidence.constrained and thresholds.met_by(candidate.evidence)


def _confirms(coarse: CoarseAligner, candidate: Candidate, start: np.ndarray) -> bool:
    """A good fit right by the start is more than chance."""
    return coarse.same(candidate.fit.pose, start) and _meets(candidate, CONFIRMS_START)


def _is_beyond_doubt(candidate: Candidate, start: np.ndarray) -> bool:
    """After a long turn, even a nearly perfect fit may be one of several."""
    turn = rotation_angle(
        candidate.fit.pose[:3, :3] @ start[:3, :3].T / scale_of(candidate.fit.pose)
    )
    return bool(turn < _SHORT_TURN) and _meets(candidate, BEYOND_DOUBT)


def _covers_most(best: _Scored, rivals: list[_Scored]) -> bool:
    support = best.candidate.evidence.support
    return all(rival.candidate.evidence.support < _COVER_SHARE * support for rival in rivals)


def _rank(pair: CloudPair, coarse: CoarseAligner, local: list[Candidate]) -> list[_Scored]:
    """The local fits and those from the search, best first.

    Votes tell one corner of a room from another, which surfaces alone barely do.
    """

    def scored(candidate: Candidate, is_local: bool) -> _Scored:
        return _Scored(coarse.votes(candidate.fit.pose), candidate, is_local)

    entries = [scored(candidate, True) for candidate in local]
    proposals = coarse.proposals()
    most_votes = max(map(coarse.votes, proposals), default=0)
    for pose in proposals:
        if coarse.votes(pose) >= _HOPELESS_VOTES * most_votes and not pair.monitor.out_of_time():
            entries.append(scored(coarse.refined(pose), False))
    entries = entries or [scored(coarse.refined(pair.start()), False)]
    entries.sort(key=lambda each: -each.score)
    top = entries[0].score
    for rank, entry in enumerate(entries[:3]):
        promising = entry.candidate.evidence.agreement > WITH_RIVALS.agreement
        if entry.score >= _CONTENDER * top and promising and not pair.monitor.out_of_time():
            entries[rank] = scored(coarse.polished(entry.candidate), entry.is_local)
    return sorted(entries, key=lambda each: -each.score)


def _start_is_as_good(own: _Scored, best: _Scored) -> bool:
    """Where the scene cannot tell, the start is the best knowledge there is."""
    if _meets(best.candidate, WITH_RIVALS):
        return False
    return SHARED_SHAPE.met_by(own.candidate.evidence) or _LEAD * own.score > best.score
