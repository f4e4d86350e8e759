"""The directions that a scan's planes hardly resist: are they free, and how far do they lean?"""

import numpy as np

from icpreg.geometry.twists import twisted
from icpreg.odometry import limits
from icpreg.odometry.earlier_scan import EarlierScan
from icpreg.odometry.fitter import Fitter, ScanFit


def settled(fitter: Fitter, attempt: ScanFit, earlier: EarlierScan) -> ScanFit:
    """The fit, with what the scene leaves free brought back towards the prediction."""
    information = attempt.support.information
    if information is None or not information.free.any():
        return attempt
    pinned = information.free
    pinned[pinned] = _are_pinned(fitter, attempt, information.twists[:, pinned], earlier)
    doubt = (
        limits.TRIAL_GATE / 3
    )  # the points would lose their matches at three standard deviations
    information = information._replace(
        doubts=np.where(pinned, doubt, information.doubts),
        variances=np.where(pinned, (doubt * fitter.preparer.voxel) ** 2, information.variances),
    )
    attempt = attempt._replace(support=attempt.support._replace(information=information))
    return fitter.held(attempt, information) if information.free.any() else attempt


def _are_pinned(
    fitter: Fitter, attempt: ScanFit, twists: np.ndarray, earlier: EarlierScan
) -> np.ndarray:
    """Whether a move either way along each twist loses matches, as it does among trees and poles.

    A scan's far rings would too, but only by matching the rings of a scan made from the same
    place. So points that have not moved in the sensor's frame are no witnesses.
    """
    source, voxel, pose = fitter.source, fitter.preparer.voxel, attempt.fit.pose
    witnesses = ~earlier.holds(source.rows(), limits.TRIAL_GATE * voxel, fitter.preparer.threads)
    match = fitter.maps.fine.matcher(
        source.points, limits.TRIAL_GATE * voxel, fitter.preparer.threads
    )

    def matched(twist: np.ndarray) -> int:
        slots = match(twisted(pose, limits.TRIAL * voxel * twist)).slots.ravel()[: len(source)]
        return int(np.count_nonzero(witnesses & (slots >= 0)))

    at_pose = matched(np.zeros(7))
    losses = np.array([at_pose - max(matched(twist), matched(-twist)) for twist in twists.T])
    return losses > np.maximum(limits.LEAST_LOSS * len(source), limits.FEWEST_LOST)
