"""Sequences in the layout of the KITTI odometry benchmark, real or simulated."""

import json
import re
from functools import partial
from pathlib import Path

import numpy as np

from icpreg.errors import FileError, InputError
from icpreg.evaluation.trajectory import Trajectory
from icpreg.geometry.transforms import as_rigid, invert
from icpreg.io.documents.trajectories import read_times, read_trajectory
from icpreg.io.recordings.kitti_scans import PERIOD, VelodyneFolder
from icpreg.io.recordings.recording import Recording, fingerprint
from icpreg.io.text.reading import read_text

MARKER = "simulation.json"  # in a sequence's folder: its scans are not from KITTI's sensor
MARKER_VERSION = 1


def open_sequence(folder: Path) -> Recording:
    """A folder with `velodyne/`, and if they are there `times.txt`, `calib.txt` and true poses."""
    velodyne, notes, doubt = VelodyneFolder(folder / "velodyne"), [], ""
    simulation = _read_marker(folder / MARKER)

    try:
        clock = _read_clock(folder / "times.txt", velodyne.count)
    except FileError as error:
        clock = np.arange(velodyne.count) * PERIOD
        notes.append(f"{error}; 10 scans a second are assumed. It comes with KITTI's calibration")
    frames = velodyne.frames(len(clock))
    if len(frames) < len(clock):
        notes.append(f"{folder}: has only scans {frames[0]} to {frames[-1]} of {len(clock)}")

    calibration, poses = folder / "calib.txt", _truth_file(folder)
    T_camera_sensor = truth = None
    try:
        T_camera_sensor = _read_camera(calibration)
    except FileError as error:
        notes.append(
            f"{error}; poses are the LiDAR's, not the camera's, and are not scored. Use the "
            "calib.txt of KITTI's calibration download, not that of its images"
        )
        if calibration.exists() or poses.exists():
            doubt = "without Tr in calib.txt the poses are not in the camera's frame"
    try:
        truth = _read_truth(poses, frames.stop)
    except FileError as error:
        notes.append(f"{error}; the run is not scored. KITTI's poses download covers 00 to 10")

    skewed = simulation is not None and simulation.get("distortion") is True
    return Recording(
        frames,
        partial(velodyne.scans, clock, skewed),
        fingerprint(
            list(velodyne.files.values()),
            clock,
            T_camera_sensor,
            truth.poses if truth else None,
            np.array([simulation is None, skewed]),
        ),
        real_kitti=simulation is None,
        T_camera_sensor=T_camera_sensor,
        truth=None if T_camera_sensor is None else truth,
        notes=notes,
        doubt=doubt,
    )


def in_camera_frame(poses: np.ndarray, T_camera_sensor: np.ndarray | None) -> np.ndarray:
    """`Tr @ pose @ inv(Tr)`, arranged so that the identity stays exact."""
    if T_camera_sensor is None:
        return poses
    return np.eye(4) + T_camera_sensor @ (poses - np.eye(4)) @ invert(T_camera_sensor)


def _truth_file(folder: Path) -> Path:
    """Where KITTI keeps a sequence's poses, or where SemanticKITTI does if only that exists."""
    official = folder.parent.parent / "poses" / f"{folder.name}.txt"
    beside = folder / "poses.txt"
    return beside if beside.exists() and not official.exists() else official


def calibration_values(path: Path, key: str, count: int) -> np.ndarray:
    """The numbers on the line `key: ...` of a KITTI calibration file."""
    label = re.compile(rf"\W*{key}[\"']?\s*[:=,;\s](.*)", re.IGNORECASE)
    for number, line in enumerate(read_text(path).splitlines(), 1):
        if match := label.fullmatch(line.partition("#")[0]):
            text = re.sub(r"[\"']", " ", match[1]).replace("\N{MINUS SIGN}", "-")
            # Commas are decimal marks if the numbers come out right that way, else separators.
            for cells in (re.findall(r"[^\s;]+", text), re.findall(r"[^\s;,]+", text)):
                try:
                    values = [float(cell.strip(",").replace(",", ".")) for cell in cells]
                except ValueError:
                    continue
                if len(values) == count:
                    return np.array(values)
            raise FileError(path, f"line {number}: {key} must be followed by {count} numbers")
    raise FileError(path, f"has no line {key}")


def rigid_calibration(path: Path, key: str, matrix: np.ndarray) -> np.ndarray:
    try:
        return as_rigid(matrix, key)
    except InputError as error:
        raise FileError(path, str(error)) from error


def _read_camera(path: Path) -> np.ndarray:
    return rigid_calibration(path, "Tr", calibration_values(path, "Tr", 12).reshape(3, 4))


def _read_clock(path: Path, scans: int) -> np.ndarray:
    clock = read_times(path)
    if len(clock) < scans:
        raise FileError(path, f"has {len(clock)} times for {scans} frames")
    return clock


def _read_truth(path: Path, frames: int) -> Trajectory:
    truth = read_trajectory(path)
    # Nothing says which lines a short file lacks, so none of them can be trusted to match.
    if truth.frames is None and len(truth) < frames:
        raise FileError(path, f"has {len(truth)} poses for {frames} frames")
    numbers = np.arange(len(truth)) if truth.frames is None else truth.frames
    return Trajectory(truth.poses, frames=numbers)


def _read_marker(path: Path) -> dict[str, object] | None:
    if not path.exists():
        return None
    try:
        marker = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise FileError(path, f"is not JSON ({error}); simulate the drive again") from error
    if not isinstance(marker, dict) or marker.get("version") != MARKER_VERSION:
        raise FileError(path, f"is not a version {MARKER_VERSION} marker; upgrade icpreg")
    return marker
