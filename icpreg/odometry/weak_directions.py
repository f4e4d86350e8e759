"""The directions that a scan's planes hardly resist: are they really free?"""

import numpy as np

from icpreg.cloud.surface import Surface
from icpreg.cloud.thinning import voxel_thin
from icpreg.geometry.transforms import rigid
from icpreg.geometry.twists import twisted
from icpreg.odometry import limits
from icpreg.odometry.fitter import Fitter, ScanFit


def settled(fitter: Fitter, fit: ScanFit) -> ScanFit:
    """The fit, with what the scene leaves free brought back towards the prediction."""
    information = fit.support.information
    if information is None or not information.free.any():
        return fit
    pinned = information.free
    pinned[pinned] = _are_pinned(fitter, fit, information.twists[:, pinned])
    error = limits.TRIAL_GATE / limits.DEVIATIONS
    information = information._replace(
        doubts=np.where(pinned, error, information.doubts),
        variances=np.where(pinned, (error * fitter.preparer.voxel) ** 2, information.variances),
    )
    fit = fit._replace(support=fit.support._replace(information=information))
    return fitter.held(fit, information) if information.free.any() else fit


def _are_pinned(fitter: Fitter, fit: ScanFit, twists: np.ndarray) -> np.ndarray:
    """Whether a move either way along each twist loses matches, as it does among trees and poles.

    A scan's far rings would lose theirs too, although they only match the rings of the last scan.
    So points do not count where that scan has one at the same place in the sensor's frame.
    """
    source, voxel, threads = fitter.source, fitter.preparer.voxel, fitter.preparer.threads
    gate, last = limits.TRIAL_GATE * voxel, Surface(voxel_thin(fitter.maps.last.points, voxel))
    counted = last.matcher(source.points, gate, threads)(rigid()).slots < 0
    match = fitter.maps.fine.matcher(source.points, gate, threads)

    def matched(twist: np.ndarray) -> int:
        slots = match(twisted(fit.icp.pose, limits.TRIAL_MOVE * voxel * twist)).slots
        return int(np.count_nonzero(counted & (slots >= 0)))

    at_pose = matched(np.zeros(7))
    losses = np.array([at_pose - max(matched(twist), matched(-twist)) for twist in twists.T])
    return losses > max(limits.LEAST_LOSS * len(source), limits.FEWEST_LOST)
