"""Moving a file by saved transforms."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from icpreg.cloud.point_cloud import PointCloud
from icpreg.io.documents.pose_tables import PoseTable, read_pose_table
from icpreg.io.documents.transform_files import read_similarity, split_scale
from icpreg.io.formats.clouds import (
    check_cloud_writable,
    is_text_cloud,
    names_text,
    read_cloud,
    write_cloud,
)
from icpreg.io.formats.coordinate_systems import in_system_of, states_system
from icpreg.io.ownership import protect, protecting

INVERSE = "inverse:"  # before the name of one transform in a chain
# A move within a cloud's own size, or within this many of its units, corrects its position.
# A longer one, or a change of scale beyond this share, takes it into another system.
_CORRECTION, _SAME_SCALE = 100.0, 0.01

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class TransformRun:
    """`p_output = R @ (scale * p_input) + t`, where `T_target_source` holds R and t.

    A file of poses has as many `poses` as `points`, and any other has none.
    """

    cloud: Path
    output: Path
    points: int
    faces: int
    T_target_source: np.ndarray
    scale: float
    poses: int = 0


@protecting()
def run_transform(
    cloud_file: Path,
    steps: Sequence[str],
    output: Path,
    *,
    inverse: bool = False,
    crs_of: Path | None = None,
    columns: Sequence[str] | str | None = None,
) -> TransformRun:
    """Apply the transforms in their order or, with `inverse`, undo them all."""
    files = [Path(step if Path(step).exists() else step.removeprefix(INVERSE)) for step in steps]
    protect([cloud_file, *files, *filter(None, [crs_of])])
    check_cloud_writable(output)
    chain = np.eye(4)
    for step, file in zip(steps, files, strict=True):
        matrix = read_similarity(file)
        chain = (matrix if file == Path(step) else _inverted(matrix)) @ chain
    transform, scale = split_scale(_inverted(chain) if inverse else chain)
    if not columns and is_text_cloud(cloud_file) and (poses := read_pose_table(cloud_file)):
        _write_poses(output, poses, poses.moved(transform, scale), crs_of)
        count = len(poses.values)
        return TransformRun(cloud_file, output, count, 0, transform, scale, count)
    cloud = read_cloud(cloud_file, columns=columns)
    moved = cloud.transformed(transform, scale)
    if crs_of:
        moved = in_system_of(cloud if crs_of == cloud_file else read_cloud(crs_of), moved)
    elif states_system(cloud) and not _is_correction(cloud, moved, scale):
        log.warning(
            "%s: it has no coordinate system, as the transform takes it far from where it was; "
            "--crs-of FILE gives it that of another cloud",
            output,
        )
        moved = in_system_of(PointCloud(np.empty((0, 3))), moved)
    write_cloud(output, moved)
    faces = 0 if moved.faces is None else len(moved.faces)
    return TransformRun(cloud_file, output, len(moved), faces, transform, scale)


def _write_poses(output: Path, poses: PoseTable, moved: np.ndarray, crs_of: Path | None) -> None:
    if names_text(output):
        poses.write(output, moved)
        if crs_of:
            log.warning("%s: a file of poses has no place for a coordinate system", output)
    else:
        cloud = poses.as_cloud(moved)
        write_cloud(output, in_system_of(read_cloud(crs_of), cloud) if crs_of else cloud)
        log.warning("%s: it holds the poses' positions as points; a .txt keeps them poses", output)
    if others := poses.other_columns():
        log.warning("%s: these columns are copied, not turned: %s", output, ", ".join(others)[:200])


def _inverted(matrix: np.ndarray) -> np.ndarray:
    """Of the digits as written. A rounded rotation's transpose would miss by metres on a map."""
    linear = np.linalg.inv(matrix[:3, :3])
    return np.vstack([np.column_stack([linear, -linear @ matrix[:3, 3]]), (0, 0, 0, 1)])


def _is_correction(cloud: PointCloud, moved: PointCloud, scale: float) -> bool:
    every = len(cloud) // 1000 + 1
    before, after = cloud.points[::every], moved.points[::every]
    finite = np.isfinite(before).all(axis=1) & before.any(axis=1)
    if not finite.any():
        return True
    move = np.linalg.norm(np.median(after[finite] - before[finite], axis=0))
    size = float(np.linalg.norm(np.ptp(before[finite], axis=0)))
    return bool(move <= max(size, _CORRECTION)) and abs(scale - 1) <= _SAME_SCALE
