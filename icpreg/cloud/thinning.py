"""Thinning on a voxel grid, and the voxel size that leaves a given number of points."""

from typing import NamedTuple

import numpy as np

from icpreg.cloud.arrays import LARGEST_COORDINATE, spread_sample
from icpreg.geometry.algebra import Vector, add, dot, scaled, subtract
from icpreg.jit.bits import leading_zeros
from icpreg.jit.compile import compiled, inline
from icpreg.jit.lanes import floor, select
from icpreg.jit.scratch import flat_scratch
from icpreg.jit.threads import Work, first_chunk, next_chunk, run_chunks
from icpreg.search.kdtree import read_only

KEY_FACTORS = (0x1E3779B97F4A7C15, 0x42B2AE3D27D4EB4F, 0x165667B19E3779F9)

_NO_VALUES = read_only(np.empty(0))
_ZERO = np.zeros(3)
# An irrational shift of the grid, so that a floor at z = 0 is not split between two layers.
_GRID_SHIFT = 0.3819660112501051
# Scattered points share voxels long before the voxel is as wide as their spacing. Leaving this
# share of them makes the two about equal.
_MOST_KEPT = 0.6
_EXPECTED_VOXELS = 40_000
_BATCH = 256
_SKIPPED = 1  # the key of a point that is not finite


class _Given(NamedTuple):
    coordinates: np.ndarray  # flat, so that the compiler knows the stride
    values: np.ndarray
    origin: np.ndarray
    per_unit: float


class _Grid(NamedTuple):
    """Each array has a row for each part."""

    table: np.ndarray
    keys: np.ndarray
    sums: np.ndarray  # of x, y, z, the value and 1
    counts: np.ndarray


class Rows(NamedTuple):
    """Points, with what each of them carries."""

    points: np.ndarray
    weights: np.ndarray | None = None
    values: np.ndarray | None = None  # (n, channels), of a texture

    def subset(self, rows: np.ndarray) -> "Rows":
        return Rows(self.points[rows], *(None if each is None else each[rows] for each in self[1:]))

    def sampled(self, count: int) -> "Rows":
        carried = (None if each is None else spread_sample(each, count) for each in self[1:])
        return Rows(spread_sample(self.points, count), *carried)

    def thinned(self, voxel: float, origin: np.ndarray = _ZERO) -> "Rows":
        """The means in each voxel, relative to `origin`."""
        points, weights = voxel_means(self.points, self.weights, voxel, origin)
        if self.values is None:
            return Rows(points, weights)

        def means(values: np.ndarray) -> np.ndarray:
            return np.asarray(voxel_means(self.points, values, voxel, origin)[1])

        if (known := ~np.isnan(self.values[:, 0])).all():
            return Rows(points, weights, np.array([*map(means, self.values.T)]).T)
        shares = means(known.astype(np.float64))
        sums = np.array([*map(means, np.nan_to_num(self.values).T)])
        return Rows(points, weights, (sums / np.where(shares > 0, shares, np.nan)).T)


def voxel_thin(points: np.ndarray, voxel: float, origin: np.ndarray = _ZERO) -> np.ndarray:
    """The centroid of each voxel's points, relative to `origin`. Non-finite points are skipped."""
    return voxel_means(points, None, voxel, origin)[0]


