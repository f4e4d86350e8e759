"""A sequence of scans on disk, in the one form that odometry runs need."""

import hashlib
import zlib
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from icpreg.cloud.arrays import as_points, withheld_rows
from icpreg.cloud.point_cloud import PointCloud
from icpreg.errors import FileError
from icpreg.evaluation.trajectory import Trajectory
from icpreg.io.formats.point_times import point_times

NO_POINTS = np.empty((0, 3))
_SAMPLED_BYTES = 4096  # of a file, to tell it from another of the same name and size


class Scan(NamedTuple):
    """One frame. If its points are missing or too few, `fault` is a status and `cause` says why.

    `timestamp` is in seconds, or NaN if it is lost with the scan; an integer is a frame number.
    """

    frame: int
    timestamp: float
    points: np.ndarray = NO_POINTS
    times: np.ndarray | None = None
    fault: str = ""
    cause: str = ""
    remedy: str = ""
    checksum: int = 0  # of what was read, for a later run to notice a change

    @property
    def message(self) -> str:
        return f"{self.cause}; {self.remedy}" if self.fault else ""


@dataclass
class Recording:
    """Scans by frame number. A frame keeps its number, time and truth whatever else is missing.

    Attributes:
        frames: every frame number, including those whose scan is missing.
        scans: reads the scans of ascending frames. If it has to end early, it adds a note.
        fingerprint: changes when the input does.
        real_kitti: whether the scans come from KITTI's sensor, which needs a correction.
        T_camera_sensor: where given, poses and truth are the camera's.
        notes: what is missing or damaged, with the remedy.
        doubt: why the poses are not what the user expects, however well the scans fit.
    """

    frames: range
    scans: Callable[[Sequence[int]], Generator[Scan, None, None]]
    fingerprint: str
    real_kitti: bool = False
    T_camera_sensor: np.ndarray | None = None
    truth: Trajectory | None = None
    notes: list[str] = field(default_factory=list)
    doubt: str = ""


def scan_of(frame: int, timestamp: float, cloud: PointCloud | FileError, name: str) -> Scan:
    """The scan for a cloud that was read, or for the error that came instead."""
    if isinstance(cloud, FileError):
        return unusable(frame, timestamp, "unreadable", str(cloud))
    if not len(cloud):
        return unusable(frame, timestamp, "empty", f"{name}: holds no points")
    points = cloud.points if withheld_rows(cloud) is None else as_points(cloud, name).copy()
    times = point_times(cloud)
    return Scan(frame, timestamp, points, times, checksum=scan_checksum(points, times))


def scan_checksum(points: np.ndarray, times: np.ndarray | None = None) -> int:
    """Points count as float32, since their last digits may depend on the processor."""
    with np.errstate(all="ignore"):
        crc = zlib.crc32(np.ascontiguousarray(points, "<f4").data)
    return crc if times is None else zlib.crc32(np.ascontiguousarray(times, "<f8").data, crc)


def unusable(frame: int, timestamp: float, fault: str, cause: str) -> Scan:
    remedy = "its pose is predicted. Restore the scan and run again with --overwrite"
    return Scan(frame, timestamp, fault=fault, cause=cause.rstrip("."), remedy=remedy)


def fingerprint(files: Sequence[Path], *arrays: np.ndarray | None) -> str:
    """A digest of names, sizes and a little content: quick, and the same for a copy of the data."""
    digest = hashlib.sha1()
    for file in files:
        with suppress(OSError):
            digest.update(ascii((file.name, file.stat().st_size)).encode())
    for file in filter(Path.is_file, [*files[:1], *files[-1:]]):
        with suppress(OSError), file.open("rb") as stream:
            digest.update(stream.read(_SAMPLED_BYTES))
    for array in arrays:
        digest.update(b"none" if array is None else array.tobytes())
    return digest.hexdigest()
