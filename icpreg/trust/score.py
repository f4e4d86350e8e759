"""A pose's score: the log of its odds against chance."""

import math

from icpreg.trust import limits
from icpreg.trust.evidence import Evidence

_HOPELESS = -100.0  # the score of a degenerate fit


def score_terms(
    evidence: Evidence, seen_through: float, looseness: float, votes: float
) -> dict[str, float]:
    """The small additions keep a quantity that is nearly zero from deciding alone."""
    usual, most = limits.LOOSENESS
    return {
        "relief": math.log(evidence.relief + 0.001),
        "agreement": math.log(evidence.agreement + 0.05),
        "detail": evidence.detail,
        "firmness": math.log(evidence.firmness),
        "seen_through": seen_through,
        "looseness": math.log(min(max(looseness, usual), most) / usual),
        "votes": math.log(votes + 3),
        "constant": 1.0,
    }


def score_of(evidence: Evidence, seen_through: float, looseness: float, votes: float) -> float:
    terms = score_terms(evidence, seen_through, looseness, votes)
    score = sum(limits.SCORE_WEIGHTS[name] * term for name, term in terms.items())
    return score if math.isfinite(score) else _HOPELESS
