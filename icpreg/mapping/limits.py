"""Every number that decides a result of `register_many` or `Slam`, beyond those of a single pair.

Each has its unit, what set it and what it means. docs/change-the-code.md explains the words.
"""

import math

from icpreg.graph.optimise import MOST_SURPRISE
from icpreg.registration.interface import Effort
from icpreg.trust.limits import Thresholds

# Preparing a set of scans.
MOST_POINTS = 200_000  # points; cost: a scan with more is thinned, to save memory
HELD_VOXEL = 1 / 6  # voxels; theory: to this, which is finer than any stage needs
ODD_SIZE = 7.0  # of the usual size; judgement: catches mm among cm, but not feet among metres
VOXEL_STEPS = 4  # for each doubling; judgement: so one more scan seldom changes the voxel

# Which scans look alike.
SALIENT = 1536  # descriptors; cost: of each scan; the rest mostly describe planes
CELL = 300  # descriptors; cost: that are compared with each other, on average
SAMPLES_PER_CELL = 4  # descriptors; cost: from which a cell's centre is found
VOTES = 8  # judgement: that each descriptor casts
NEIGHBOURS = 12  # scans; judgement: that one is compared with, and tries to link to
USUAL_PARTNERS = 10  # scans; real: a scan's usual likeness, and a join, are measured on so many

# Which pairs are searched. Each round gives the partners of a scan and the effort for each.
ROUNDS = (
    (3, Effort.GLANCE),
    (6, Effort.GLANCE),
    (16, Effort.GLANCE),
    (3, Effort.QUICK),
    (40, Effort.GLANCE),
    (4, Effort.QUICK),
    (10, Effort.QUICK),
    (4, Effort.THOROUGH),
    (16, Effort.QUICK),
    (6, Effort.THOROUGH),
)  # real
PATIENT_ROUNDS = 5  # real: in these first rounds, a doubtful join waits for better pairs
SMALL_GROUP = 4  # scans; cost: in so small a group each gets all its quick searches
EDGE_BONUS = 2.0  # deviations of the likeness; real: for a scan at the edge of its group
GUESSED = 4  # scans; judgement: that each tries on the strength of its rough pose
MOST_POSES = 4  # cost: that are kept of a pair, and tried for a join
HOPELESS = -8.0  # log odds; theory: no other scans can lift such a score above chance

# Joining two groups. A witness is another pair of scans that overlap once they are joined.
JOIN_THRESHOLDS = (10.0, 6.0, 2.5)  # log odds; real: for each pass, as sure joins go first
NEGLIGIBLE_RIVAL = 3.0  # log odds; cost: a rival so far behind hardly changes the lead
SAME_MOTION = 5.0  # voxels; judgement: two poses this near suggest one join
MOST_SCANS = 8  # scans; cost: of the smaller group, that are compared with the larger
WITNESSES = 3  # cost: that are refined
# No search chose a witness's pose for fitting well, so even a score far below chance is support.
NEUTRAL_WITNESS = -4.5  # log odds; real
MOST_WITNESS_SCORE = 14.0  # log odds; judgement: for or against
WITNESS_WEIGHT = 0.85  # real: a logistic regression, with the best pair's score at 1
SEEN_THROUGH_WEIGHT = -1.35  # real: from the same regression
MOST_SEEN_THROUGH = 0.3  # for each point on a surface; real: a mirror gives a right join 0.25
FEW_POINTS = 0.04  # of a scan; judgement: a ratio of fewer says nothing

# Rough poses.
ROUGH_ERRORS = 6.0  # of their usual error; judgement: a fit farther from them contradicts them
ROUGHEST = 0.5  # radii of a scan; judgement: and so does one this far, whatever is usual

