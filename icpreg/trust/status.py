"""The public words of a verdict: a status, the directions left free, and the measures."""

import math
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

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
    MISFIT = "misfit"

    def __str__(self) -> str:
        return self.value


class Verdict(NamedTuple):
    status: Status
    message: str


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


@dataclass(frozen=True)
class Trust:
    """The quantities that a verdict rests on. NaN is one that was not measured.

    Attributes:
        support: the share of the smaller cloud that lies on the other, with parallel normals.
        relief: the support that is left without the three largest planes in it.
        agreement: the share of supporting points among those where the two surfaces meet.
        detail: the correlation of the two surfaces' flatness there; 1 if edges lie on edges.
        firmness: how far the surfaces resist the three softest motions, from 0 to about 1/3.
        seen_through: points where the other scanner saw empty space, for each that agrees; the
            geometric mean for the two scanners.
        votes: the descriptor matches that the pose explains.
        lead: the natural log of the pose's odds against its rivals and chance together.
        uncertainty: how far the source may be off, along the least certain direction.
        misfit: what a change of scale, a moved part or a bend explains of the residuals, over
            what it leaves.
        texture: the correlation of the two textures' gradients, if a `texture` was given.
        looseness: the spread of the gaps between flat patches, over what their noise explains.
    """

    support: float = math.nan
    relief: float = math.nan
    agreement: float = math.nan
    detail: float = math.nan
    firmness: float = math.nan
    seen_through: float = math.nan
    votes: float = math.nan
    lead: float = math.nan
    uncertainty: float = math.nan
    misfit: float = math.nan
    texture: float = math.nan
    looseness: float = math.nan
