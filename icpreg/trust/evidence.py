"""How well two surfaces agree at a pose, direction by direction.

Where one surface passes over the other, a point either *agrees* (it lies on the other surface, and
their normals are parallel) or conflicts. Overlap alone proves little: any two streets share a
ground. So each point is credited to the motions that it resists, and the least-supported motion
decides.
"""

import math
from typing import NamedTuple

import numpy as np

from icpreg.cloud.normals import LocalShape
from icpreg.cloud.surface import Surface
from icpreg.fitting.loop import Target
from icpreg.fitting.moments import (
    TRIANGLE,
    add_outer,
    add_to,
    plane_row,
    unit,
    widened,
)
from icpreg.geometry.algebra import add, dot, scaled, subtract
from icpreg.geometry.eigen import generalised_eigen
from icpreg.geometry.twists import inertia, scale_of
from icpreg.jit.compile import compiled, inline
from icpreg.jit.lane_memory import gather, load, store
from icpreg.jit.lanes import Lanes, convert, lane_sum, like, maximum, minimum, select
from icpreg.jit.scratch import scratch
from icpreg.jit.threads import Work, first_chunk, next_chunk, run_chunks
from icpreg.search.blocks import aligned_empty, gather_points, load_block, rotated
from icpreg.trust import limits
from icpreg.trust.freedom import Information
from icpreg.trust.plane_sums import (
    PLANE_ROWS,
    PlaneSums,
    add_plane,
    add_point,
    pulls_and_holds,
    square_at,
)
from icpreg.trust.relief import share_off_planes
from icpreg.trust.status import FreeDirection

_FEWEST_POINTS = 3

# Rows of sums after those of the agreeing planes: three triangles, then single sums.
_ACROSS, _ALL, _PINNED, _COUNT = range(PLANE_ROWS, PLANE_ROWS + 4 * TRIANGLE, TRIANGLE)
_WEIGHT, _DETAIL = range(_COUNT + 1, _COUNT + 3)
_ROWS = _DETAIL + 6
_BLOCKS_IN_CHUNK = 32


class Evidence(NamedTuple):
    support: float  # agreeing points, as a share of the smaller cloud
    agreement: float  # agreeing points, as a share of those compared
    weakest: float  # the same share, among the points that resist the least-supported motion
    information: Information | None  # None where nothing agrees
    detail: float = 0.0  # the correlation of the two surfaces' flatness: do edges lie on edges?
    relief: float = 0.0  # the support that is left without its three largest planes

    @classmethod
    def none(cls) -> "Evidence":
        return cls(0.0, 0.0, 0.0, None)

    @property
    def firmness(self) -> float:
        """The geometric mean of the shares by which the three softest motions are resisted."""
        shares = self.information.shares[:3] if self.information else np.zeros(1)
        return float(np.exp(np.log(np.maximum(shares, 0) + limits.SOFTEST).mean()))

    @property
    def constrained(self) -> bool:
        return self.information is not None and not self.information.free.any()

    def less_sure_by(self, variance: float) -> "Evidence":
        """With an error that may move the points so much along each direction."""
        if (information := self.information) is None:
            return self
        return self._replace(
            information=information._replace(variances=information.variances + variance)
        )

    def free_directions(self, centre: np.ndarray) -> list[FreeDirection]:
        return self.information.free_directions(centre) if self.information else []

    def covariance(self, inflation: float = 1.0) -> np.ndarray:
        return (
            self.information.covariance(inflation) if self.information else np.full((6, 6), np.nan)
        )


