"""Whether the clouds would fit better with a freedom that the caller did not give."""

import copy
from dataclasses import replace

import numpy as np

from icpreg.fitting.loop import Monitor
from icpreg.geometry.motion_space import MotionSpace
from icpreg.geometry.twists import scale_of
from icpreg.registration import limits
from icpreg.registration.candidates import Candidate, Proposal, refine
from icpreg.registration.contest import Ranking
from icpreg.registration.pair import Pair
from icpreg.registration.start import Start
from icpreg.trust.findings import WhatIf


def if_unlocked(best: Candidate) -> WhatIf | None:
    """With every rigid motion. None if the caller locked none."""
    motion, rigid = best.pair.problem.motion, MotionSpace.of("rigid")
    if motion.tilts:
        return None
    return _freed(best, MotionSpace(rigid.turns, rigid.shifts, motion.with_scale, motion.planes))


def if_rescaled(best: Candidate) -> WhatIf | None:
    """With a scale. None if that is fitted already."""
    motion = best.pair.problem.motion
    if motion.with_scale:
        return None
    return _freed(best, MotionSpace(motion.turns, motion.shifts, True, motion.planes))


def mirror_image(pair: Pair) -> Pair:
    """The pair with its source reflected, and with nothing known of the pose."""
    problem = copy.copy(pair.problem)
    problem.source, problem.start = pair.source.cloud.mirrored(), Start(np.eye(4), is_tried=False)
    problem.options, problem.monitor = (
        replace(problem.options, texture=None),
        Monitor(problem.monitor.deadline),
    )
    return Pair(problem, pair.source.mirrored(problem.source), pair.target)


def if_mirrored(ranking: Ranking, mirrored: Ranking | None) -> WhatIf | None:
    """Many things are their own mirror image, so one counts only by what it adds to a sure fit."""
    if mirrored is None or not mirrored.is_decisive:
        return None
    return WhatIf(mirrored.best.score - max(ranking.best.score, limits.SETTLED_LEAD))


def _freed(best: Candidate, motion: MotionSpace) -> WhatIf | None:
    """None if the freedom hardly moves the pose, or if the scene does not fix it."""
    pair, close = best.pair, best.close
    if close is None:
        return None
    problem = copy.copy(pair.problem)
    problem.motion, problem.monitor = motion, Monitor(problem.monitor.deadline)
    freer = Pair(problem, pair.source, pair.target)
    pose = freer.run(close.pose, limits.NEAR).pose
    if (
        pair.voxels_between(pose, close.pose) * pair.voxel
        < limits.KERNEL_PER_NOISE * pair.fine_noise()
    ):
        return None
    freed = refine(freer, Proposal(pose, limits.PATIENT))
    if not freed.evidence.constrained:
        return None
    there = freed.look_closely()
    moved = pair.voxels_between(there.pose, close.pose) * pair.voxel
    return WhatIf(freed.odds() - best.odds(), moved / there.spread, scale_of(there.pose))
