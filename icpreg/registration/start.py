"""What `init` says: where to begin, and how far to believe it."""

from typing import NamedTuple

import numpy as np


class Start(NamedTuple):
    pose: np.ndarray  # between the local frames
    is_tried: bool = True  # as a candidate; else it only supplies what the motion locks
    is_place: bool = False  # the source is likely to lie there, so a pose near it gains
    is_binding: bool = False  # the result is refined from it, even if another pose fits better

    @classmethod
    def named(cls, name: str, pose: np.ndarray) -> "Start":
        """`name` is a word that `init` takes, or "guess" for a matrix."""
        is_place, is_binding = name not in ("global", "centroid"), name not in ("global", "auto")
        return cls(pose, name != "global", is_place, is_binding)

    @property
    def is_guess(self) -> bool:
        """Whether the caller vouches for it."""
        return self.is_place and self.is_binding
