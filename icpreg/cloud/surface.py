"""A cloud made ready for ICP: in a tree, in blocks, with its normals on demand."""

import copy
from typing import NamedTuple

import numpy as np

from icpreg.cloud.arrays import spread_sample
from icpreg.cloud.gradients import Texture, fit_texture
from icpreg.cloud.normals import LocalShape, local_shape
from icpreg.jit.lane_type import WIDTH
from icpreg.search.blocks import aligned_empty, rows_at, to_blocks
from icpreg.search.kdtree import build_tree
from icpreg.search.nearest import TreeMatcher

_ZERO = np.zeros(3)


class Patches(NamedTuple):
    """Some points of a surface with their local shape, as float64 rows."""

    points: np.ndarray
    normals: np.ndarray
    radii: np.ndarray
    flatness: np.ndarray


class Surface:
    """The points `points - origin`, reordered so that each block of sixteen is compact.

    `plane` is the normal of the plane in which a 2-D cloud lies. Its outlines count as walls.
    `values` are those of a texture, with a column for each channel.
    """

    def __init__(
        self,
        points: np.ndarray,
        weights: np.ndarray | None = None,
        values: np.ndarray | None = None,
        *,
        origin: np.ndarray = _ZERO,
        threads: int = 1,
        plane: np.ndarray | None = None,
    ) -> None:
        self.plane = plane
        self.tree = build_tree(points, origin, threads)
        self.points = self.tree.points
        self.weights = None if weights is None else to_blocks(weights[self.tree.rows, None])[:, 0]
        self._values = None if values is None else to_blocks(values[self.tree.rows])
        self._shape: LocalShape | None = None
        self._texture: Texture | None = None

    def __len__(self) -> int:
        return len(self.tree.rows)

    def shape(self, threads: int) -> LocalShape:
        if self._shape is None:
            self._shape = local_shape(self.tree, self.points, threads, self.plane)
        return self._shape

    def texture(self, threads: int) -> Texture:
        if self._texture is None:
            assert self._values is not None
            self._texture = fit_texture(self.tree, self.shape(threads), self._values, threads)
        return self._texture

    def matcher(self, queries: np.ndarray, gate: float, threads: int) -> TreeMatcher:
        return TreeMatcher(self.tree, queries, gate, threads)

    def rows(self) -> np.ndarray:
        """The points as (n, 3) float64, in slot order."""
        return rows_at(self.points, np.arange(len(self)))

    def normal_rows(self) -> np.ndarray:
        return rows_at(self.shape(1).normals, np.arange(len(self)))

    def per_point(self, values: np.ndarray) -> np.ndarray:
        """(blocks, 16) values as (n,), in slot order."""
        return values.ravel()[: len(self)]

    def sample(self, blocks: int) -> tuple[np.ndarray, np.ndarray]:
        """About so many whole blocks from all over the surface: their slots, and the blocks."""
        chosen = spread_sample(np.arange(len(self.points)), blocks)
        slots = (WIDTH * chosen[:, None] + np.arange(WIDTH)).ravel()
        queries = aligned_empty((len(chosen), 3, WIDTH))
        queries[:] = self.points[chosen]
        return slots[slots < len(self)], queries

    def patches(self, slots: np.ndarray) -> Patches:
        """Until all the surface's normals are needed, it fits only those that are asked for."""
        points, shape = rows_at(self.points, slots), self._shape
        if shape is None:
            shape = local_shape(self.tree, to_blocks(points), 1, self.plane)
            slots = np.arange(len(slots))
        radii, flatness = (values.take(slots).astype(np.float64) for values in shape[1::2])
        return Patches(points, rows_at(shape.normals, slots), radii, flatness)

    def facing_both(
        self, first: np.ndarray, second: np.ndarray, least_flatness: float
    ) -> "Surface":
        """The same slots, but NaN at each flat patch whose plane lies between two places."""
        shape, part = self.shape(1), copy.copy(self)
        sides = [
            np.einsum("bkl,bkl->bl", place.astype(np.float32)[:, None] - self.points, shape.normals)
            for place in (first, second)
        ]
        part.points = aligned_empty(self.points.shape)
        is_hidden = (sides[0] * sides[1] < 0) & (shape.flatness > least_flatness)
        part.points[:] = np.where(is_hidden[:, None], np.nan, self.points)
        return part

    def subset(self, slots: np.ndarray) -> "Surface":
        """Some of the points, with the normals and the texture that they have in the whole."""
        weights = None if self.weights is None else self.weights.ravel()[slots]
        part = Surface(rows_at(self.points, slots), weights, plane=self.plane)
        (normals, *rest), slots = self.shape(1), slots[part.tree.rows]
        others = (to_blocks(values.ravel()[slots, None])[:, 0] for values in rest)
        part._shape = LocalShape(to_blocks(rows_at(normals, slots)), *others)
        part._texture = None if self._texture is None else self._texture.subset(slots)
        return part
