"""Sets of generated scans with exact truth."""

from functools import cache

import numpy as np
from scipy.spatial.transform import Rotation

from icpreg.geometry.transforms import apply, invert, rigid
from icpreg.simulation.figure import figure_sampler


@cache
def figure_scans(count=6, seed=0, width=75):
    """Sectors of a 15 cm figure, `width` degrees to either side, each in a frame of its own."""
    rng, sample, scans, poses = np.random.default_rng(seed), figure_sampler(seed), [], []
    centre = sample(5000, rng).mean(axis=0)
    for angle in np.linspace(0, 2 * np.pi, count, endpoint=False):
        points = sample(12_000, rng) - centre
        bearing = np.angle((points[:, 0] + 1j * points[:, 1]) * np.exp(-1j * angle))
        points = points[np.abs(bearing) < np.radians(width)]
        poses.append(rigid(Rotation.random(random_state=rng).as_matrix(), rng.normal(0, 0.3, 3)))
        scans.append(apply(invert(poses[-1]), points + rng.normal(0, 1e-4, points.shape)))
    return scans, np.array(poses)


def largest_error(poses, truth, scans):
    """The largest RMS distance of a scan from where it belongs in the first scan's frame."""
    expected = invert(truth[0]) @ truth
    return max(
        np.sqrt(np.square(apply(pose - right, scan)).sum(axis=1).mean())
        for pose, right, scan in zip(poses, expected, scans, strict=True)
    )
