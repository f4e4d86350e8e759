"""Scenes that place their parts many times, and how far a file may expand in that way."""

import numpy as np

from icpreg.cloud.mesh_edges import merged
from icpreg.cloud.point_cloud import PointCloud
from icpreg.io.files import FormatError
from icpreg.io.formats.common.fields import COLOURS, has_colours
from icpreg.io.limits import MAX_PLACED_ROWS, allowed_expansion

PLACEMENT_ROWS = 16  # what one placement counts as, for the memory of its matrix


def check_expansion(rows: int, file_size: int) -> None:
    """Refuse a scene before any of its `rows`, which are vertices and corners, is made."""
    if rows > (limit := min(allowed_expansion(file_size), MAX_PLACED_ROWS)):
        raise FormatError(
            f"expands to more than {limit:,} vertices and corners, "
            f"which is the limit for a file of {file_size:,} bytes"
        )


def copies(part: PointCloud, poses: np.ndarray) -> PointCloud:
    """A part at each of (k, 4, 4) affine poses. One that is mirrored keeps its outside."""
    linear = poses[:, :3, :3]
    points = part.points @ linear.swapaxes(1, 2) + poses[:, None, :3, 3]
    fields = {name: np.tile(values, len(poses)) for name, values in part.fields.items()}
    faces = None
    if part.faces is not None:
        mirrored = (np.linalg.det(linear) < 0)[:, None, None]
        faces = np.where(mirrored, part.faces[:, ::-1], part.faces)
        faces = (faces + len(part) * np.arange(len(poses))[:, None, None]).reshape(-1, 3)
    return PointCloud(points.reshape(-1, 3), fields, faces=faces)


def stacked(parts: list[PointCloud]) -> PointCloud:
    """Several parts as one, with colours if all of them have some."""
    if len(parts) == 1:
        return parts[0]
    names = COLOURS if all(has_colours(part.fields) for part in parts) else ()
    fields = {name: np.concatenate([part.fields[name] for part in parts]) for name in names}
    starts = np.cumsum([0, *map(len, parts)])
    faces = [p.faces + at for p, at in zip(parts, starts, strict=False) if p.faces is not None]
    points = np.concatenate([part.points for part in parts])
    return PointCloud(points, fields, faces=np.concatenate(faces) if faces else None)


def welded(mesh: PointCloud) -> PointCloud:
    """With equal vertices merged, since files repeat a vertex for each normal that it has."""
    if mesh.faces is None:
        return mesh
    kept, rows = merged(mesh.points)
    fields = {name: values[kept] for name, values in mesh.fields.items()}
    return PointCloud(mesh.points[kept], fields, mesh.metadata, rows[mesh.faces])
