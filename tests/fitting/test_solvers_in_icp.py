"""The solvers inside the ICP loop, on the thinnest ordinary scene."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import icpreg
from icpreg.geometry.transforms import apply, invert, rigid
from icpreg.solvers.registry import SOLVER_NAMES


@pytest.mark.parametrize("solver", SOLVER_NAMES)
def test_a_long_corridor_is_solved_without_svd(solver):
    heading = Rotation.from_euler("zy", (0.8, 0.3))
    corridor = heading.apply(np.random.default_rng(0).uniform(-1, 1, (1500, 3)) * (150, 1, 1.5))
    truth = rigid(Rotation.from_rotvec(heading.apply((0.05, 0, 0.001))).as_matrix(), (0.05, 0, 0))
    result = icpreg.icp(apply(invert(truth), corridor), corridor, max_distance=1, solver=solver)
    assert result.svd_fallbacks == 0
    assert result.solver_steps >= result.iterations
    assert np.abs(result.T_target_source - truth).max() < 1e-3
