"""Fitting a scan to the map: an adaptive gate, noticing a bad fit, and second attempts."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from icpreg.cloud.arrays import spread_sample
from icpreg.cloud.surface import Surface
from icpreg.cloud.thinning import voxel_thin
from icpreg.fitting.loop import Effort, Fit, Settings, run_icp
from icpreg.geometry.twists import distance_between
from icpreg.jit.threads import thread_count
from icpreg.odometry.local_map import LocalMap
from icpreg.odometry.options import OdometryOptions
from icpreg.trust.evidence import Evidence, weigh_evidence
from icpreg.trust.freedom import held_at_start
from icpreg.trust.verdict import SHARED_SHAPE, Standard

# In voxels.
_NARROW_GATE, _WIDE_GATE = 0.8, 3.0
_KERNEL_SCALE = 0.12
_TOLERANCE = 4e-3
_GATE_PER_ERROR = 3.0
# How much of the running figures each scan replaces.
_FORGETTING = 0.2
# A fit is tried again with less than this share of the usual merit, and thrown away with less
# than this share of the usual support for its weakest direction.
_SUSPECT_SHARE, _LOST_SHARE = 0.5, 0.3
STANDARD = Standard(0.1, 0.5, 0.15)


class Attempt(NamedTuple):
    fit: Fit  # in the map's frame
    evidence: Evidence

    @property
    def merit(self) -> float:
        return self.evidence.support * self.evidence.agreement * max(self.evidence.weakest, 0.01)


@dataclass
class Experience:
    """Running figures from the last scans."""

    squared_error: float = 0.25  # of the predictions, in voxels²
    weakest: float = 0.0
    merit: float = 0.0


class Tracker:
    """The attempts on one scan."""

    def __init__(
        self, local_map: LocalMap, voxel: float, options: OdometryOptions, experience: Experience
    ) -> None:
        self.map, self._voxel, self._options, self._experience = (
            local_map,
            voxel,
            options,
            experience,
        )
        self._threads = thread_count(options.threads)
        self.effort = Effort()

    def use(self, points: np.ndarray) -> None:
        thinned = voxel_thin(points, self._voxel)
        self.source, self._probes = Surface(thinned), spread_sample(thinned, 64)

    def attempt(self, T_world_sensor: np.ndarray, gate: float | None = None) -> Attempt:
        """`gate` is in voxels; by default it follows the recent errors of the prediction."""
        if gate is None:
            gate = _GATE_PER_ERROR * math.sqrt(self._experience.squared_error)
        gate, pose = min(gate, _WIDE_GATE), self.map.local(T_world_sensor)
        narrow = self._settings()
        if gate > _NARROW_GATE:
            length = gate * self._voxel
            wide = replace(
                narrow,
                gate=length,
                kernel_scale=length / 3,
                tolerance=length / 50,
                max_iterations=min(15, narrow.max_iterations),
            )
            pose = run_icp(self.source, self.map, pose, wide, self.effort).pose
        fit = run_icp(self.source, self.map, pose, narrow, self.effort)
        evidence = weigh_evidence(
            self.source, self.map, fit.pose, self._voxel, narrow.allowed, self._threads, fit.slots
        )
        return Attempt(fit, evidence)

    def _settings(self) -> Settings:
        options, voxel = self._options, self._voxel
        return Settings(
            gate=_NARROW_GATE * voxel,
            tolerance=_TOLERANCE * voxel,
            max_iterations=options.max_iterations,
            solver=options.solver,
            metric=options.metric,
            kernel=options.kernel,
            kernel_scale=_KERNEL_SCALE * voxel,
            threads=self._threads,
            accelerate=options.metric == "point",
        )

    def usable(self, attempt: Attempt) -> bool:
        """A weak fit is no worse than a prediction, unless earlier scans fitted far better."""
        evidence = attempt.evidence
        as_before = evidence.weakest >= _LOST_SHARE * self._experience.weakest
        return as_before and (
            SHARED_SHAPE.met_by(evidence) or (STANDARD.met_by(evidence) and evidence.constrained)
        )

    def was_surprised(self) -> bool:
        return self._experience.squared_error > _FORGETTING * (0.9 * _WIDE_GATE) ** 2

    def suspect(self, attempt: Attempt) -> bool:
        return not self.usable(attempt) or attempt.merit < _SUSPECT_SHARE * self._experience.merit

    def voxels_between(self, first: np.ndarray, second: np.ndarray) -> float:
        return distance_between(first, second, self._probes) / self._voxel

    def settle(self, attempt: Attempt, prediction: np.ndarray) -> Fit:
        """Hold what the scene leaves free at the prediction, and learn from the result."""
        fit, evidence = attempt
        start, past = self.map.local(prediction), self._experience
        if evidence.stiffness and not evidence.constrained:
            fit = held_at_start(
                fit, evidence.stiffness, start, self.source, self.map, self._settings(), self.effort
            )
        error = min(self.voxels_between(fit.pose, start), _WIDE_GATE)
        if past.merit:  # the first prediction had no velocity to go by
            past.squared_error += _FORGETTING * (error**2 - past.squared_error)
        past.weakest += (_FORGETTING if past.weakest else 1) * (evidence.weakest - past.weakest)
        past.merit += (_FORGETTING if past.merit else 1) * (attempt.merit - past.merit)
        return fit
