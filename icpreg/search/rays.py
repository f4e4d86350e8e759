"""Rays from one viewpoint against a cloud whose points stand for small patches of surface."""

from typing import NamedTuple

import numpy as np

from icpreg.geometry.algebra import Vector, dot, scaled, subtract
from icpreg.jit.bits import trailing_zeros
from icpreg.jit.compile import compiled, inline
from icpreg.jit.lane_memory import load
from icpreg.jit.lane_type import WIDTH
from icpreg.jit.lanes import any_lane, lane_bits, sqrt
from icpreg.search.blocks import load_block, moved, rotated, to_blocks

UNSEEN, ON_SURFACE, SEEN_THROUGH = range(3)
GRAZING = 0.3  # a cosine, below which a scanner gets fewer and fewer returns
# In voxels. Patches this near a scanner, such as its own carrier, would fill half of its view.
_CARRIER = 6.0


class Surfels(NamedTuple):
    points: np.ndarray  # (blocks, 3, 16)
    normals: np.ndarray  # (blocks, 3, 16)
    radii: np.ndarray  # (blocks, 16)
    bounds: np.ndarray  # (blocks / 16, 4, 16): the centre and radius of a ball round each block
    clearance: float  # nothing this near a viewpoint stops a ray

    @classmethod
    def of(
        cls, points: np.ndarray, normals: np.ndarray, radii: np.ndarray, voxel: float
    ) -> "Surfels":
        centres = (np.fmin.reduce(points, axis=2) + np.fmax.reduce(points, axis=2)) / 2
        reach = np.linalg.norm(points - centres[..., None], axis=1) + radii
        bounds = np.column_stack([centres, np.fmax.reduce(reach, axis=1)])
        return cls(points, normals, radii, to_blocks(bounds), _CARRIER * voxel)


@compiled
def find_hidden(
    surfels: Surfels, viewpoints: np.ndarray, probes: np.ndarray, margin: float, out: np.ndarray
) -> None:
    """For each viewpoint and probe, whether a disc lies between them, `margin` off the probe."""
    for view in range(viewpoints.shape[0]):
        for row in range(probes.shape[0]):
            probe = probes[row, 0], probes[row, 1], probes[row, 2]
            out[view, row] = _is_hidden(
                surfels, probe, *_way(probe, viewpoints[view], surfels.clearance), margin
            )


@compiled
def look_at(
    surfels: Surfels,
    viewpoint: np.ndarray,
    poses: np.ndarray,
    probes: np.ndarray,
    margin: float,
    depth: float,
    out: np.ndarray,
) -> None:
    """For each pose and probe, what the scanner saw at the place where the pose puts the probe.

    A probe is a point and its normal, which is zero for foliage and edges: rays pass through those,
    and along surfaces that they graze. Space counts as seen through up to `depth` before a surface.
    """
    for number in range(poses.shape[0]):
        for row in range(probes.shape[0]):
            probe = moved(poses[number], (probes[row, 0], probes[row, 1], probes[row, 2]))
            normal = rotated(poses[number], (probes[row, 3], probes[row, 4], probes[row, 5]))
            way, length = _way(probe, viewpoint, surfels.clearance)
            faces = dot(normal, way) ** 2 > GRAZING**2 * dot(normal, normal)
            out[number, row] = _sighting(
                surfels, probe, way, length, margin, depth if faces else 0.0
            )


@inline
def _is_hidden(surfels: Surfels, probe: Vector, way: Vector, length: float, margin: float) -> bool:
    for group in range(surfels.bounds.shape[0]):
        blocks = _blocks_on_line(surfels.bounds, group, probe, way)
        while blocks:
            block = WIDTH * group + trailing_zeros(blocks)
            blocks &= blocks - 1
            offset = subtract(load_block(surfels.points, block), probe)
            normal, radius = load_block(surfels.normals, block), load(surfels.radii, block)
            height = dot(normal, offset)
            along = height / dot(normal, way)
            miss = subtract(offset, scaled(way, along))
            between = (along > margin) & (along < length) & (abs(height) > margin)
            if any_lane(between & (dot(miss, miss) < radius * radius)):
                return True
    return False


@inline
def _sighting(
    surfels: Surfels, probe: Vector, way: Vector, length: float, margin: float, depth: float
) -> int:
    """The surfels count as balls here, so that an edge which is a little off is no conflict."""
    behind, covered = False, False
    for group in range(surfels.bounds.shape[0]):
        blocks = _blocks_on_line(surfels.bounds, group, probe, way)
        while blocks:
            block = WIDTH * group + trailing_zeros(blocks)
            blocks &= blocks - 1
            offset = subtract(load_block(surfels.points, block), probe)
            radius, along = load(surfels.radii, block), dot(offset, way)
            squared, height = dot(offset, offset), dot(load_block(surfels.normals, block), offset)
            met = (squared - along * along < radius * radius) & (along < length)
            level = abs(height) < margin
            if any_lane(level & (squared < radius * radius)):
                return ON_SURFACE
            covered |= any_lane(met & (level | (along > -margin)))
            behind |= any_lane(met & (along > -depth))
    return SEEN_THROUGH if behind and not covered else UNSEEN


@inline
def _way(probe: Vector, viewpoint: np.ndarray, clearance: float) -> tuple[Vector, float]:
    """The unit direction from a probe to a viewpoint, and the distance less a clearance."""
    offset = subtract((viewpoint[0], viewpoint[1], viewpoint[2]), probe)
    length = sqrt(dot(offset, offset))
    return scaled(offset, 1 / length), length - clearance


@inline
def _blocks_on_line(bounds: np.ndarray, group: int, probe: Vector, way: Vector) -> int:
    """A bit for each of sixteen blocks whose ball the line passes through."""
    offset, radius = subtract(load_block(bounds, group), probe), load(bounds, (group, 3))
    along = dot(offset, way)
    return lane_bits(dot(offset, offset) - along * along < radius * radius)
