"""Every number that a verdict rests on. `benchmarks/limits.py` sets some beside real scans.

Each has its unit, what set it and what it means. docs/change-the-code.md explains the words.
"""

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


# The verdict.
LEAST_LEAD = 1.0  # log odds; real: over all rivals and chance together
SURE = 10.0  # log odds; judgement: a fit so good that no other need be searched for
# A crowd gives up to 0.024, and a wrong bay 0.03 to 0.1. One scanner alone cannot reach this.
MOST_SEEN_THROUGH = 0.028  # for each point on a surface; real
MOST_MISFIT = 12.0  # of the residuals that remain; real
MOST_STRAIN = 3.0  # of the residuals; judgement: how far a locked motion may hold a pose back
MIRROR_LEAD = 2.0  # log odds; real: by which a mirror image must fit better
MINOR_PART = 0.4  # of the overlap; judgement: so much may move while the pose follows the rest
MOST_UNCERTAINTY = 1.5  # voxels; real: a direction with more is free
GENTLE_SLOPE_DOUBT = 30.0  # simulated: on slopes under 2°, the least warp moves a pose far
ALONE = Thresholds(0.1, 0.55, 0.2)  # judgement: enough for `icp`, which has no score
COMPLETE = Thresholds(0.85, 0.95, 0.8)  # judgement: scores `SURE`, however plain its shape
LOOK_ALIKE = Thresholds(0.5, 0.85, -math.inf)  # judgement: only small features part such fits
MOVED_COPY = Thresholds(0.6, 0.97, 0.9)  # judgement: two clouds are the same fine points
SHARED_SHAPE = Thresholds(0.2, 0.75, -math.inf)  # judgement: more than two grounds that meet

# The score, which is the log of a pose's odds against chance.
SCORE_WEIGHTS = {
    "relief": 2.25,
    "agreement": 2.9,
    "detail": 4.3,
    "firmness": 0.96,
    "seen_through": -112.0,
    "looseness": -3.5,
    "votes": 0.3,
    "constant": 14.7,
}  # real: a logistic regression over `score_terms`, with 0.5 less in the constant for caution
LOOSENESS = (3.5, 15.0)  # real: right fits of precise scans reach the first; past the last all tie
CHANCE_IN_2D = 3.5  # log odds; real: the few points of an outline fit more easily
START_BONUS = 2.5  # log odds; simulated: for a pose right by the start, against its rivals
START_BONUS_OVER_CHANCE = 7.0  # log odds; simulated: and against chance

# Decisive differences between poses that the coarse points cannot part.
FEWER_UNEXPLAINED = 3.0  # judgement: the ratio of the fine points that have no partner
STRAY_POINTS = 10  # points; judgement: added to each such count, for what sampling leaves
NEARER = 8.0  # judgement: the ratio of the distances from the start
CLOSER_FIT = 1.4  # judgement: the ratio of the residuals on two skins
CLOSER_PATTERN = 0.35  # Fisher's z; simulated: between two correlations of a texture
RIVAL_DETAILS = 1 / 3  # simulated: a pose that compares less of the pattern is no rival

# Agreement between two surfaces.
COMPARED = 2.5  # voxels; judgement: surfaces this near each other meet
AGREEING = 0.25  # voxels; judgement: and this near, they agree
PARALLEL = 0.9  # cosine; judgement: if their normals are within 26°
WITHIN = 0.48  # of a neighbourhood; judgement: farther to the side is beyond an edge
FLAT = 0.5  # flatness; judgement: less is foliage or an edge
FOLIAGE = 0.45  # flatness; simulated: less on both sides cannot conflict
SAME_POINT = 0.05  # of a neighbourhood; judgement: two points this near are one
VOLUME_THICKNESS = 0.03  # thickness; judgement: such points are scattered, and resist any move
COPY_SHARE = 0.3  # of the points; judgement: fewer coincide by chance
# Far from a LiDAR, two scan lines on different walls make a false plane, the same in every scan.
SPARSE_VOXELS = 2.8  # voxels; judgement: so a wider neighbourhood counts for far less
SPARSE_RATIO = 1.3  # of the usual neighbourhood; judgement: or than this, if it is wider
PLANE_THICKNESS = 0.8  # voxels; judgement: to either side of a plane that is no relief
TRIED_PLANES = 50  # cost: among which the largest are sought

# Free directions, and the covariance.
HIDDEN_WARP = 1.5  # of the warp that the residuals show; real: a rigid fit takes up the rest
STRETCH_ERROR = 0.4  # of a difference in scale; real: how far it moves a rigid fit
ARTEFACT_SHARE = 0.0015  # judgement: a scanner's own pattern can resist as a slope of 2° does
SOFTEST = 0.002  # share of a motion; judgement: all smaller ones score alike
SIGNIFICANT = 4.0  # standard errors; judgement: by which a slope must exceed the normals' noise
LEAST_TURN = 0.2  # of a free motion; judgement: with less of a turn it is a translation

