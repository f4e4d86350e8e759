"""The layout that the SIMD solvers work in, for callers who keep it between calls."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from icpreg.errors import InputError, check_whole
from icpreg.geometry.arrays import real_array
from icpreg.jit.lane_type import WIDTH


@dataclass(frozen=True, eq=False)
class Interleaved:
    """`count` 3x3 matrices in blocks of sixteen: matrix i is `blocks[i // 16, :, :, i % 16]`.

    Fill `blocks` in place, or wrap an array of your own. The lanes past `count` are ignored.
    """

    blocks: np.ndarray
    count: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "blocks", real_array(self.blocks, "blocks"))
        check_whole("count", self.count, 0)
        if self.blocks.shape != (shape := (-(-self.count // WIDTH), 3, 3, WIDTH)):
            raise InputError(
                f"{self.count} matrices need blocks of shape {shape}, not {self.blocks.shape}"
            )

    def __len__(self) -> int:
        return self.count

    @classmethod
    def from_matrices(cls, matrices: ArrayLike) -> "Interleaved":
        """A copy of (n, 3, 3) matrices."""
        stack = real_array(matrices, "matrices")
        if stack.shape[1:] != (3, 3):
            raise InputError(f"matrices must have shape (n, 3, 3), not {stack.shape}")
        spare = np.broadcast_to(np.eye(3, dtype=stack.dtype), (-len(stack) % WIDTH, 3, 3))
        blocks = np.concatenate((stack, spare)).reshape(-1, WIDTH, 3, 3).transpose(0, 2, 3, 1)
        return cls(np.ascontiguousarray(blocks), len(stack))

    def as_matrices(self) -> np.ndarray:
        """A copy as (n, 3, 3)."""
        return self.blocks.transpose(0, 3, 1, 2).copy().reshape(-1, 3, 3)[: self.count]
