"""Compiling, or loading, all compiled code before a control loop needs it."""

import numpy as np

from icpreg.geometry.transforms import rigid
from icpreg.geometry.twists import twist_between
from icpreg.odometry import limits
from icpreg.odometry.odometry import Odometry
from icpreg.registration.automatic import register
from icpreg.registration.plain import icp
from icpreg.solvers.registry import DEFAULT_SOLVER
from icpreg.solvers.rigid import fit_rigid


def warm_up(*, solver: str = DEFAULT_SOLVER) -> None:
    """Ready all that `register`, `icp`, `fit_rigid` and `Odometry` need with one solver.

    Call it once at start-up. It takes a fraction of a second when the code is cached.
    """
    hills = rolling_hills()
    register(hills, hills, init="global", solver=solver)
    icp(hills, hills, max_distance=1, init=rigid(None, 0.1), solver=solver)
    fit_rigid(hills, hills, solver=solver)
    twist_between(rigid(), rigid())  # only a scene with a free direction needs it
    Odometry.from_state(_short_run(hills, solver).state())


def rolling_hills() -> np.ndarray:
    """A small cloud that fixes every direction."""
    x, y = np.random.default_rng(0).uniform(-4, 4, (2, 3000))
    return np.column_stack([x, y, np.sin(x * y / 3 + x) + np.cos(2 * y)])


def _short_run(scan: np.ndarray, solver: str) -> Odometry:
    odometry = Odometry(solver=solver)
    for _ in range(limits.UPKEEP_EVERY):
        odometry.update(scan, scan[:, 0])
    return odometry