def voxel_means(
    points: np.ndarray,
    values: np.ndarray | None,
    voxel: float,
    origin: np.ndarray = _ZERO,
    parts: int = 1,
    threads: int = 1,
) -> tuple[np.ndarray, np.ndarray | None]:
    """`voxel_thin`, with the mean in each voxel of one value for each point.

    The rows can be thinned in `parts`, side by side. A voxel then appears once for each part.
    """
    given = _Given(
        read_only(points).reshape(-1),
        _NO_VALUES if values is None else read_only(values),
        origin,
        1 / voxel,
    )
    rows = -(-len(points) // parts)
    capacity = min(rows, _EXPECTED_VOXELS // parts) + 1
    while True:
        table = np.zeros((parts, 1 << (3 * capacity).bit_length()), np.int32)
        grid = _Grid(
            table,
            np.empty((parts, capacity), np.int64),
            np.empty((parts, capacity, 5)),
            np.empty(parts, np.int64),
        )
        run_chunks(_sum_by_voxel, parts, threads, given, rows, grid)
        if max(counts := grid.counts.tolist()) < capacity:
            break
        capacity = min(rows, 8 * capacity) + 1
    means, mean_values = np.empty((sum(counts), 3)), np.empty(sum(counts))
    _divide(grid, means, mean_values)
    return means, None if values is None else mean_values


def choose_voxel(points: np.ndarray, radius: float, count: int) -> float:
    """The voxel size that leaves about `count` points, or the points' spacing if that is more."""
    sample = spread_sample(points, 4 * count)

    def voxels(size: float) -> int:
        return len(voxel_thin(sample, size))

    wanted = min(count, _MOST_KEPT * len(sample))
    voxel, dimension = 4 * radius / np.sqrt(wanted), 1.5
    found = voxels(voxel)
    for attempt in range(8):
        if abs(np.log(found / wanted)) < 0.1:
            break
        if attempt == 2:  # progress is slow: duplicates may put the aim out of reach
            wanted = min(wanted, _MOST_KEPT * voxels(1e-6 * radius))
        growth = np.clip((found / wanted) ** (1 / dimension), 0.25, 4.0)
        voxel, before = voxel * growth, found
        found = voxels(voxel)
        dimension = np.clip(np.log(before / found) / (np.log(growth) or 1.0), 0.7, 3.0)
    return float(voxel)


@inline
def voxel_key(x: int, y: int, z: int) -> int:
    """A 64-bit name for a voxel. It is linear, so a shift of the grid adds a constant."""
    return dot((x, y, z), KEY_FACTORS)


@inline
def find_entry(table: np.ndarray, keys: np.ndarray, key: int) -> int:
    """Where a hash table holds 1 + the key's row, or the empty entry where it would."""
    mask = (table.shape[0] - 1) & 0xFFFFFFFF  # tells the compiler that no index is negative
    entry = (key * 0x2545F4914F6CDD1D >> leading_zeros(mask)) & mask
    while table[entry] != 0 and keys[np.uint32(table[entry] - 1)] != key:
        entry = (entry + 1) & mask
    return entry


@compiled
def _sum_by_voxel(work: Work, given: _Given, rows: int, grid: _Grid) -> None:
    """Each part stops early when its voxels fill the grid."""
    keys = flat_scratch(_BATCH, np.int64)
    part = first_chunk(work)
    while part >= 0:
        grid.counts[part] = 0
        stop = min((part + 1) * rows, given.coordinates.shape[0] // 3)
        for start in range(part * rows, stop, _BATCH):
            size = min(_BATCH, stop - start)
            # Apart from the table, this loop becomes SIMD.
            for i in range(size):
                keys[np.uint64(i)] = _key_of(_offset(given, start + i), given.per_unit)
            if not _add_batch(given, start, size, keys, grid, part):
                break
        part = next_chunk(work)


@inline
def _add_batch(
    given: _Given, start: int, size: int, batch: np.ndarray, grid: _Grid, part: int
) -> bool:
    table, keys, sums, count = grid.table[part], grid.keys[part], grid.sums[part], grid.counts[part]
    for i in range(size):
        key = batch[np.uint64(i)]
        if key == _SKIPPED:
            continue
        entry = find_entry(table, keys, key)
        if table[entry] == 0:
            keys[count] = key
            for column in range(5):
                sums[count, column] = 0.0
            count += 1
            table[entry] = count
            if count == keys.shape[0]:
                break
        cell, (x, y, z) = np.uint32(table[entry] - 1), _offset(given, start + i)
        sums[cell, 0] += x
        sums[cell, 1] += y
        sums[cell, 2] += z
        sums[cell, 3] += given.values[start + i] if given.values.shape[0] else 0.0
        sums[cell, 4] += 1.0
    grid.counts[part] = count
    return count < keys.shape[0]


@compiled
def _divide(grid: _Grid, means: np.ndarray, values: np.ndarray) -> None:
    row = 0
    for part in range(grid.counts.shape[0]):
        for cell in range(grid.counts[part]):
            sums = grid.sums[part, cell]
            means[row, 0], means[row, 1], means[row, 2] = scaled(
                (sums[0], sums[1], sums[2]), 1 / sums[4]
            )
            values[row] = sums[3] / sums[4]
            row += 1


@inline
def _offset(given: _Given, row: int) -> Vector:
    flat, origin, first = given.coordinates, given.origin, 3 * row
    point = flat[np.uint64(first)], flat[np.uint64(first + 1)], flat[np.uint64(first + 2)]
    return subtract(point, (origin[0], origin[1], origin[2]))


@inline
def _key_of(point: Vector, per_unit: float) -> int:
    x, y, z = add(scaled(point, per_unit), (_GRID_SHIFT, _GRID_SHIFT, _GRID_SHIFT))
    finite = abs(point[0]) + abs(point[1]) + abs(point[2]) < LARGEST_COORDINATE
    return select(finite, voxel_key(int(floor(x)), int(floor(y)), int(floor(z))), _SKIPPED)
