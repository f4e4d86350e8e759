"""Thinning on a voxel grid, and the voxel size that leaves a given number of points."""

import numpy as np

from icpreg.cloud.arrays import LARGEST_COORDINATE, spread_sample
from icpreg.jit.bits import leading_zeros
from icpreg.jit.compile import inline, kernel
from icpreg.jit.lanes import floor
from icpreg.search.kdtree import read_only

_NO_VALUES = read_only(np.empty(0))
_ZERO = np.zeros(3)
# An irrational shift of the grid, so that a floor at z = 0 is not split between two layers.
_GRID_SHIFT = 0.3819660112501051
# Scattered points share voxels long before the voxel is as wide as their spacing. Leaving this
# share of them makes the two about equal.
_MOST_KEPT = 0.6


def voxel_thin(points: np.ndarray, voxel: float, origin: np.ndarray = _ZERO) -> np.ndarray:
    """The centroid of each voxel's points, relative to `origin`. Non-finite points are skipped."""
    return voxel_means(points, None, voxel, origin)[0]


def voxel_means(
    points: np.ndarray, values: np.ndarray | None, voxel: float, origin: np.ndarray = _ZERO
) -> tuple[np.ndarray, np.ndarray | None]:
    """`voxel_thin`, with the mean in each voxel of one value for each point."""
    sums = _voxel_sums(points, values, voxel, origin, expected=30_000)
    means = sums[:, :3] / sums[:, 4:]
    return means, None if values is None else sums[:, 3] / sums[:, 4]


def choose_voxel(points: np.ndarray, radius: float, count: int) -> float:
    """The voxel size that leaves about `count` points, or the points' spacing if that is more."""
    sample = spread_sample(points, 4 * count)

    def voxels(size: float) -> int:
        return len(_voxel_sums(sample, None, size, _ZERO, expected=2 * count))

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


def _voxel_sums(
    points: np.ndarray, values: np.ndarray | None, voxel: float, origin: np.ndarray, expected: int
) -> np.ndarray:
    """A row (x, y, z, value, count) of sums for each voxel, in order of first appearance."""
    points, values = read_only(points), _NO_VALUES if values is None else read_only(values)
    capacity = min(len(points), expected) + 1
    while True:
        table = np.zeros(1 << (2 * capacity).bit_length(), np.int32)
        keys, sums = np.empty(capacity, np.int64), np.empty((capacity, 5))
        count = _sum_by_voxel(points, values, origin, 1 / voxel, table, keys, sums)
        if count < capacity:
            return sums[:count]
        capacity = min(len(points), 8 * capacity) + 1


@inline
def voxel_key(x: int, y: int, z: int) -> int:
    """A 64-bit name for a voxel. Its top bits serve as its hash."""
    return x * 0x1E3779B97F4A7C15 + y * 0x42B2AE3D27D4EB4F + z * 0x165667B19E3779F9


@inline
def find_entry(table: np.ndarray, keys: np.ndarray, key: int) -> int:
    """Where a hash table holds 1 + the key's row, or the empty entry where it would."""
    mask = table.shape[0] - 1
    entry = (key * 0x2545F4914F6CDD1D >> leading_zeros(mask)) & mask
    while table[entry] != 0 and keys[table[entry] - 1] != key:
        entry = (entry + 1) & mask
    return entry


@kernel
def _sum_by_voxel(
    points: np.ndarray,
    values: np.ndarray,
    origin: np.ndarray,
    per_unit: float,
    table: np.ndarray,
    keys: np.ndarray,
    sums: np.ndarray,
) -> int:
    """Returns the number of voxels, and stops early when they fill `sums`."""
    count = 0
    for row in range(points.shape[0]):
        x, y, z = points[row, 0] - origin[0], points[row, 1] - origin[1], points[row, 2] - origin[2]
        if not abs(x) + abs(y) + abs(z) < LARGEST_COORDINATE:
            continue
        key = voxel_key(_index(x * per_unit), _index(y * per_unit), _index(z * per_unit))
        entry = find_entry(table, keys, key)
        if table[entry] == 0:
            keys[count] = key
            for column in range(5):
                sums[count, column] = 0.0
            count += 1
            table[entry] = count
            if count == keys.shape[0]:
                break
        cell = np.uint32(table[entry] - 1)
        sums[cell, 0] += x
        sums[cell, 1] += y
        sums[cell, 2] += z
        sums[cell, 3] += values[row] if values.shape[0] else 0.0
        sums[cell, 4] += 1.0
    return count


@inline
def _index(coordinate: float) -> int:
    return int(floor(coordinate + _GRID_SHIFT))
