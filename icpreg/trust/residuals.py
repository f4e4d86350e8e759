"""Distances between surfaces, point by point, and the noise that a cloud shows."""

from typing import NamedTuple

import numpy as np

from icpreg.cloud.surface import Patches, Surface
from icpreg.geometry.transforms import apply
from icpreg.geometry.twists import scale_of
from icpreg.jit.lane_type import WIDTH
from icpreg.search.blocks import to_rows
from icpreg.trust import limits

_SIGMA_PER_MEDIAN = 1.4826


class Residuals(NamedTuple):
    """For the sampled source points that lie over the target's surface, in the target's axes."""

    slots: np.ndarray  # (n,), in the source; neighbours in this list are neighbours in space
    points: np.ndarray  # (n, 3)
    normals: np.ndarray  # (n, 3): the mean of both sides', along which curvature cancels
    tilts: np.ndarray  # (n, 3): half the difference of the two normals
    gaps: np.ndarray  # (n,), along the normals
    flatness: np.ndarray  # (n,): the lesser of both sides'

    def seen_from_one_side(
        self, first: np.ndarray, second: np.ndarray, are_exact: bool
    ) -> "Residuals":
        """Without the places, such as a wall's two faces, that two viewpoints see from behind."""
        sides = dots(first - self.points, self.normals) * dots(second - self.points, self.normals)
        # A viewpoint that was searched for may itself be on the wrong side.
        kept = (sides > 0) == (are_exact or 2 * np.count_nonzero(sides > 0) >= len(sides))
        return Residuals(*(part[kept] for part in self))

    @property
    def flat_gaps(self) -> np.ndarray:
        return on_flat(self.gaps, self.flatness)


def measure_residuals(
    source: Surface, target: Surface, pose: np.ndarray, gate: float, blocks: int, threads: int
) -> Residuals:
    slots, queries = source.sample(blocks)
    found = target.matcher(queries, gate, threads)(pose).slots.ravel()[: len(slots)]
    slots, found = slots[found >= 0], found[found >= 0]
    own, other = source.patches(slots), target.patches(found)
    points, turned = apply(pose, own.points), own.normals @ pose[:3, :3].T / scale_of(pose)
    turned *= np.where(dots(turned, other.normals) < 0, -1, 1)[:, None]
    normals, offsets = (other.normals + turned) / 2, points - other.points
    gaps = dots(normals, offsets)
    over = dots(offsets, offsets) - gaps**2 <= (limits.WITHIN * other.radii) ** 2
    flatness = np.minimum(own.flatness, other.flatness)
    parts = slots, points, normals, other.normals - normals, gaps, flatness
    return Residuals(*(part[over] for part in parts))


def spread_of(gaps: np.ndarray) -> float:
    """The standard deviation of the bulk of some residuals."""
    if not len(gaps):
        return 0.0
    return _SIGMA_PER_MEDIAN * float(np.partition(np.abs(gaps), len(gaps) // 2)[len(gaps) // 2])


def root_mean_square(gaps: np.ndarray) -> float:
    return float(np.sqrt(np.square(gaps).mean())) if len(gaps) else np.nan


def on_flat(gaps: np.ndarray, flatness: np.ndarray) -> np.ndarray:
    """Without foliage and edges, unless there is little else."""
    flat = flatness > limits.FLAT
    return gaps[flat] if 5 * flat.sum() >= len(flat) else gaps


def roughness(surface: Surface, blocks: int = 48) -> float:
    """The noise of one point along its normal, from its residual against the next point."""
    patches = surface.patches(surface.sample(blocks)[0])
    size = min(WIDTH, len(patches.points))
    whole = len(patches.points) // size * size
    points, normals = (part[:whole].reshape(-1, size, 3) for part in patches[:2])
    points = points - points[:, :1]
    lengths = dots(points, points)
    squares = lengths[:, :, None] + lengths[:, None] - 2 * points @ points.swapaxes(1, 2)
    heights = dots(points, normals)[:, :, None] - normals @ points.swapaxes(1, 2)
    others = squares > 1e-12 * lengths.max(axis=1)[:, None, None]
    # The nearest along the surface, since the nearest in space has a height chosen to be small.
    nearest = np.where(others, squares - heights**2, np.inf).argmin(axis=2)[..., None]
    next_points, facing = (np.take_along_axis(part, nearest, 1) for part in (points, normals))
    facing *= np.sign(dots(facing, normals))[..., None]
    gaps = dots(points - next_points, normals + facing).ravel() / 2
    return spread_of(on_flat(gaps, patches.flatness[:whole])) / np.sqrt(2)


def heights_above(
    surface: Surface, points: np.ndarray, gate: float
) -> tuple[np.ndarray, np.ndarray, Patches]:
    """Of the points that lie over a surface: their rows, their heights and what is under them."""
    probes = Surface(points)
    found = probes.per_point(surface.matcher(probes.points, gate, 1)(np.eye(4)).slots)
    rows, under = probes.tree.rows[found >= 0], surface.patches(found[found >= 0])
    offsets = to_rows(probes.points, len(probes))[found >= 0] - under.points
    heights = dots(offsets, under.normals)
    over = dots(offsets, offsets) - heights**2 <= (limits.WITHIN * under.radii) ** 2
    return rows[over], heights[over], Patches(*(part[over] for part in under))


def dots(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("...k,...k->...", first, second)
