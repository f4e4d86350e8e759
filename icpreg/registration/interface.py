"""All that `mapping` may use of `registration`. A test enforces that.

Poses here are between the clouds' local frames, whose origins are `Cloud.origin`.
"""

import numpy as np

from icpreg.registration import candidates, limits, pipeline
from icpreg.registration.candidates import Candidate, Proposal
from icpreg.registration.clouds import Cloud
from icpreg.registration.contest import Admits, Effort, Ranking
from icpreg.registration.from_descriptors import looks_promising
from icpreg.registration.limits import COARSE_POINTS
from icpreg.registration.linearise import Linearised, linearise
from icpreg.registration.measure import measure_candidate as measure
from icpreg.registration.options import RegisterOptions
from icpreg.registration.pair import Pair
from icpreg.registration.problem import Problem
from icpreg.registration.pyramid import Pyramid
from icpreg.registration.start import Start
from icpreg.trust.verdict import judge

__all__ = [
    "COARSE_POINTS",
    "Candidate",
    "Cloud",
    "Effort",
    "Linearised",
    "Pair",
    "Pyramid",
    "RegisterOptions",
    "judge",
    "linearise",
    "measure",
    "pair_of",
    "refine",
    "search",
]


def pair_of(
    source: Pyramid, target: Pyramid, options: RegisterOptions, hint: np.ndarray | None = None
) -> Pair:
    """`hint` replaces `options.init` by a start that is tried, but gains nothing from being one."""
    problem = Problem(source.cloud, target.cloud, options)
    if hint is not None:
        problem.start = Start(hint)
    return Pair(problem, source, target)


def search(pair: Pair, effort: Effort, admits: Admits | None = None) -> Ranking | None:
    """As `register` does, among the poses that `admits` allows. None if a glance shows nothing."""
    if effort is Effort.GLANCE and not looks_promising(pair):
        return None
    return pipeline.search(pair, effort, admits)


def refine(pair: Pair, pose: np.ndarray, to_convergence: bool = False) -> Candidate:
    return candidates.refine(
        pair, Proposal(pose, limits.NEAR + limits.PATIENT if to_convergence else limits.NEAR)
    )
