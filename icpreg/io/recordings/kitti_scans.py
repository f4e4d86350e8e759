"""KITTI's Velodyne scans: numbered files of float32 x, y, z and reflectance."""

import math
from collections.abc import Generator, Sequence
from pathlib import Path

import numpy as np

from icpreg.errors import FileError
from icpreg.io.formats.clouds import read_cloud
from icpreg.io.formats.listing import entries
from icpreg.io.recordings.recording import Scan, scan_checksum, unusable
from icpreg.jit.compile import compiled

PERIOD = 0.1  # seconds from one scan to the next
# The calibration error of KITTI's sensor, found by Deschaud (IMLS-SLAM, 2018).
_ELEVATION_ERROR = math.radians(0.205)
_POINT_BYTES = 16
_LARGEST_FRAME = 10_000_000  # eleven days of scans; a larger number is no frame number
_MOST_MISSING_AT_END = 10  # scans; more than that is an excerpt of a sequence, not damage
_SMALLEST_SHARE = 0.6  # of the previous and next scans' sizes; whole scans differ by a few percent


class VelodyneFolder:
    """The scans of one sequence or drive, by the frame numbers in their names."""

    def __init__(self, folder: Path) -> None:
        named = [file for file in entries(folder) if file.stem.isdecimal()]
        binary = [file for file in named if file.suffix.lower() == ".bin"]
        text = [file for file in named if file.suffix.lower() == ".txt"]  # unsynced raw drives
        self.files = {int(file.stem): file for file in binary or text}
        if not self.files:
            raise FileError(folder, "holds no scans such as 000000.bin; unpack the Velodyne data")
        if max(self.files) > _LARGEST_FRAME:
            raise FileError(folder, "its files are not numbered by frame; give this folder itself")
        self.count = max(self.files) + 1

    def frames(self, listed: int) -> range:
        """The frames that the scans cover, in a sequence said to have `listed` of them."""
        first = min(self.files) if min(self.files) > _MOST_MISSING_AT_END else 0
        whole = self.count < listed <= self.count + _MOST_MISSING_AT_END
        return range(first, listed if whole else self.count)

    def scans(
        self, clock: np.ndarray, skewed: bool, frames: Sequence[int]
    ) -> Generator[Scan, None, None]:
        for frame in frames:
            scan = self._read(frame, clock[frame])
            yield scan._replace(times=sweep_times(scan.points)) if skewed else scan

    def _read(self, frame: int, timestamp: float) -> Scan:
        if frame not in self.files:
            other = next(iter(self.files.values()))
            file = other.with_stem(str(frame).zfill(len(other.stem)))
            return unusable(frame, timestamp, "missing", f"{file}: is missing")
        file = self.files[frame]
        try:
            points = _read_points(file)
        except FileError as error:
            return unusable(frame, timestamp, "unreadable", str(error))
        if not len(points):
            return unusable(frame, timestamp, "empty", f"{file}: holds no points")
        scan = Scan(frame, timestamp, points, checksum=scan_checksum(points))
        # A file cut at the end of a point looks whole, but for its size.
        usual = min(filter(None, (self._size(frame - 1), self._size(frame + 1))), default=0)
        if self._size(frame) < _SMALLEST_SHARE * usual:
            cause = f"{file}: is much smaller than its neighbours"
            remedy = "if it is cut off, restore it"
            return scan._replace(fault="partial", cause=cause, remedy=remedy)
        return scan

    def _size(self, frame: int) -> int:
        try:
            return self.files[frame].stat().st_size
        except (KeyError, OSError):
            return 0


def sweep_times(points: np.ndarray) -> np.ndarray:
    """Seconds from the middle of a sweep that starts behind the sensor and turns clockwise."""
    return np.arctan2(points[:, 1], points[:, 0]) * (-PERIOD / (2 * math.pi))


def corrected(points: np.ndarray) -> np.ndarray:
    """(n, 3) float64 points, each turned upwards by the sensor's calibration error."""
    raised = np.empty((len(points), 3))
    _raise_elevations(np.require(points, requirements=["C", "W"]), raised)
    return raised


@compiled
def _raise_elevations(points: np.ndarray, raised: np.ndarray) -> None:
    cos, sin = math.cos(_ELEVATION_ERROR), math.sin(_ELEVATION_ERROR)
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        radius = math.sqrt(x * x + y * y)
        stretch = cos - sin * (z / radius) if radius > 0 else 1.0
        raised[i, 0], raised[i, 1], raised[i, 2] = x * stretch, y * stretch, radius * sin + z * cos


def _read_points(file: Path) -> np.ndarray:
    """The layout says what a file holds, so nothing is guessed and nothing is converted."""
    if file.suffix.lower() != ".bin":
        return read_cloud(file).points
    try:
        content = np.fromfile(file, np.uint8)
    except OSError as error:
        raise FileError(file, f"cannot be read: {error.strerror}") from error
    if len(content) % _POINT_BYTES:
        raise FileError(file, f"is cut off: {len(content)} bytes are not whole 16-byte points")
    return content.view("<f4").reshape(-1, 4)
