"""Point-cloud registration and LiDAR odometry.

A transform is a 4x4 float64 array named for what it does: `p_target = T_target_source @ p_source`.
The public interface is the names in `__all__` here and in the modules that docs/library.md lists.
"""

import logging
from importlib import import_module
from typing import TYPE_CHECKING, Any

from icpreg.errors import FileError, IcpregError, InputError, MissingExtraError

if TYPE_CHECKING:
    from icpreg.cloud.point_cloud import PointCloud

__version__ = "0.1.0"

# Imported on first use, so that `icpreg --help` does not wait for NumPy and Numba.
_HOMES = {
    "PointCloud": "cloud.point_cloud",
    "icp": "registration.plain",
    "register": "registration.automatic",
    "PreparedTarget": "registration.prepared",
    "Odometry": "odometry.odometry",
    "fit_rigid": "solvers.rigid",
    "fit_rotations": "solvers.batch",
    "read_cloud": "io.clouds",
    "write_cloud": "io.clouds",
}

__all__ = [
    "FileError",
    "IcpregError",
    "InputError",
    "MissingExtraError",
    "PointCloud",
]

logging.getLogger(__name__).addHandler(logging.NullHandler())


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
