"""Every number that decides a result of `Odometry`. Run `benchmarks/recordings.py` after a change.

Each has its unit, what set it and what it means. docs/change-the-code.md explains the words.
"""

import math

# The scale.
FEWEST_POINTS = 20  # points; judgement: to take a scale from, to fit, or to search with
FITTED_POINTS = 1400  # points; cost: in a sample of the scan; all of it gives half as many again
# Between two buses, a count of points alone gives so small a voxel that only the buses show planes.
REACH_IN_VOXELS = 55  # voxels; simulated: most of a thinned scan lies within this
REACH_SHARE = 0.9  # of the points; simulated: most
POINTS_IN_VOXEL = 4  # points; judgement: at least, so that a sparse scan shows its planes
POINTS_IN_VOXEL_2D = 2.2  # points; judgement: or its lines
FLAT_SCAN = 1e-3  # of the radius; judgement: a 2-D scan's heights differ by less
RINGS_APART = 1.8  # real: the gain in planes from twice the voxel; real scans reach 1.5
MORE_PLANES = 0.035  # of the points; judgement: the gain for which it doubles again
MEASURE_EVERY = 6  # scans; cost: the scale is measured this often
UNUSUAL_COUNT = 2.0  # of the usual points; real: and in a scan with so many more or fewer
# Too small a voxel does far more harm, and a hand-held sensor faces a near wall only for a moment.
GROWING = 0.4  # of the way; judgement: to a larger voxel, at each measurement
SHRINKING = 0.12  # of the way; judgement: to a smaller one
SAME_SCALE = 1.3  # cost: a smaller change of the voxel is not worth a new map

# The map.
MAP_DETAIL = 0.4  # voxels; judgement: between the points that it gets
CELL_SIDE = 2.0  # voxels; judgement: a smaller plane often holds one ring of a far surface
POINT_CELL_SIDE = 1.4  # voxels; judgement: the metric `point` needs a denser map
COARSE_SIDE = 5.0  # voxels; judgement: the cells of the map for wide gates
COARSE_DETAIL = 1.5  # voxels; judgement: between the points that it gets
PRUNE_EVERY = 8  # scans; cost
SEE_THROUGH_MARGIN = 0.3  # voxels; judgement: a return must lie this far behind a point

# The prediction.
FORGETTING = 0.1  # judgement: what each scan replaces of the usual errors and quality
SHARED_ERROR = 0.03  # of its variance; real: an error on one axis warns of errors on the others
# After a pause the sensor may have gone on, stopped, or made its usual step.
PAUSE_DOUBT = 0.3  # of the distance between those guesses; real: one standard deviation
DROPPED = (4, 8)  # usual steps; real: tried where nothing says how long a step took
LONGEST_CARRY = 30  # usual steps; judgement: the velocity says nothing of a longer pause
LEAST_DOUBT = 0.02  # voxels; judgement: no prediction is taken to be better
JOLT = 1.7  # RMS deviations; theory: 1% of normal errors exceed it, and the prior then gives way
JUMP_DEVIATIONS = 6.0  # standard deviations; judgement: a pose this far off is a jump
JUMP_VOXELS = 1.0  # voxels; judgement: if it is this far off as well
JUMP_TURN = math.radians(75)  # simulated: before any error is known, as corridors fit turned round
TURN_SHARE = 0.01  # judgement: a turn moves the points ten times as far as a shift as likely

# Fitting.
NARROW_GATE = 0.8  # voxels; judgement: of the last fit
MIDDLE_GATE = 2.0  # voxels; theory: a cell's side; the coarse map serves wider gates
WIDEST_GATE = 10.0  # voxels; judgement
GATE_PER_ERROR = 3.0  # standard deviations; theory: of the prediction, for the first gate
KERNEL_SCALE = 0.13  # voxels; judgement: for a dense scan; a sparse one has cruder planes
TOLERANCE = 4e-3  # voxels; cost: a fit ends at so small a step
FIT_ERROR = 0.002  # voxels; judgement: along a direction that every point resists
FALSE_SHARE = 0.002  # of a motion; simulated: noisy normals give a bare tunnel a third of this
DENSE_BLEND = 0.001  # weight; real: of a match with no plane, which is mostly a ring
SPARSE_BLEND = 0.008  # weight; real: in a sparse scan, where it may be a tree or a pole
REDESKEW = 0.03  # voxels; cost: a sweep whose ends are this far off is deskewed again
ROUGH_POINTS = 400  # points; cost: for a fit with a wide gate, and for the times of a sweep
ROUGH_SPACING = 2.0  # spacings; simulated: between them
ROUGH_ITERATIONS = 20  # cost
ROUGH_BLEND = 0.1  # weight; judgement
ROUGH_KERNEL_SCALE = 0.2  # of the gate; judgement
ROUGH_TOLERANCE = 0.01  # of the gate; cost
ROUGH_ERROR = 0.015  # of the gate; real: sets how far such a fit leans on the prediction
PROBES = 64  # points; cost: they stand for a scan when two poses are compared

