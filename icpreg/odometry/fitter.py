"""Fitting one scan to the map, from coarse to fine, with a pull towards the prediction."""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from icpreg.cloud.arrays import spread_sample
from icpreg.cloud.surface import Surface
from icpreg.cloud.thinning import voxel_thin
from icpreg.fitting.loop import Fit, IcpSettings, Monitor, run_icp
from icpreg.fitting.step import Prior
from icpreg.geometry.twists import distance_between, inertia
from icpreg.odometry import limits
from icpreg.odometry.mapper import ReadOnlyMap
from icpreg.odometry.maps.local_map import LocalMap
from icpreg.odometry.prediction import Prediction
from icpreg.odometry.preparer import Preparer
from icpreg.odometry.scale import reach_of
from icpreg.odometry.scan import ThinnedScan
from icpreg.odometry.support import Support, measure_support
from icpreg.trust.freedom import Information
from icpreg.trust.limits import ARTEFACT_SHARE
from icpreg.trust.status import FreeDirection


class ScanFit(NamedTuple):
    pose: np.ndarray  # T_world_sensor
    icp: Fit  # in the fine map's frame
    support: Support

    @property
    def quality(self) -> float:
        return self.support.quality

    def free_directions(self) -> list[FreeDirection]:
        information = self.support.information
        return information.free_directions(self.pose[:3, 3]) if information else []


