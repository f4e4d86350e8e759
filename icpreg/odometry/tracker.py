"""Fitting a scan to the map: an adaptive gate, noticing a bad fit, and second attempts."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from icpreg.cloud.arrays import spread_sample
from icpreg.cloud.surface import Surface
from icpreg.cloud.thinning import voxel_thin
from icpreg.fitting.loop import Fit, IcpSettings, Monitor, run_icp
from icpreg.geometry.twists import distance_between
from icpreg.jit.threads import thread_count
from icpreg.odometry.local_map import LocalMap
from icpreg.odometry.options import OdometryOptions
from icpreg.trust.evidence import Evidence, measure_evidence
from icpreg.trust.freedom import held_at_start
from icpreg.trust.limits import SHARED_SHAPE, Thresholds

# In voxels.
_NARROW_GATE, _WIDE_GATE = 0.8, 3.0
_KERNEL_SCALE = 0.12
_TOLERANCE = 4e-3
_GATE_PER_ERROR = 3.0
# How much of the running figures each scan replaces.
_FORGETTING = 0.2
# A fit is tried again with less than this share of the usual quality, and thrown away with less
# than this share of the usual support for its weakest direction.
_SUSPECT_SHARE, _LOST_SHARE = 0.5, 0.3
THRESHOLDS = Thresholds(0.1, 0.5, 0.15)


class ScanFit(NamedTuple):
    fit: Fit  # in the map's frame
    evidence: Evidence

    @property
    def quality(self) -> float:
        return self.evidence.support * self.evidence.agreement * max(self.evidence.weakest, 0.01)


@dataclass
class FitHistory:
    """Running figures from the last scans."""

    squared_error: float = 0.25  # of the predictions, in voxels²
    weakest: float = 0.0
    quality: float = 0.0


class Tracker:
    """The attempts on one scan."""

    def __init__(
        self, local_map: LocalMap, voxel: float, options: OdometryOptions, history: FitHistory
    ) -> None:
        self.map, self._voxel, self._options, self._history = (
            local_map,
            voxel,
            options,
            history,
        )
        self._threads = thread_count(options.threads)
        self.monitor = Monitor()

    def use(self, points: np.ndarray) -> None:
        thinned = voxel_thin(points, self._voxel)
        self.source, self._probes = Surface(thinned), spread_sample(thinned, 64)

    def attempt(self, T_world_sensor: np.ndarray, gate: float | None = None) -> ScanFit:
        """`gate` is in voxels; by default it follows the recent errors of the prediction."""
        if gate is None:
            gate = _GATE_PER_ERROR * math.sqrt(self._history.squared_error)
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
            pose = run_icp(self.source, self.map, pose, wide, self.monitor).pose
        fit = run_icp(self.source, self.map, pose, narrow, self.monitor)
        evidence = measure_evidence(
            self.source, self.map, fit.pose, self._voxel, narrow.allowed, self._threads, fit.slots
        )
        return ScanFit(fit, evidence)

    def _settings(self) -> IcpSettings:
        options, voxel = self._options, self._voxel
        return IcpSettings(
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

    def usable(self, attempt: ScanFit) -> bool:
        """A weak fit is no worse than a prediction, unless earlier scans fitted far better."""
        evidence = attempt.evidence
        as_before = evidence.weakest >= _LOST_SHARE * self._history.weakest
        return as_before and (
            SHARED_SHAPE.met_by(evidence) or (THRESHOLDS.met_by(evidence) and evidence.constrained)
        )

    def was_surprised(self) -> bool:
        return self._history.squared_error > _FORGETTING * (0.9 * _WIDE_GATE) ** 2

    def suspect(self, attempt: ScanFit) -> bool:
        return not self.usable(attempt) or attempt.quality < _SUSPECT_SHARE * self._history.quality

    def voxels_between(self, first: np.ndarray, second: np.ndarray) -> float:
        return distance_between(first, second, self._probes) / self._voxel

    def settle(self, attempt: ScanFit, prediction: np.ndarray) -> Fit:
        """Hold what the scene leaves free at the prediction, and learn from the result."""
        fit, evidence = attempt
        start, past = self.map.local(prediction), self._history
        if evidence.information and not evidence.constrained:
            fit = held_at_start(
                fit,
                evidence.information,
                start,
                self.source,
                self.map,
                self._settings(),
                self.monitor,
            )
        error = min(self.voxels_between(fit.pose, start), _WIDE_GATE)
        if past.quality:  # the first prediction had no velocity to go by
            past.squared_error += _FORGETTING * (error**2 - past.squared_error)
        past.weakest += (_FORGETTING if past.weakest else 1) * (evidence.weakest - past.weakest)
        past.quality += (_FORGETTING if past.quality else 1) * (attempt.quality - past.quality)
        return fit