# Samples.
FEWEST_POINTS = 300  # points; judgement: to find a misfit or a gentle slope in
FEWEST_GRADIENTS = 30  # points; judgement: to compare two patterns on
FEW_PROBES = 64  # points; cost: for a first look
VIEW_PROBES = 192  # points; cost: to compare viewpoints
PROBES = 500  # points; cost: for a share
DENSITY_POINTS = 1000  # points; cost: to see how a cloud thins out
MANY_PROBES = 3000  # points; cost: for a small share
SAMPLED_BLOCKS = 400  # blocks; cost: for a pattern or a gentle slope

# Lines of sight.
PATCH_RADII = (1.2, 5.0)  # voxels; judgement: the least and most; sparser points are no surface
STRAY_RATIO = 0.01  # seen through for each point on a surface; judgement: what noise gives
MOST_RATIO = 0.13  # the same; judgement: the most that one scanner can say
SOLID_WITHIN = 1 / 3  # of a neighbourhood; judgement: a flat patch has no hole this near its point
TRUE_PLANE = 0.88  # flatness; simulated: walls and furniture have more, and people less
PIERCED_WEIGHTS = (0.75, 1.6)  # simulated: of a patch that is less flat than that, and more
SOLID = 0.6  # flatness; judgement: this is sure to stop a ray

# Finding a viewpoint. A place's cost is the share of the cloud that is hidden from it.
DISC = 0.6  # voxels; judgement: it leaves few holes, and hardly overhangs an edge
WIDE_DISC = 0.8  # voxels; judgement: this leaves none
BEHIND = 1.5  # voxels; judgement: a point this far off a disc is on another surface
CLEAN = 0.05  # cost; real: a single scan's, from its true viewpoint
MOST_COST = 0.12  # cost; real: a fused scan's; a map or a closed model has more
TIED_COSTS = 0.02  # cost; real: a place behind the surfaces may be this much worse
MOST_LAYERED = 0.33  # of the cloud; judgement: in a map more lies behind something
MOST_AT_ORIGIN = 0.18  # cost; judgement: the origin is believed up to this
LAYERED_AMID = 0.5  # of the cloud; real: at most from a tripod; from amid airborne data, over 0.6
SAME_SIDES = 0.8  # of the cloud; judgement: if it sees this as the best place does
NEARLY_AS_GOOD = 4.0  # of the best cost; judgement: or lies outside, and costs less than this
ORIGIN_REACH = 4.0  # radii; judgement: a sensor is this near what it saw; a map's origin is not
BY_CHANCE = 0.35  # concordance of range and spacing; judgement: any cloud may show this
THINNING = 0.25  # cost; real: what each unit more takes off
SHELLS = ((0.15, 8), (0.6, 14), (1.7, 20), (30.0, 20))  # radii and places; cost: tried first
MOVES = 6  # cost: the steps from the best of them, and the places tried in each

# Misfit.
PATCH_POINTS = 12  # points; judgement: neighbours that a moving part carries together
LEAST_PART = 0.1  # of the overlap; judgement: a smaller part cannot be fitted
MOST_REGROUPINGS = 8  # cost: of the patches into two parts
REGROUPED = 0.04  # of the patches; cost: they end once fewer change sides
RIDGE = 1e-4  # judgement: keeps a fit from running off where the surfaces hardly resist
SCALE_EXPLAINS = 1.0  # of the residuals that it leaves; judgement: what a scale must explain
OTHERS_EXPLAIN = 2.5  # the same; judgement: a bend or two parts explain some of any residuals
RIGID_PARTS = 1.5  # of the noise; judgement: two parts that leave more are a warp
SIMPLER = 1.3  # judgement: a bend must leave this many times less than a simpler cause

# Patterns, and marks along lines.
LEAST_CORRELATION = 0.5  # of the gradients; simulated: for a match, and to fix a motion
PATTERN_CHANCE = 1.5  # log odds; simulated: for each motion that could slide it into place
CLOSEST = 0.9  # correlation; simulated: two samplings of one pattern match no better
DOTS = 0.15  # of the gradients; simulated: scan lines break a painted line into dots
EDGE = 0.3  # log of a ratio; judgement: the change of spacing at a surface's edge
STANDS_OUT = 3.0  # of bare ground's contrast; simulated: that of a mark
MARK_REACH = 0.7  # voxels; simulated: between scan lines farther apart, a mark may go unseen
BLUR = 3  # voxels; simulated: how far from a mark its contrast shows
BROKEN_LINES = 0.025  # of an unbroken line; simulated: may seem to lie on bare ground
SHORT_SLIDE = 18  # voxels; simulated: within this, marks must hold a pose
LONGEST_SLIDE = 200  # voxels; cost: to either side
