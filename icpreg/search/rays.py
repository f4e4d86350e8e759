"""Rays from one viewpoint against a cloud whose points stand for small patches of surface."""

from typing import NamedTuple

import numpy as np

from icpreg.geometry.algebra import Vector, dot, scaled, subtract, vector_in
from icpreg.jit.bits import trailing_zeros
from icpreg.jit.compile import compiled, inline
from icpreg.jit.lane_memory import load
from icpreg.jit.lane_type import WIDTH
from icpreg.jit.lanes import any_lane, lane_bits, lane_max, lane_min, like, maximum, minimum, sqrt
from icpreg.jit.threads import Work, first_chunk, next_chunk, run_chunks
from icpreg.search.blocks import block_count, load_block, moved, rotated

UNSEEN, ON_SURFACE, SEEN_THROUGH = range(3)
GRAZING = 0.3  # a cosine, below which a scanner gets fewer and fewer returns
# In voxels. Patches this near a scanner, such as its own carrier, would fill half of its view.
CARRIER = 6.0
_PROBES_IN_CHUNK = 32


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
        bounds = np.full((block_count(len(points)), 4, WIDTH), np.nan, np.float32)
        _enclose(points, radii, bounds)
        return cls(points, normals, radii, bounds, CARRIER * voxel)


def find_hidden(
    surfels: Surfels, viewpoints: np.ndarray, probes: np.ndarray, margin: float, threads: int
) -> np.ndarray:
    """For each viewpoint and probe, whether a disc lies between them, `margin` off the probe."""
    hidden = np.empty((len(viewpoints), len(probes)), bool)
    given = surfels, viewpoints.copy(), probes.copy(), margin
    run_chunks(_find_hidden, -(-len(probes) // _PROBES_IN_CHUNK), threads, *given, hidden)
    return hidden


def look_at(
    surfels: Surfels,
    viewpoint: np.ndarray,
    poses: np.ndarray,
    probes: np.ndarray,
    margin: float,
    depth: float,
    threads: int,
) -> np.ndarray:
    """For each pose and probe, what the scanner saw at the place where the pose puts the probe.

    A probe is a point and its normal, which is zero for foliage and edges: rays pass through those,
    and along surfaces that they graze. Space counts as seen through up to `depth` before a surface.
    """
    seen = np.empty((len(poses), len(probes)), np.int8)
    given = surfels, viewpoint.copy(), poses.copy(), probes.copy(), margin, depth
    run_chunks(_look_at, -(-len(probes) // _PROBES_IN_CHUNK), threads, *given, seen)
    return seen


@compiled
def _enclose(points: np.ndarray, radii: np.ndarray, bounds: np.ndarray) -> None:
    for block in range(points.shape[0]):
        group, lane, squares = block // WIDTH, block % WIDTH, like(load(radii, block), 0)
        for axis in range(3):
            values = load(points, (block, axis))
            middle = (lane_min(minimum(values, np.inf)) + lane_max(maximum(values, -np.inf))) / 2
            bounds[group, axis, lane] = middle
            squares += (values - middle) * (values - middle)
        bounds[group, 3, lane] = lane_max(maximum(sqrt(squares) + load(radii, block), 0))


@compiled
def _find_hidden(
    work: Work,
    surfels: Surfels,
    viewpoints: np.ndarray,
    probes: np.ndarray,
    margin: float,
    out: np.ndarray,
) -> None:
    chunk = first_chunk(work)
    while chunk >= 0:
        for row in _probes_of(chunk, probes):
            probe = vector_in(probes, row, 0)
            for view in range(viewpoints.shape[0]):
                way, length = _way(probe, viewpoints[view], surfels.clearance)
                out[view, row] = _is_hidden(surfels, probe, way, length, margin)
        chunk = next_chunk(work)


@compiled
def _look_at(
    work: Work,
    surfels: Surfels,
    viewpoint: np.ndarray,
    poses: np.ndarray,
    probes: np.ndarray,
    margin: float,
    depth: float,
    out: np.ndarray,
) -> None:
    chunk = first_chunk(work)
    while chunk >= 0:
        for number in range(poses.shape[0]):
            for row in _probes_of(chunk, probes):
                probe = moved(poses[number], vector_in(probes, row, 0))
                normal = rotated(poses[number], vector_in(probes, row, 3))
                way, length = _way(probe, viewpoint, surfels.clearance)
                faces = dot(normal, way) ** 2 > GRAZING**2 * dot(normal, normal)
                out[number, row] = _sighting(
                    surfels, probe, way, length, margin, depth if faces else 0.0
                )
        chunk = next_chunk(work)


@inline
def _probes_of(chunk: int, probes: np.ndarray) -> range:
    return range(chunk * _PROBES_IN_CHUNK, min((chunk + 1) * _PROBES_IN_CHUNK, probes.shape[0]))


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
