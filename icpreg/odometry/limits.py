"""Every number that decides a result of `Odometry`. Run `benchmarks/recordings.py` after a change.

Each has its unit, what set it and what it means. docs/change-the-code.md explains the words.
"""

import math

# The scale.
FEWEST_POINTS = 20  # points; judgement: to take a scale from, to fit, or to search with
FITTED_POINTS = 1400  # points; cost: a sample of the scan is thinned to this many, to set the voxel
MOST = 0.9  # of a scan's points; judgement: the range that holds these is the scan's reach
# Between two buses, a count of points alone gives so small a voxel that only the buses show planes.
LONGEST_REACH = 55  # voxels; simulated: the voxel grows to keep the reach within this
POINTS_ACROSS = 2  # points; judgement: along each side of a voxel, so that sparse scans show planes
FLAT_SCAN = 1e-3  # of the radius; judgement: a 2-D scan's heights differ by less
RINGS_APART = 1.8  # ratio; real: of the planes at twice the voxel; real scans reach 1.5
MORE_PLANES = 0.035  # of the points; judgement: the gain for which the voxel doubles again
MOST_WIDENING = 4.0  # ratio; judgement: a scan that needs this to show planes is never ok
UPKEEP_EVERY = 6  # scans; cost: the scale is measured and the map is pruned this often
# Too small a voxel does far more harm than too large a one, so it grows faster than it shrinks.
GROWING = 0.4  # of the way; simulated: to a larger voxel, at each measurement
SAME_SCALE = 1.3  # ratio; cost: a smaller change of the voxel is not worth a new map

# The map.
MAP_DETAIL = 0.4  # voxels; judgement: between the points that it gets, and a view's margin
CELL_SIDE = 2.0  # voxels; judgement: a smaller plane often holds only one ring of a far surface
COARSE_SIDE = 5.0  # voxels; judgement: of the map for wider gates; also, a clear move

# The prediction.
FORGETTING = 0.1  # share; judgement: what a new value replaces of a running mean
SHARED_ERROR = 0.03  # of its variance; real: an error on one axis warns of errors on the others
LONGEST_PAUSE = 50  # usual steps; judgement: the velocity and the scale say nothing beyond this
LEAST_ERROR = 0.02  # voxels; judgement: no prediction and no deskewing is taken to be better
DEVIATIONS = 3.0  # standard deviations; theory: they hold nearly every error
JOLT = 1.7  # RMS deviations; simulated: beyond this, the fit is pulled less to the prediction
JUMP_DEVIATIONS = 6.0  # standard deviations; judgement: a pose this far off is a jump
JUMP_TURN = math.radians(75)  # simulated: a jump at the start, when a corridor may fit reversed

# Fitting.
NARROW_GATE = 0.8  # voxels; judgement: of the last fit; two poses this near are the same
WIDEST_GATE = 10.0  # voxels; judgement: of the first fit
KERNEL_SCALE = 0.16  # of the gate; judgement: more in a sparse scan, which has cruder planes
TOLERANCE = 0.005  # of the gate; simulated: a fit ends at so small a step
ROUGH_TOLERANCE = 0.01  # of the gate; cost: the same for a fit with a wide gate
FIT_ERROR = 0.002  # voxels; judgement: along a direction that every point resists
DENSE_BLEND = 0.001  # weight; real: of a match with no plane, which is mostly on a ring
SPARSE_BLEND = 0.008  # weight; real: the same in a sparse scan, where it may be a tree or a pole
ROUGH_POINTS = 400  # points; cost: for a fit with a wide gate, and to read the times of a sweep
ROUGH_ITERATIONS = 20  # iterations; simulated: for such a fit; with more, a sudden turn is missed
ROUGH_BLEND = 0.1  # weight; real: of a match with no plane, in such a fit
ROUGH_ERROR = 0.015  # of the gate; real: in place of FIT_ERROR, in such a fit
PROBES = 64  # points; cost: they stand for a scan when two poses are compared

# The quality of a fit.
ON_PLANE = 0.16  # voxels; judgement: a point this near its plane agrees with it
ON_PLANE_PER_RANGE = 0.004  # of the range; real: added, as a jolt bends a deskewed scan
FAR = 30.0  # voxels; real: from here on, a point counts no more in the overlap for being farther
LOOSE_WEIGHT = 0.02  # weight; real: of a match with no plane, as evidence for a direction
LOOSE_DILUTION = 0.5  # weight; simulated: of such a match, against planes that arise by chance
SOME_PLANES = 0.015  # of a motion; simulated: planes resist this much; in spray they reach 0.002
# Of right fits to real scans none was below the first share, 0.5% below the second and 4% below the
# third. Of wrong fits, 10% were above the first, 2% above the second and none above the third.
QUALITY_SHARES = (0.48, 0.7, 0.88)  # of the usual quality; real: usable, trusted, convincing
LEAST_QUALITY = 0.43  # of 1; judgement: the usual quality is never taken to be lower
TRIAL_MOVE = 1.5  # voxels; real: to either side, along a direction that the planes leave free
TRIAL_GATE = 0.6  # voxels; real: within it, a point is still matched after that move
FEWEST_LOST = 15  # points; simulated: a move that loses more shows the direction to be fixed
LEAST_LOSS = 0.02  # of the points; judgement: and this share, so that a tunnel's ends never do

# Searching, and recovering from a loss.
LEAD = 1.05  # ratio; judgement: of two qualities, for one to be better
HEADINGS = 12  # in a circle; judgement: they are tried for a lost 2-D laser
PATIENCE = 3  # scans; judgement: that fit a new map and not the old, before it takes over
SEARCH_TIME = 0.45  # of the budget; judgement: early, so that a lost sensor can start a map
FIT_TIME = 0.7  # of the budget; judgement: adding the scan cannot be cut short

# Reading times.
JITTER = 0.2  # of a period or a rate; judgement: by this much, a steady one may seem to vary
SWEEP_SECONDS = (0.004, 0.6)  # judgement: a sweep or a part of one; this shows the times' unit
SPIN_SECONDS = (0.02, 0.22)  # theory: spinning sensors go round at 5 to 50 Hz
NEARLY_WHOLE = 0.9  # of a revolution; judgement: more counts as a whole one
REMEMBERED_STEPS = 7  # steps; judgement: their median is the usual one
NEAR_STAMP = 1.0  # seconds; judgement: point times farther from the stamp are on another clock
WIDEST_STRIDE = 30  # frames; judgement: whole timestamps farther apart are no frame numbers
FEWEST_TICKS = 10  # different times; judgement: in a sweep, to deskew with
# Each pair is the largest share of stray times at one end, and the least gap before them.
STRAY_GAPS = ((0.3, 20.0), (0.05, 0.2))  # of the points, and of the others' span; judgement
