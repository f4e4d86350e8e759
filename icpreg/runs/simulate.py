"""Writing simulated drives in KITTI's layout, and simulated pairs and sets as PLY files."""

import json
import shutil
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np

from icpreg.errors import FileError, InputError
from icpreg.geometry.transforms import rigid
from icpreg.io.documents.trajectories import kitti_line, number_line
from icpreg.io.documents.transform_files import write_transform
from icpreg.io.drafts import remove_abandoned
from icpreg.io.files import atomic_write, remove_outputs
from icpreg.io.formats.clouds import write_cloud
from icpreg.io.manifest import HIDDEN
from icpreg.io.ownership import (
    Results,
    adopt,
    check_replaceable,
    own_outputs,
    protecting,
    replacing,
)
from icpreg.io.recordings.kitti_odometry import (
    MARKER,
    MARKER_VERSION,
    in_camera_frame,
)
from icpreg.simulation.drive import Drive, simulate_drive
from icpreg.simulation.pairs import simulate_pair
from icpreg.simulation.tripod import simulate_scans
from icpreg.workers.locks import locked
from icpreg.workers.tasks import Progress

PAIR_FILES = ("source.ply", "target.ply", "T_target_source.txt")
# A camera as on KITTI's car: x to the right, y down and z ahead, 27 cm before the LiDAR.
_T_CAMERA_SENSOR = rigid([[0, -1, 0], [0, 0, -1], [1, 0, 0]], (0, -0.08, -0.27))
_PROJECTION = np.array([[700, 0, 600, 0], [0, 700, 180, 0], [0, 0, 1, 0]])  # readers expect four


def write_drive(
    root: Path, name: str, overwrite: bool, progress: Progress, **options: Any
) -> Drive:
    """Write `sequences/<name>/` and `poses/<name>.txt`. Real data is never replaced."""
    folder, poses = root / "sequences" / name, root / "poses" / f"{name}.txt"
    draft = folder.with_name(f".{name}.partial")
    drive = simulate_drive(**options)
    if options.get("sensor") == "rosette" and options.get("distortion"):
        raise InputError(
            "KITTI's files hold no point times, and a rosette's do not follow from the azimuth; "
            "leave out --distortion"
        )
    with _writing_in(root):
        _check_free(folder, poses, overwrite)
    with _writing_in(root), locked(folder.with_name(f".{name}.lock"), folder):
        _check_free(folder, poses, overwrite)
        remove_abandoned(root)
        try:
            shutil.rmtree(draft, ignore_errors=True)
            _write_sequence(draft, drive, options, lambda done: progress(name, done, len(drive)))
            poses.parent.mkdir(exist_ok=True)
            remove_outputs([poses, *_files_in(folder)])
            shutil.rmtree(folder, ignore_errors=True)
            with replacing({folder / file.relative_to(draft): file for file in _files_in(draft)}):
                draft.rename(folder)
        except OSError as error:
            raise FileError(folder, f"cannot be written: {error.strerror or error}") from error
        finally:
            shutil.rmtree(draft, ignore_errors=True)
        with atomic_write(poses) as file:
            in_camera = in_camera_frame(drive.poses, _T_CAMERA_SENSOR)
            file.write_text("".join(map(kitti_line, in_camera)))
    return drive


def write_pair(folder: Path, overwrite: bool, **options: Any) -> list[Path]:
    files = [folder / name for name in PAIR_FILES]
    with _writing_in(folder):
        _check_files_free(files, overwrite)
        source, target, T_target_source = simulate_pair(**options)
        _make_folder(folder)
        write_cloud(files[0], source.astype(np.float32))
        write_cloud(files[1], target.astype(np.float32))
        write_transform(files[2], T_target_source)
    return files


def write_scans(folder: Path, overwrite: bool, scans: int, **options: Any) -> list[Path]:
    """Write `scan1.ply` and so on, and last the file of their true poses, a line for each."""
    clouds, T_first_scan = simulate_scans(scans, **options)
    digits = len(str(scans))  # so that a shell lists the files in the order of their poses
    files = [folder / f"scan{number + 1:0{digits}}.ply" for number in range(scans)]
    truth = folder / "true_poses.txt"
    with _writing_in(folder):
        _check_files_free([*files, truth], overwrite)
        _make_folder(folder)
        if overwrite:  # scans of an earlier, larger set would have no true pose
            adopt(others := set(folder.glob("scan[0-9].ply")) - set(files))
            others |= set(folder.glob("scan[0-9][0-9].ply")) - set(files)
            remove_outputs(own_outputs(others))
        for file, cloud in zip(files, clouds, strict=True):
            write_cloud(file, cloud.astype(np.float32))
        with atomic_write(truth) as draft:
            draft.write_text("".join(map(kitti_line, T_first_scan)))
    return [*files, truth]


def _writing_in(folder: Path) -> AbstractContextManager[None]:
    """The manifest is hidden, since programs take what a folder of data holds for data."""
    return protecting(results=Results(folder, "simulate", manifest=HIDDEN))


def _files_in(folder: Path) -> list[Path]:
    return [path for path in folder.rglob("*") if path.is_symlink() or not path.is_dir()]


def _check_files_free(files: list[Path], overwrite: bool) -> None:
    adopt(files)
    check_replaceable(*files)
    if not overwrite and (taken := next(filter(Path.exists, files), None)):
        raise FileError(taken, "exists; give --overwrite to replace it")


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FileError(folder, f"cannot be made: {error.strerror}") from error


def _check_free(folder: Path, poses: Path, overwrite: bool) -> None:
    if not (taken := next(filter(Path.exists, (folder, poses)), None)):
        return
    if not (folder / MARKER).exists():
        raise FileError(taken, "exists and was not simulated; choose another --sequence")
    written = [poses, *(folder / name for name in (MARKER, "times.txt", "calib.txt"))]
    adopt([*written, *folder.glob(f"velodyne/{'[0-9]' * 6}.bin")], folder / MARKER)
    check_replaceable(poses)
    for file in sorted(set(files := _files_in(folder)) - set(own_outputs(files))):
        raise FileError(file, "has been added or changed; move it, or choose another --sequence")
    if not overwrite:
        raise FileError(taken, "exists; give --overwrite to replace it, or another --sequence")


def _write_sequence(
    folder: Path, drive: Drive, options: dict[str, Any], progress: Callable[[int], None]
) -> None:
    (folder / "velodyne").mkdir(parents=True)
    (folder / MARKER).write_text(
        json.dumps({"version": MARKER_VERSION, **options}, indent=2) + "\n"
    )
    (folder / "times.txt").write_text("".join(number_line([t]) for t in drive.timestamps.round(9)))
    cameras = "".join(f"P{camera}: {kitti_line(_PROJECTION)}" for camera in range(4))
    (folder / "calib.txt").write_text(f"{cameras}Tr: {kitti_line(_T_CAMERA_SENSOR)}")
    for frame in range(len(drive)):
        points = drive.scan(frame)[0]
        records = np.zeros((len(points), 4), "<f4")
        records[:, :3] = points
        (folder / "velodyne" / f"{frame:06}.bin").write_bytes(records.tobytes())
        progress(frame + 1)
