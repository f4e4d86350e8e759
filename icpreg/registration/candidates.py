"""Coarse poses: refining one, and scoring it against the descriptor matches."""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from icpreg.cloud.arrays import spread_sample
from icpreg.cloud.surface import Surface
from icpreg.fitting.loop import Fit, Termination, run_icp
from icpreg.geometry.transforms import rigid
from icpreg.geometry.twists import distance_between, rotation_by, twisted
from icpreg.jit.threads import run_together
from icpreg.proposals.consensus import Pairs, agreed_poses, within
from icpreg.proposals.matching import match_descriptors
from icpreg.registration.pair import CloudPair
from icpreg.registration.pyramid import Pyramid
from icpreg.solvers.registry import get_solver
from icpreg.trust.evidence import Evidence, measure_evidence


class Stage(NamedTuple):
    """One short run of ICP. Lengths are in voxels."""

    metric: str
    gate: float
    kernel_scale: float
    iterations: int


# From a start that may be far off. These run on a sketch of the source, and hold the scale,
# since shrinking to a point fits best of all.
WIDE = (Stage("point", 30, 15, 8), Stage("plane", 10, 3, 6))
NEAR = (Stage("gicp", 3.5, 1.0, 4), Stage("gicp", 1.5, 0.4, 6))
_PATIENT = (Stage("gicp", 1.5, 0.4, 40),)
_STAGE_TOLERANCE = 0.04  # of the kernel's scale
_SKETCH_POINTS = 1000

_MATCHES, _CANDIDATES = 2048, 8
_CHANCE_VOTES, _USUAL_VOTE_SHARE = 15, 0.2
_VOTE_ERROR, _SAME_POSE, _PROBE = 2.0, 3.0, 4.0  # voxels
# A motion resisted less than this has shallow false minima, and counts against a pose.
_SOFT, _FIRM = 0.002, 0.008


class Candidate(NamedTuple):
    fit: Fit
    evidence: Evidence

    @property
    def least_resistance(self) -> float:
        information = self.evidence.information
        return float(information.shares[0]) if information else 0.0

    @property
    def quality(self) -> float:
        """Grows with the odds that a compared point agrees, and less with support and firmness."""
        support, agreement = self.evidence[:2]
        firmness = min(max(self.least_resistance, _SOFT), _FIRM) / _FIRM
        return math.sqrt(math.sqrt(support * firmness) * agreement / (1.02 - agreement))


class CoarseAligner:
    """The work on the coarse levels of one pair."""

    def __init__(self, pair: CloudPair, source: Pyramid, target: Pyramid) -> None:
        self._pair, self._source, self._target = pair, source, target
        self._voxel, self._points = target.voxel, source.coarse.rows()
        self._probes = spread_sample(self._points, 100)

    def same(self, first: np.ndarray, second: np.ndarray) -> bool:
        return distance_between(first, second, self._probes) < _SAME_POSE * self._voxel

    def refined(self, pose: np.ndarray, stages: tuple[Stage, ...] = NEAR) -> Candidate:
        pair, source, target = self._pair, self._source.coarse, self._target.coarse
        for stage in stages:
            fit = self._run(pose, stage)
            pose = fit.pose
        return Candidate(
            fit, measure_evidence(source, target, pose, self._voxel, pair.allowed, pair.threads)
        )

    def polished(self, candidate: Candidate) -> Candidate:
        """Run to convergence and, in a shallow valley, try again from either side."""
        if candidate.fit.termination is Termination.OUT_OF_ITERATIONS:
            candidate = self.refined(candidate.fit.pose, _PATIENT)
        information = candidate.evidence.information
        if information is None or candidate.least_resistance > _FIRM or information.free.sum() > 1:
            return candidate
        twist, centroid = _PROBE * self._voxel * information.twists[:, 0], information.centroid
        starts = (twisted(candidate.fit.pose, sign * twist, centroid) for sign in (1, -1))
        return max(
            candidate,
            *(self.refined(start, _PATIENT) for start in starts),
            key=lambda each: each.quality,
        )

    def proposals(self) -> list[np.ndarray]:
        """Poses from the global search, the most promising first."""
        options, threads = self._pair.options, self._pair.threads
        # These fits start cold, where a cheap variant fails, so they use its exact form.
        solver = get_solver(options.solver.partition("-")[0])
        rng = np.random.default_rng(options.seed)
        return [
            self._within_motion(pose)
            for pose in agreed_poses(self._pairs, self._voxel, solver, rng, _CANDIDATES, threads)
        ]

    def votes(self, pose: np.ndarray) -> int:
        """The descriptor matches that a pose explains, and a few to start with."""
        return 3 + int(np.count_nonzero(within(self._pairs, pose, _VOTE_ERROR * self._voxel)))

    def chance_votes(self) -> float:
        """As many votes as some wrong pose gets between any two clouds."""
        return min(_CHANCE_VOTES, len(self._pairs.source) / 2)

    def usual_votes(self, candidate: Candidate) -> float:
        """Few right poses with this much support get fewer votes."""
        return _USUAL_VOTE_SHARE * len(self._pairs.source) * candidate.evidence.support**3

    def _run(self, pose: np.ndarray, stage: Stage) -> Fit:
        pair, voxel, source = self._pair, self._voxel, self._source.coarse
        settings = replace(
            pair.settings(0.0, 0.0, 0.0),
            gate=min(stage.gate * voxel, pair.options.max_distance or math.inf),
            kernel="geman-mcclure",
            kernel_scale=stage.kernel_scale * voxel,
            tolerance=_STAGE_TOLERANCE * min(stage.kernel_scale, 2) * voxel,
            metric=stage.metric,
            max_iterations=min(stage.iterations, pair.options.max_iterations),
            trim=0.0,
            accelerate=False,
        )
        if stage in WIDE:
            source = self._sketch
            settings = replace(settings, allowed=pair.allowed[:, pair.allowed[6] == 0])
        return run_icp(source, self._target.coarse, pose, settings, pair.monitor)

    @cached_property
    def _sketch(self) -> Surface:
        rows, weights = (
            spread_sample(np.arange(len(self._points)), _SKETCH_POINTS),
            self._source.coarse.weights,
        )
        return Surface(self._points[rows], None if weights is None else weights.ravel()[rows])

    @cached_property
    def _pairs(self) -> Pairs:
        """Descriptor matches, asked for by the target where it is much the smaller cloud."""
        threads, sides = self._pair.threads, (self._source, self._target)
        order = -1 if len(self._source.coarse) > 1.5 * len(self._target.coarse) else 1
        queries, known = run_together([side.descriptors for side in sides], threads)[::order]
        slots = match_descriptors(queries, known, _MATCHES, threads)[::order]
        return Pairs(
            *(
                blocks[chosen >> 4, :, chosen & 15].astype(np.float64)
                for side, chosen in zip(sides, slots, strict=True)
                for blocks in (side.coarse.points, side.coarse.shape(threads).normals)
            )
        )

    def _within_motion(self, pose: np.ndarray) -> np.ndarray:
        """The nearest pose that `motion` allows."""
        motion = self._pair.options.motion
        if motion == "rigid":
            return pose
        start = self._pair.start()
        turn = pose[:3, :3] @ start[:3, :3].T
        yaw = math.atan2(turn[1, 0] - turn[0, 1], turn[0, 0] + turn[1, 1])
        allowed = rigid(rotation_by(np.array((0, 0, yaw))) @ start[:3, :3], pose[:3, 3])
        allowed[2, 3] = (start if motion == "planar" else pose)[2, 3]
        return allowed
