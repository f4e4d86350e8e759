"""One pass over the matches that sums all that a step of ICP needs.

Every metric's cost is `rᵀ M r` for the residual r between a moved source point and its match, with
`M = floor · I + Σ n nᵀ` and no eigenvalue above 1. Each match is replaced by the *foot*
`moved - M r`: the match itself for `point`, the foot on the tangent plane for `plane`. A
point-to-point fit onto the feet then lowers that metric's cost, whichever solver makes it.

With a *blend*, `plane` trusts each plane only as far as it is flat: `M = s n nᵀ + blend (1 - s) I`,
where the plane's share s comes from `plane_share`, and falls further for a large gap.
"""

from typing import NamedTuple

import numpy as np

from icpreg.fitting.robust import weight_and_cost
from icpreg.geometry.algebra import Vector, add, cross, dot, matrix_in, scaled, subtract, vector_in
from icpreg.geometry.twists import fill_inertia
from icpreg.jit.compile import Repeated, compiled, inline
from icpreg.jit.lane_memory import gather, load, store
from icpreg.jit.lane_type import WIDTH
from icpreg.jit.lanes import Lanes, convert, lane_sum, like, maximum, select, sqrt
from icpreg.jit.scratch import scratch
from icpreg.jit.threads import Work, first_chunk, next_chunk, run_chunks
from icpreg.search.blocks import gather_points, load_block, rotated
from icpreg.search.nearest import Matches

METRICS = ("point", "plane", "gicp")
POINT, PLANE, GICP = range(len(METRICS))
# The variance along a normal, relative to that in its plane (Segal, Haehnel and Thrun, 2009).
_GICP_EPSILON = 1e-3
FLOORS = (1.0, 0.0, _GICP_EPSILON)

_BLOCKS_IN_CHUNK = 20
# Rows of sums: three upper triangles of 7x7, then three single sums.
TRIANGLE = 28
_PLANES, _BLENDED = TRIANGLE, 2 * TRIANGLE
_COST, _MATCHED, _SQUARES, _ROWS = range(3 * TRIANGLE, 3 * TRIANGLE + 4)
SQUARE_FROM_TRIANGLE = np.zeros((7, 7), np.intp)
SQUARE_FROM_TRIANGLE[np.triu_indices(7)] = SQUARE_FROM_TRIANGLE.T[np.triu_indices(7)] = range(
    TRIANGLE
)


class CloudBlocks(NamedTuple):
    """The source or the target, in blocks. What is not used is empty."""

    points: np.ndarray
    normals: np.ndarray = np.empty((0, 3, WIDTH), np.float32)
    flatness: np.ndarray = np.empty((0, WIDTH), np.float32)
    weights: np.ndarray = np.empty((0, WIDTH), np.float32)


class Weighting(NamedTuple):
    metric: int
    kernel: int
    squared_scale: float
    squared_limit: float  # matches beyond it are trimmed
    slides: bool
    blend: float = 0.0  # only for `plane`


class Moments(NamedTuple):
    """Means under the weights. An *arm* is a source point rotated and scaled, not translated."""

    points: np.ndarray  # 7x7: four rows and columns of (1, source point, foot - translation)²
    planes: np.ndarray  # 7x7, of (arm × n, n, arm · n) with itself
    weight: float
    cost: float  # robust, summed over every source point, matched or not
    matched: int
    rmse: float

    @property
    def can_fit(self) -> bool:
        return self.matched >= 3 and self.weight > 0


