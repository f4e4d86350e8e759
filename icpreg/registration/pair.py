"""Two clouds at one voxel size: short runs of ICP on them, and measures of a pose."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from icpreg.cloud.arrays import spread_sample
from icpreg.cloud.surface import Surface
from icpreg.fitting.loop import Fit, IcpSettings, run_icp
from icpreg.geometry.transforms import apply
from icpreg.geometry.twists import distance_between
from icpreg.registration import limits
from icpreg.registration.mesh_pair import MeshPair
from icpreg.registration.problem import Problem
from icpreg.registration.pyramid import Pyramid
from icpreg.trust.evidence import Evidence, measure_evidence
from icpreg.trust.limits import CHANCE_IN_2D, FLAT, LOOK_ALIKE
from icpreg.trust.residuals import Residuals, measure_residuals
from icpreg.trust.sight import compare_sights
from icpreg.trust.uncertainty import with_uncertainty


class Pair:
    def __init__(self, problem: Problem, source: Pyramid, target: Pyramid) -> None:
        self.problem, self.source, self.target, self.voxel = problem, source, target, target.voxel
        self.meshes = MeshPair.of(source.cloud, target.cloud)
        small, large = sorted((len(source.coarse), len(target.coarse)))
        self.size_ratio = large / small
        # The score of an accidental fit: a map offers more places, and outlines fit easily.
        self.chance = math.log(self.size_ratio) / 2 + CHANCE_IN_2D * (
            target.cloud.plane is not None
        )
        self._probes = spread_sample(source.coarse.rows(), limits.FEW_PROBES)
        rows = np.column_stack([self._probes, np.ones(len(self._probes))])
        self._root_of_moments = np.linalg.qr(rows / math.sqrt(len(rows)))[1].T
        # A cloud of a few points is hardly wider than its voxel.
        self._same = min(limits.SAME_POSE, 0.5 * source.cloud.radius / self.voxel)
        # Where the source is much the larger cloud, little of a sketch would overlap.
        self._sketched = int(limits.SKETCH_POINTS * max(1, len(source.coarse) / len(target.coarse)))

    def voxels_between(self, first: np.ndarray, second: np.ndarray) -> float:
        return distance_between(first, second, self._probes) / self.voxel

    def from_start(self, pose: np.ndarray) -> float:
        """In voxels, and never zero, so that two such distances have a ratio."""
        return self.voxels_between(pose, self.problem.start.pose) + 0.1

    def same(self, first: np.ndarray, second: np.ndarray) -> bool:
        return self.voxels_between(first, second) < self._same

    def which_are_same(self, poses: list[np.ndarray]) -> np.ndarray:
        """`same` for every two of some poses."""
        places = (np.array(poses)[:, :3] @ self._root_of_moments).reshape(len(poses), -1)
        return np.square(places[:, None] - places).sum(axis=2) < (self._same * self.voxel) ** 2

    def run(self, pose: np.ndarray, stages: tuple[limits.Stage, ...]) -> Fit:
        for stage in stages:
            source, settings = (
                self._sketch if stage.on_sketch else self.source.coarse,
                self.settings(stage),
            )
            fit = run_icp(
                self._in_view(source, pose), self._fixed, pose, settings, self.problem.monitor
            )
            pose = fit.pose
        return fit

    def evidence_at(self, pose: np.ndarray, is_final: bool = False) -> Evidence:
        """Until the pose is final, its uncertainty is measured only where gentle slopes need it."""
        problem, source, target = self.problem, self.source.coarse, self._fixed
        if self.meshes and self.meshes.scan.is_probed:
            return self.meshes.evidence(pose, self.voxel, problem.motion.basis)
        evidence = measure_evidence(
            self._in_view(source, pose),
            target,
            pose,
            self.voxel,
            problem.motion.basis,
            problem.threads,
            smaller=min(len(source), len(self.target.coarse)),
        )
        if is_final or (LOOK_ALIKE.met_by(evidence) and not evidence.constrained):
            return with_uncertainty(evidence, source, target, pose, self.voxel)
        return evidence

    def residuals(
        self, surfaces: tuple[Surface, Surface], pose: np.ndarray, gate: float, blocks: int
    ) -> Residuals:
        """Without those between the two faces of a wall, where the viewpoints show that."""
        residuals = measure_residuals(*surfaces, pose, gate, blocks, self.problem.threads)
        own, other = (each.sight().viewpoints.places for each in (self.source, self.target))
        if len(own) and len(other):
            return residuals.seen_from_one_side(apply(pose, own[0]), other[0], bool(self.eyes))
        return residuals

    def noise(self) -> float:
        return math.hypot(self.source.noise(), self.target.noise())

    def fine_noise(self) -> float:
        """The spread of the gaps between the fine points at a perfect pose."""
        noise = math.hypot(self.source.roughness(), self.target.roughness())
        return max(noise, limits.NARROWEST_KERNEL * self.voxel)

    def seen_through_at(self, pose: np.ndarray) -> float:
        return float(self.sighted(pose[None], limits.PROBES, limits.SIGHT_MARGIN)[1, 0])

    def sighted(
        self,
        poses: np.ndarray,
        probes: int = limits.FEW_PROBES,
        margin: float = limits.ROUGH_MARGIN,
    ) -> np.ndarray:
        return compare_sights(
            self.source.sight(), self.target.sight(), poses, probes, margin * self.voxel
        )

    def pierced(self, poses: np.ndarray, probes: int, margin: float) -> np.ndarray:
        """As `sighted`, by the fine points' own beams. This `margin` is a length."""
        return compare_sights(self.source.beams(), self.target.beams(), poses, probes, margin)

    def settings(self, stage: limits.Stage) -> IcpSettings:
        problem, voxel = self.problem, self.voxel
        settings = replace(
            problem.settings(0.0, 0.0, 0.0),
            gate=min(stage.gate * voxel, problem.options.max_distance or math.inf),
            kernel="geman-mcclure",
            kernel_scale=stage.kernel_scale * voxel,
            tolerance=limits.STAGE_TOLERANCE * min(stage.kernel_scale, 2) * voxel,
            metric=stage.metric,
            max_iterations=min(stage.iterations, problem.options.max_iterations),
            trim=0.0,
            accelerate=False,
            slides=problem.slides,
        )
        if stage in limits.WIDE:
            settings = replace(
                settings, allowed=problem.motion.basis[:, problem.motion.basis[6] == 0]
            )
        return settings

    @cached_property
    def eyes(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Where the source's scanner and the target's stood, if both places are certain."""
        own, other = self.source.sight().viewpoints, self.target.sight().viewpoints
        return (own.places[0], other.places[0]) if own.exact and other.exact else None

    def _in_view(self, source: Surface, pose: np.ndarray) -> Surface:
        """Without what turns its back on the target's scanner, or a slab's two faces would meet."""
        if self.eyes is None:
            return source
        return source.facing_both(self.eyes[0], apply(np.linalg.inv(pose), self.eyes[1]), FLAT)

    @property
    def _fixed(self) -> Surface:
        """Coarse points would merge the two faces of a model's walls, and lie on neither."""
        return self.target.fine() if self.target.cloud.is_model else self.target.coarse

    @cached_property
    def _sketch(self) -> Surface:
        coarse = self.source.coarse
        return coarse.subset(spread_sample(np.arange(len(coarse)), self._sketched))
