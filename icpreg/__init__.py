"""Point-cloud registration and LiDAR odometry.

A transform is a 4x4 float64 array named for what it does: `p_target = T_target_source @ p_source`.
The public interface is the names in `__all__` and the modules that docs/call-from-python.md lists.
"""

import logging
from importlib import import_module
from typing import TYPE_CHECKING, Any

from icpreg.errors import FileError, IcpregError, InputError, MissingExtraError
from icpreg.version import __version__ as __version__

if TYPE_CHECKING:
    from icpreg.cloud.point_cloud import PointCloud
    from icpreg.evaluation.deviations import distances
    from icpreg.evaluation.scores import evaluate_trajectory
    from icpreg.evaluation.trajectory import Trajectory
    from icpreg.io.documents.trajectories import read_trajectory
    from icpreg.io.documents.transform_files import read_transform, write_transform
    from icpreg.io.formats.clouds import read_cloud, write_cloud
    from icpreg.io.formats.ros import from_pointcloud2
    from icpreg.mapping.alignment import Alignment, ScanLink
    from icpreg.mapping.loops.slam import Loop, Slam
    from icpreg.mapping.many import register_many
    from icpreg.odometry.odometry import Odometry, OdometryStep
    from icpreg.odometry.warm_up import warm_up
    from icpreg.registration.automatic import register
    from icpreg.registration.plain import icp
    from icpreg.registration.prepared import PreparedTarget
    from icpreg.registration.result import Iteration, Registration
    from icpreg.runs.odometry.data_set import run_odometry
    from icpreg.simulation.drive import simulate_drive
    from icpreg.simulation.pairs import simulate_pair
    from icpreg.solvers.batch import fit_rotations
    from icpreg.solvers.interleaved import Interleaved
    from icpreg.solvers.rigid import fit_rigid, fit_similarity
    from icpreg.solvers.wahba import AttitudeTracker, fit_directions
    from icpreg.trust.status import FreeDirection, Status, Trust


# Imported on first use, so that `icpreg --help` does not wait for NumPy and Numba.
_HOMES = {
    "Alignment": "mapping.alignment",
    "AttitudeTracker": "solvers.wahba",
    "FreeDirection": "trust.status",
    "Interleaved": "solvers.interleaved",
    "Iteration": "registration.result",
    "Loop": "mapping.loops.slam",
    "Odometry": "odometry.odometry",
    "OdometryStep": "odometry.odometry",
    "PointCloud": "cloud.point_cloud",
    "PreparedTarget": "registration.prepared",
    "Registration": "registration.result",
    "ScanLink": "mapping.alignment",
    "Slam": "mapping.loops.slam",
    "Status": "trust.status",
    "Trajectory": "evaluation.trajectory",
    "Trust": "trust.status",
    "distances": "evaluation.deviations",
    "evaluate_trajectory": "evaluation.scores",
    "fit_directions": "solvers.wahba",
    "fit_rigid": "solvers.rigid",
    "fit_rotations": "solvers.batch",
    "fit_similarity": "solvers.rigid",
    "from_pointcloud2": "io.formats.ros",
    "icp": "registration.plain",
    "read_cloud": "io.formats.clouds",
    "read_trajectory": "io.documents.trajectories",
    "read_transform": "io.documents.transform_files",
    "register": "registration.automatic",
    "register_many": "mapping.many",
    "run_odometry": "runs.odometry.data_set",
    "simulate_drive": "simulation.drive",
    "simulate_pair": "simulation.pairs",
    "warm_up": "odometry.warm_up",
    "write_cloud": "io.formats.clouds",
    "write_transform": "io.documents.transform_files",
}

__all__ = [
    "Alignment",
    "AttitudeTracker",
    "FileError",
    "FreeDirection",
    "IcpregError",
    "InputError",
    "Interleaved",
    "Iteration",
    "Loop",
    "MissingExtraError",
    "Odometry",
    "OdometryStep",
    "PointCloud",
    "PreparedTarget",
    "Registration",
    "ScanLink",
    "Slam",
    "Status",
    "Trajectory",
    "Trust",
    "distances",
    "evaluate_trajectory",
    "fit_directions",
    "fit_rigid",
    "fit_rotations",
    "fit_similarity",
    "from_pointcloud2",
    "icp",
    "read_cloud",
    "read_trajectory",
    "read_transform",
    "register",
    "register_many",
    "run_odometry",
    "simulate_drive",
    "simulate_pair",
    "warm_up",
    "write_cloud",
    "write_transform",
]

logging.getLogger(__name__).addHandler(logging.NullHandler())


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
