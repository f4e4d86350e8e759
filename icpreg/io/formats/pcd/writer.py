"""Writing binary PCD."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from icpreg.cloud.point_cloud import PointCloud
from icpreg.io.formats.common.comments import to_comments
from icpreg.io.formats.common.fields import (
    NORMALS,
    PCL_NORMALS,
    Fields,
    numeric_only,
    renamed,
    with_colours_packed,
    with_usual_names,
)
from icpreg.io.formats.common.records import header_columns, write_records
from icpreg.io.formats.pcd.header import DEFAULT_VIEWPOINT
from icpreg.io.formats.pcd.reader import REMAINDERS

log = logging.getLogger(__name__)

# The share of a cloud's size by which a program that ignores the remainders may be off.
_HARMLESS_ROUNDING = 1e-6


def write(stream: BinaryIO, cloud: PointCloud, path: Path) -> None:
    fields = numeric_only(cloud.fields, path)
    if cloud.metadata.get("format") != "PCD":
        fields = _with_pcl_conventions(fields)
    points, remainders = _split_coordinates(cloud.points, path)
    columns = header_columns(points, with_colours_packed(fields) | remainders)
    width, height = cloud.metadata.get("width"), cloud.metadata.get("height")
    if not (isinstance(width, int) and isinstance(height, int) and width * height == len(cloud)):
        width, height = len(cloud), 1
    lines = ["# .PCD v0.7 - Point Cloud Data file format"]
    lines += [f"# {comment}" for comment in to_comments(cloud.metadata)]
    entries: dict[str, object] = {
        "VERSION": [0.7],
        "FIELDS": list(columns),
        "SIZE": [values.itemsize for values in columns.values()],
        "TYPE": [values.dtype.kind.upper() for values in columns.values()],
        "COUNT": [values.shape[1] if values.ndim == 2 else 1 for values in columns.values()],
        "WIDTH": [width],
        "HEIGHT": [height],
        "VIEWPOINT": _viewpoint(cloud.metadata),
        "POINTS": [len(cloud)],
        "DATA": ["binary"],
    }
    lines += [" ".join([key, *map(str, np.ravel(words))]) for key, words in entries.items()]  # type: ignore[call-overload]
    stream.write(("\n".join(lines) + "\n").encode(errors="replace"))
    write_records(stream, columns)


def _viewpoint(metadata: Mapping[str, Any]) -> Sequence[float]:
    """Where the scanner stood. Once the cloud has been moved, its stored attitude is stale."""
    stored = metadata.get("viewpoint", DEFAULT_VIEWPOINT)
    position = metadata.get("scanner_position")
    if position is None or np.array_equal(position, stored[:3]):
        return stored
    return (*map(float, position), *DEFAULT_VIEWPOINT[3:])


def _with_pcl_conventions(fields: Fields) -> Fields:
    """PCL finds a field only under its own name and as float32."""
    fields = renamed(with_usual_names(fields), NORMALS, PCL_NORMALS)
    for name in fields.keys() & {*PCL_NORMALS, "intensity"}:
        single = fields[name].astype(np.float32)
        if name != "intensity" or np.allclose(single, fields[name], 0, 1e-7, equal_nan=True):
            fields[name] = single
    return fields


def _split_coordinates(points: np.ndarray, path: Path) -> tuple[np.ndarray, Fields]:
    """float32 coordinates and what they leave out; or, far from the origin, doubles.

    PCL's point types and Open3D's `read_point_cloud` take doubles in a PCD file for zeros.
    """
    rounded = points.astype(np.float32)
    remainders = np.where(np.isfinite(points), points - rounded, 0)
    if not remainders.any():
        return points, {}
    size = np.nanmax(np.fmax.reduce(points) - np.fmin.reduce(points))
    if np.abs(remainders).max() < _HARMLESS_ROUNDING * size:
        return rounded, dict(zip(REMAINDERS, remainders.T, strict=True))
    log.warning("%s: these coordinates need doubles, which many programs misread in PCD", path)
    return points, {}
