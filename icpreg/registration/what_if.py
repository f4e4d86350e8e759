"""Whether the clouds would fit better with a freedom that the caller did not give."""

import copy
import math
from dataclasses import replace

import numpy as np

from icpreg.fitting.loop import Monitor, run_icp
from icpreg.geometry.motion_space import MotionSpace
from icpreg.geometry.transforms import apply
from icpreg.geometry.twists import scale_of
from icpreg.registration import limits
from icpreg.registration.candidates import Candidate
from icpreg.registration.contest import Ranking
from icpreg.registration.pair import Pair
from icpreg.registration.start import Start
from icpreg.trust.findings import WhatIf
from icpreg.trust.limits import FLAT, MOST_STRAIN
from icpreg.trust.residuals import Residuals, dots, spread_of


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
    problem.options = replace(problem.options, texture=None)
    problem.monitor = Monitor(problem.monitor.deadline)  # the caller's callback must not see it
    return Pair(problem, pair.source.mirrored(problem.source), pair.target)


def mirror_lead(ranking: Ranking, mirrored: Ranking | None) -> float:
    """NaN unless the image fits surely, and by more than a few planes, which mirror themselves."""
    if mirrored is None or not mirrored.is_decisive:
        return math.nan
    if mirrored.best.candidate.evidence.relief < limits.MIRROR_RELIEF:
        return math.nan
    return mirrored.best.score - max(ranking.best.score, limits.SETTLED_LEAD)


def _freed(best: Candidate, motion: MotionSpace) -> WhatIf | None:
    """None if the freedom hardly moves the pose."""
    pair, close = best.pair, best.close
    if close is None:
        return None
    source, target = pair.source.fine(), pair.target.fine()
    sample, pose = source.subset(source.sample(limits.FREED_BLOCKS)[0]), close.pose
    for stage in limits.NEAR:
        settings = replace(pair.settings(stage), allowed=motion.basis, tolerance=close.spread / 2)
        pose = run_icp(sample, target, pose, settings, Monitor()).pose
    moved = pair.voxels_between(pose, close.pose) * pair.voxel
    if moved < MOST_STRAIN * pair.fine_noise():
        return None
    without, freed = (
        pair.residuals((sample, target), at, pair.voxel, limits.FREED_BLOCKS)
        for at in (close.pose, pose)
    )
    spread = max(spread_of(freed.flat_gaps), pair.fine_noise())
    return WhatIf(
        mended=_only_on(freed, without, close.pose @ np.linalg.inv(pose), spread),
        spoilt=_only_on(without, freed, pose @ np.linalg.inv(close.pose), spread),
        moves=moved / spread,
        scale=scale_of(pose),
    )


def _only_on(here: Residuals, there: Residuals, change: np.ndarray, spread: float) -> int:
    """How many points lie on a flat surface here, and are lifted off it by the change to there."""
    clearly = limits.SPREADS_BEYOND * spread
    lifts = dots(apply(change, here.points) - here.points, here.normals)
    is_on = (np.abs(here.gaps) < clearly / 2) & (here.flatness > FLAT) & (np.abs(lifts) > clearly)
    return len(np.setdiff1d(here.slots[is_on], there.slots[np.abs(there.gaps) < clearly]))
