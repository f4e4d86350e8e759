"""Candidate poses on the coarse levels: refining one, and measuring how well it fits."""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from icpreg.cloud.arrays import spread_sample
from icpreg.cloud.surface import Surface
from icpreg.fitting.loop import Fit, IcpSettings, run_icp
from icpreg.geometry.twists import distance_between, twisted
from icpreg.registration.problem import Problem
from icpreg.registration.pyramid import Pyramid
from icpreg.trust.evidence import Evidence, measure_evidence
from icpreg.trust.limits import LOOK_ALIKE
from icpreg.trust.sight import compare_sights
from icpreg.trust.uncertainty import with_uncertainty


class Stage(NamedTuple):
    """One short run of ICP. Lengths are in voxels."""

    metric: str
    gate: float
    kernel_scale: float
    iterations: int
    on_sketch: bool = True


# From a start that may be far off. These hold the scale, since shrinking to a point fits best.
WIDE = (Stage("point", 30, 15, 8), Stage("plane", 10, 3, 6))
NEAR = (Stage("gicp", 3.5, 1.0, 4), Stage("gicp", 1.5, 0.4, 8))
PATIENT = (Stage("gicp", 1.5, 0.4, 30, on_sketch=False),)
_STAGE_TOLERANCE = 0.04  # of the kernel's scale
_SKETCH_POINTS = 1200
# For the line of sight: points, and a margin in voxels. A quick look is at poses not yet refined.
_SIGHT_PROBES, _MARGIN = 800, 0.9
_QUICK_PROBES, _QUICK_MARGIN = 128, 2.0

SAME_POSE = 3.0  # voxels
# A motion resisted less than this has shallow false minima, so many voxels apart.
_SHALLOW, _PROBE = 0.008, 4.0


class Candidate(NamedTuple):
    fit: Fit
    evidence: Evidence
    seen_through: float

    @property
    def pose(self) -> np.ndarray:
        return self.fit.pose


class Pair:
    """Two clouds at one voxel size, and the work on their coarse points."""

    def __init__(self, problem: Problem, source: Pyramid, target: Pyramid) -> None:
        self.problem, self.source, self.target, self.voxel = problem, source, target, target.voxel
        self._points = source.coarse.rows()
        self._probes = spread_sample(self._points, 100)
        rows = np.column_stack([self._probes, np.ones(len(self._probes))])
        self._root_of_moments = np.linalg.qr(rows / math.sqrt(len(rows)))[1].T
        # A cloud of a few points is hardly wider than its voxel.
        self._same = min(SAME_POSE, 0.5 * source.cloud.radius / self.voxel)
        # Where the source is much the larger cloud, little of a sketch would overlap.
        self._sketched = int(_SKETCH_POINTS * max(1, len(source.coarse) / len(target.coarse)))

    def voxels_between(self, first: np.ndarray, second: np.ndarray) -> float:
        return distance_between(first, second, self._probes) / self.voxel

    def same(self, first: np.ndarray, second: np.ndarray) -> bool:
        return self.voxels_between(first, second) < self._same

    def which_are_same(self, poses: list[np.ndarray]) -> np.ndarray:
        """`same` for every two of some poses."""
        places = (np.array(poses)[:, :3] @ self._root_of_moments).reshape(len(poses), -1)
        return np.square(places[:, None] - places).sum(axis=2) < (self._same * self.voxel) ** 2

    def refined(self, start: np.ndarray, stages: tuple[Stage, ...] = NEAR) -> Candidate:
        """Along a direction that the scene leaves free, the candidate stays where it started."""
        pose = start
        for stage in stages:
            fit = self._run(pose, stage)
            pose = fit.pose
        evidence, seen_through = self.measure(pose)
        slid = not (evidence.constrained or self.same(start, pose))
        # With a free scale, the way back to the start can lead through a single point.
        if evidence.information and slid and not self.problem.options.estimate_scale:
            held = evidence.information.slid_towards(start, pose)
            if not self.same(held, pose):
                fit = self._run(held, stages[-1])
                evidence, seen_through = self.measure(fit.pose)
        return Candidate(fit, evidence, seen_through)

    def neighbours(self, candidate: Candidate) -> list[np.ndarray]:
        """In a shallow valley, starts on either side of a candidate."""
        information = candidate.evidence.information
        if information is None or information.shares[0] > _SHALLOW or information.free.sum() > 1:
            return []
        twist = _PROBE * self.voxel * information.twists[:, 0]
        return [twisted(candidate.pose, sign * twist, information.centroid) for sign in (1, -1)]

    def evidence_at(self, pose: np.ndarray) -> Evidence:
        problem, source, target = self.problem, self.source.coarse, self.target.coarse
        evidence = measure_evidence(
            source, target, pose, self.voxel, problem.allowed, problem.threads
        )
        if evidence.constrained or not LOOK_ALIKE.met_by(evidence):
            return evidence
        return with_uncertainty(evidence, source, target, pose, self.voxel)  # gentle slopes

    def seen_through_at(self, pose: np.ndarray) -> float:
        return float(self.sighted(pose[None], _SIGHT_PROBES, _MARGIN)[1, 0])

    def sighted(
        self, poses: np.ndarray, probes: int = _QUICK_PROBES, margin: float = _QUICK_MARGIN
    ) -> np.ndarray:
        return compare_sights(
            self.source.sight(), self.target.sight(), poses, probes, margin * self.voxel
        )

    def measure(self, pose: np.ndarray) -> tuple[Evidence, float]:
        if self.problem.monitor.out_of_time():  # the result will not be ok, whatever is seen
            return self.evidence_at(pose), 0.0
        return self.evidence_at(pose), self.seen_through_at(pose)

    def settings(self, stage: Stage) -> IcpSettings:
        problem, voxel = self.problem, self.voxel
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
            slides=problem.slides,
        )
        if stage in WIDE:
            settings = replace(settings, allowed=problem.allowed[:, problem.allowed[6] == 0])
        return settings

    def _run(self, pose: np.ndarray, stage: Stage) -> Fit:
        source = self._sketch if stage.on_sketch else self.source.coarse
        return run_icp(source, self.target.coarse, pose, self.settings(stage), self.problem.monitor)

    @cached_property
    def _sketch(self) -> Surface:
        coarse = self.source.coarse
        return coarse.subset(spread_sample(np.arange(len(coarse)), self._sketched))
