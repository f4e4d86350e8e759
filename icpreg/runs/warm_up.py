"""Compiling everything, for an image or a cluster.

To add a compiled function, call it from an exercise here, and run `make signatures`.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.spatial import Delaunay

from icpreg.cloud.point_cloud import PointCloud
from icpreg.errors import IcpregError
from icpreg.evaluation.deviations import distances
from icpreg.io.formats.pcd.lzf import decompress
from icpreg.io.recordings.kitti_scans import corrected
from icpreg.io.text.decimals import parse_decimals
from icpreg.io.text.shortest import spell_rows
from icpreg.jit import signatures
from icpreg.jit.ahead import compile_listed
from icpreg.jit.cache import is_working
from icpreg.jit.cache_folders import writable_folder
from icpreg.jit.pool import load_watcher
from icpreg.mapping.many import register_many
from icpreg.odometry.maps.trails import Sightings
from icpreg.odometry.warm_up import rolling_hills, warm_up
from icpreg.registration.automatic import register
from icpreg.simulation.drive import simulate_drive
from icpreg.simulation.pairs import simulate_pair
from icpreg.solvers.batch import fit_rotations
from icpreg.solvers.registry import SOLVER_NAMES
from icpreg.solvers.rigid import fit_rigid


def _pair() -> None:
    load_watcher()  # also on a machine with one core
    register(rolling_hills(), rolling_hills(), init="global")


def _solvers() -> None:
    for solver in SOLVER_NAMES:
        fit_rigid(np.eye(3), np.eye(3), solver=solver)
        for dtype in (np.float32, np.float64):
            fit_rotations(np.eye(3, dtype=dtype)[None], solver=solver)


def _maps() -> None:
    hills = rolling_hills()
    Sightings(hills).add(hills, np.eye(4))
    register_many([hills, hills[::2]])


def _models() -> None:
    hills = rolling_hills()
    mesh = PointCloud(hills, {"intensity": hills[:, 2]}, faces=Delaunay(hills[:, :2]).simplices)
    register(PointCloud(hills[1:], {"intensity": hills[1:, 2]}), mesh, texture="intensity")
    distances(hills, mesh)
    corners, faces = np.eye(4, 3), np.array([[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]])
    distances(hills, PointCloud(np.r_[corners, corners + 2], faces=np.r_[faces, faces + 4]))


def _files() -> None:
    parse_decimals(spell_rows([np.ones(2)], " "), 1)
    decompress(b"\0a", 1)
    corrected(np.ones((2, 4), np.float32))
    corrected(np.ones((2, 3)))


def _simulation() -> None:
    simulate_drive(frames=1, rings=4, columns=64).scan(0)
    simulate_pair(points=500)


# A first run compiles ahead for the usual exercises, as far as it has imported their code.
USUAL: tuple[Callable[[], None], ...] = (_pair, warm_up)
OTHERS: tuple[Callable[[], None], ...] = (_solvers, _maps, _models, _files, _simulation)


def compile_everything() -> Path:
    """Fill the cache, and return its folder."""
    folder = writable_folder()
    if folder is None:
        raise IcpregError(
            "no folder can hold compiled code; set ICPREG_CACHE_DIR to a writable one"
        )
    compile_listed()
    for exercise in (*USUAL, *OTHERS):
        exercise()
    if not is_working():
        raise IcpregError("compiled code cannot be kept with this version of Numba")
    return folder.path


def signature_list() -> str:
    """The text of signatures.txt, in a new process with a full cache: compiling adds callees."""
    found: dict[str, signatures.Signature] = {}
    for exercise in (*USUAL, *OTHERS):
        exercise()
        for signature in signatures.in_use(exercise in USUAL):
            found.setdefault(str(signature[1:]), signature)
    return "".join(signature.line() for signature in found.values())


if __name__ == "__main__":
    signatures.LIST.write_text(signature_list(), "utf-8")
