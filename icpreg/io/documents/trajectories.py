"""Pose files in the KITTI and TUM formats or with named columns, and lists of times."""

import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from icpreg.errors import FileError
from icpreg.evaluation.trajectory import Trajectory
from icpreg.geometry.rotations import from_quaternion
from icpreg.geometry.twists import rotation_vector
from icpreg.io.documents.pose_columns import clock_columns, in_seconds, pose_columns
from icpreg.io.files import FilePath, naming
from icpreg.io.progress import activity
from icpreg.io.text.reading import read_text
from icpreg.io.text.tables import Table, parse_table

# What an odometry run calls its files. The list of frames says which scan each pose belongs to.
KITTI_POSES, TUM_POSES, FRAME_LIST = "poses_kitti.txt", "poses_tum.txt", "frames.csv"

_NOT_UNIT = "has no unit quaternion; TUM's order is timestamp tx ty tz qx qy qz qw"
# The list has a line for each frame, which starts with its number whatever its message holds.
_FRAME_NUMBER = re.compile(r'^"?([0-9]{1,17})"?[,;\t]', re.MULTILINE)
_HUGE = 1e30  # from here on a value stands for infinity, as the largest float32 does
ROUNDING = 0.02  # how far from unit length a rotation's rows may be: two printed digits


def read_trajectory(path: FilePath) -> Trajectory:
    """Read poses. The number of values on a line tells the format.

    8: TUM, `timestamp tx ty tz qx qy qz qw`. 12 or 16: KITTI, the rows of a 3x4 or 4x4 matrix.
    13 or 17: the same after a frame number, or after a time if it has fractions.

    A header that names a position and a quaternion overrides all that, as in EuRoC's files and
    CSV exports of ROS topics. It gives the quaternion's order and the unit of time.
    """
    table = _read(path, "poses")
    width = table.values.shape[1]
    with naming(path):
        columns = pose_columns(table, path)
    if columns is not None:
        rows = _finite(path, table, columns.position + columns.quaternion)
        _refuse(path, table, abs(np.linalg.norm(rows[:, 3:], axis=1) - 1) > ROUNDING, _NOT_UNIT)
        poses = np.dstack([from_quaternion(rows[:, 3:]), rows[:, :3]])
        times = _seconds(path, table, columns.clock) if columns.clock else None
        return Trajectory(poses, times, _listed_frames(Path(path), len(poses)))
    if width not in (12, 13, 16, 17):
        raise FileError(
            path, f"line {table.line(0)} has {width} values; a pose has 12 (KITTI) or 8 (TUM)"
        )
    rows = _finite(path, table, range(width))
    stamps = rows[:, 0] if width % 2 else None
    matrices = rows[:, width % 2 :].reshape(len(rows), -1, 4)
    _refuse(path, table, ~are_rigid(matrices), "is not a rigid transform, row by row")
    if stamps is None:
        return Trajectory(matrices, frames=_listed_frames(Path(path), len(matrices)))
    if (stamps % 1 == 0).all() and 0 <= stamps.min() <= stamps.max() < 1e8:
        return Trajectory(matrices, frames=stamps)
    return Trajectory(matrices, _seconds(path, table, [0]))


def read_times(path: FilePath) -> np.ndarray:
    """Increasing times, one on each line."""
    table = _read(path, "times")
    clock = clock_columns(table)
    if not clock and table.values.shape[1] > 1:
        count = table.values.shape[1]
        raise FileError(path, f"line {table.line(0)} has {count} values where one time belongs")
    times = _seconds(path, table, clock or [0])
    steps = np.diff(times, prepend=-np.inf)
    # A count above the times looks like one of them, but for the jump that follows it.
    counted = len(times) > 2 and times[0] == len(times) - 1 and not 0 < steps[1] < 100 * steps[2]
    steps[1 : 1 + counted] = np.inf
    _refuse(path, table, steps <= 0, "is not later than the time before")
    return times[int(counted) :]


def kitti_line(pose: np.ndarray) -> str:
    return number_line(pose[:3].ravel())


def tum_line(timestamp: float, pose: np.ndarray) -> str:
    # Not through SciPy, whose import takes as long as fifty scans.
    turn = rotation_vector(pose[:3, :3])
    angle = math.hypot(*turn)
    vector = turn * (math.sin(angle / 2) / (angle or 1.0))
    return number_line((timestamp, *pose[:3, 3], *vector, math.cos(angle / 2)))


def number_line(values: Iterable[float]) -> str:
    """Numbers that read back exactly."""
    return " ".join(repr(float(value)) for value in values) + "\n"


def _read(path: FilePath, what: str) -> Table:
    with naming(path), activity(f"Reading {path}"):
        table = parse_table(read_text(path).encode())
    if not table.values.size:
        raise FileError(path, f"holds no {what}")
    return table


def _finite(path: FilePath, table: Table, columns: Sequence[int]) -> np.ndarray:
    """The numbers in some columns. The others may hold anything."""
    with naming(path):
        table.require_numbers(columns)
    values = table.values[:, columns]
    _refuse(path, table, ~(np.abs(values) < _HUGE).all(axis=1), "holds NaN or an infinite value")
    return values


def _refuse(path: FilePath, table: Table, bad_rows: np.ndarray, cause: str) -> None:
    if bad_rows.any():
        raise FileError(path, f"line {table.line(int(bad_rows.argmax()))} {cause}")


def _seconds(path: FilePath, table: Table, clock: list[int]) -> np.ndarray:
    _finite(path, table, clock)
    return in_seconds(table, clock)


def are_rigid(matrices: np.ndarray) -> np.ndarray:
    rotations = matrices[:, :3, :3]
    skew = np.abs(rotations @ rotations.swapaxes(1, 2) - np.eye(3)).max(axis=(1, 2))
    last_row = np.abs(matrices[:, 3:] - (0, 0, 0, 1)).max(axis=(1, 2), initial=0)
    return (skew < ROUNDING) & (last_row < ROUNDING) & (np.linalg.det(rotations) > 0)


def _listed_frames(path: Path, count: int) -> np.ndarray | None:
    """The frame numbers of an odometry run's poses, from the list beside them."""
    listing = path.with_name(FRAME_LIST)
    if path.name not in (KITTI_POSES, TUM_POSES) or not listing.is_file():
        return None
    frames = [int(number) for number in _FRAME_NUMBER.findall(read_text(listing))]
    if len(frames) != count:
        raise FileError(listing, f"lists {len(frames)} frames for the {count} poses beside it")
    return np.array(frames)
