"""Fitting one scan to the map, from coarse to fine, leaning on the prediction."""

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
from icpreg.odometry.scan import ThinnedScan
from icpreg.odometry.support import Support, measure_support
from icpreg.trust.freedom import Information
from icpreg.trust.status import FreeDirection

_IDENTITY, _TURN_AND_SHIFT = np.eye(3), np.repeat(np.eye(2), 3, axis=1)


class ScanFit(NamedTuple):
    pose: np.ndarray  # T_world_sensor
    fit: Fit  # in the fine map's frame
    support: Support

    @property
    def quality(self) -> float:
        return self.support.quality

    def free_directions(self) -> list[FreeDirection]:
        information = self.support.information
        return information.free_directions(self.pose[:3, 3]) if information else []


class Fitter:
    """The attempts on one scan. Gates and distances are in voxels."""

    def __init__(
        self,
        scan: ThinnedScan,
        sweep: np.ndarray,
        preparer: Preparer,
        maps: ReadOnlyMap,
        prediction: Prediction,
        monitor: Monitor,
    ) -> None:
        self.preparer, self.maps = preparer, maps
        self.prediction, self.monitor = prediction, monitor
        self.scan, self.sweep = scan, sweep
        self.points = voxel_thin(scan.deskewed(sweep), preparer.spacing)
        self.source = Surface(self.points, threads=preparer.threads)
        self._probes = spread_sample(self.points, limits.PROBES)
        arms = np.ones((len(self._probes), 4))
        arms[:, 1:] = self._probes
        # For a motion m, `m @ spread @ m` is the mean squared move of the points.
        self.spread = inertia(arms.T @ arms / len(arms))[:6, :6] / preparer.voxel**2
        self.spread[:3, :3] += _IDENTITY  # each point has a size, so even a line shows every turn
        # A 2-D scan's own normals all point up, which leaves `gicp` nothing to add.
        metric = preparer.options.metric
        self._metric = "plane" if preparer.is_2d and metric == "gicp" else metric
        self.covariance = prediction.covariance
        if self.covariance is not None:
            self.covariance = self.covariance + np.diag(
                limits.LEAST_DOUBT**2 / self.spread.diagonal()
            )

    def again(self, sweep: np.ndarray, prediction: Prediction) -> "Fitter":
        return Fitter(self.scan, sweep, self.preparer, self.maps, prediction, self.monitor)

    def expected_error(self) -> float:
        """How far the prediction may have put the points from where they belong."""
        if self.covariance is None:
            return math.inf
        return math.sqrt(np.vdot(self.covariance, self.spread))

    def surprise(self, pose: np.ndarray) -> float:
        """The distance from the prediction, as a share of the least that makes a jump.

        The turn and the shift are judged apart: a hand turns wildly, but does not jump by a metre.
        """
        error = self.prediction.error(pose)
        if self.covariance is None:
            return math.hypot(*error[:3]) / limits.JUMP_TURN
        return math.sqrt(max((self._per_jump @ (error * error)).tolist()))

    def voxels_between(self, first: np.ndarray, second: np.ndarray) -> float:
        return distance_between(first, second, self._probes) / self.preparer.voxel

    def from_prediction(self) -> ScanFit:
        """With a gate that takes in the far points, which a wrong turn moves most."""
        ranges = sorted(np.square(self._probes).sum(axis=1).tolist())
        far = math.sqrt(ranges[int(0.95 * len(ranges))] * len(ranges) / sum(ranges))
        gate = limits.GATE_PER_ERROR * self.expected_error() * max(far, 1)
        return self.attempt(self.prediction.pose, gate, lean=True)

    def attempt(self, pose: np.ndarray, gate: float, lean: bool = False) -> ScanFit:
        fine, start = self.maps.fine, self.approach(pose, gate, lean)
        if not lean or self.covariance is None:
            return self._finely(start, None)
        attempt = self._finely(start, self._prior(fine, limits.FIT_ERROR))
        # Jolts are commoner than a normal distribution has it, and are no reason to hold back.
        error = self.prediction.error(attempt.pose)
        deviations = math.sqrt(error @ self._precision @ error / 6)
        if deviations < limits.JOLT:
            return attempt
        return self._finely(attempt.pose, self._prior(fine, limits.FIT_ERROR / deviations**2))

    def approach(self, pose: np.ndarray, gate: float, lean: bool = False) -> np.ndarray:
        """A start for the narrow gate, from a few of the points."""
        fine, coarse = self.maps.fine, self.maps.coarse
        if gate > limits.MIDDLE_GATE:
            pose = self._roughly(coarse, pose, min(gate, limits.WIDEST_GATE), lean)
        if gate > limits.NARROW_GATE:
            pose = self._roughly(fine, pose, min(gate, limits.MIDDLE_GATE), lean)
        return pose

    def _finely(self, pose: np.ndarray, prior: Prior | None) -> ScanFit:
        fine, settings = self.maps.fine, replace(self._settings, prior=prior)
        pose = fine.local(pose)
        if self._metric == "point":  # it creeps along weak directions, so it needs a close start
            planes = replace(settings, metric="plane", accelerate=False)
            pose = run_icp(self.source, fine, pose, planes, self.monitor).pose
        fit = run_icp(self.source, fine, pose, settings, self.monitor)
        support = measure_support(self.source, fit, fine, self.preparer)
        return ScanFit(fine.world(fit.pose), fit, support)

    def held(self, attempt: ScanFit, information: Information) -> ScanFit:
        """The fit again, with each free direction leaning on the prediction by how weak it is.

        The matches seem to resist such a motion more than they do, so the prior is stiffened by
        as much. The evidence stays as it was.
        """
        fine, free = self.maps.fine, information.free
        twists, shares = information.twists[:, free], information.shares[free]
        prior = self._prior(fine, limits.FIT_ERROR)
        # How far a pose has to slide along each free twist to become the likeliest. It is not
        # where the points are nearest to the predicted ones: a wrong turn would pass for a shift.
        metric = _shifts_before_turns(information.spread) if prior is None else prior.stiffness
        own = twists.T @ metric @ twists
        slides = np.linalg.solve(own, twists.T @ metric)
        if prior is None:
            stiffness = slides.T @ slides
        else:
            stiffened = own.diagonal() * (shares + limits.FALSE_SHARE) / trusted_shares(shares)
            stiffness = prior.stiffness + (slides.T * np.minimum(stiffened, 1)) @ slides
        again = self._finely(attempt.pose, Prior(fine.local(self.prediction.pose), stiffness))
        return again._replace(support=attempt.support)

    def covariance_after(self, attempt: ScanFit) -> np.ndarray:
        """Of a motion from the fitted pose: what the prediction and the planes know together."""
        information = attempt.support.information
        if self.covariance is None or information is None:
            return np.zeros((6, 6))
        rows = information.twists.T @ information.spread @ _world_twists(attempt.pose)
        shares = trusted_shares(information.shares)
        planes = (rows.T * shares) @ rows / (limits.FIT_ERROR * self.preparer.voxel) ** 2
        return np.linalg.inv(self._precision + planes)

    def _roughly(
        self, local_map: LocalMap, pose: np.ndarray, gate: float, lean: bool
    ) -> np.ndarray:
        length = gate * self.preparer.voxel
        settings = replace(
            self._settings,
            gate=length,
            kernel_scale=length * limits.ROUGH_KERNEL_SCALE,
            tolerance=length * limits.ROUGH_TOLERANCE,
            max_iterations=min(limits.ROUGH_ITERATIONS, self._settings.max_iterations),
            metric="plane",
            accelerate=False,
            blend=limits.ROUGH_BLEND,
            prior=self._prior(local_map, limits.ROUGH_ERROR * gate) if lean else None,
        )
        start = local_map.local(pose)
        return local_map.world(run_icp(self._rough, local_map, start, settings, self.monitor).pose)

    def _prior(self, local_map: LocalMap, error: float) -> Prior | None:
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
        """(2, 6): from a motion's squares to those of its turn and its shift, in jumps."""
        assert self.covariance is not None
        scales = _TURN_AND_SHIFT * self.spread.diagonal()
        expected = scales @ self.covariance.diagonal()
        return (
            scales
            / np.maximum(limits.JUMP_DEVIATIONS**2 * expected, limits.JUMP_VOXELS**2)[:, None]
        )

    @cached_property
    def _rough(self) -> Surface:
        spacing = limits.ROUGH_SPACING * self.preparer.spacing
        return Surface(spread_sample(voxel_thin(self.points, spacing), limits.ROUGH_POINTS))

    @cached_property
    def _settings(self) -> IcpSettings:
        options, voxel, sparseness = (
            self.preparer.options,
            self.preparer.voxel,
            self.preparer.sparseness,
        )
        # One scan alone has the same rings as the next, so they would pull hardest then.
        most_blend = limits.DENSE_BLEND if self.maps.fresh else limits.SPARSE_BLEND
        return IcpSettings(
            gate=limits.NARROW_GATE * voxel,
            tolerance=limits.TOLERANCE * voxel,
            max_iterations=options.max_iterations,
            solver=options.solver,
            metric=self._metric,
            kernel=options.kernel,
            kernel_scale=limits.KERNEL_SCALE * voxel * math.sqrt(sparseness),
            threads=self.preparer.threads,
            accelerate=options.metric == "point",
            allowed=self.preparer.motion.basis,
            blend=min(limits.DENSE_BLEND * sparseness**3, most_blend),
        )


def trusted_shares(shares: np.ndarray) -> np.ndarray:
    """How much of the planes' resistance to each motion is real."""
    shares = np.maximum(shares, 1e-9)
    return shares**3 / (shares**2 + limits.FALSE_SHARE**2)


def _world_twists(pose: np.ndarray) -> np.ndarray:
    """The 7x6 matrix that turns a motion in the sensor's axes into a twist in the world's."""
    twists = np.zeros((7, 6))
    twists[:3, :3] = twists[3:6, 3:] = pose[:3, :3]
    return twists


def _shifts_before_turns(spread: np.ndarray) -> np.ndarray:
    """A metric for a prediction that has no errors yet to learn one from."""
    return np.diag((*[limits.TURN_SHARE * spread[6, 6]] * 3, 1, 1, 1, 0))
