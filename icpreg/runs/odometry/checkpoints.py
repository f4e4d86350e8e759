"""How an interrupted sequence goes on.

Poses are appended as they are made. A checkpoint holds the odometry's state and the number of poses
at that moment; to continue, the files are cut back to that many lines.
"""

import csv
import logging
import os
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from icpreg.errors import FileError
from icpreg.io.checksums import checksum
from icpreg.io.documents.trajectories import FRAME_LIST, kitti_line, tum_line
from icpreg.io.files import atomic_write, list_outputs, open_log, remove_outputs, writing
from icpreg.io.text.cells import csv_cell, csv_value
from icpreg.mapping.loops.state import SUBMAP_POINTS, SUBMAP_SIZES
from icpreg.odometry.state import RESTARTS
from icpreg.runs.odometry.frame_list import Frame, upgrade_frame_list
from icpreg.runs.odometry.run_folder import CHECKPOINT, LOGS, SUBMAPS, VERSION
from icpreg.version import __version__

_SUBMAP_POINT = np.dtype(("<f4", 3))
_WRITER = f"{VERSION} {__version__}"  # for the record: any later release continues a checkpoint

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Checkpoint:
    """A run after `done` frames, which took `seconds`. The default is a run yet to start."""

    done: int = 0
    seconds: float = 0.0
    sizes: Sequence[int] = (0, 0, 0)  # of the logs
    state: dict[str, np.ndarray] | None = None


def load_checkpoint(folder: Path) -> Checkpoint:
    path = folder / CHECKPOINT
    if not path.exists():
        return Checkpoint()
    try:
        with path.open("rb") as stream, np.load(stream) as archive:
            saved = dict(archive)  # the archive has a checksum for each array
        done, seconds = int(saved["done"]), float(saved["seconds"])
        state = {k.removeprefix("state."): saved[k] for k in saved if k.startswith("state.")}
        if SUBMAP_SIZES in state:
            path = folder / SUBMAPS
            state[SUBMAP_POINTS] = _read_submaps(path, state[SUBMAP_SIZES], saved.get("submaps"))
        sizes = []
        for name in LOGS:
            path = folder / name
            sizes.append(_size_of_lines(path, done + (name == FRAME_LIST)))
        path = folder / CHECKPOINT
        if "frames" in saved and saved["frames"] != checksum(folder / FRAME_LIST, sizes[2]):
            raise ValueError("it is that of another run")
    except Exception:  # NumPy and zipfile raise many kinds for a damaged archive
        log.debug("%s does not load", path, exc_info=True)
        log.warning("%s: is damaged or missing, so the sequence starts again", path)
        remove_outputs([folder / CHECKPOINT])
        return Checkpoint()
    if "frames" not in saved:  # before version 3
        rows = upgrade_frame_list(folder, sizes[2])
        sizes[2] = (folder / FRAME_LIST).stat().st_size
        state.setdefault(RESTARTS, np.array(int(rows[-1]["map_restarts"])))
    return Checkpoint(done, seconds, sizes, state)


def _read_submaps(path: Path, sizes: np.ndarray, crc: np.ndarray | None) -> np.ndarray:
    """Version 2 kept no checksum, but lost blocks read as zeros and a submap has one at most."""
    points = np.fromfile(path, _SUBMAP_POINT, sizes.sum())
    zeros = np.count_nonzero(~points.any(axis=1))
    is_intact = zeros <= len(sizes) if crc is None else zlib.crc32(points.data) == crc
    if len(points) < sizes.sum() or not is_intact:
        raise ValueError("it is not as it was written")
    return points


def _size_of_lines(path: Path, count: int) -> int:
    with path.open("rb") as file:
        sizes = [len(line) for line in islice(file, count) if line.endswith(b"\n")]
    if len(sizes) < count:
        raise EOFError(path)
    return sum(sizes)


class PoseLog:
    """The three files that grow by a line for each frame."""

    def __init__(self, folder: Path, files: list[TextIO], submap_points: np.ndarray) -> None:
        self._folder, self._files = folder, files
        self._stored = _as_stored(submap_points).nbytes  # of the submaps' file, and their checksum
        self._crc = zlib.crc32(_as_stored(submap_points).data)
        self._rows = csv.writer(files[2], lineterminator="\n")
        if not files[2].tell():
            self._rows.writerow(Frame._fields)

    def add(self, pose: np.ndarray, frame: Frame) -> None:
        self._files[0].write(kitti_line(pose))
        self._files[1].write(tum_line(frame.timestamp, pose))
        message = csv_cell(" ".join(frame.message.split()))
        self._rows.writerow(csv_value(value) for value in frame._replace(message=message))

    def checkpoint(self, done: int, seconds: float, state: dict[str, np.ndarray]) -> None:
        self.sync()
        arrays: dict[str, Any] = {"frames": checksum(self._folder / FRAME_LIST)}
        if SUBMAP_POINTS in state:
            self._add_submaps(_as_stored(state.pop(SUBMAP_POINTS))[self._stored :])
            arrays["submaps"] = self._crc
        arrays |= {f"state.{name}": array for name, array in state.items()}
        with atomic_write(self._folder / CHECKPOINT) as draft:
            np.savez(draft, writer=_WRITER, done=done, seconds=seconds, **arrays)

    def _add_submaps(self, new: np.ndarray) -> None:
        with open_log(self._folder / SUBMAPS) as file, writing(file.name):
            list_outputs([self._folder / SUBMAPS])
            file.truncate(self._stored)
            file.buffer.write(new.data)
            file.flush()
            os.fsync(file.fileno())
        self._stored, self._crc = self._stored + new.nbytes, zlib.crc32(new.data, self._crc)

    def sync(self) -> None:
        for file in self._files:
            with writing(file.name):
                os.fsync(file.fileno())
        paths = [self._folder / name for name in LOGS]
        list_outputs(paths, {path: path.stat().st_size for path in paths})


def _as_stored(points: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(points, _SUBMAP_POINT.base).reshape(-1).view(np.uint8)


@contextmanager
def pose_log(folder: Path, checkpoint: Checkpoint) -> Iterator[PoseLog]:
    paths = [folder / name for name in LOGS]
    with ExitStack() as stack:
        files = [stack.enter_context(open_log(path)) for path in paths]
        list_outputs(paths, dict(zip(paths, checkpoint.sizes, strict=True)))
        for file, size in zip(files, checkpoint.sizes, strict=True):
            file.truncate(size)
            file.seek(size)
        poses = PoseLog(folder, files, (checkpoint.state or {}).get(SUBMAP_POINTS, np.empty(0)))
        try:
            yield poses
        except KeyboardInterrupt:
            with suppress(FileError):  # so that lines which the user adds are spared too
                list_outputs(paths)
            raise
        poses.sync()
    list_outputs(paths)
