"""A pair of which one cloud is a mesh, measured on its own triangles and not on samples."""

from typing import NamedTuple

import numpy as np

from icpreg.cloud.arrays import spread_sample
from icpreg.cloud.mesh import Mesh
from icpreg.cloud.surface import Surface
from icpreg.fitting.facets import Facets, Feet, find_feet
from icpreg.fitting.loop import Fit, IcpSettings, Sides
from icpreg.geometry.transforms import apply
from icpreg.geometry.twists import scale_of
from icpreg.registration import limits
from icpreg.registration.clouds import Cloud
from icpreg.trust.evidence import Evidence
from icpreg.trust.freedom import Information
from icpreg.trust.limits import AGREEING
from icpreg.trust.plane_sums import PlaneSums
from icpreg.trust.residuals import root_mean_square


class MeshPair(NamedTuple):
    """Two clouds of which one is a mesh. Of two, a model is the exact one, or else the target."""

    model: Cloud
    scan: Cloud
    model_is_source: bool

    @classmethod
    def of(cls, source: Cloud, target: Cloud) -> "MeshPair | None":
        if target.mesh is not None and target.is_model >= source.is_model:
            return cls(target, source, False)
        return None if source.mesh is None else cls(source, target, True)

    @property
    def mesh(self) -> Mesh:
        assert self.model.mesh is not None
        return self.model.mesh

    def onto_model(self, pose: np.ndarray) -> np.ndarray:
        return np.linalg.inv(pose) if self.model_is_source else pose

    def sides(self, samples: Surface, points: Surface) -> Sides:
        """The source and the target of a fit, from points on the model and of the scan."""
        facets = Facets(self.mesh, self.model.origin, samples, points)
        return (facets, points) if self.model_is_source else (points, facets)

    def feet(self, pose: np.ndarray, gate: float, count: int, threads: int = 1) -> Feet:
        """Of so many of the scan's points, in the target's local frame."""
        points = spread_sample(self.scan.points, count) - self.scan.origin
        scale = scale_of(pose) if self.model_is_source else 1.0
        points = apply(self.onto_model(pose), points)
        feet = find_feet(self.mesh, self.model.origin, points, gate / scale, threads)
        if not self.model_is_source:
            return feet
        normals = feet.normals @ pose[:3, :3].T / scale
        return feet._replace(
            points=apply(pose, feet.points), normals=normals, gaps=scale * feet.gaps
        )

    def surface_rmse(self, fit: Fit) -> float:
        """Of the points over the faces, and not beside them as the table under a part is."""
        feet = self.feet(fit.pose, fit.gate, limits.CLOSE_PROBES)
        return root_mean_square(feet.gaps[~feet.on_edge])

    def evidence(self, pose: np.ndarray, voxel: float, allowed: np.ndarray) -> Evidence:
        """For a probed cloud, from the faces' normals. A pose can lay any six points on them."""
        count, free = len(self.scan.points), allowed.shape[1]
        _, points, normals, gaps, *_ = self.feet(pose, AGREEING * voxel, count)
        if len(gaps) <= free:
            return Evidence.none()
        sums = PlaneSums.of(points - pose[:3, 3], normals, gaps, np.ones(len(gaps)))
        share = (len(gaps) - free) / max(count - free, 2 * free)
        return Evidence(share, share, share, Information.of(sums, allowed, len(gaps) - free, voxel))

    def information(
        self, fit: Fit, settings: IcpSettings, allowed: np.ndarray, voxel: float
    ) -> Information | None:
        """How the exact fit resists each motion, and how precise that makes it."""
        pose, total = fit.pose, min(len(self.scan.points), limits.MANY_POINTS)
        _, points, normals, gaps, *_ = self.feet(pose, fit.gate, 4 * limits.CLOSE_PROBES)
        weights = 1 / np.square(1 + np.square(gaps / settings.kernel_scale))
        sums = PlaneSums.of(points - pose[:3, 3], normals, gaps, weights)
        if not sums.weight > 1:
            return None
        # The kernel hides about as much of the variance as it costs in efficiency.
        sums = sums._replace(squares=1.5 * sums.squares, gradient=np.zeros(7))
        return Information.of(
            sums, allowed, sums.weight * total / min(total, 4 * limits.CLOSE_PROBES), voxel
        )
