"""Every number that decides a result of `register` or `icp`, apart from those of the verdict.

Each has its unit, what set it and what it means. docs/change-the-code.md explains the words.
"""

import math
from typing import NamedTuple


class Stage(NamedTuple):
    """One short run of ICP. Lengths are in voxels."""

    metric: str
    gate: float
    kernel_scale: float
    iterations: int
    on_sketch: bool = True


class Round(NamedTuple):
    matches: int  # asked for by the smaller cloud
    thorough: bool  # whether the larger cloud asks for as many, or a map answers region by region
    proposed: int  # poses that get a first look
    refined: int  # poses that ICP then refines


# Samples. Each is enough for its purpose, and more would only cost time.
FEW_PROBES = 256  # points; real: for a first look at a pose, or to compare two
PROBES = 800  # points; cost: for a share or a median
SKETCH_POINTS = 1200  # points; cost: to refine a candidate on
JUDGED_POINTS = 1500  # points; cost: to judge `icp` on, and to refine with a texture
CLOSE_PROBES = 2400  # points; cost: for a close look, and to fit to a mesh as the kernel narrows
TIE_PROBES = 32_000  # points; cost: to part poses that differ only in a small feature
MANY_POINTS = 100_000  # points; cost: the most fitted to a mesh, and the fewest taken of one
LARGE_CLOUD = 300_000  # points; cost: worth a thread to thin, and the most that `icp` judges
SAMPLED_BLOCKS = 128  # blocks; cost: for the spread of the residuals
FREED_BLOCKS = 400  # blocks; cost: to fit with a scale, or with the motions that are locked
MOST_BLOCKS = 2048  # blocks; cost: to refit on what stood still
FEW_BLOCKS = 12  # blocks; cost: for the noise and the distance that `icp` reports
POINTS_PER_SECOND = 1e6  # cost: of a time budget, as thinning cannot be cut short

# Thinning.
COARSE_POINTS = 5000  # points; judgement: they show a figurine's shape, or a street's
HANDFUL = 200  # points; judgement: so few are not thinned, and have no surfaces
OUTLINE_POINTS = 500  # points; judgement: the coarse points of a 2-D cloud
OUTLINE_SHARE = 0.35  # of its points; judgement: but no more than this
FINE_PER_COARSE = 3  # judgement: the coarse voxel over the fine one
SAMPLES_IN_VOXEL = 2.0  # points; judgement: spread over a mesh
MOST_SAMPLES = 2_000_000  # points; cost: of a mesh
POINTS_PER_COARSE = 16  # judgement: of a prepared map, of which a scan sees only a part
MOST_COARSE_POINTS = 200_000  # points; cost: of a prepared map
UNIT_RATIOS = (200, 5000)  # judgement: sizes and spacings this far apart mean other units

# Noise. A thickness is the share of a neighbourhood's variance along its normal.
NOISY = 0.015  # thickness; judgement: clean scans are below 0.01
SCATTERED = 0.1  # thickness; simulated: such points show no surfaces
FINE_NOISE = 0.03  # voxels; simulated: more noise hides the fine points' normals
SMOOTHED_VOXEL = 0.55  # voxels; simulated: what such clouds are finished at
COARSE_NOISE = 0.2  # voxels; judgement: more noise hides the coarse points' normals
RETRY_VOXELS = (1.0, 1.8, 3.2)  # of the first voxel; judgement: what such clouds are tried at

# Refining a candidate. The wide stages hold the scale, since shrinking to a point fits best.
WIDE = (Stage("point", 30, 15, 8), Stage("plane", 10, 3, 6))  # real: from a start that is far off
NEAR = (Stage("gicp", 3.5, 1.0, 4), Stage("gicp", 1.5, 0.4, 8))  # judgement: from a near one
MATCHED = (Stage("gicp", 5.0, 1.5, 3), *NEAR)  # real: from the pose of a few matches
PATIENT = (Stage("gicp", 1.5, 0.4, 30, on_sketch=False),)  # real: to convergence
CLOSE = Stage("gicp", 1.0, 0.4, 5)  # real: on the fine points, until its kernel narrows
SAME_POSE = 3.0  # voxels; judgement: two poses this near are one
SHORT_TURN = math.radians(20)  # judgement: ICP finds its way from a start turned by less
NEAR_START = 2.0  # voxels; real: the start's bonus is whole here, and gone at thrice this
STAGE_TOLERANCE = 0.04  # of the kernel's scale; cost: a stage ends at so small a step
SIGHT_MARGIN = 0.9  # voxels; real: a point this far before a surface was seen through
ROUGH_MARGIN = 1.5  # voxels; real: the error of a pose that is not yet refined
MATCH_ERROR = 2.0  # voxels; judgement: a match that a pose brings this near votes for it
TIED_SCORES = 1.5  # log odds; judgement: the coarse points cannot part poses this close

# The close look.
WORTH_A_LOOK = -1.0  # log odds; cost: a close look only lowers a score
SPREADS_BEYOND = 6.0  # of the residuals; real: a beam that ends so far beyond a patch has passed it
BEAM_MARGINS = (0.2, 1.0)  # voxels; real: the least and the most that this comes to