class Fitter:
    """The fits of one scan. Gates and distances are in voxels."""

    def __init__(
        self,
        scan: ThinnedScan,
        skew: np.ndarray,
        preparer: Preparer,
        maps: ReadOnlyMap,
        prediction: Prediction,
        monitor: Monitor,
    ) -> None:
        self.preparer, self.maps = preparer, maps
        self.prediction, self.monitor = prediction, monitor
        self.scan, self.skew = scan, skew
        self.points = voxel_thin(scan.deskewed(skew), preparer.spacing)
        self.source = Surface(self.points, threads=preparer.threads)
        self._probes = spread_sample(self.points, limits.PROBES)
        arms = np.ones((len(self._probes), 4))
        arms[:, 1:] = self._probes
        # For a motion m, `m @ spread @ m` is the mean squared move of the points.
        self.spread = inertia(arms.T @ arms / len(arms))[:6, :6] / preparer.voxel**2
        self.spread[:3, :3] += np.eye(3)  # each point has a size, so even a line shows every turn
        self.covariance = prediction.covariance
        if self.covariance is not None:
            least = limits.LEAST_ERROR**2 / self.spread.diagonal()
            self.covariance = self.covariance + np.diag(least)

    def again(self, skew: np.ndarray, prediction: Prediction) -> "Fitter":
        return Fitter(self.scan, skew, self.preparer, self.maps, prediction, self.monitor)

    def surprise(self, pose: np.ndarray) -> float:
        """The distance from the prediction, as a share of the least that makes a jump.

        The turn and the shift are judged apart: a hand turns wildly, but does not jump by a metre.
        """
        error = self.prediction.error(pose)
        if self.covariance is None:
            return math.hypot(*error[:3]) / limits.JUMP_TURN
        return math.sqrt(max((self._per_jump * (error * error).reshape(2, 3)).sum(axis=1).tolist()))

    def voxels_between(self, first: np.ndarray, second: np.ndarray) -> float:
        return distance_between(first, second, self._probes) / self.preparer.voxel

    def from_prediction(self) -> ScanFit:
        """With a gate that takes in the far points, which a wrong turn moves most."""
        gate = math.inf
        if self.covariance is not None:
            rms_range = math.sqrt(np.vdot(self._probes, self._probes) / len(self._probes))
            rms_error = math.sqrt(np.vdot(self.covariance, self.spread))
            gate = limits.DEVIATIONS * rms_error * max(reach_of(self._probes) / rms_range, 1)
        return self.fit_from(self.approach(self.prediction.pose, gate, pulled=True), pulled=True)

    def fit_from(self, start: np.ndarray, pulled: bool = False) -> ScanFit:
        """With the narrow gate. If `pulled`, the prediction counts as evidence too."""
        if not pulled or self.covariance is None:
            return self._finely(start, None)
        fit = self._finely(start, self._pull(self.maps.fine, limits.FIT_ERROR))
        # Jolts are commoner than in a normal distribution, so a large error weakens the pull.
        error = self.prediction.error(fit.pose)
        deviations = math.sqrt(error @ self._precision @ error / 6)
        if deviations < limits.JOLT:
            return fit
        return self._finely(fit.pose, self._pull(self.maps.fine, limits.FIT_ERROR / deviations**2))

    def approach(self, pose: np.ndarray, gate: float, pulled: bool = False) -> np.ndarray:
        """A start for the narrow gate, from a few of the points."""
        fine, coarse = self.maps.fine, self.maps.coarse
        if gate > limits.CELL_SIDE:
            pose = self._roughly(coarse, pose, min(gate, limits.WIDEST_GATE), pulled)
        if gate > limits.NARROW_GATE:
            pose = self._roughly(fine, pose, min(gate, limits.CELL_SIDE), pulled)
        return pose

    def _finely(self, pose: np.ndarray, pull: Prior | None) -> ScanFit:
        fine, settings = self.maps.fine, replace(self._settings, prior=pull)
        pose = fine.local(pose)
        if settings.metric == "point":  # it creeps along weak directions, so it needs a close start
            planes = replace(settings, metric="plane", accelerate=False)
            pose = run_icp(self.source, fine, pose, planes, self.monitor).pose
        fit = run_icp(self.source, fine, pose, settings, self.monitor)
        support = measure_support(self.source, fit, fine, self.preparer)
        return ScanFit(fine.world(fit.pose), fit, support)

    def held(self, fit: ScanFit, information: Information) -> ScanFit:
        """The fit again, pulled harder to the prediction along each free direction.

        Noisy normals resist such a motion although the scene does not, and the added pull makes
        up for them. The support stays as it was.
        """
        fine, free = self.maps.fine, information.free
        twists, shares = information.twists[:, free], information.shares[free]
        pull = self._pull(fine, limits.FIT_ERROR)
        # `slides` turns an error into the slide along each free twist that best explains it. The
        # prediction's own metric keeps a wrong turn from being explained by a shift.
        metric = information.spread if pull is None else pull.stiffness
        own = twists.T @ metric @ twists
        slides = np.linalg.solve(own, twists.T @ metric)
        if pull is None:
            stiffness = slides.T @ slides
        else:
            added = own.diagonal() * (shares + ARTEFACT_SHARE) / _real_shares(shares)
            stiffness = pull.stiffness + (slides.T * np.minimum(added, 1)) @ slides
        again = self._finely(fit.pose, Prior(fine.local(self.prediction.pose), stiffness))
        return again._replace(support=fit.support)

    def covariance_after(self, fit: ScanFit) -> np.ndarray:
        """Of a motion from the fitted pose: what the prediction and the planes know together."""
        information = fit.support.information
        if self.covariance is None or information is None:
            return np.zeros((6, 6))
        rows = information.twists.T @ information.spread @ _world_twists(fit.pose)
        shares = _real_shares(information.shares)
        planes = (rows.T * shares) @ rows / (limits.FIT_ERROR * self.preparer.voxel) ** 2
        return np.linalg.inv(self._precision + planes)

    def _roughly(
        self, local_map: LocalMap, pose: np.ndarray, gate: float, pulled: bool
    ) -> np.ndarray:
        length = gate * self.preparer.voxel
        settings = replace(
            self._settings,
            gate=length,
            kernel_scale=length * limits.KERNEL_SCALE,
            tolerance=length * limits.ROUGH_TOLERANCE,
            max_iterations=min(limits.ROUGH_ITERATIONS, self._settings.max_iterations),
            metric="plane",
            accelerate=False,
            blend=limits.ROUGH_BLEND,
            prior=self._pull(local_map, limits.ROUGH_ERROR * gate) if pulled else None,
        )
        start = local_map.local(pose)
        return local_map.world(run_icp(self._rough, local_map, start, settings, self.monitor).pose)

    def _pull(self, local_map: LocalMap, error: float) -> Prior | None:
        """Towards the prediction, against a fit whose own error is this many voxels."""
        if self.covariance is None:
            return None
        return Prior(local_map.local(self.prediction.pose), self._stiffness * error**2)

    @cached_property
    def _precision(self) -> np.ndarray:
        assert self.covariance is not None
        return np.linalg.inv(self.covariance)

    @cached_property
    def _stiffness(self) -> np.ndarray:
        twists = _world_twists(self.prediction.pose) * self.preparer.voxel
        return twists @ self._precision @ twists.T

    @cached_property
    def _per_jump(self) -> np.ndarray:
        """(2, 3): what the squares of a turn and of a shift weigh, so that 1 makes a jump."""
        assert self.covariance is not None
        scales = self.spread.diagonal().reshape(2, 3)
        expected = (scales * self.covariance.diagonal().reshape(2, 3)).sum(axis=1, keepdims=True)
        return scales / np.maximum(limits.JUMP_DEVIATIONS**2 * expected, 1)  # at least a voxel

    @cached_property
    def _rough(self) -> Surface:
        spacing = limits.CELL_SIDE * self.preparer.spacing
        return Surface(spread_sample(voxel_thin(self.points, spacing), limits.ROUGH_POINTS))

    @cached_property
    def _settings(self) -> IcpSettings:
        options, sparseness = self.preparer.options, self.preparer.sparseness
        gate = limits.NARROW_GATE * self.preparer.voxel
        # A map of one scan has the same rings as the next scan, and those would hold it still.
        most_blend = limits.DENSE_BLEND if self.maps.fresh else limits.SPARSE_BLEND
        return IcpSettings(
            gate=gate,
            tolerance=limits.TOLERANCE * gate,
            max_iterations=options.max_iterations,
            solver=options.solver,
            # A 2-D scan's own normals all point up, which leaves `gicp` nothing to add.
            metric="plane" if self.preparer.is_2d and options.metric == "gicp" else options.metric,
            kernel=options.kernel,
            kernel_scale=limits.KERNEL_SCALE * gate * math.sqrt(sparseness),
            threads=self.preparer.threads,
            accelerate=options.metric == "point",
            allowed=self.preparer.motion.basis,
            blend=min(limits.DENSE_BLEND * sparseness**3, most_blend),
        )


def _real_shares(shares: np.ndarray) -> np.ndarray:
    """How much of the planes' resistance to each motion is real."""
    shares = np.maximum(shares, 1e-9)
    return shares**3 / (shares**2 + ARTEFACT_SHARE**2)


def _world_twists(pose: np.ndarray) -> np.ndarray:
    """The 7x6 matrix that turns a motion in the sensor's axes into a twist in the world's."""
    twists = np.zeros((7, 6))
    twists[:3, :3] = twists[3:6, 3:] = pose[:3, :3]
    return twists
