"""Several scans as one cloud, and back, each with the pose of its scanner."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from icpreg.cloud.point_cloud import SCAN_POSES, PointCloud
from icpreg.errors import InputError
from icpreg.geometry.transforms import rigid


def posed(scan: PointCloud, T_file_scan: np.ndarray) -> PointCloud:
    """A scan that was in its scanner's frame, in the frame of its file."""
    own = {"scanner_position": (0.0, 0.0, 0.0), SCAN_POSES: {0: rigid()}}
    return replace(scan, metadata=scan.metadata | own).transformed(T_file_scan)


def pose_of(scan: PointCloud) -> np.ndarray | None:
    """T_cloud_scanner of a single scan, as far as its metadata says."""
    if len(poses := _poses(scan)) == 1:
        return next(iter(poses.values()))
    position = np.asarray(scan.metadata.get("scanner_position", ()), np.float64)
    return rigid(None, position) if position.shape == (3,) and np.isfinite(position).all() else None


def joined(scans: list[PointCloud], numbers: Sequence[int] | None = None) -> PointCloud:
    """One cloud, with each point's scan. A field that a scan lacks is zero there."""
    numbers = range(len(scans)) if numbers is None else numbers
    types = {name: values.dtype for scan in scans for name, values in scan.fields.items()}
    fields = {
        name: np.concatenate([scan.fields.get(name, np.zeros(len(scan), kind)) for scan in scans])
        for name, kind in types.items()
    }
    fields["scan"] = np.repeat(np.array(numbers, np.uint32), [len(scan) for scan in scans])
    found = zip(numbers, map(pose_of, scans), strict=True)
    poses = {number: pose for number, pose in found if pose is not None}
    points = np.concatenate([scan.points for scan in scans])
    return PointCloud(points, fields, {SCAN_POSES: poses} if poses else {})


def separated(cloud: PointCloud) -> Iterator[tuple[int, PointCloud, np.ndarray | None]]:
    """The number, the points and the pose of each scan. The points stay in the cloud's frame."""
    labels = cloud.fields.get("scan")
    if labels is None or not len(cloud) or not _are_numbers(labels):
        yield 0, cloud, pose_of(cloud)
        return
    poses, order = _poses(cloud), np.argsort(labels, kind="stable")
    fields = {name: values for name, values in cloud.fields.items() if name != "scan"}
    for rows in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        number = int(labels[rows[0]])
        scan = PointCloud(cloud.points[rows], {name: v[rows] for name, v in fields.items()})
        yield number, scan, poses.get(number)


def _are_numbers(labels: np.ndarray) -> bool:
    return labels.ndim == 1 and labels.dtype.kind in "iuf" and not (labels % 1).any()


def _poses(cloud: PointCloud) -> dict[int, np.ndarray]:
    given = cloud.metadata.get(SCAN_POSES, {})
    if not isinstance(given, Mapping):
        raise InputError(f"metadata[{SCAN_POSES!r}] must map each scan's number to its pose")
    poses = {number: np.asarray(pose, np.float64) for number, pose in given.items()}
    for number, pose in poses.items():
        if pose.shape != (4, 4) or not np.isfinite(pose).all():
            raise InputError(f"the pose of scan {number} must be a finite 4x4 matrix")
    return poses


def nearest_rigid(matrix: np.ndarray) -> np.ndarray:
    """The pose that a matrix stands for, without its rounding, its scale or a mirror."""
    left, _, right = np.linalg.svd(matrix[:3, :3])
    left[:, 2] *= np.sign(np.linalg.det(left @ right))
    return rigid(left @ right, matrix[:3, 3])
