"""One sequence's output folder: whose results it holds, and how an interrupted run goes on.

Poses are appended as they are made. A checkpoint holds the odometry's state and the number of poses
at that moment; to continue, the files are cut back to that many lines.
"""

import csv
import io
import json
import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import numpy as np

from icpreg.io.documents.config import config_gives, write_config
from icpreg.io.documents.json_text import to_json
from icpreg.io.documents.trajectories import (
    FRAME_LIST,
    KITTI_POSES,
    TUM_POSES,
    kitti_line,
    tum_line,
)
from icpreg.io.drafts import remove_abandoned
from icpreg.io.files import atomic_write, open_log, remove_outputs, writing
from icpreg.io.ownership import seal
from icpreg.io.text.cells import csv_cell, csv_value
from icpreg.mapping.loops.state import SUBMAP_POINTS, SUBMAP_SIZES
from icpreg.odometry.state import RESTARTS
from icpreg.version import __version__
from icpreg.workers.earlier_results import in_the_way, not_ours, refuse_changed, vouch_for_run

VERSION = 2  # of the folder's layout, with frames.csv, metrics.json and the checkpoint
METRICS, PLOT, MAP, LOCK = "metrics.json", "trajectory.png", "map.ply", ".lock"
_IDENTITY, _CONFIG, _CHECKPOINT = "run.json", "config.toml", "checkpoint.npz"
_LOGS = (KITTI_POSES, TUM_POSES, FRAME_LIST)
_RESULTS = (METRICS, _CHECKPOINT, *_LOGS, PLOT, MAP, _CONFIG)
# What a run with loops has besides. Its submaps' points are a log, kept out of the checkpoint.
PLAIN_KITTI, PLAIN_TUM = "odometry_kitti.txt", "odometry_tum.txt"
LOOPS, GRAPH, _SUBMAPS = "loops.csv", "graph.g2o", "checkpoint_submaps.bin"
_LOOP_RESULTS = (PLAIN_KITTI, PLAIN_TUM, LOOPS, GRAPH, _SUBMAPS)
_SUBMAP_POINT = np.dtype(("<f4", 3))
_NEW_MAP_IN_VERSION_1 = "Earlier scans were of no use; the map starts here, at a predicted pose."
_WRITER = f"{VERSION} {__version__}"  # for the record: any later release continues a checkpoint

log = logging.getLogger(__name__)


class Frame(NamedTuple):
    """One row of frames.csv."""

    frame: int
    timestamp: float
    ok: bool
    status: str
    overlap: float
    rmse: float
    iterations: int
    deskewed: bool
    message: str
    map_restarts: int


@dataclass(frozen=True)
class Checkpoint:
    """A run after `done` frames, which took `seconds`. The default is a run yet to start."""

    done: int = 0
    seconds: float = 0.0
    sizes: Sequence[int] = (0, 0, 0)
    state: dict[str, np.ndarray] | None = None


def claim(folder: Path, options: dict[str, Any], scans: str, overwrite: bool) -> None:
    """Make the folder this run's, keeping what an earlier run of the same job left in it."""
    earlier = _read_json(folder / _IDENTITY)
    is_readable = earlier.get("version") in range(1, VERSION + 1)
    same_input = is_readable and earlier.get("input") == scans
    before = earlier["options"] if isinstance(earlier.get("options"), dict) else None
    had_loops = before is not None and "loops" in before
    if before is not None and "input" in earlier:
        logs, results = _LOGS + (_SUBMAPS,) * had_loops, _RESULTS + _LOOP_RESULTS * had_loops
        vouch_for_run(folder / _IDENTITY, logs, results, METRICS)
    results = _RESULTS + _LOOP_RESULTS * (had_loops or "loops" in options)
    if not overwrite and any((folder / name).exists() for name in results):
        if not is_readable or before is None:
            raise not_ours(folder)
        refuse_changed(folder, before, options)
        if not same_input:
            raise in_the_way(folder, "results for other scans, times, calibration, truth or prior")
        if earlier["version"] < VERSION and finished_in(folder) is None:
            write_json(folder / _IDENTITY, {"options": options, "input": scans})
    elif not same_input or before != options or (folder / METRICS).exists():
        kept = _CONFIG if config_gives(folder / _CONFIG, "odometry", options) else None
        remove_outputs(folder / name for name in (*results, _IDENTITY) if name != kept)
        write_json(folder / _IDENTITY, {"options": options, "input": scans})
    if not (folder / _CONFIG).exists():
        write_config(folder / _CONFIG, "odometry", options)
    remove_abandoned(folder)


def finished_in(folder: Path) -> float | None:
    """The seconds that a finished run took; None if the run is not finished."""
    seconds = _read_json(folder / METRICS).get("seconds")
    whole = all((folder / name).exists() for name in _LOGS)
    return seconds if whole and isinstance(seconds, float) else None


