"""What a run with loops writes at its end: both trajectories, the loops and the graph."""

import csv
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from icpreg.geometry.transforms import invert
from icpreg.io.documents.g2o import write_g2o
from icpreg.io.documents.trajectories import KITTI_POSES, TUM_POSES, kitti_line, tum_line
from icpreg.io.files import atomic_write, naming
from icpreg.io.recordings.kitti_odometry import in_camera_frame
from icpreg.mapping.loops.slam import Loop, Slam, plain_poses, solved
from icpreg.runs.odometry.frame_list import read_frames
from icpreg.runs.odometry.run_folder import GRAPH, LOOPS, PLAIN_KITTI, PLAIN_TUM

_HEADER = "frame,earlier_frame,overlap,distance_m,drift_m\n"


def write_corrected(folder: Path, slam: Slam, T_camera_sensor: np.ndarray | None) -> None:
    """The corrected poses replace those that were logged. After a kill it can be done again."""
    rows, result, plain = read_frames(folder), solved(slam), plain_poses(slam)
    times = [float(row["timestamp"]) for row in rows]
    for poses, kitti, tum in (
        (plain, PLAIN_KITTI, PLAIN_TUM),
        (result.poses, KITTI_POSES, TUM_POSES),
    ):
        written = [in_camera_frame(pose, T_camera_sensor) for pose in poses]
        _write(folder / kitti, map(kitti_line, written))
        _write(folder / tum, map(tum_line, times, written))
    frames = [row["frame"] for row in rows]
    _write(folder / LOOPS, [_HEADER, *(_line(loop, frames, plain) for loop in result.loops)])
    write_g2o(folder / GRAPH, result.placed, result.links)


def read_loops(folder: Path) -> list[tuple[int, int]]:
    """The later and the earlier frame of each."""
    with naming(folder / LOOPS), (folder / LOOPS).open(encoding="utf-8", newline="") as file:
        return [(int(row["frame"]), int(row["earlier_frame"])) for row in csv.DictReader(file)]


def _line(loop: Loop, frames: list[str], plain: np.ndarray) -> str:
    found = loop.T_target_source[:3, 3]
    predicted = (invert(plain[loop.target]) @ plain[loop.source])[:3, 3]
    figures = loop.overlap, np.linalg.norm(found), np.linalg.norm(found - predicted)
    return (
        ",".join([frames[loop.source], frames[loop.target], *map("{:.4g}".format, figures)]) + "\n"
    )


def _write(path: Path, lines: Iterable[str]) -> None:
    with atomic_write(path) as draft:
        draft.write_bytes("".join(lines).encode())