class Summation:
    """Sums the moments of two clouds, at one pose after another."""

    def __init__(self, source: CloudBlocks, target: CloudBlocks, threads: int) -> None:
        self._clouds, self._threads = (source, target), threads
        self._parts = np.empty((-(-len(source.points) // _BLOCKS_IN_CHUNK), _ROWS))
        self._sum_chunks = Repeated(_sum_chunks)

    def __call__(self, matches: Matches, pose: np.ndarray, weighting: Weighting) -> Moments:
        parts, means = self._parts, np.empty((4, 7, 7))
        given = *self._clouds, matches, pose, weighting
        run_chunks(self._sum_chunks, len(parts), self._threads, *given, parts)
        weight, cost, matched, squares = _add_up(parts, means)
        rmse = (squares / matched) ** 0.5 if matched else np.nan
        return Moments(means[0], means[1], weight, cost, int(matched), rmse)


@compiled
def _add_up(parts: np.ndarray, means: np.ndarray) -> tuple[float, float, float, float]:
    """The chunks in their order. The first two of `means` become those of `Moments`."""
    sums = parts[0]
    for chunk in range(1, parts.shape[0]):
        for row in range(_ROWS):
            sums[row] += parts[chunk, row]
    weight, row = sums[0] if sums[0] else 1.0, 0
    for square in range(3):
        for i in range(7):
            for j in range(i, 7):
                means[square, i, j] = means[square, j, i] = sums[row] / weight
                row += 1
    blended = means[2]
    fill_inertia(blended[0, 0], vector_in(blended, 0, 1), matrix_in(blended, 1, 1), means[3])
    for i in range(7):
        for j in range(7):
            means[1, i, j] += means[3, i, j]
    return sums[0], sums[_COST], sums[_MATCHED], sums[_SQUARES]


@compiled
def _sum_chunks(
    work: Work,
    source: CloudBlocks,
    target: CloudBlocks,
    matches: Matches,
    pose: np.ndarray,
    weighting: Weighting,
    parts: np.ndarray,
) -> None:
    chunk = first_chunk(work)
    while chunk >= 0:
        sums = scratch(_ROWS, np.float64)
        start = chunk * _BLOCKS_IN_CHUNK
        for block in range(start, min(start + _BLOCKS_IN_CHUNK, source.points.shape[0])):
            _add_block(sums, source, target, matches, pose, weighting, block)
        for row in range(_ROWS):
            parts[chunk, row] = lane_sum(load(sums, row))
        chunk = next_chunk(work)


@inline
def _add_block(
    sums: np.ndarray,
    source: CloudBlocks,
    target: CloudBlocks,
    matches: Matches,
    pose: np.ndarray,
    weighting: Weighting,
    block: int,
) -> None:
    slots, distance = load(matches.slots, block), load(matches.squared_distances, block)
    kept = (slots >= 0) & (distance <= weighting.squared_limit)
    slots = maximum(slots, 0)
    point = widened(load_block(source.points, block), kept)
    arm = rotated(pose, point)
    match = widened(load_block(matches.points, block), kept)
    residual = subtract(add(arm, (pose[0, 3], pose[1, 3], pose[2, 3])), match)

    first = second = pull = residual
    if weighting.metric != POINT:
        first = widened(gather_points(target.normals, slots), kept)
        pull = scaled(first, dot(first, residual))
    as_point = like(arm[0], 0)
    if weighting.blend:
        share = plane_share(select(kept, convert(gather(target.flatness, slots), np.float64), 0))
        as_point = weighting.blend * (1 - share) * (1 - share)
        # Below, the kernel sees only the plane's share of a gap. That must not excuse foliage.
        unseen = (1 - share) * dot(pull, pull)
        share *= weight_and_cost(weighting.kernel, weighting.squared_scale, unseen)[0]
        first, pull = (
            scaled(first, sqrt(share)),
            add(scaled(pull, share), scaled(residual, as_point)),
        )
    if weighting.metric == GICP:
        own = unit(rotated(pose, widened(load_block(source.normals, block), kept)))
        first, second = _gicp_axes(first, own)
        pull = add(scaled(first, dot(first, residual)), scaled(second, dot(second, residual)))
        pull = add(pull, scaled(residual, 0.0 if weighting.slides else _GICP_EPSILON))

    beyond = convert(
        select(distance < weighting.squared_limit, distance, weighting.squared_limit), np.float64
    )
    squared = select(kept, dot(residual, pull), beyond)
    weight, cost = weight_and_cost(weighting.kernel, weighting.squared_scale, squared)
    given = given_weight(source, target, block, slots, kept)
    if weighting.metric == PLANE and not weighting.blend:
        weight *= convert(gather(target.flatness, slots), np.float64)
    weight = select(kept, weight * given, 0)

    add_outer(sums, 0, weight, (like(weight, 1), *point, *subtract(arm, pull)), 4)
    if weighting.metric != POINT:
        add_outer(sums, _PLANES, weight, plane_row(arm, first), 7)
    if weighting.metric == GICP:
        add_outer(sums, _PLANES, weight, plane_row(arm, second), 7)
    if weighting.blend:
        zero = like(weight, 0)
        add_outer(sums, _BLENDED, weight * as_point, (zero + 1, *arm, zero, zero, zero), 4)
    add_to(sums, _COST, cost * given)
    add_to(sums, _MATCHED, select(kept, like(cost, 1), 0))
    add_to(sums, _SQUARES, select(kept, dot(residual, residual), 0))


@inline
def plane_share(flatness: Lanes) -> Lanes:
    """How far a neighbourhood supports a plane. A bush, with a flatness of 0.3, gets a tenth."""
    return flatness * flatness


@inline
def given_weight(
    source: CloudBlocks, target: CloudBlocks, block: int, slots: Lanes, kept: Lanes
) -> Lanes:
    """The product of the caller's weights for the two points of a match."""
    weight = like(load(source.points, block), 1)
    if source.weights.shape[0]:
        weight = maximum(load(source.weights, block), 0)
    if target.weights.shape[0]:
        weight *= select(kept, gather(target.weights, slots), 1)
    return convert(weight, np.float64)


@inline
def _gicp_axes(n: Vector, m: Vector) -> tuple[Vector, Vector]:
    """u and v with `2ε (Cₙ + Cₘ)⁻¹ = ε I + u uᵀ + v vᵀ`, where `Cₙ = I - (1 - ε) n nᵀ`."""
    keep, cosine = 1 - _GICP_EPSILON, dot(n, m)
    half = 0.5 * _GICP_EPSILON * keep
    u = scaled(add(n, m), sqrt(half / (2 - keep * (1 + cosine))))
    return u, scaled(subtract(n, m), sqrt(half / (2 - keep * (1 - cosine))))


@inline
def widened(vector: Vector, kept: Lanes) -> Vector:
    """In float64, and zero in the lanes that are not kept."""
    x, y, z = select(kept, vector[0], 0), select(kept, vector[1], 0), select(kept, vector[2], 0)
    return convert(x, np.float64), convert(y, np.float64), convert(z, np.float64)


@inline
def unit(vector: Vector) -> Vector:
    return scaled(vector, 1 / sqrt(maximum(dot(vector, vector), 1e-30)))


@inline
def plane_row(arm: Vector, normal: Vector) -> tuple[Lanes, ...]:
    """How the distance along a normal changes with a turn, a shift and a change of scale."""
    return (*cross(arm, normal), *normal, dot(arm, normal))


@inline
def add_outer(
    sums: np.ndarray, row: int, weight: Lanes, values: tuple[Lanes, ...], rows: int
) -> None:
    """Add the first rows of the upper triangle of `weight · values valuesᵀ` to the sums."""
    for i in range(rows):
        weighted = weight * values[i]
        for j in range(i, 7):
            add_to(sums, row + 7 * i - i * (i + 1) // 2 + j, weighted * values[j])


@inline
def add_to(sums: np.ndarray, row: int, value: Lanes) -> None:
    store(sums, row, load(sums, row) + value)