def finish(folder: Path, metrics: dict[str, Any]) -> None:
    write_json(folder / METRICS, metrics)
    (folder / _CHECKPOINT).unlink(missing_ok=True)
    if metrics["loops"] is not None:
        (folder / _SUBMAPS).unlink(missing_ok=True)


def load_checkpoint(folder: Path) -> Checkpoint:
    path = folder / _CHECKPOINT
    if not path.exists():
        return Checkpoint()
    try:
        with path.open("rb") as stream, np.load(stream) as saved:
            done, seconds = int(saved["done"]), float(saved["seconds"])
            state = {k.removeprefix("state."): saved[k] for k in saved if k.startswith("state.")}
        if SUBMAP_SIZES in state:
            state[SUBMAP_POINTS] = _read_submaps(folder / _SUBMAPS, state[SUBMAP_SIZES].sum())
        sizes = [_size_of_lines(folder / name, done + (name == FRAME_LIST)) for name in _LOGS]
    except Exception:  # NumPy and zipfile raise many kinds for a damaged archive
        log.debug("%s does not load", path, exc_info=True)
        log.warning("%s: is damaged, so the sequence starts again", path)
        path.unlink()
        return Checkpoint()
    if RESTARTS not in state:
        sizes[2], restarts = _upgrade_frame_list(folder, sizes[2])
        state[RESTARTS] = np.array(restarts)
    return Checkpoint(done, seconds, sizes, state)


def _read_submaps(path: Path, count: int) -> np.ndarray:
    points = np.fromfile(path, _SUBMAP_POINT, count)
    if len(points) < count:
        raise EOFError(path)
    return points


def _size_of_lines(path: Path, count: int) -> int:
    with path.open("rb") as file:
        sizes = [len(line) for line in islice(file, count) if line.endswith(b"\n")]
    if len(sizes) < count:
        raise EOFError(path)
    return sum(sizes)


def _upgrade_frame_list(folder: Path, size: int) -> tuple[int, int]:
    """Add the new column to a version 1 list. Returns its size, and the restarts so far."""
    path = folder / FRAME_LIST
    rows = _rows(io.StringIO(path.read_bytes()[:size].decode("utf-8"), newline=""))
    with atomic_write(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, Frame._fields, lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    return path.stat().st_size, int(rows[-1]["map_restarts"])


class PoseLog:
    """The three files that grow by a line for each frame."""

    def __init__(self, folder: Path, files: list[TextIO], submap_points: int) -> None:
        self._folder, self._files, self._submap_points = folder, files, submap_points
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
        if SUBMAP_POINTS in state:
            self._add_submaps(state.pop(SUBMAP_POINTS))
        arrays: dict[str, Any] = {f"state.{name}": array for name, array in state.items()}
        with atomic_write(self._folder / _CHECKPOINT) as draft:
            np.savez(draft, writer=_WRITER, done=done, seconds=seconds, **arrays)

    def _add_submaps(self, points: np.ndarray) -> None:
        with open_log(self._folder / _SUBMAPS) as file, writing(file.name):
            file.truncate(self._submap_points * _SUBMAP_POINT.itemsize)
            file.buffer.write(points[self._submap_points :].astype(_SUBMAP_POINT.base).tobytes())
            file.flush()
            os.fsync(file.fileno())
        seal(self._folder / _SUBMAPS)
        self._submap_points = len(points)

    def sync(self) -> None:
        for file in self._files:
            with writing(file.name):
                os.fsync(file.fileno())


@contextmanager
def pose_log(folder: Path, checkpoint: Checkpoint) -> Iterator[PoseLog]:
    with ExitStack() as stack:
        files: list[TextIO] = []
        for name, size in zip(_LOGS, checkpoint.sizes, strict=True):
            file = open_log(folder / name)
            files.append(stack.enter_context(file))
            file.truncate(size)
            file.seek(size)
        poses = PoseLog(folder, files, len((checkpoint.state or {}).get(SUBMAP_POINTS, ())))
        yield poses
        poses.sync()
    for name in _LOGS:
        seal(folder / name)


def read_frames(folder: Path) -> list[dict[str, str]]:
    with (folder / FRAME_LIST).open(encoding="utf-8", newline="") as file:
        return _rows(file)


def _rows(file: TextIO) -> list[dict[str, str]]:
    rows = list(csv.DictReader(file))
    return rows if not rows or "map_restarts" in rows[0] else _from_version_1(rows)


def _from_version_1(rows: list[dict[str, str]]) -> list[dict[str, str]]:
    """That had no count of restarts, and marked each new map by a fixed text."""
    restarts, had_map = 0, False
    for row in rows:
        starts_map = row["message"] == _NEW_MAP_IN_VERSION_1
        restarts += starts_map and had_map
        had_map = had_map or starts_map or row["ok"] == "true"
        row["map_restarts"] = str(restarts)
    return rows


def write_json(path: Path, content: dict[str, Any]) -> None:
    with atomic_write(path) as draft:
        draft.write_text(to_json({"version": VERSION, **content}, indent=2) + "\n")


def _read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}
