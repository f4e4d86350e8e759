"""A cloud made ready for ICP: in a tree, in blocks, with its normals on demand."""

import numpy as np

from icpreg.cloud.normals import LocalShape, local_shape
from icpreg.search.blocks import to_blocks, to_rows
from icpreg.search.kdtree import build_tree
from icpreg.search.nearest import TreeMatcher

_ZERO = np.zeros(3)


class Surface:
    """The points `points - origin`, reordered so that each block of sixteen is compact."""

    def __init__(
        self,
        points: np.ndarray,
        weights: np.ndarray | None = None,
        *,
        origin: np.ndarray = _ZERO,
        threads: int = 1,
    ) -> None:
        self.tree = build_tree(points, origin, threads)
        self.points = self.tree.points
        self.weights = None if weights is None else to_blocks(weights[self.tree.rows, None])[:, 0]
        self._shape: LocalShape | None = None

    def __len__(self) -> int:
        return len(self.tree.rows)

    def shape(self, threads: int) -> LocalShape:
        if self._shape is None:
            self._shape = local_shape(self.tree, threads)
        return self._shape

    def matcher(self, queries: np.ndarray, gate: float, threads: int) -> TreeMatcher:
        return TreeMatcher(self.tree, queries, gate, threads)

    def rows(self) -> np.ndarray:
        """The points as (n, 3) float64, in slot order."""
        return to_rows(self.points, len(self)).astype(np.float64)
