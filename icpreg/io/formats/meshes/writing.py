"""What the writers of meshes share."""

from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from icpreg.cloud.point_cloud import PointCloud
from icpreg.io.formats.common.fields import (
    COLOURS,
    NORMALS,
    has_colours,
    warn_left_out,
    with_colours_as,
    with_usual_names,
)
from icpreg.io.formats.common.records import row_blocks
from icpreg.io.text.writing import as_lines

# The rounding that is allowed, as a share of a mesh's size: a micrometre in a metre.
_ROUNDING = 1e-6


def vertex_colours(cloud: PointCloud, path: Path, wanted: bool = True) -> np.ndarray | None:
    """The (n, 3) uint8 colours, if any, with a warning about the fields that are left out."""
    fields = with_colours_as(with_usual_names(cloud.fields), np.uint8)
    kept = COLOURS if wanted and has_colours(fields) else ()
    implied = NORMALS if cloud.faces is not None else ()
    lost = [name for name in fields if name not in kept + implied]
    warn_left_out(path, lost + ["the coordinate system"] * bool(cloud.metadata.get("crs")))
    return np.column_stack([fields[name] for name in kept]) if kept else None


def finite_part(cloud: PointCloud, path: Path) -> PointCloud:
    """Without the vertices that have no position, and their faces."""
    finite = np.isfinite(cloud.points).all(axis=1)
    if finite.all():
        return cloud
    warn_left_out(path, [f"points that are not finite ({(~finite).sum():,})"])
    faces = cloud.faces
    if faces is not None:
        faces = (finite.cumsum() - 1)[faces[finite[faces].all(axis=1)]]
    fields = {name: values[finite] for name, values in cloud.fields.items()}
    return PointCloud(cloud.points[finite], fields, cloud.metadata, faces)


def fits_float32(points: np.ndarray) -> bool:
    """Whether float32 keeps the shape of finite points. It does not far from the origin."""
    return bool(
        np.abs(points - points.astype(np.float32)).max() <= _ROUNDING * np.ptp(points, 0).max()
    )


def write_lines(stream: BinaryIO, columns: Sequence[np.ndarray], keyword: bytes = b"") -> None:
    """A line for each row, which starts with the keyword."""
    for parts in row_blocks({str(i): values for i, values in enumerate(columns)}):
        lines = as_lines(parts, " ")
        stream.write(keyword + lines[:-1].replace(b"\n", b"\n" + keyword) + b"\n")