# The quality of a fit.
ON_PLANE = 0.16  # voxels; judgement: a point this near its plane agrees
ON_PLANE_PER_RANGE = 0.004  # of the range; judgement: more, as a jolt bends a deskewed scan
FAR = 30.0  # voxels; judgement: from here on, a point counts no more for being farther
LOOSE_WEIGHT = 0.02  # real: what a match with no plane says about a direction
LOOSE_DILUTION = 0.5  # simulated: such matches dilute the few planes that spray has by chance
SOME_PLANES = 0.015  # of a motion; simulated: a ground alone resists 0.1, and spray 0.002
# Of right fits to real scans none was below the first share, 0.5% below the second and 4% below the
# third. Of wrong fits 10%, 2% and none were above.
QUALITY_SHARES = (0.48, 0.7, 0.88)  # of the usual quality; real: usable, trusted, convincing
LEAST_QUALITIES = (0.2, 0.3, 0.4)  # judgement: however poor the usual fit has become
FIRST_QUALITIES = (0.25, 0.33, 0.85)  # simulated: right fits to a single scan are poorer

# Trial moves along a direction that the planes leave free.
TRIAL = 1.5  # voxels; judgement: to either side
TRIAL_GATE = 0.6  # voxels; judgement: within it a point stays matched, or has not moved
FEWEST_LOST = 15  # points; judgement: a 2-D scan's far ends lose up to ten by chance
LEAST_LOSS = 0.02  # of the points; simulated: the ends of a tunnel lose under half as many
BASELINE = 0.7  # voxels; judgement: of travel, before the earlier scan is replaced
FEWEST_SCANS = 3  # scans; cost: until then

# Searching, and recovering from a loss.
JUMP_HANDICAP = 0.3  # of the quality; real: a jump must fit this much better
LEAD = 1.05  # judgement: the ratio of two qualities, for one to be better
SAME_POSE = 0.4  # voxels; judgement: two poses this near are one
SEARCH_TOLERANCE = 1e-3  # of the radius; cost: the map then refines the pose
TURNS_2D = (30, -30, 60, -60, 90, -90, 120, -120, 150, -150, 180)  # degrees; judgement
PATIENCE = 3  # scans; judgement: that fit a new map and not the old, before it takes over
REAL_MOVE = 5.0  # voxels; judgement: the old map is kept until the new one has shown this
LONGEST_COVER = 50  # scans; judgement: a sensor that sees only what is near may be covered
SEARCH_TIME = 0.45  # of the budget; judgement: early, so that a lost sensor can start a map
FIT_TIME = 0.7  # of the budget; judgement: adding the scan cannot be cut short

# Reading times.
SWEEP_SECONDS = (0.004, 0.6)  # judgement: a sweep or a part of one; this shows the times' unit
TURN_SECONDS = (0.02, 0.22)  # theory: spinning sensors turn at 5 to 50 Hz
OVERRUN = 1.2  # periods; judgement: a sweep may seem this long, as stamps jitter
SKIPPING = 1.8  # turns; judgement: so long a step means that scans were left out
SHORTEST_STEP = 0.2  # of the usual step; judgement: a shorter one is a jump of the clock
REMEMBERED_STEPS = 7  # steps; judgement: their median is the usual one
NEAR_STAMP = 1.0  # seconds; judgement: point times farther off are on another clock
WIDEST_STRIDE = 30  # judgement: whole timestamps farther apart are no frame numbers
FEWEST_TICKS = 10  # judgement: different times in a sweep, to deskew with
# Each pair is the largest share of stray times at one end, and the least gap before them.
STRAY_GAPS = ((0.3, 20.0), (0.05, 0.2))  # of the points, and of the others' span; judgement
STEADY_POINTS = 0.6  # of the points; judgement: a sensor spins if so many turn at one rate
STEADY_RATE = 0.25  # of that rate; judgement: to within this
NEARLY_WHOLE = 0.9  # of a turn; judgement: more counts as a whole one
