"""The public words of a verdict: a status, and the directions left free."""

from dataclasses import dataclass
from enum import Enum

import numpy as np


class Status(str, Enum):
    """Why a pose can or cannot be trusted."""

    OK = "ok"
    NO_MATCHES = "no_matches"
    LOW_OVERLAP = "low_overlap"
    AMBIGUOUS = "ambiguous"
    UNCONSTRAINED = "unconstrained"
    NOT_CONVERGED = "not_converged"
    OUT_OF_TIME = "out_of_time"
    UNITS_MISMATCH = "units_mismatch"

    def __str__(self) -> str:
        return self.value


@dataclass(frozen=True, eq=False)
class FreeDirection:
    """A motion that the scene does not resist, in the target's frame.

    Attributes:
        kind: "translation", "rotation" or "scale".
        axis: the unit direction of a translation or the axis of a rotation; None for a scale.
        point: a point on a rotation's axis, or the centre of a scale; None for a translation.
    """

    kind: str
    axis: np.ndarray | None
    point: np.ndarray | None

    def __str__(self) -> str:
        if self.axis is None:
            return self.kind
        axis = ", ".join(f"{value:.2f}" for value in self.axis.round(2) + 0.0)
        return f"{self.kind} {'along' if self.kind == 'translation' else 'about'} ({axis})"
