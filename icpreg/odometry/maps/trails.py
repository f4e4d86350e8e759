"""Finding the trails of moving things in a merged map: scans from other times see through them."""

import numpy as np

from icpreg.cloud.arrays import middle_and_radius, spread_sample
from icpreg.cloud.surface import Surface
from icpreg.geometry.transforms import invert, rigid
from icpreg.jit.compile import compiled
from icpreg.jit.lane_memory import load, store
from icpreg.jit.lanes import like, select
from icpreg.odometry.maps import limits
from icpreg.odometry.maps.view import View, sees, sees_through
from icpreg.search.blocks import load_block, moved, rotated, to_rows


class Sightings:
    """For each point of a map, how many scans saw it, and how many saw through it."""

    def __init__(self, points: np.ndarray) -> None:
        self._origin = middle_and_radius(points)[0]
        self._map = Surface(points, origin=self._origin)
        self._corners = self._map.points[:, :, 0].copy()  # a point of each compact block
        self._counts = np.zeros((len(self._corners), 2, 16), np.float32)

    def add(self, points: np.ndarray, T_world_sensor: np.ndarray) -> None:
        """`points` are those of one scan, in the sensor's frame."""
        if not len(points):
            return
        ranges = np.sort(np.linalg.norm(spread_sample(points, 1000), axis=1))
        view = _finest_view(points, limits.MARGIN_PER_RANGE * ranges[len(ranges) // 2])
        pose = rigid(T_world_sensor[:3, :3], T_world_sensor[:3, 3] - self._origin)
        offsets = self._corners - pose[:3, 3].astype(np.float32)
        near = np.flatnonzero(np.einsum("ij,ij->i", offsets, offsets) < ranges[-1] ** 2)
        _count(self._map.points, self._map.shape(1).normals, near, view, invert(pose), self._counts)

    def have_moved(self) -> np.ndarray:
        """For each point, in the order given: whether more scans saw through it than saw it.

        One such scan is not enough, because a ray can pass between leaves.
        """
        seen, through = to_rows(self._counts, len(self._map)).T
        moving = np.empty(len(self._map), bool)
        moving[self._map.tree.rows] = through > np.maximum(seen, 1)
        return moving


def _finest_view(points: np.ndarray, margin: float) -> View:
    for side in limits.TRAIL_SIDES:
        view = View.of(points, margin, side)
        # Each return is drawn in nine pixels, so this compares the mean number in a pixel.
        if 9 * len(points) >= limits.FEWEST_RETURNS * np.count_nonzero(view.returns[:, 3]):
            break
    return view


@compiled
def _count(
    points: np.ndarray,
    normals: np.ndarray,
    blocks: np.ndarray,
    view: View,
    T_sensor_map: np.ndarray,
    counts: np.ndarray,
) -> None:
    for number in range(blocks.shape[0]):
        block = blocks[number]
        point = moved(T_sensor_map, load_block(points, block))
        normal = rotated(T_sensor_map, load_block(normals, block))
        one = like(point[0], 1)
        seen, through = sees(view, point), sees_through(view, point, normal)
        store(counts, (block, 0), load(counts, (block, 0)) + select(seen, one, 0))
        store(counts, (block, 1), load(counts, (block, 1)) + select(through, one, 0))
