"""How far each step of the odometry may be wrong, and sharing out a correction by that."""

import numpy as np

from icpreg.geometry import rotations
from icpreg.geometry.transforms import invert
from icpreg.graph.links import Link, moved
from icpreg.mapping import limits
from icpreg.mapping.loops.submaps import Submap
from icpreg.trust.status import Status


def doubt_of(travel: float, status: Status) -> float:
    """How far a step may have moved the points from where they belong.

    Drift is mostly systematic, so from one submap to the next the doubts add up, not their squares.
    """
    return travel * (limits.DRIFT if status is Status.OK else limits.SLIP)


def odometry_link(number: int, submap: Submap, before: Submap) -> Link:
    """From a submap to the one before it."""
    shift = submap.doubt - before.doubt + limits.LEAST_DOUBT * submap.voxel
    turn = min(2 * shift / (submap.radius + before.radius), limits.MOST_TURN)
    pose = invert(before.pose) @ submap.pose
    covariance = np.diag(np.repeat([shift, turn], 3) ** 2)
    return Link(number, number - 1, pose, covariance, pose[:3, 3] / 2, trusted=True)


def corrected(
    poses: np.ndarray, along: np.ndarray, anchors: np.ndarray, placed: np.ndarray
) -> np.ndarray:
    """Every scan's pose, where the scans numbered `anchors` have moved to the poses `placed`.

    `along` is the doubt summed up to each scan. A scan between two anchors blends their corrections
    by the doubt on either side of it.
    """
    corrections = placed @ invert(poses[anchors])
    after = np.minimum(np.searchsorted(anchors, np.arange(len(poses))), len(anchors) - 1)
    before = np.maximum(after - 1, 0)
    start, end = along[anchors[before]], along[anchors[after]]
    share = np.clip((along - start) / np.maximum(end - start, 1e-300), 0, 1)[:, None]
    first, second = corrections[before], corrections[after]
    turns = rotations.log(second[:, :3, :3] @ first[:, :3, :3].swapaxes(1, 2))
    blended, places = poses.copy(), poses[:, :3, 3]
    blended[:, :3, :3] = rotations.exp(share * turns) @ first[:, :3, :3] @ poses[:, :3, :3]
    blended[:, :3, 3] = (1 - share) * moved(first, places) + share * moved(second, places)
    blended[: anchors[0] + 1] = poses[: anchors[0] + 1]  # the world's frame, without rounding
    return blended
