"""From a finished run's folder to what its picture and its report show."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from icpreg.cloud.arrays import spread_sample
from icpreg.evaluation.scores import aligned_positions
from icpreg.evaluation.trajectory import paired_indices
from icpreg.geometry.transforms import apply, rigid
from icpreg.io.documents.trajectories import KITTI_POSES, read_trajectory
from icpreg.io.recordings.recording import Recording
from icpreg.plots.surfels import Surfels, even_rows, surfels_of
from icpreg.plots.trajectory import Errors, Route, upright
from icpreg.runs.odometry import run_folder
from icpreg.runs.odometry.frame_list import read_frames
from icpreg.runs.odometry.loop_files import read_loops
from icpreg.runs.odometry.merged_map import PlacedScan
from icpreg.runs.odometry.summary import SequenceResult

_MAP_POINTS = 300_000


class Drive(NamedTuple):
    """A route with its map, and the same before the last step that moved them.

    With loops that step is their closing. Without, it is the odometry itself, so `map_before` has
    every scan at the start.
    """

    route: Route
    map_before: Surfels | None
    positions_before: np.ndarray | None

    def thinned(self, most: int) -> "Drive":
        if self.route.map is None or self.map_before is None:
            return self
        rows = spread_sample(np.arange(len(self.route.map.points)), most)
        after, before = (each.thinned(rows) for each in (self.route.map, self.map_before))
        return Drive(self.route._replace(map=after), before, self.positions_before)


def drive_of(result: SequenceResult, recording: Recording, scans: Iterable[PlacedScan]) -> Drive:
    folder, rows = result.folder, read_frames(result.folder)
    estimate = read_trajectory(folder / KITTI_POSES)
    T_camera_sensor = np.eye(4) if recording.T_camera_sensor is None else recording.T_camera_sensor
    turn, axes = upright(int(np.abs(T_camera_sensor[:3, 2]).argmax()))
    poses = rigid(turn) @ estimate.poses
    frames = [int(row["frame"]) for row in rows]
    route = Route(
        poses[:, :3, 3],
        axes,
        doubtful=np.flatnonzero([row["ok"] != "true" for row in rows]),
        loops=np.searchsorted(frames, read_loops(folder) if result.loops else np.empty((0, 2))),
    )
    if result.scores and recording.truth:
        ours, theirs = paired_indices(estimate, recording.truth)
        truth = recording.truth.poses[theirs]
        # The truth is moved onto the estimate, so that the map keeps the frame of the pose files.
        route = route._replace(
            truth=aligned_positions(truth, poses[ours], "rigid")[0],
            errors=Errors.of(estimate.poses[ours], truth, result.scores),
        )
    earlier = rigid(turn) @ _poses_before(folder, result, len(poses))
    after, before = _maps(scans, poses @ T_camera_sensor, earlier @ T_camera_sensor)
    return Drive(route._replace(map=after), before, earlier[:, :3, 3] if result.loops else None)


def _poses_before(folder: Path, result: SequenceResult, count: int) -> np.ndarray:
    if result.loops and (folder / run_folder.PLAIN_KITTI).exists():
        return read_trajectory(folder / run_folder.PLAIN_KITTI).poses
    return np.broadcast_to(np.eye(4), (count, 4, 4))


def _maps(
    scans: Iterable[PlacedScan], poses: np.ndarray, earlier: np.ndarray
) -> tuple[Surfels | None, Surfels | None]:
    """The same surfels at the sensor's poses and at its earlier ones."""
    parts = {scan.row: apply(poses[scan.row], scan.points) for scan in scans if len(scan.points)}
    if not parts:
        return None, None
    points = np.vstack([*parts.values()])
    kept = even_rows(points, _MAP_POINTS)
    owners = np.repeat(list(parts), [len(part) for part in parts.values()])[kept]
    scanners = poses[owners, :3, 3]
    surfels = surfels_of(points[kept]).facing(scanners)
    is_overhead = (surfels.points[:, 2] > scanners[:, 2]) & (surfels.normals[:, 2] < -0.5)
    surfels = surfels._replace(removable=is_overhead)
    return surfels, surfels.moved_each(earlier @ np.linalg.inv(poses), owners)
