"""One registration in progress: the two local frames, the options, and the result at the end."""

from collections.abc import Callable
from typing import Any

import numpy as np

from icpreg.cloud.surface import Surface
from icpreg.errors import InputError
from icpreg.fitting.facets import Facets
from icpreg.fitting.loop import Fit, IcpSettings, Monitor, Target, Termination, run_icp
from icpreg.geometry.motion_space import MotionSpace
from icpreg.geometry.transforms import as_rigid, rigid, rotation_angle
from icpreg.geometry.twists import scale_of
from icpreg.jit import clock
from icpreg.jit.threads import thread_count
from icpreg.registration.clouds import Cloud
from icpreg.registration.options import RegisterOptions
from icpreg.registration.result import Iteration, Registration
from icpreg.trust.evidence import Evidence
from icpreg.trust.freedom import held_at_start
from icpreg.trust.limits import SHARED_SHAPE
from icpreg.trust.status import FreeDirection, Status
from icpreg.trust.verdict import TEXTURE_UNUSED, Verdict, texture_advice

Callback = Callable[[Iteration], object]

# Matches share target points and normals, so their errors are not independent. This factor
# calibrates the covariance on simulated noise: see benchmarks/covariance.py.
_COVARIANCE_INFLATION = 1.5
# With `tolerance=0`, a last step below this share of the source's radius counts as converged.
_SETTLED = 1e-4
_HANDFUL = 200


class Problem:
    """Poses inside are between the clouds' local frames, where float32 is precise enough."""

    def __init__(
        self,
        source: Cloud,
        target: Cloud,
        options: RegisterOptions,
        callback: Callback | None,
        began: float,
    ) -> None:
        self.source, self.target, self.options, self._began = source, target, options, began
        self.threads = thread_count(options.threads)
        # A handful of points has no surfaces to slide along.
        self.slides = min(len(source.points), len(target.points)) > _HANDFUL
        self.mode = options.init if isinstance(options.init, str) else "guess"
        self.motion = MotionSpace.of(options.motion, options.estimate_scale)
        if source.plane is not None and target.plane is not None:
            self.motion = self.motion.in_planes(source.plane, target.plane)
        self.allowed = self.motion.basis
        if source.values is not None and target.values is not None:
            own, other = source.values.shape[1], target.values.shape[1]
            if own != other:
                raise InputError(f"the source's texture has {own} channels, the target's {other}")
        self.monitor = Monitor(began + (options.time_budget or np.inf))
        if callback is not None:
            if not callable(callback):
                raise InputError(f"callback must be a function, not {callback!r}")
            self.monitor.observer = lambda number, stage, pose, *fit: callback(
                Iteration(number, stage, *self.in_given_frames(pose), *fit)
            )

    def start(self) -> np.ndarray:
        """The pose that `init` gives."""
        init, source, target = self.options.init, self.source, self.target
        pose = rigid() if isinstance(init, str) else as_rigid(init, "init", source.given_origin)
        pose[:3, 3] += pose[:3, :3] @ source.origin - target.origin
        if isinstance(init, str) and init == "centroid":
            shift = target.centroid() - source.centroid()
            pose[:3, 3] = shift + self.motion.locked_part(pose[:3, 3] - shift)
        return self.motion.in_one_plane(pose)

    def within_motion(self, pose: np.ndarray) -> np.ndarray:
        return self.motion.nearest(pose, self.start())

    def settings(self, gate: float, kernel_scale: float, tolerance: float) -> IcpSettings:
        """The last stage's settings: the caller's options, else the lengths given here."""
        options = self.options
        return IcpSettings(
            gate=gate,
            tolerance=tolerance
            if options.tolerance is None
            else options.tolerance * self.source.radius,
            max_iterations=options.max_iterations,
            solver=options.solver,
            metric=options.metric,
            kernel=options.kernel,
            kernel_scale=options.kernel_scale or kernel_scale,
            threads=self.threads,
            trim=options.trim,
            accelerate=options.metric == "point"
            if options.accelerate is None
            else options.accelerate,
            allowed=self.allowed,
        )

    def refine(
        self, source: Surface | Facets, target: Target, pose: np.ndarray, settings: IcpSettings
    ) -> Fit:
        fit = run_icp(source, target, pose, settings, self.monitor)
        settled = settings.tolerance == 0 and fit.last_step < _SETTLED * self.source.radius
        if settled and fit.termination is Termination.OUT_OF_ITERATIONS:
            return fit._replace(termination=Termination.CONVERGED)
        return fit

    def held_at_start(
        self,
        fit: Fit,
        evidence: Evidence,
        source: Surface | Facets,
        target: Target,
        settings: IcpSettings,
    ) -> Fit:
        """The fit again, with whatever the scene leaves free put back and held still."""
        if evidence.information is None or not SHARED_SHAPE.met_by(evidence):
            return fit
        return held_at_start(
            fit, evidence.information, self.start(), source, target, settings, self.monitor
        )

    def free_directions(self, pose: np.ndarray, evidence: Evidence) -> list[FreeDirection]:
        return evidence.free_directions(self.target.origin + pose[:3, 3])

    def on_texture(self, is_used: bool, free: list[FreeDirection]) -> str:
        """What the verdict should say of a texture that was given, or of one that could be."""
        if self.options.texture is not None:
            return "" if is_used else TEXTURE_UNUSED
        shared = [name for name in self.source.textures if name in self.target.textures]
        return texture_advice(shared[0]) if free and shared else ""

    def result(
        self, fit: Fit, verdict: Verdict, evidence: Evidence, free: list[FreeDirection], **more: Any
    ) -> Registration:
        transform, scale = self.in_given_frames(fit.pose)
        centre = self.target.origin + fit.pose[:3, 3]
        return Registration(
            T_target_source=transform,
            ok=verdict.status is Status.OK,
            status=verdict.status,
            message=verdict.message,
            overlap=fit.overlap,
            rmse=fit.rmse,
            iterations=self.monitor.iterations,
            covariance=evidence.covariance(_COVARIANCE_INFLATION),
            free_directions=free,
            scale=scale,
            centre=centre,
            angle_deg=float(np.degrees(rotation_angle(transform))),
            centre_shift=float(np.linalg.norm(centre - self.source.given_origin)),
            max_distance=fit.gate,
            solver=self.options.solver,
            solver_steps=self.monitor.solver_steps,
            svd_fallbacks=self.monitor.svd_fallbacks,
            source_dropped=self.source.dropped,
            target_dropped=self.target.dropped,
            seconds=clock.now() - self._began,
            **more,
        )

    def in_given_frames(self, pose: np.ndarray) -> tuple[np.ndarray, float]:
        scale = scale_of(pose) if self.options.estimate_scale else 1.0
        translation = self.target.origin + pose[:3, 3] - pose[:3, :3] @ self.source.origin
        return rigid(pose[:3, :3] / scale, translation), scale * self.source.scale
