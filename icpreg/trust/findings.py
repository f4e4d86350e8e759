"""All that was measured about a pose, as named facts."""

import math
from enum import Enum, auto
from typing import NamedTuple

from icpreg.fitting.loop import Termination
from icpreg.trust.evidence import Evidence
from icpreg.trust.misfit import Misfit
from icpreg.trust.status import FreeDirection, Trust


class Rival(Enum):
    """What the next best pose is."""

    POSE = auto()
    SKIN = auto()  # the other side of a thin part
    PATTERN = auto()  # another place at which the texture matches


class WhatIf(NamedTuple):
    """The fit with a freedom that the caller did not give, beside the fit without it."""

    mended: int  # points that lie on the other cloud's surface only with the freedom
    spoilt: int  # and only without it
    moves: float  # how far it moves the points, over the residuals that it leaves
    scale: float = 1.0  # that it gives the source


class Findings(NamedTuple):
    """A number that was not measured is NaN. `Trust` describes those that it shares."""

    termination: Termination
    overlap: float
    evidence: Evidence
    free: list[FreeDirection]
    voxel: float = math.nan
    precise: Evidence | None = None  # from the points that were fitted last, for the covariance
    surface_rmse: float = math.nan
    noise: float = math.nan
    seen_through: float = math.nan
    looseness: float = math.nan
    misfit: Misfit | None = None
    unlocked: WhatIf | None = None  # with every rigid motion
    rescaled: WhatIf | None = None
    mirror_lead: float = math.nan  # in log odds, of the source's mirror image over the source
    unit_ratio: float = math.nan  # the source's size over the target's, if their units differ
    # From a search.
    score: float = math.nan  # the log of the pose's odds against chance alone
    lead: float = math.nan
    votes: float = math.nan
    rival: Rival = Rival.POSE
    from_guess: bool = False
    is_copy: bool = False  # the two clouds are the same scattered points
    on_model: bool = False  # one cloud is a model, which saw no empty space
    # From a fit of points to points: how far the surfaces would still move them, in spacings.
    pull: float = math.nan
    # Of textures.
    wants_texture: bool = False
    uses_texture: bool = False
    correlation: float = math.nan
    shared_texture: str | None = None  # one that both clouds have

    def as_trust(self) -> Trust:
        evidence, information = self.evidence, self.evidence.information
        return Trust(
            support=float(evidence.support),
            relief=float(evidence.relief),
            agreement=float(evidence.agreement),
            detail=float(evidence.detail),
            firmness=evidence.firmness,
            seen_through=self.seen_through,
            looseness=self.looseness,
            votes=float(self.votes),
            lead=self.lead,
            uncertainty=self.voxel * float(information.doubts.max()) if information else math.nan,
            misfit=float(self.misfit.size) if self.misfit else math.nan,
            texture=self.correlation,
        )