def measure_evidence(
    source: Surface,
    target: Target,
    pose: np.ndarray,
    voxel: float,
    allowed: np.ndarray,
    threads: int,
    slots: np.ndarray | None = None,
    kernel_scale: float = math.inf,
    smaller: int = 0,
) -> Evidence:
    """`allowed` is a basis of the twists that are being estimated; `slots` are matches to reuse.

    With the `kernel_scale` of a fit, each point counts as much as it did in that fit. `smaller`
    is the smaller cloud's number of points at the source's spacing, if the target's differs.
    """
    if slots is None:
        slots = target.matcher(source.points, 1.6 * limits.COMPARED * voxel, threads)(pose).slots
    radii = np.sort(source.shape(threads).radii[:: 1 + len(source) // 512, 0])
    sparse = max(
        limits.SPARSE_VOXELS * voxel / scale_of(pose),
        limits.SPARSE_RATIO * float(radii[len(radii) // 4]),
    )
    parts = np.empty((-(-len(source.points) // _BLOCKS_IN_CHUNK), _ROWS))
    run_chunks(
        _sum_evidence,
        len(parts),
        threads,
        source.points,
        source.shape(threads),
        target.points,
        target.shape(threads),
        slots,
        pose,
        voxel,
        sparse,
        float(kernel_scale),
        parts,
        agreeing := aligned_empty(slots.shape),
    )
    sums = parts.sum(axis=0)
    planes, pinned = PlaneSums.from_rows(sums), square_at(sums, _PINNED)
    if sums[_COUNT] < _FEWEST_POINTS or not planes.weight > 1e-12:
        return Evidence.none()
    pins = inertia(pinned) * (pinned[0, 0] > limits.COPY_SHARE * planes.weight)
    # This is the sum of n mᵀ over the two clouds' normals. Their noise is independent, so it
    # cancels here, where in n nᵀ it would seem to hold a bare plane in place.
    resisted, compared = planes.planes - square_at(sums, _ACROSS) + pins, square_at(sums, _ALL)
    information = Information.of(planes._replace(planes=resisted), allowed, planes.weight, voxel)
    if math.isfinite(kernel_scale):
        information = information.with_warp(*pulls_and_holds(parts, information.twists))
    held = information.twists[:, ~information.free]
    shares = generalised_eigen(resisted, compared + pins, held)[0] if held.size else [0.0]
    detail = _correlation(*sums[_DETAIL:].tolist())
    support = min(1.0, sums[_COUNT] / (smaller or min(len(source), len(target))))
    relief = support * share_off_planes(
        source, np.flatnonzero(agreeing > 0), voxel / scale_of(pose)
    )
    agreement = planes.weight / sums[_WEIGHT]
    return Evidence(support, agreement, float(shares[0]), information, detail, relief)


def _correlation(count: float, x: float, y: float, xx: float, xy: float, yy: float) -> float:
    variances = (xx - x * x / count) * (yy - y * y / count)
    return (xy - x * y / count) / math.sqrt(max(variances, 0) + 1e-9 * count**2)


@compiled
def _sum_evidence(
    work: Work,
    source: np.ndarray,
    own: LocalShape,
    target: np.ndarray,
    other: LocalShape,
    matches: np.ndarray,
    pose: np.ndarray,
    voxel: float,
    sparse: float,
    kernel_scale: float,
    parts: np.ndarray,
    marks: np.ndarray,
) -> None:
    scattered = limits.VOLUME_THICKNESS if target.shape[0] > 1 else -1.0
    chunk = first_chunk(work)
    while chunk >= 0:
        sums, start = scratch(_ROWS, np.float64), chunk * _BLOCKS_IN_CHUNK
        for block in range(start, min(start + _BLOCKS_IN_CHUNK, source.shape[0])):
            matched, slots = load(matches, block) >= 0, maximum(load(matches, block), 0)
            arm = rotated(pose, widened(load_block(source, block), matched))
            match = widened(gather_points(target, slots), matched)
            residual = subtract(add(arm, (pose[0, 3], pose[1, 3], pose[2, 3])), match)
            n = widened(gather_points(other.normals, slots), matched)
            m = unit(rotated(pose, widened(load_block(own.normals, block), matched)))
            cosine, height, squared = dot(n, m), dot(n, residual), dot(residual, residual)
            m = scaled(m, select(cosine < 0, like(cosine, -0.5), 0.5))
            mean, half_gap = add(scaled(n, 0.5), m), subtract(scaled(n, 0.5), m)
            gap = dot(mean, residual)  # along the mean normal, a surface's curvature cancels

            radius = _at(other.radii, slots)
            side = maximum(limits.WITHIN * radius, voxel)
            compared = (
                matched
                & (squared - height * height < side * side)
                & (abs(height) < limits.COMPARED * voxel)
            )
            agrees = (
                compared & (abs(gap) < limits.AGREEING * voxel) & (abs(cosine) > limits.PARALLEL)
            )
            # Scattered points that coincide, as in a moved copy, resist every motion.
            same = (
                agrees
                & (squared < limits.SAME_POINT**2 * radius * radius)
                & (_at(other.thickness, slots) > scattered)
            )
            density = minimum(sparse / load(own.radii, block), 1)
            density *= density * density
            trust = load(own.flatness, block) * density * density
            flatness = convert(trust, np.float64) * _at(other.flatness, slots)
            a, b = convert(load(own.flatness, block), np.float64), _at(other.flatness, slots)
            a, b, zero = select(compared, a, 0), select(compared, b, 0), like(gap, 0)
            weight = select(agrees | (compared & (maximum(a, b) > limits.FOLIAGE)), flatness, 0)
            robust = 1 / (1 + gap * gap * (1 / (kernel_scale * kernel_scale)))
            agreeing = select(agrees, weight * robust * robust, 0)

            row, other_row = plane_row(arm, mean), plane_row(arm, half_gap)
            add_plane(sums, agreeing, arm, mean, gap)
            add_outer(sums, _ACROSS, agreeing, other_row, 7)
            add_outer(sums, _ALL, weight, row, 7)
            add_outer(sums, _ALL, weight, other_row, 7)
            add_point(sums, _PINNED, select(same, weight, 0), arm)
            add_to(sums, _COUNT, select(agrees, zero + 1, 0))
            add_to(sums, _WEIGHT, weight)
            store(marks, block, convert(select(agrees, zero + 1, 0), np.float32))
            dense = select(compared, convert(density, np.float64), 0)
            terms = (zero + 1, a, b, a * a, a * b, b * b)
            for term in range(6):
                add_to(sums, _DETAIL + term, dense * terms[term])
        for entry in range(_ROWS):
            parts[chunk, entry] = lane_sum(load(sums, entry))
        chunk = next_chunk(work)


@inline
def _at(values: np.ndarray, slots: Lanes) -> Lanes:
    return convert(gather(values, slots), np.float64)
