"""The points and planes around the sensor, updated in place."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from icpreg.cloud.normals import LocalShape
from icpreg.cloud.thinning import KEY_FACTORS
from icpreg.geometry.transforms import invert, rigid
from icpreg.jit.compile import Repeated
from icpreg.jit.lane_type import WIDTH
from icpreg.jit.threads import run_chunks
from icpreg.odometry.maps import limits
from icpreg.odometry.maps.ageing import age_cells
from icpreg.odometry.maps.cells import (
    Cells,
    Searches,
    fit_cell_planes,
    index_cells,
    insert_points,
    match_cells,
)
from icpreg.odometry.maps.view import View
from icpreg.search.blocks import aligned_empty, chunk_count, to_rows
from icpreg.search.nearest import Matches

_FARTHEST_FROM_ORIGIN = 500  # cells; float32 then still resolves a ten-thousandth of one
# The stored names of the cells' arrays, and then of their shape's.
_STORED = ("points", "counts", "keys", "weights", "normals", "radii", "thickness", "flatness")


class LocalMap:
    """It holds `world - origin` in float32, and serves the ICP loop as a `Surface` does."""

    weights: np.ndarray | None

    def __init__(self, side: float, origin: np.ndarray, is_2d: bool = False) -> None:
        self.side, self.origin, self.is_2d = side, origin, is_2d
        self._used = 0
        self._allocate(0)

    def __len__(self) -> int:
        return int(self._cells.counts[: self._used].sum())

    @property
    def points(self) -> np.ndarray:
        return self._cells.points

    @property
    def cell_weights(self) -> np.ndarray:
        return self._cells.weights

    def shape(self, threads: int) -> LocalShape:
        return self._shape

    def matcher(
        self, queries: np.ndarray, gate: float, threads: int
    ) -> Callable[[np.ndarray], Matches]:
        matches = Matches.none(queries)
        matches.points.fill(np.inf)  # no match bounds the first search
        searches = Searches(
            np.zeros(queries.shape, np.float32),
            matches.slots.copy(),
            np.zeros(matches.slots.shape, np.float32),
        )

        search, chunks = Repeated(match_cells), chunk_count(queries)

        def match(pose: np.ndarray) -> Matches:
            pose = np.array(pose, np.float64, order="C")
            run_chunks(search, chunks, threads, self._cells, queries, pose, gate, searches, matches)
            return matches

        return match

    def local(self, T_world_sensor: np.ndarray) -> np.ndarray:
        return rigid(T_world_sensor[:3, :3], T_world_sensor[:3, 3] - self.origin)

    def world(self, pose: np.ndarray) -> np.ndarray:
        return rigid(pose[:3, :3], pose[:3, 3] + self.origin)

    def world_points(self) -> np.ndarray:
        rows = to_rows(self.points[: self._used], self._used * WIDTH)
        return rows[np.isfinite(rows[:, 0])] + self.origin

    def point_weights(self) -> np.ndarray:
        return self._by_point(self._cells.weights)

    def point_flatness(self) -> np.ndarray:
        return self._by_point(self._shape.flatness)

    def insert(
        self,
        points: np.ndarray,
        T_world_points: np.ndarray,
        position: np.ndarray,
        threads: int,
        weights: np.ndarray | None = None,
    ) -> None:
        """`position` is the sensor's, in the world. Without weights, the points are new."""
        if weights is None:
            weights = np.full(len(points), limits.NEW_WEIGHT, np.float32)
        if self._used + len(points) > len(self.points):
            self._rehouse(self._arrays(), (self._used + len(points)) * 3 // 2)
        changed = np.zeros(self._used + len(points), bool)
        self._used = insert_points(
            self._cells, self._used, points, weights, self.local(T_world_points), changed
        )
        chosen, sensor = np.flatnonzero(changed), tuple((position - self.origin).tolist())
        run_chunks(
            fit_cell_planes,
            chunk_count(chosen),
            threads,
            self._cells,
            chosen,
            sensor,
            self.is_2d,
            self._shape,
        )

    def age(self, view: View, T_world_sensor: np.ndarray, threads: int) -> None:
        """Forget the points that the sensor sees through, and add weight to the others."""
        counts, T_sensor_map = self._cells.counts[: self._used], invert(self.local(T_world_sensor))
        run_chunks(
            age_cells,
            chunk_count(counts),
            threads,
            self._cells,
            counts,
            self._shape,
            view,
            T_sensor_map,
        )

    def follow(self, position: np.ndarray) -> None:
        """Move the origin by whole cells, once a place is far from it."""
        if math.dist(position.tolist(), self.origin.tolist()) > _FARTHEST_FROM_ORIGIN * self.side:
            steps = np.round((position - self.origin) / self.side)
            self.origin = self.origin + steps * self.side
            self.points[: self._used] -= (steps * self.side)[:, None]
            self._cells.keys[: self._used] -= steps.astype(np.int64) @ KEY_FACTORS
            self._index()

    def prune(self, position: np.ndarray, reach: float) -> None:
        """Forget the cells beyond reach of a place. The last cells move into the gaps."""
        offsets = self.points[: self._used, :, 0] - (position - self.origin).astype(np.float32)
        far = ~(np.einsum("ij,ij->i", offsets, offsets) <= reach**2)  # an empty cell gives NaN
        kept = self._used - int(np.count_nonzero(far))
        if kept < self._used:
            gaps, movers = np.flatnonzero(far[:kept]), kept + np.flatnonzero(~far[kept:])
            for array in self._arrays().values():
                array[gaps] = array[movers]
            self._used = kept
            self._index()

    def state(self) -> dict[str, np.ndarray]:
        arrays = {name: array.copy() for name, array in self._arrays().items()}
        return {
            "side": np.array(self.side),
            "origin": self.origin.copy(),
            "level": np.array(self.is_2d),
            **arrays,
        }

    @classmethod
    def from_state(cls, state: Mapping[str, np.ndarray]) -> "LocalMap":
        restored = cls(
            float(state["side"]), np.array(state["origin"], np.float64), bool(state["level"])
        )
        restored._used = len(state["keys"])
        if not np.isin(state["counts"], range(WIDTH + 1)).all():
            raise ValueError("a cell of the map has an impossible count")
        restored._rehouse(state, restored._used)
        return restored

    def _by_point(self, values: np.ndarray) -> np.ndarray:
        """In the order of `world_points`."""
        return values[: self._used][np.isfinite(self.points[: self._used, 0])]

    def _arrays(self) -> dict[str, np.ndarray]:
        arrays = (*self._cells[:4], *self._shape)
        return {name: array[: self._used] for name, array in zip(_STORED, arrays, strict=True)}

    def _allocate(self, capacity: int) -> None:
        capacity += 1  # unmatched lanes read slot 0
        blocks, rows = (capacity, 3, WIDTH), (capacity, WIDTH)
        table = np.zeros(1 << (2 * capacity).bit_length(), np.int32)
        counts, keys = np.empty(capacity, np.int32), np.empty(capacity, np.int64)
        self.weights = aligned_empty(rows)
        self._cells = Cells(aligned_empty(blocks), counts, keys, self.weights, table, self.side)
        self._shape = LocalShape(aligned_empty(blocks), *(aligned_empty(rows) for _ in range(3)))
        for array in self._shape:
            array[0] = 0

    def _rehouse(self, contents: Mapping[str, np.ndarray], capacity: int) -> None:
        self._allocate(capacity)
        for name, array in self._arrays().items():
            array[:] = contents[name]
        self._index()

    def _index(self) -> None:
        self._cells.table.fill(0)
        index_cells(self._cells, self._used)
