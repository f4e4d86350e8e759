"""The ICP loop that serves pairs and odometry: match, weigh, sum moments, solve, test."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple, Protocol

import numpy as np

from icpreg.cloud.normals import LocalShape
from icpreg.cloud.surface import Surface
from icpreg.fitting.anderson import Anderson
from icpreg.fitting.moments import (
    GICP,
    METRICS,
    POINT,
    CloudBlocks,
    Moments,
    Weighting,
    sum_moments,
)
from icpreg.fitting.robust import KERNELS
from icpreg.fitting.step import Stepper
from icpreg.geometry.twists import allowed_twists, scale_of
from icpreg.search.nearest import Matches
from icpreg.solvers.registry import get_solver


class Target(Protocol):
    """What the source is matched against: a `Surface`, or odometry's local map."""

    weights: np.ndarray | None

    @property
    def points(self) -> np.ndarray: ...

    def __len__(self) -> int: ...

    def shape(self, threads: int) -> LocalShape: ...

    def matcher(
        self, queries: np.ndarray, gate: float, threads: int
    ) -> Callable[[np.ndarray], Matches]: ...


@dataclass
class Monitor:
    """The work done over all the runs of one registration, and the time allowed for it."""

    deadline: float = math.inf  # on the clock of time.perf_counter
    observer: Callable[[int, str, np.ndarray, float, float], object] | None = None
    stage: str = "final"
    iterations: int = 0
    solver_steps: int = 0
    svd_fallbacks: int = 0

    def count_iteration(self, pose: np.ndarray, overlap: float, rmse: float) -> None:
        self.iterations += 1
        if self.observer:
            self.observer(self.iterations, self.stage, pose, overlap, rmse)

    def out_of_time(self) -> bool:
        return time.perf_counter() >= self.deadline


@dataclass(frozen=True)
class IcpSettings:
    """One run of the loop. Lengths are in the target's unit."""

    gate: float
    tolerance: float  # the run has converged when a step moves the points less than this
    max_iterations: int
    solver: str
    metric: str
    kernel: str
    kernel_scale: float
    threads: int
    trim: float = 0.0
    accelerate: bool = False
    allowed: np.ndarray = field(default_factory=lambda: allowed_twists("rigid", False))


class Termination(Enum):
    CONVERGED = auto()
    OUT_OF_ITERATIONS = auto()
    OUT_OF_TIME = auto()
    NO_MATCHES = auto()
    STALLED = auto()


class Fit(NamedTuple):
    pose: np.ndarray
    termination: Termination
    gate: float
    overlap: float = 0.0
    rmse: float = math.nan
    last_step: float = math.inf
    slots: np.ndarray | None = None  # of the matches at this pose


def run_icp(
    source: Surface, target: Target, pose: np.ndarray, settings: IcpSettings, monitor: Monitor
) -> Fit:
    """Refine a pose between the local frames of a source and a target."""
    pose = np.array(pose, order="C")
    metric, threads = METRICS.index(settings.metric), settings.threads
    moving, fixed = (
        _blocks(source, metric == GICP, threads),
        _blocks(target, metric != POINT, threads),
    )
    match = target.matcher(source.points, settings.gate, threads)
    stepper = Stepper(
        get_solver(settings.solver), metric, settings.allowed, settings.gate, scale_of(pose)
    )
    anderson = Anderson(pose, _radius(source)) if settings.accelerate else None
    termination, length = Termination.OUT_OF_ITERATIONS, math.inf

    matches: Matches

    def measure(pose: np.ndarray) -> Moments:
        nonlocal matches
        matches = match(pose)
        return sum_moments(moving, fixed, matches, pose, _weighting(settings, matches), threads)

    moments = measure(pose)
    for _ in range(settings.max_iterations):
        if not moments.can_fit:
            break
        stepped, length = stepper.step(pose, moments)
        converged = _is_small(length, settings.tolerance, moments.rmse)
        if converged:  # so small a step is not worth measuring again
            pose = stepped
        else:
            pose = anderson.extrapolate(pose, stepped) if anderson else stepped
            cost, moments = moments.cost, measure(pose)
            if anderson and pose is not stepped and not moments.cost < cost:
                anderson.forget()
                pose, moments = stepped, measure(stepped)
        monitor.count_iteration(pose, moments.matched / len(source), moments.rmse)
        if converged or monitor.out_of_time():
            termination = Termination.CONVERGED if converged else Termination.OUT_OF_TIME
            break

    monitor.solver_steps += stepper.solver_steps
    monitor.svd_fallbacks += stepper.svd_fallbacks
    if not moments.can_fit:
        termination = Termination.NO_MATCHES
    elif termination is Termination.CONVERGED and stepper.stalled():
        termination = Termination.STALLED
    return Fit(
        pose,
        termination,
        settings.gate,
        moments.matched / len(source),
        moments.rmse,
        length,
        matches.slots,
    )


def _is_small(step: float, tolerance: float, rmse: float) -> bool:
    """A step as large as the residuals means that the fit can be exact, so go on for a while."""
    return step < min(tolerance, max(0.05 * rmse, 1e-4 * tolerance))


def _blocks(cloud: Target, with_planes: bool, threads: int) -> CloudBlocks:
    side = CloudBlocks(cloud.points)
    if with_planes:
        shape = cloud.shape(threads)
        side = CloudBlocks(cloud.points, shape.normals, shape.flatness)
    return side if cloud.weights is None else side._replace(weights=cloud.weights)


def _weighting(settings: IcpSettings, matches: Matches) -> Weighting:
    limit = math.inf
    if settings.trim and len(found := matches.squared_distances[matches.slots >= 0]):
        last_kept = math.ceil((1 - settings.trim) * len(found)) - 1
        limit = float(np.partition(found, last_kept)[last_kept])
    metric, kernel = METRICS.index(settings.metric), KERNELS.index(settings.kernel)
    return Weighting(metric, kernel, float(settings.kernel_scale) ** 2, limit)


def _radius(source: Surface) -> float:
    return float(np.sqrt(3 * np.nanmean(np.square(source.points[:: 1 + len(source) // 1024]))))
