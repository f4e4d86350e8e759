"""The loop's fixed point, against SciPy's minimum of the same cost over the same matches."""

import numpy as np
import pytest
from scenes import moved, pose, shape
from scipy.optimize import least_squares
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from icpreg.cloud.surface import Surface
from icpreg.fitting.loop import IcpSettings, Monitor, run_icp
from icpreg.fitting.step import Prior
from icpreg.search.blocks import to_rows


def cluttered_floor(seed):
    bush = np.random.default_rng(seed).normal(0, 0.4, (300, 3)) + np.array((2, 1, 1))
    return np.vstack([shape("plane", seed, count=2000), bush])


@pytest.mark.parametrize(
    ("metric", "blend", "stiffness"),
    [("plane", 0.05, 0.0), ("plane", 0.05, 0.02), ("point", 0.0, 0.5)],
)
def test_the_fit_minimises_the_blended_cost_and_the_prior(metric, blend, stiffness):
    source, target = Surface(cluttered_floor(0)), Surface(cluttered_floor(1))
    predicted = pose((0, 0, 0.002), (0.1, -0.05, 0.02))
    prior = Prior(predicted, stiffness * np.eye(7)) if stiffness else None
    settings = IcpSettings(9.0, 1e-7, 300, "svd", metric, "none", 1.0, 1, blend=blend, prior=prior)
    found = run_icp(source, target, np.eye(4), settings, Monitor()).pose

    points, planes = source.rows(), target.shape(1)
    rows = KDTree(target.rows()).query(moved(found, points))[1]
    normals, share = to_rows(planes.normals, len(target))[rows], planes.flatness.ravel()[rows] ** 2
    as_plane, as_point = (share, blend * (1 - share) ** 2) if blend else (0 * share, 1 + 0 * share)

    def residuals(x):
        gaps = (moved(pose(x[:3], x[3:]), points) - target.rows()[rows]) / np.sqrt(len(points))
        turn = (Rotation.from_matrix(predicted[:3, :3]) * Rotation.from_rotvec(-x[:3])).as_rotvec()
        off = np.sqrt(stiffness) * np.r_[turn, predicted[:3, 3] - x[3:]]
        along = np.sqrt(as_plane) * (gaps * normals).sum(axis=1)
        return np.r_[along, (np.sqrt(as_point)[:, None] * gaps).ravel(), off]

    best = least_squares(residuals, np.zeros(6), xtol=1e-14, ftol=1e-14, gtol=1e-14).x
    np.testing.assert_allclose(found, pose(best[:3], best[3:]), atol=2e-5)
