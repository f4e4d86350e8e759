"""A close look at a pose: on the fine points, with the noise that the scans really have.

The coarse points cannot tell one bay of a building from the next. The fine ones show whether flat
patches meet to within their noise, and whether a scanner's beams passed through the other's things.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from icpreg.fitting.loop import Monitor, run_icp
from icpreg.registration import limits
from icpreg.registration.finish import kernel_for
from icpreg.registration.pair import Pair
from icpreg.trust.residuals import spread_of


class CloseLook(NamedTuple):
    pose: np.ndarray  # as the fine points have it
    spread: float  # of the gaps between flat patches
    looseness: float  # that spread, over what the noise alone would leave
    seen_through: float  # pierced points, for each that lies on a surface


def look_closely(pair: Pair, pose: np.ndarray) -> CloseLook:
    source, target = pair.source.fine(), pair.target.fine()
    settings, noise = pair.settings(limits.CLOSE), pair.fine_noise()
    residuals = pair.residuals((source, target), pose, settings.gate, limits.SAMPLED_BLOCKS)
    if len(residuals.slots) > limits.HANDFUL:
        overlap, unobserved = source.subset(residuals.slots), Monitor(pair.problem.monitor.deadline)
        for _ in range(limits.MOST_NARROWINGS):
            pose = run_icp(overlap, target, pose, settings, unobserved).pose
            residuals = pair.residuals(
                (overlap, target), pose, settings.gate, limits.SAMPLED_BLOCKS
            )
            scale = kernel_for(pair, residuals.flat_gaps, noise)
            if scale > limits.WORTH_NARROWING * settings.kernel_scale:
                break
            tolerance = limits.STAGE_TOLERANCE * scale
            settings = replace(settings, kernel_scale=scale, tolerance=tolerance)
    spread = max(spread_of(residuals.flat_gaps), noise)
    seen_through = pair.pierced(pose[None], limits.CLOSE_PROBES, beam_margin(pair, spread))[1, 0]
    return CloseLook(pose, spread, spread / noise, float(seen_through))


def beam_margin(pair: Pair, spread: float) -> float:
    """How far off a surface a point is clearly off it. Warped or fused scans need more."""
    least, most = (each * pair.voxel for each in limits.BEAM_MARGINS)
    return min(max(limits.SPREADS_BEYOND * spread, least), most)
