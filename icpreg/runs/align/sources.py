"""The scans that the given files hold: one each, but for an E57 or PTX file with several."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from icpreg.cloud.point_cloud import SCAN_POSES, PointCloud
from icpreg.errors import FileError, InputError
from icpreg.io.formats.clouds import read_scan, scan_poses
from icpreg.io.formats.scan_sets import pose_of
from icpreg.mapping.scans import SetScan
from icpreg.runs.pair import read_for_registration


class Source(NamedTuple):
    path: Path
    part: int | None  # which of its file's scans
    columns: tuple[str, ...] | None

    @property
    def name(self) -> str:
        return str(self.path) if self.part is None else f"{self.path}#{self.part}"

    def absolute(self) -> "Source":
        return self._replace(path=self.path.absolute())

    def read(self) -> PointCloud:
        """The scan, with the pose of its scanner: at the origin, unless its file says where."""
        if self.part is None:
            cloud = read_for_registration(self.path, self.columns)
        else:
            cloud = read_scan(self.path, self.part, self.name)
        pose = pose_of(cloud)
        cloud.metadata.setdefault(SCAN_POSES, {0: np.eye(4) if pose is None else pose})
        return cloud

    def scan_of(self, cloud: PointCloud, threads: int) -> SetScan:
        try:
            return SetScan.of(cloud, "it", threads)
        except InputError as error:
            raise FileError(self.name, str(error)) from error


def list_sources(
    files: Sequence[Path], columns: tuple[str, ...] | None
) -> tuple[list[Source], np.ndarray]:
    """The scans, and the pose that its file gives each; NaN where it gives none."""
    sources, poses, unknown = [], [], np.full((4, 4), np.nan)
    for path in files:
        if path.is_dir():
            raise FileError(path, f"is a folder; name its scans, as in {path / '*.ply'}")
        held = _poses_in(path)
        sources += [
            Source(path, k if len(held) > 1 else None, columns) for k in range(len(held) or 1)
        ]
        poses += list(held) if len(held) > 1 else [unknown]
    return sources, np.array(poses)


def _poses_in(path: Path) -> np.ndarray:
    with suppress(FileError):  # reading it will say what is wrong
        return scan_poses(path)
    return np.empty((0, 4, 4))
