"""Headerless float32 scans: KITTI's x, y, z and intensity, and nuScenes' with a ring as well."""

from pathlib import Path

import numpy as np

from icpreg.cloud.point_cloud import PointCloud
from icpreg.io.files import FormatError, bytes_left
from icpreg.io.formats.common.records import read_records

_KITTI = np.dtype([(name, "<f4") for name in ("x", "y", "z", "intensity")])
_NUSCENES = np.dtype([*_KITTI.descr, ("ring", "<f4")])
_SNIFFED_BYTES = 4000  # a whole number of points in both layouts
_MOST_RINGS = 256
# Metres. Other data, read as float32, soon gives values beyond this or absurdly near zero.
_FARTHEST, _NEAREST = 1e8, 1e-30
_MOST_ABSURD = 0.05  # share of the coordinates; float64 read as float32 gives a quarter


def read(path: Path) -> PointCloud:
    with path.open("rb") as stream:
        size = bytes_left(stream)
        start = stream.read(_SNIFFED_BYTES)
        if start.startswith(b"CCB"):
            raise FormatError("is CloudCompare's own format: export it as PLY, LAS or E57")
        values = np.frombuffer(start, "<f4", len(start) // 4)
        record = _NUSCENES if _has_rings(values, size, path) else _KITTI
        layout = f"float32 {', '.join(record.names or ())}"
        if size % record.itemsize:
            raise FormatError(
                f"is cut off, or not a scan: {size:,} bytes are no whole number of points "
                f"({layout}: {record.itemsize} bytes each)"
            )
        if not _look_like_coordinates(values, record.itemsize // values.itemsize):
            raise FormatError(f"is not a KITTI or nuScenes scan: it does not hold {layout}")
        stream.seek(0)
        return read_records(stream, record, size // record.itemsize)


def _has_rings(values: np.ndarray, size: int, path: Path) -> bool:
    """Whether every fifth value is a ring number. In KITTI's layout most are coordinates."""
    named = path.name.lower().endswith(".pcd.bin")
    rings = values[4::5]
    whole = rings.size > 0 and ((rings >= 0) & (rings < _MOST_RINGS) & (rings % 1 == 0)).all()
    if not whole or named:
        return bool(whole)
    # Coordinates on a grid, or all zero, are whole numbers in any layout.
    on_a_grid = (values[0::5] % 1 == 0).all()
    return size % _KITTI.itemsize != 0 and size % _NUSCENES.itemsize == 0 if on_a_grid else True


def _look_like_coordinates(values: np.ndarray, width: int) -> bool:
    sizes = np.abs(values[: len(values) // width * width].reshape(-1, width)[:, :3])
    absurd = ((sizes > _FARTHEST) & (sizes < np.finfo(np.float32).max)) | (
        (sizes < _NEAREST) & (sizes > 0)
    )
    return bool(np.count_nonzero(absurd) <= _MOST_ABSURD * sizes.size)
