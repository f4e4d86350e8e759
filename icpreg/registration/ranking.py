"""The final ranking: by the coarse points, and then by finer measures where those leave a tie.

Poses that the coarse points cannot part share the leader's score, and each then pays a penalty.
That is the square of how much worse it is, in units of a decisive difference, and at most `SURE`.
"""

import math
from collections.abc import Sequence

import numpy as np

from icpreg.registration.contest import Contest, Ranked, Ranking
from icpreg.registration.pattern_ranking import by_pattern
from icpreg.trust.limits import CLOSER_FIT, FEWER_UNEXPLAINED, NEARER, STRAY_POINTS, SURE


def rank(contest: Contest) -> Ranking:
    ranking = contest.by_shape()
    for tie_break in by_fine_points, by_pattern, by_skin:
        if not contest.pair.problem.monitor.out_of_time():
            ranking = tie_break(contest, ranking)
    return ranking


def by_fine_points(contest: Contest, ranking: Ranking) -> Ranking:
    """Thinning hides what tells the copies of a symmetry apart. If nothing does, the start may."""
    pair, leader, start = contest.pair, ranking.best, contest.pair.problem.start
    # Any bay overlaps most with itself, so where faults tell more, all look-alikes are compared.
    by_faults = pair.eyes is not None or (pair.meshes is not None and pair.meshes.model.is_model)
    tied, others = [leader], list[Ranked]()
    for rival in ranking.rivals:
        each = rival.candidate
        if each.is_as_good_as(leader.candidate) or (by_faults and each.is_look_alike):
            tied.append(rival._replace(score=leader.score - each.behind(leader.candidate)))
        else:
            others.append(rival)
    if not (tied[1:] and leader.candidate.is_close and leader.candidate.evidence.constrained):
        return ranking
    # Faults that two poses share, such as a passer-by, must not dilute their difference.
    faults = np.array([each.candidate.faults for each in tied])
    fewest = faults[faults.sum(axis=1).argmin()]
    lost, won = (only.sum(axis=1) + STRAY_POINTS for only in (faults & ~fewest, fewest & ~faults))
    worse = np.log(lost / won) / math.log(FEWER_UNEXPLAINED)
    if start.is_place:
        distances = np.array([pair.from_start(each.candidate.pose) for each in tied])
        farther = np.log(distances / distances[worse < 0.5].min()) / math.log(NEARER)
        worse = np.maximum(worse, farther)
    scores = np.array([each.score for each in tied]) - np.minimum(worse**2, SURE)
    winner = 0 if start.is_binding or worse[0] < 0.5 else int(scores.argmax())
    return _with_penalties(tied, others, worse**2, winner)


def by_skin(contest: Contest, ranking: Ranking) -> Ranking:
    """The closer fit wins. Between two as close, only a viewpoint that was given can decide."""
    fits = [(each, each.finished) for each in contest.candidates if each.finished]
    if not fits:
        return ranking
    spreads = np.array([finished.spread for _, finished in fits])
    worse = np.log(spreads / spreads.min()) / math.log(CLOSER_FIT)
    # The skins come first, the one that faces the scanner before the other, and then the whole.
    winner = int(np.argmax(worse < 1))
    if winner == 0 and fits[0][1].faces_a_given_viewpoint:
        worse = np.array([0, max(worse[1], 2)])
    elif winner < 2:
        winner = int(worse[:2].argmin())
    score = max(ranking.best.score, contest.scored(fits[winner][0]).score)
    leader = ranking.best._replace(score=score)
    rows = [winner] if winner == 2 else [winner, 1 - winner]
    tied = [leader._replace(candidate=fits[row][0]) for row in rows]
    others = [
        rival
        for rival in ranking.rivals
        if not any(contest.pair.same(rival.candidate.pose, fit.pose) for fit, _ in fits)
    ]
    return _with_penalties(tied, others, worse[rows] ** 2, 0)


def _with_penalties(
    tied: Sequence[Ranked], others: list[Ranked], penalties: np.ndarray, winner: int
) -> Ranking:
    losses = (np.minimum(penalties, SURE) - min(penalties[winner], SURE)).tolist()
    entries = [
        each._replace(score=each.score - loss) for each, loss in zip(tied, losses, strict=True)
    ]
    return Ranking.led_by(entries.pop(winner), entries + others)
