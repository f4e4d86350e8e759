"""How well the map supports a scan's pose: overall, and in the direction where it does least.

Overlap alone proves little, since any two streets share a ground. So each match is also credited to
the motions that its plane resists, by the weight of its map point: what has just appeared is weak
evidence, both for a pose and against it.
"""

from typing import NamedTuple

import numpy as np

from icpreg.cloud.surface import Surface
from icpreg.fitting.loop import Fit
from icpreg.fitting.moments import (
    TRIANGLE,
    CloudBlocks,
    add_outer,
    add_to,
    plane_row,
    plane_share,
    widened,
)
from icpreg.geometry.algebra import add, dot, subtract
from icpreg.geometry.eigen import generalised_eigen
from icpreg.geometry.twists import inertia
from icpreg.jit.compile import compiled
from icpreg.jit.lane_memory import gather, load
from icpreg.jit.lanes import convert, lane_sum, like, maximum, minimum, select, sqrt
from icpreg.jit.scratch import scratch
from icpreg.odometry import limits
from icpreg.odometry.maps.local_map import LocalMap
from icpreg.odometry.preparer import Preparer
from icpreg.search.blocks import gather_points, load_block, rotated
from icpreg.trust.freedom import Information
from icpreg.trust.plane_sums import PLANE_ROWS, PlaneSums, add_plane, add_point, square_at

# The rows of the sums: planes that agree, planes that do not, matches with no plane, then totals.
_MISSING, _LOOSE, _WEIGHT = range(PLANE_ROWS, PLANE_ROWS + 3 * TRIANGLE, TRIANGLE)
_MATCHED, _RANGES, _MATCHED_RANGES, _ROWS = range(_WEIGHT + 1, _WEIGHT + 5)


class Support(NamedTuple):
    # The share of the points that have a match. Each counts by its range, so that the many points
    # on traffic next to the sensor do not outweigh the few on the surroundings.
    overlap: float = 0.0
    weakest: float = 0.0  # the share of the planes that agree, in the direction where it is least
    information: Information | None = None  # what the planes that agree fix
    has_planes: bool = False  # whether they resist any motion at all

    @property
    def quality(self) -> float:
        return self.overlap * self.weakest


def measure_support(source: Surface, fit: Fit, local_map: LocalMap, preparer: Preparer) -> Support:
    allowed, sums = preparer.motion.basis, np.empty(_ROWS)
    shape = local_map.shape(1)
    target = CloudBlocks(local_map.points, shape.normals, shape.flatness, local_map.cell_weights)
    assert fit.slots is not None
    _sum_support(source.points, target, fit.slots, fit.pose, preparer.voxel, sums)
    weight, matched, ranges, matched_ranges = sums[_WEIGHT:].tolist()
    agreeing = PlaneSums.from_rows(sums)
    missing, loose = square_at(sums, _MISSING), square_at(sums, _LOOSE)
    if matched < allowed.shape[1] or not agreeing.weight > 0:
        return Support()
    backing = agreeing.planes + limits.LOOSE_WEIGHT * inertia(loose)
    dilution = max(1.0, limits.LOOSE_DILUTION * loose[0, 0] / agreeing.weight)
    diluted = agreeing._replace(planes=agreeing.planes / dilution)
    count = agreeing.weight * matched / weight
    information = Information.of(diluted, allowed, count, preparer.voxel)
    weakest = generalised_eigen(backing, backing + missing, allowed)[0][0]
    has_planes = bool(information.shares[-1] > limits.SOME_PLANES)
    return Support(matched_ranges / ranges, float(weakest), information, has_planes)


@compiled
def _sum_support(
    source: np.ndarray,
    target: CloudBlocks,
    matches: np.ndarray,
    pose: np.ndarray,
    voxel: float,
    out: np.ndarray,
) -> None:
    sums = scratch(_ROWS, np.float64)
    for block in range(source.shape[0]):
        points, slots = load_block(source, block), maximum(load(matches, block), 0)
        present, matched = points[0] == points[0], load(matches, block) >= 0
        arm = rotated(pose, widened(points, present))
        normal = widened(gather_points(target.normals, slots), matched)
        match = widened(gather_points(target.points, slots), matched)
        gap = dot(normal, subtract(add(arm, (pose[0, 3], pose[1, 3], pose[2, 3])), match))
        weight = convert(select(matched, gather(target.weights, slots), 0), np.float64)
        share = plane_share(convert(select(matched, gather(target.flatness, slots), 0), np.float64))
        as_plane, as_point = weight * share * share, weight * (1 - share) * (1 - share)
        distance = sqrt(dot(arm, arm))
        tolerance = limits.ON_PLANE * voxel + limits.ON_PLANE_PER_RANGE * distance
        agreeing = select(abs(gap) < tolerance, as_plane, 0)

        add_plane(sums, agreeing, arm, normal, gap)
        add_outer(sums, _MISSING, as_plane - agreeing, plane_row(arm, normal), 6)
        add_point(sums, _LOOSE, as_point, arm)
        add_to(sums, _WEIGHT, weight)
        add_to(sums, _MATCHED, select(matched, like(gap, 1), 0))
        distance = minimum(distance, limits.FAR * voxel)
        add_to(sums, _RANGES, distance)
        add_to(sums, _MATCHED_RANGES, select(matched, distance, 0))
    for entry in range(_ROWS):
        out[entry] = lane_sum(load(sums, entry))
