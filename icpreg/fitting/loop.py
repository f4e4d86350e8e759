"""The ICP loop that serves pairs and odometry: match, weigh, sum moments, solve, test."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import NamedTuple, Protocol

import numpy as np

from icpreg.cloud.normals import LocalShape
from icpreg.cloud.surface import Surface
from icpreg.fitting.anderson import Anderson
from icpreg.fitting.facets import Facets
from icpreg.fitting.moments import (
    GICP,
    METRICS,
    PLANE,
    POINT,
    CloudBlocks,
    Moments,
    Summation,
    Weighting,
)
from icpreg.fitting.photometric import Photometric, Textures
from icpreg.fitting.robust import KERNELS
from icpreg.fitting.step import Prior, Stepper
from icpreg.geometry.motion_space import MotionSpace
from icpreg.geometry.twists import about_moved_origin, scale_of
from icpreg.jit import clock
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


Sides = tuple[Surface | Facets, Surface | Facets]  # a source and a target


@dataclass
class Monitor:
    """The work done over all the runs of one registration, and the time allowed for it."""

    deadline: float = math.inf  # on jit/clock.py, which leaves compiling out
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
        return clock.now() >= self.deadline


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
    # For `gicp`: no pull along the planes. On a grid, that outweighs slopes of under 2°.
    slides: bool = False
    accelerate: bool = False
    allowed: np.ndarray = field(default_factory=lambda: MotionSpace.of("rigid").basis)
    blend: float = 0.0  # for `plane`: the weight of a match without a plane, fitted as a point
    prior: Prior | None = None
    textures: Textures | None = None  # to match as well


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
    source: Surface | Facets,
    target: Target,
    pose: np.ndarray,
    settings: IcpSettings,
    monitor: Monitor,
) -> Fit:
    """Refine a pose between the local frames of a source and a target."""
    if isinstance(source, Facets):
        assert isinstance(target, Surface)
        return _run_backwards(source, target, pose, settings, monitor)
    metric, threads = METRICS.index(settings.metric), settings.threads
    moving = _blocks(source, metric == GICP, threads)
    fixed = _blocks(target, metric != POINT, threads)
    match = target.matcher(source.points, settings.gate, threads)
    texture = settings.textures and Photometric(settings.textures, settings.gate, threads)
    shares_matches = settings.textures and settings.textures[:2] == (source, target)
    descent = _Descent(source, pose, settings, monitor)
    sum_moments, weighting = Summation(moving, fixed, threads), _weighting(settings)
    while descent.termination is None:
        matches = match(descent.pose)
        if settings.trim:
            weighting = weighting._replace(squared_limit=_trim_limit(matches, settings.trim))
        moments = sum_moments(matches, descent.pose, weighting)
        if texture:
            shared = matches if shares_matches else None
            moments = texture.added_to(moments, descent.pose, weighting, shared)
        if descent.goes_on_from(moments):
            stepped = descent.solve(moments)
            descent.test_convergence(stepped, moments)
    return descent.finish(moments, matches)


def _run_backwards(
    source: Facets, target: Surface, pose: np.ndarray, settings: IcpSettings, monitor: Monitor
) -> Fit:
    """Only points have closest points, so a mesh is moved by fitting the other cloud onto it."""
    inverse, scale, observer = np.linalg.inv(pose), scale_of(pose), monitor.observer

    def turned(twists: np.ndarray) -> np.ndarray:
        linear = inverse[:3, :3]
        parts = scale * linear @ twists[:3], linear @ twists[3:6], twists[6:]
        return about_moved_origin(np.vstack(parts), inverse[:3, 3])

    textures = settings.textures
    backwards = replace(
        settings,
        gate=settings.gate / scale,
        tolerance=settings.tolerance / scale,
        kernel_scale=settings.kernel_scale / scale,
        allowed=turned(settings.allowed),
        textures=textures and Textures(textures.target, textures.source, turned(textures.free)),
    )
    if observer:
        monitor.observer = lambda number, stage, at, overlap, rmse: observer(
            number, stage, np.linalg.inv(at), overlap, rmse * scale
        )
    try:
        fit = run_icp(target, source, inverse, backwards, monitor)
    finally:
        monitor.observer = observer
    pose, samples = np.linalg.inv(fit.pose), source.samples
    slots = target.matcher(samples.points, settings.gate, settings.threads)(pose).slots
    overlap = np.count_nonzero(slots >= 0) / len(samples)
    return Fit(
        pose, fit.termination, settings.gate, overlap, fit.rmse * scale, fit.last_step * scale
    )


class _Descent:
    """The poses that one run passes through, and why it ends."""

    def __init__(
        self, source: Surface, start: np.ndarray, settings: IcpSettings, monitor: Monitor
    ) -> None:
        self.pose = np.array(start, order="C")
        self.termination: Termination | None = None
        self._settings, self._monitor, self._points = settings, monitor, len(source)
        solver, metric = get_solver(settings.solver), METRICS.index(settings.metric)
        self._stepper = Stepper(
            solver, metric, settings.allowed, settings.gate, scale_of(start), settings.prior
        )
        if settings.slides and metric == GICP:
            self._stepper.without_floor()
        # A texture's weight changes with each step, so two steps' costs cannot be compared.
        accelerates = settings.accelerate and not settings.textures
        self._anderson = Anderson(self.pose, _radius(source)) if accelerates else None
        self._steps, self._last_step = 0, math.inf

    def goes_on_from(self, moments: Moments) -> bool:
        """Whether to step from the pose just measured: not at a limit, nor after a bad jump."""
        if self._anderson and (plain := self._anderson.take_back(moments.cost)) is not None:
            self.pose = plain
            return False
        if self._steps:
            self._report(moments)
        if not moments.can_fit:
            self.termination = Termination.NO_MATCHES
        elif self._steps and self._monitor.out_of_time():
            self.termination = Termination.OUT_OF_TIME
        elif self._steps == self._settings.max_iterations:
            self.termination = Termination.OUT_OF_ITERATIONS
        return self.termination is None

    def solve(self, moments: Moments) -> np.ndarray:
        stepped, self._last_step = self._stepper.step(self.pose, moments)
        self._steps += 1
        return stepped

    def test_convergence(self, stepped: np.ndarray, moments: Moments) -> None:
        """End on a small step, which is not worth measuring again. Else move on."""
        if _is_small(self._last_step, self._settings.tolerance, moments.rmse):
            stalled = self._stepper.stalled()
            self.termination = Termination.STALLED if stalled else Termination.CONVERGED
            self.pose = stepped
            self._report(moments)
        elif self._anderson:
            self.pose = self._anderson.extrapolate(self.pose, stepped, moments.cost)
        else:
            self.pose = stepped

    def finish(self, moments: Moments, matches: Matches) -> Fit:
        assert self.termination is not None
        self._monitor.solver_steps += self._stepper.solver_steps
        self._monitor.svd_fallbacks += self._stepper.svd_fallbacks
        return Fit(
            self.pose,
            self.termination,
            self._settings.gate,
            moments.matched / self._points,
            moments.rmse,
            self._last_step,
            matches.slots,
        )

    def _report(self, moments: Moments) -> None:
        self._monitor.count_iteration(self.pose, moments.matched / self._points, moments.rmse)


def _is_small(step: float, tolerance: float, rmse: float) -> bool:
    """A step as large as the residuals means that the fit can be exact, so go on for a while."""
    return step < min(tolerance, max(0.05 * rmse, 1e-4 * tolerance))


def _blocks(cloud: Target, with_planes: bool, threads: int) -> CloudBlocks:
    side = CloudBlocks(cloud.points)
    if with_planes:
        shape = cloud.shape(threads)
        side = CloudBlocks(cloud.points, shape.normals, shape.flatness)
    return side if cloud.weights is None else side._replace(weights=cloud.weights)


def _weighting(settings: IcpSettings) -> Weighting:
    metric, kernel = METRICS.index(settings.metric), KERNELS.index(settings.kernel)
    blend = float(settings.blend) if metric == PLANE else 0.0
    return Weighting(
        metric, kernel, float(settings.kernel_scale) ** 2, math.inf, settings.slides, blend
    )


def _trim_limit(matches: Matches, trim: float) -> float:
    """The squared distance of the farthest match that is kept."""
    if not len(found := matches.squared_distances[matches.slots >= 0]):
        return math.inf
    last_kept = math.ceil((1 - trim) * len(found)) - 1
    return float(np.partition(found, last_kept)[last_kept])


def _radius(source: Surface) -> float:
    return float(np.sqrt(3 * np.nanmean(np.square(source.points[:: 1 + len(source) // 1024]))))
