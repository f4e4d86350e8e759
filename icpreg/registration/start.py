"""Finding the coarse pose: from the start, or by a global search, and whether it has a rival."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from icpreg.cloud.arrays import spread_sample
from icpreg.cloud.features import match_descriptors
from icpreg.cloud.surface import Surface
from icpreg.geometry.transforms import apply, rigid
from icpreg.jit.threads import run_together
from icpreg.registration.consensus import Pairs, agreed_poses
from icpreg.registration.evidence import Evidence, weigh_evidence
from icpreg.registration.levels import Levels
from icpreg.registration.loop import Fit, run_icp
from icpreg.registration.problem import Problem
from icpreg.registration.twists import distance_between, rotation_by
from icpreg.registration.verdict import (
    ALONE,
    BETTER_ELSEWHERE,
    BEYOND_DOUBT,
    CONFIRMS_START,
    SHARED_SHAPE,
    TWO_POSES,
    WITH_RIVALS,
    Standard,
    Verdict,
)
from icpreg.solvers.registry import get_solver


class Stage(NamedTuple):
    """One short run of ICP. Lengths are in voxels."""

    metric: str
    gate: float
    kernel_scale: float
    iterations: int


_WIDE = (Stage("point", 30, 15, 8), Stage("plane", 10, 3, 6))
_NEAR = (Stage("plane", 4, 1, 6),)
_SETTLE = Stage("gicp", 1.5, 0.4, 10)
_STAGE_TOLERANCE = 0.05  # of the kernel's scale
_SKETCH_POINTS = 1000

_MATCHES, _CANDIDATES = 2048, 8
_VOTE_ERROR = 2.0  # voxels
_SAME_POSE = 3.0  # voxels
# How many times its best rival's score a pose needs.
_LEAD = 2.2
# A candidate with so few of the leader's votes cannot come close to its score.
_HOPELESS_VOTES = 0.08


class Candidate(NamedTuple):
    fit: Fit
    evidence: Evidence


class Choice(NamedTuple):
    candidate: Candidate
    standard: Standard  # what its evidence must meet
    doubt: Verdict | None = None


class CoarseSearch:
    def __init__(self, problem: Problem, source: Levels, target: Levels) -> None:
        self._problem, self._source, self._target = problem, source, target
        self._voxel, self._start = target.voxel, problem.start()
        self._points = source.coarse.rows()
        rows = spread_sample(np.arange(len(self._points)), max(_SKETCH_POINTS, self._sketch_size()))
        weights = source.coarse.weights
        self._sketch = Surface(
            self._points[rows], None if weights is None else weights.ravel()[rows]
        )
        self._probes = spread_sample(self._points, 100)

    def choose(self) -> Choice:
        init, effort = self._problem.options.init, self._problem.effort
        mode = init if isinstance(init, str) else "guess"
        local: list[Candidate] = []
        effort.stage = "local"
        for stages in (_NEAR, _WIDE + _NEAR) if mode != "global" else ():
            local.append(self._settled(self._sketched(self._start, stages)))
            if self._plainly_right(local[-1]):
                return Choice(local[-1], ALONE)
            if effort.out_of_time():
                return Choice(max(local, key=lambda each: _geometric_score(each.evidence)), ALONE)
        effort.stage = "search"
        pairs = self._matched_pairs()
        found = self._global_candidates(pairs, local) or local or [self._settled(self._start)]
        scores = {id(each): self._score(each, pairs) for each in local + found}
        ranked = sorted(local + found, key=lambda each: -scores[id(each)])
        best = ranked[0]
        if local:
            own = max(local, key=lambda each: scores[id(each)])
            leads = WITH_RIVALS.met_by(best.evidence) and best.evidence.constrained
            # Where the scene cannot tell, the start is the best knowledge there is.
            if (
                mode != "auto"
                or _LEAD * scores[id(own)] > scores[id(best)]
                or (not leads and SHARED_SHAPE.met_by(own.evidence))
            ):
                best = own
        rival = max(
            (scores[id(each)] for each in ranked if not self._same(each.fit.pose, best.fit.pose)),
            default=0.0,
        )
        if mode in ("auto", "global"):
            return Choice(
                best, WITH_RIVALS, TWO_POSES if scores[id(best)] < _LEAD * rival else None
            )
        # A given start breaks a near tie.
        standard = WITH_RIVALS if scores[id(best)] >= _LEAD * rival else ALONE
        return Choice(best, standard, BETTER_ELSEWHERE if scores[id(best)] < rival else None)

    def _sketch_size(self) -> int:
        """Enough source points that a small target still meets some hundreds."""
        return _SKETCH_POINTS * len(self._points) // (2 * len(self._target.coarse))

    def _plainly_right(self, candidate: Candidate) -> bool:
        stayed = self._same(candidate.fit.pose, self._start)
        standard = CONFIRMS_START if stayed else BEYOND_DOUBT
        return candidate.evidence.constrained and standard.met_by(candidate.evidence)

    def _same(self, first: np.ndarray, second: np.ndarray) -> bool:
        return distance_between(first, second, self._probes) < _SAME_POSE * self._voxel

    def _run(self, source: Surface, pose: np.ndarray, stage: Stage, rigid_only: bool) -> Fit:
        problem, voxel = self._problem, self._voxel
        settings = replace(
            problem.settings(0.0, 0.0, 0.0),
            gate=min(stage.gate * voxel, problem.options.max_distance or math.inf),
            kernel="geman-mcclure",
            kernel_scale=stage.kernel_scale * voxel,
            tolerance=_STAGE_TOLERANCE * min(stage.kernel_scale, 2) * voxel,
            metric=stage.metric,
            max_iterations=min(stage.iterations, problem.options.max_iterations),
            trim=0.0,
            accelerate=False,
        )
        if rigid_only:  # far from the answer, shrinking to a point fits best
            settings = replace(settings, allowed=problem.allowed[:, problem.allowed[6] == 0])
        return run_icp(source, self._target.coarse, pose, settings, problem.effort)

    def _sketched(self, pose: np.ndarray, stages: tuple[Stage, ...]) -> np.ndarray:
        for stage in stages:
            pose = self._run(self._sketch, pose, stage, stage in _WIDE).pose
        return pose

    def _settled(self, pose: np.ndarray) -> Candidate:
        problem, source = self._problem, self._source.coarse
        fit = self._run(source, pose, _SETTLE, False)
        evidence = weigh_evidence(
            source, self._target.coarse, fit.pose, self._voxel, problem.allowed, problem.threads
        )
        return Candidate(fit, evidence)

    def _matched_pairs(self) -> Pairs:
        """Descriptor matches, asked for by the smaller cloud."""
        threads, sides = self._problem.threads, (self._source, self._target)
        descriptors = run_together([side.descriptors for side in sides], threads)
        order = -1 if len(self._source.coarse) > 1.5 * len(self._target.coarse) else 1
        queries, known = descriptors[::order]
        slots = match_descriptors(queries, known, _MATCHES, threads)[::order]
        return Pairs(
            *(
                blocks[chosen >> 4, :, chosen & 15].astype(np.float64)
                for side, chosen in zip(sides, slots, strict=True)
                for blocks in (side.coarse.points, side.coarse.shape(threads).normals)
            )
        )

    def _global_candidates(self, pairs: Pairs, known: list[Candidate]) -> list[Candidate]:
        problem = self._problem
        rng, solver = (
            np.random.default_rng(problem.options.seed),
            get_solver(problem.options.solver),
        )
        poses = agreed_poses(pairs, self._voxel, solver, rng, _CANDIDATES, problem.threads)
        found: list[Candidate] = []
        for pose in map(self._within_motion, poses):
            if found and problem.effort.out_of_time():
                break
            leader = max((self._votes(each.fit.pose, pairs) for each in known + found), default=0)
            if self._votes(pose, pairs) < _HOPELESS_VOTES * leader:
                continue
            found.append(self._settled(self._sketched(pose, _CAND)))
        return found

    def _within_motion(self, pose: np.ndarray) -> np.ndarray:
        """The nearest pose that `motion` allows."""
        motion, start = self._problem.options.motion, self._start
        if motion == "rigid":
            return pose
        turn = pose[:3, :3] @ start[:3, :3].T
        yaw = math.atan2(turn[1, 0] - turn[0, 1], turn[0, 0] + turn[1, 1])
        allowed = rigid(rotation_by(np.array((0, 0, yaw))) @ start[:3, :3], pose[:3, 3])
        allowed[2, 3] = (start if motion == "planar" else pose)[2, 3]
        return allowed

    def _votes(self, pose: np.ndarray, pairs: Pairs) -> int:
        errors = apply(pose, pairs.source) - pairs.target
        return np.count_nonzero(
            np.einsum("ij,ij->i", errors, errors) < (_VOTE_ERROR * self._voxel) ** 2
        )

    def _score(self, candidate: Candidate, pairs: Pairs) -> float:
        """Descriptors tell one corner of a room from another, which surfaces alone barely do."""
        return (self._votes(candidate.fit.pose, pairs) + 3) * _geometric_score(candidate.evidence)


_CAND = (Stage("plane", 3, 0.7, 5),)


def _geometric_score(evidence: Evidence) -> float:
    return math.sqrt(evidence.support * evidence.agreement / (1.02 - evidence.agreement))
