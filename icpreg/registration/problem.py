"""One registration in progress: the two local frames, the options, and the result at the end."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from icpreg.cloud.surface import Surface
from icpreg.errors import InputError
from icpreg.fitting.facets import Facets
from icpreg.fitting.loop import Fit, IcpSettings, Monitor, Sides, Target, Termination, run_icp
from icpreg.geometry.motion_space import MotionSpace
from icpreg.geometry.transforms import as_rigid, rigid, rotation_angle
from icpreg.geometry.twists import scale_of
from icpreg.jit import clock
from icpreg.jit.threads import thread_count
from icpreg.registration import limits
from icpreg.registration.clouds import Cloud, mismatched_units
from icpreg.registration.mesh_pair import MeshPair
from icpreg.registration.options import RegisterOptions
from icpreg.registration.result import Iteration, Registration
from icpreg.registration.start import Start
from icpreg.trust.evidence import Evidence
from icpreg.trust.findings import Findings
from icpreg.trust.freedom import held_at_start
from icpreg.trust.status import FreeDirection, Status, Verdict
from icpreg.trust.verdict import judge

Callback = Callable[[Iteration], object]


class Problem:
    """Poses inside are between the clouds' local frames, where float32 is precise enough."""

    def __init__(
        self,
        source: Cloud,
        target: Cloud,
        options: RegisterOptions,
        callback: Callback | None = None,
        began: float = 0.0,
    ) -> None:
        self.source, self.target, self.options, self._began = source, target, options, began
        self.threads = thread_count(options.threads)
        # A handful of points has no surfaces to slide along.
        self.slides = min(len(source.points), len(target.points)) > limits.HANDFUL
        self.motion = MotionSpace.of(options.motion, options.estimate_scale)
        self.start, self._lift = self._given_start(), np.zeros(3)
        self._keep_2d_clouds_in_one_plane()
        self.meshes = MeshPair.of(self.source, self.target)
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

    def within_motion(self, pose: np.ndarray) -> np.ndarray:
        return self.motion.nearest(pose, self.start.pose)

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
            allowed=self.motion.basis,
        )

    def refine(
        self, source: Surface | Facets, target: Target, pose: np.ndarray, settings: IcpSettings
    ) -> Fit:
        fit = run_icp(source, target, pose, settings, self.monitor)
        settled = settings.tolerance == 0 and fit.last_step < limits.SETTLED * self.source.radius
        if settled and fit.termination is Termination.OUT_OF_ITERATIONS:
            return fit._replace(termination=Termination.CONVERGED)
        return fit

    def findings(self, fit: Fit, evidence: Evidence, voxel: float) -> Findings:
        """Those that every fit has."""
        shared = (name for name in self.source.textures if name in self.target.textures)
        return Findings(
            fit.termination,
            fit.overlap,
            evidence,
            self.free_directions(fit.pose, evidence),
            voxel,
            wants_texture=self.options.texture is not None,
            shared_texture=next(shared, None),
        )

    def unit_ratio(self) -> float:
        differ = mismatched_units(self.source, self.target)
        return self.source.radius / self.target.radius if differ else math.nan

    def free_directions(self, pose: np.ndarray, evidence: Evidence) -> list[FreeDirection]:
        return evidence.free_directions(self._centre(pose))

    def held_at_start(
        self, fit: Fit, findings: Findings, verdict: Verdict, sides: Sides, settings: IcpSettings
    ) -> Fit:
        """The fit again, with whatever the scene leaves free put back and held still."""
        information = findings.evidence.information
        if verdict.status is not Status.UNCONSTRAINED or information is None:
            return fit
        return held_at_start(fit, information, self.start.pose, *sides, settings, self.monitor)

    def unfitted(self) -> Registration:
        """The start, for clouds whose sizes are too far apart to fit."""
        fit = Fit(self.start.pose, Termination.NO_MATCHES, math.nan)
        findings = self.findings(fit, Evidence.none(), math.nan)
        findings = findings._replace(unit_ratio=self.unit_ratio())
        return self.result(fit, findings, judge(findings))

    def result(self, fit: Fit, findings: Findings, verdict: Verdict, **more: Any) -> Registration:
        (transform, scale), centre = self.in_given_frames(fit.pose), self._centre(fit.pose)
        return Registration(
            T_target_source=transform,
            ok=verdict.status is Status.OK,
            status=verdict.status,
            message=verdict.message,
            overlap=fit.overlap,
            rmse=fit.rmse,
            iterations=self.monitor.iterations,
            covariance=(findings.precise or findings.evidence).covariance(
                limits.COVARIANCE_INFLATION
            ),
            free_directions=findings.free,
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
            surface_rmse=findings.surface_rmse,
            noise=findings.noise,
            trust=findings.as_trust(),
            **more,
        )

    def in_given_frames(self, pose: np.ndarray) -> tuple[np.ndarray, float]:
        scale = scale_of(pose) if self.options.estimate_scale else 1.0
        translation = self._centre(pose) - pose[:3, :3] @ self.source.origin
        return rigid(pose[:3, :3] / scale, translation), scale * self.source.scale

    def _centre(self, pose: np.ndarray) -> np.ndarray:
        """Where the source's origin lands, in the target's given frame."""
        return self.target.origin + pose[:3, 3] + self._lift

    def _given_start(self) -> Start:
        init, source, target = self.options.init, self.source, self.target
        name = init if isinstance(init, str) else "guess"
        pose = as_rigid(init, "init", source.given_origin) if name == "guess" else rigid()
        pose[:3, 3] += pose[:3, :3] @ source.origin - target.origin
        if name == "centroid":
            shift = target.centroid() - source.centroid()
            pose[:3, 3] = shift + self.motion.locked_part(pose[:3, 3] - shift)
        return Start.named(name, pose)

    def _keep_2d_clouds_in_one_plane(self) -> None:
        """A 2-D cloud is an ordinary one unless the motion can make it parallel to another.

        Two that the motion keeps apart are fitted as if in one plane, and lifted back afterwards.
        """
        own, other, given = self.source.plane, self.target.plane, self.start.pose
        if own is not None and other is not None:
            motion = self.motion.in_planes(own, other)
            if motion.joins_planes(given):
                self.motion, self.start = (
                    motion,
                    self.start._replace(pose=motion.in_one_plane(given)),
                )
                self._lift = motion.locked_part(given[:3, 3] - self.start.pose[:3, 3])
                return
        self.source, self.target = self.source.as_3d(), self.target.as_3d()