# Links within a group.
LEAST_OVERLAP = 0.1  # of a scan; judgement: less does not hold two together
FITS = Thresholds(0.03, 0.4, -math.inf)  # judgement: little, as the group already supports it
NEW_START = 3.0  # voxels; cost: ICP from nearer an earlier start would end as that did
MOST_LINKING_PASSES = 3  # cost: a closed loop brings new scans together, which may move it
WARP = 0.5  # voxels; judgement: a pair's error, however many points it has
LINK_SURPRISE = 2 * MOST_SURPRISE  # judgement: warped scans err by more than their noise
RIVAL_SURPRISE = 4 * MOST_SURPRISE  # judgement: beyond this, two joins contradict each other
FEWEST_CONFLICTS = 2  # pairs; judgement: that contradict a link, for it to be cut
PROBES = 192  # points; cost: of each scan, that are tested against the other
MARGIN = 2.0  # voxels; judgement: for those, as the poses in a group have errors too
CLOSE_PROBES = 600  # points; cost: for the overlap in the table of links
CLOSE_MARGIN = 0.5  # voxels; judgement: for those
SAMPLE_POINTS = 12  # points; cost: they stand for a scan when its neighbours are sought
CANDIDATES = 3  # scans; cost: with near centres, for each neighbour wanted
ROUGH_BLOCKS = 48  # blocks; cost: of each link, in the first pass over all poses
BLOCKS_PER_SCAN = 3000  # blocks; cost: that a scan's links share in the last
GRAPH_STEPS = 20  # iterations; cost: of a pose graph, which mostly ends sooner

# Submaps. These voxels are the odometry's.
SUBMAP_LENGTH = 30.0  # voxels; judgement: about 40 m of street, or 5 m of corridor
SUBMAP_REACH = 60.0  # voxels; judgement: from its middle
KEY_STEP = 1.0  # voxels; judgement: the travel between the scans that it keeps
TURN_ARM = 4.0  # voxels; judgement: a turn counts as the travel of a point so far out
DETAIL = 1 / 3  # voxels; judgement: between its points
DETAIL_2D = 1 / 5  # voxels; judgement
VOXEL_2D = 0.6  # voxels; judgement: many 2-D scans together are denser than one
PATH_POINTS = 7  # cost: they stand for the sensor's path in it
SUBMAP_SALIENT = 256  # descriptors; cost: they stand for its shape

# Drift.
DRIFT = 0.01  # of the travel; judgement: the standard deviation of a step that is ok
SLIP = 0.2  # of the travel; judgement: and of one that is not
LOST = 1000.0  # voxels; judgement: and of one at which the map was lost
LEAST_DOUBT = 0.05  # voxels; judgement: of any link
MOST_TURN = 1.5  # radians; judgement: the largest doubt of a turn
SUBMAP_WARP = 0.1  # voxels; judgement: what drift within two submaps adds to their fit
ROUGH_SHIFT = 2.0  # voxels; judgement: the error of a pose that ICP can still refine
ROUGH_TURN = 0.1  # radians; judgement
DEVIATIONS = 3.0  # of the drift; theory: by which two paths may be nearer than they seem
LOOP_SURPRISE = 20.0  # squared deviations; judgement: a loop beyond it is implausible

# Loops. A witness is an earlier submap that fits the old map too.
NEAR = 0.5  # radii of a submap; judgement: two paths must come this near for a loop
IN_VIEW = 1.0  # radii; judgement: and this near for a witness
SAME_PLACE = 4.0  # voxels; judgement: two poses this near are one
ROOFED = 0.2  # of the floor; judgement: with more ceiling than this, a place may be a storey
MOST_SURE = 3  # submaps; cost: that are fitted from the prediction
MOST_ALIKE = 2  # submaps; cost: that are searched
WITNESS_CONFLICT = 0.056  # seen through; simulated: twice a pair's, as its beams are only guessed
MOST_INCONCLUSIVE = 2  # submaps; cost: in a row that neither fit nor contradict
AROUND = 6  # submaps; cost: to either side, among which a copy of a place is sought
MOST_COPIES = 4  # submaps; cost: the most alike of them, that are searched
COPY_SHARE = 0.6  # of the place's own score; simulated: that a copy must reach
