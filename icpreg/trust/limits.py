"""Every limit that a verdict rests on. `benchmarks/limits.py` derives them from real scans."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple


class Thresholds(NamedTuple):
    """The least of each share in `Evidence`."""

    support: float
    agreement: float
    weakest: float

    def met_by(self, evidence: Sequence[Any]) -> bool:
        return all(found >= least for found, least in zip(evidence[:3], self, strict=True))


# A pose's score is the log of its odds against chance: `score_terms` under these weights.
SCORE_WEIGHTS = {
    "relief": 1.76,
    "agreement": 2.67,
    "detail": 5.6,
    "firmness": 1.16,
    "seen_through": -3.71,
    "votes": 0.94,
    "constant": -7.19,
}
# Few wrong poses lie right by the start. So a pose that stayed there gains this much against its
# rivals, and more against chance.
START_BONUS, START_BONUS_OVER_CHANCE = 2.5, 7.0
CHANCE_IN_2D = 3.5  # the score of chance for 2-D clouds, whose few points fit more easily
LEAST_LEAD = 1.0  # of the score, over all rivals and chance together
SURE = 10.0  # the score of a fit so good that no other need be searched for
MOST_SEEN_THROUGH = 0.15
MOST_MISFIT = 12.0
MINOR_PART = 0.4  # a pose may follow the rest if less than this share of the overlap has moved
# In voxels; a direction with more is free. Along slopes of under 2°, the least warp of a scan
# moves the pose far, so noise alone must leave it much surer.
MOST_UNCERTAINTY, GENTLE_SLOPE_DOUBT = 1.5, 30.0
# One pose beats another that leaves this many times more points unexplained, each counted from a
# floor for what sampling leaves. Else the start decides, if one pose is this many times nearer it.
FEWER_UNEXPLAINED, STRAY_POINTS, NEARER = 3.0, 10, 8.0
# Of two textures' gradients: enough for a match, and to fix a motion along which it is found.
LEAST_CORRELATION = 0.5
PATTERN_CHANCE = 1.5  # of a pattern's score, for each motion along which it could slide into place
# Two poses tie unless Fisher's z of one's correlation is this much higher, or the other compares
# less than this share of its details.
CLOSER_PATTERN, RIVAL_DETAILS = 0.35, 1 / 3
# A scan lies on one skin of a model if its robust cost on the other is this many times higher.
CLOSER_FIT = 1.4

# Where there is no search, there is no score, and these stand in for it. Enough for `icp`:
ALONE = Thresholds(0.1, 0.55, 0.2)
# A complete fit, whose score is at least `SURE` however plain its shape:
COMPLETE = Thresholds(0.85, 0.95, 0.8)
# Between poses that both fit this well, only small features can decide.
LOOK_ALIKE = Thresholds(0.5, 0.85, -math.inf)
# For the fine points of two clouds that are the same points:
MOVED_COPY = Thresholds(0.6, 0.97, 0.9)
# Surfaces that agree this well share a shape that leaves something free. Below it, they are just
# two grounds laid on each other.
SHARED_SHAPE = Thresholds(0.2, 0.75, -math.inf)