# The search by descriptors.
GLANCE = Round(256, False, 2, 0)  # cost: only to see whether a pair is worth a search
QUICK = Round(1024, False, 40, 6)  # cost: the first round
THOROUGH = Round(3072, True, 120, 16)  # real: the last
WALL_POSES = 150  # cost: at which walls meet, that get a first look
BEYOND_ANY_BAY = 16.0  # log odds; simulated: a wrong storey on a bare model scores less
WALL_MARGIN = 0.5  # voxels; real: the precision of those poses
PROMISING_VOTES = 40  # votes; real: unrelated streets get up to 35 at a glance
TOLERATED = 0.03  # seen through; real: at a right pose that is not yet refined
HOPELESS = 0.12  # of the best promise; real: a proposal with less is not refined
SETTLED_LEAD = 4.0  # log odds; real: with this lead the search ends
CONTENDER = 2.5  # log odds; real: a candidate this near the best is refined further
SHALLOW = 0.008  # share of a motion; real: one resisted less has false minima
VALLEY_STEP = 4.0  # voxels; judgement: how far apart those lie
MAP_RATIO = 4  # of the sizes; judgement: a cloud so much the larger is a map
MOST_REGIONS = 8  # cost: in which a map is searched

# Symmetries.
MIRROR_RELIEF = 0.1  # of a cloud; real: a mirror image must share more than a box on a floor does
MOST_TURNS = 36  # cost: the copies of a symmetry about one axis
SELF_LIKENESS = 0.4  # correlation; judgement: of a shape with itself, after such a turn
WORTH_REFINING = 0.8  # of the best pose's overlap; cost: a copy with less is dropped

# Thin parts.
THICKEST = 8.0  # voxels; judgement: the search tells the sides of a thicker part apart
OPPOSITE = -0.8  # cosine; judgement: between the normals of two skins
LEAST_SKIN = 0.25  # of the points; simulated: in either skin, and over both
SKINS_APART = 5.0  # of a skin's own spread; judgement: the least gap between the two
FAR_OFF = 15.0  # of the noise; real: a scan's warp stays below this

# Textures.
TEXTURE_GATE = 2.5  # voxels; simulated: for matches, and within which two poses are one
TEXTURE_STEPS = 20  # iterations; cost: for one candidate
MOST_SPOTS = 8  # cost: the proposals that are refined
UNPROMISING_SPOT = 0.45  # of the best promise; simulated: one with less is not
MOST_SYMMETRIC = 4  # theory: the poses of a figure with two mirror lines
FLAT_SCAN = 0.9  # of the normals; simulated: along one axis, in a scan with an upper side
RESOLVED = 0.88  # of the gradients; simulated: clear ones; sharp edges leave fewer

# Finishing.
GATE = 1.5  # voxels; judgement: for matches
WIDEST_KERNEL = 0.4  # voxels; judgement: its scale at first
NARROWEST_KERNEL = 1e-3  # voxels; judgement: the least noise that is assumed
KERNEL_PER_NOISE = 3.5  # theory: keeps nine tenths of least squares' efficiency
MOST_NARROWINGS = 4  # cost: of the kernel
WORTH_NARROWING = 0.75  # of the kernel's scale; cost: it narrows only to less than this
TOLERANCE = 2e-3  # voxels; cost: the last fit ends at so small a step
ROUGH_TOLERANCE = 2e-2  # voxels; cost: the same for a fit that another will follow
LEAST_WARP = 0.01  # voxels; real: far from its scanner, the most precise scan is off by this
LINK_STEPS = 3  # iterations; cost: for a link of a pose graph, in each pass
SETTLED = 1e-4  # of the radius; judgement: with tolerance 0, such a step has converged
NEAR_ENOUGH = 0.01  # of the radius; judgement: the surfaces may still pull this far
# Matches share target points and normals, so their errors are not independent.
COVARIANCE_INFLATION = 1.5  # simulated: by benchmarks/covariance.py

# Landmarks.
ROUNDING = 1e-6  # of the spread; judgement: a smaller residual is no error
BLUNDER = 4.0  # of the others' RMS; judgement: at least; GNSS heights stay below it
FALSE_ALARM = 0.005  # chance; judgement: of blaming a sound set of a few pairs
MOST_CHOICES = 100  # subsets; cost: that are tried, and that share that chance
SCORED_PAIRS = 2000  # pairs; cost: on which subsets are compared
FEW_PAIRS = 20  # pairs; judgement: among more, none can pass its error off as another's
CLEAR_CHOICE = math.log(30)  # log odds; judgement: of the blunders against any others
CLEAR_ODDS = 1000.0  # odds; judgement: for a mirror image or another scale
WORST_FIT = 0.05  # of the spread; judgement: a larger RMS is no error of measuring
NOISES_WIDE = 10.0  # standard errors; judgement: a narrower set is a line
THINNEST = 1e-3  # of the length; judgement: and so is this, whatever its residuals
SCALE_ERROR = 0.005  # judgement: ten times what a map projection gives
UPRIGHT = math.cos(math.radians(5))  # judgement: a fit that keeps z up
TILTED = math.cos(math.radians(15))  # judgement: and one that does not
