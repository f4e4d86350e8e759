"""KITTI raw drives, with the OXTS navigation unit's poses as truth."""

from datetime import datetime, timezone
from functools import partial
from pathlib import Path

import numpy as np

from icpreg.errors import FileError, MissingExtraError, import_extra
from icpreg.evaluation.trajectory import Trajectory
from icpreg.geometry.transforms import invert, rigid
from icpreg.io.formats.listing import entries
from icpreg.io.recordings.kitti_odometry import calibration_values, rigid_calibration
from icpreg.io.recordings.kitti_scans import PERIOD, VelodyneFolder
from icpreg.io.recordings.recording import Recording, fingerprint
from icpreg.io.text.reading import read_table, read_text


def open_drive(folder: Path) -> Recording:
    """A folder with `velodyne_points/`. Poses are the LiDAR's. Its scans are not yet deskewed."""
    velodyne, notes, truth = VelodyneFolder(folder / "velodyne_points" / "data"), [], None
    try:
        clock = _read_clock(folder / "velodyne_points" / "timestamps.txt", velodyne.count)
    except FileError as error:
        clock = np.arange(velodyne.count) * PERIOD
        notes.append(f"{error}; 10 scans a second are assumed. Unpack the drive again")
    try:
        truth = _read_truth(folder)
    except MissingExtraError as error:
        notes.append(f"{folder}: the run is not scored. {error}")
    except FileError as error:
        notes.append(f"{error}; the run is not scored. It needs a synced drive and its calibration")
    return Recording(
        velodyne.frames(len(clock)),
        partial(velodyne.scans, clock, True),
        fingerprint(list(velodyne.files.values()), clock, np.array(len(truth or ()))),
        real_kitti=True,
        truth=truth,
        notes=notes,
    )


def _read_clock(path: Path, scans: int) -> np.ndarray:
    """Seconds since 1970, taking the dates as UTC."""
    lines = list(enumerate(map(str.strip, read_text(path).rstrip().splitlines()), 1))
    lines = [(number, line) for number, line in lines if not line.startswith("#")]
    filled = [(number, line) for number, line in lines if line]
    # Some drives have a blank line in the place of each missing scan.
    lines = filled if len(filled) >= scans else lines
    if len(lines) < scans:
        raise FileError(path, f"has {len(lines)} times for {scans} frames")
    known = {frame: _seconds(path, *line) for frame, line in enumerate(lines) if line[1]}
    clock = np.interp(np.arange(len(lines)), list(known), list(known.values()))
    if (np.diff(clock) <= 0).any():
        raise FileError(path, "its times do not increase")
    return clock


def _seconds(path: Path, number: int, line: str) -> float:
    whole, _, fraction = line.partition(".")
    try:
        moment = datetime.fromisoformat(whole).replace(tzinfo=timezone.utc)
        return moment.timestamp() + float(f"0.{fraction}")
    except ValueError:
        raise FileError(path, f"line {number}: is not like 2011-09-26 13:10:51.158") from None


def _read_truth(folder: Path) -> Trajectory:
    """Each packet is matched by the frame number in its name, which pykitti's lists ignore."""
    if folder.name.endswith("_extract"):
        raise FileError(folder / "oxts", "is not synced with the scans")
    calibration = folder.parent / "calib_imu_to_velo.txt"
    rotation = calibration_values(calibration, "R", 9).reshape(3, 3)
    given = rigid(rotation, calibration_values(calibration, "T", 3))
    T_imu_sensor = invert(rigid_calibration(calibration, "R", given))
    files = [file for file in entries(folder / "oxts" / "data") if file.stem.isdecimal()]
    if not files:
        raise FileError(folder / "oxts" / "data", "holds no packets")

    kitti = import_extra("pykitti.utils", "kitti", "Reading OXTS poses")
    packets = []
    for file in files:
        values = read_table(file).values
        if values.shape != (1, len(kitti.OxtsPacket._fields)) or not abs(values[0, 0]) < 90:
            raise FileError(file, "is not one OXTS packet")
        if not np.isfinite(values[0, :6]).all():
            raise FileError(file, "holds no position")
        packets.append(kitti.OxtsPacket(*values[0]))
    mercator_scale = np.cos(np.radians(packets[0].lat))
    poses = np.array([rigid(*kitti.pose_from_oxts_packet(p, mercator_scale)) for p in packets])
    poses = poses @ T_imu_sensor
    return Trajectory(invert(poses[0]) @ poses, frames=np.array([int(f.stem) for f in files]))
