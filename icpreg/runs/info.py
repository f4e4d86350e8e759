"""What a cloud file holds."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import fspath
from typing import Any

import numpy as np

from icpreg.cloud.arrays import withheld_rows
from icpreg.cloud.mesh_edges import merged
from icpreg.cloud.mesh_sides import find_sides
from icpreg.io.files import FilePath
from icpreg.io.formats.clouds import read_cloud
from icpreg.io.formats.coordinate_systems import unit_name
from icpreg.io.formats.point_times import point_times

_SPACING_QUERIES = 2000  # points whose nearest neighbour is found
_NEIGHBOURS = 16  # of each, to see past copies of the point itself


@dataclass(frozen=True)
class MeshInfo:
    """The surface of a mesh.

    Attributes:
        faces: its triangles, after polygons have been split.
        ignored: those with no area or no position, and repeats of another.
        flipped: those that the file has the wrong way round, which icpreg turns as it uses them.
        closed: whether it has no border.
        volume: of a closed mesh; else None.
    """

    faces: int
    ignored: int
    flipped: int
    closed: bool
    area: float
    volume: float | None


@dataclass(frozen=True)
class CloudInfo:
    """A summary of one file. Lengths are in the file's unit, and NaN if there are too few points.

    Attributes:
        points: all rows, the invalid ones included.
        non_finite: rows with NaN or infinity, which registration drops.
        at_origin: rows at exactly (0, 0, 0), which many sensors write for no return.
        fields: the type of each other value, such as `uint8` or `float32[33]`.
        minimum, maximum: the corners of the box around the finite points.
        spacing: the median distance from a point to the nearest different one.
        has_point_times: whether the points carry times that odometry can deskew with.
        organised: the width and height of a cloud stored as an image.
        crs: the coordinate system, as WKT or an EPSG code.
        columns: of a text file, those read as x, y and z: names, or else numbers from 1.
        unit: of the coordinates, if the file says.
        withheld: points that a LAS file flags as not to be used, which registration leaves out.
        mesh: None for a file without faces.
    """

    path: str
    format: str
    points: int
    non_finite: int
    at_origin: int
    fields: dict[str, str]
    minimum: np.ndarray
    maximum: np.ndarray
    spacing: float
    has_point_times: bool
    organised: tuple[object, object] | None
    crs: str | None
    columns: list[str] | None = None
    unit: str | None = None
    withheld: int = 0
    mesh: MeshInfo | None = None


def describe_cloud(path: FilePath, columns: Sequence[str] | None = None) -> CloudInfo:
    cloud = read_cloud(path, columns=columns)
    metadata: dict[str, Any] = cloud.metadata
    withheld = withheld_rows(cloud)
    finite = cloud.points[np.isfinite(cloud.points).all(axis=1)]
    at_origin = ~finite.any(axis=1)
    return CloudInfo(
        path=fspath(path),
        format=str(metadata["format"]),
        points=len(cloud),
        non_finite=len(cloud) - len(finite),
        at_origin=int(at_origin.sum()),
        fields={name: _type_name(values) for name, values in cloud.fields.items()},
        minimum=finite.min(axis=0) if len(finite) else np.full(3, np.nan),
        maximum=finite.max(axis=0) if len(finite) else np.full(3, np.nan),
        spacing=_spacing(finite[~at_origin] if at_origin.sum() > 1 else finite),
        has_point_times=point_times(cloud) is not None,
        organised=(metadata["width"], metadata["height"]) if "height" in metadata else None,
        crs=str(metadata["crs"]) if "crs" in metadata else None,
        columns=metadata.get("columns"),
        unit=unit_name(metadata),
        withheld=0 if withheld is None else int(withheld.sum()),
        mesh=None if cloud.faces is None else _describe_mesh(cloud.points, cloud.faces),
    )


def _describe_mesh(points: np.ndarray, faces: np.ndarray) -> MeshInfo:
    sides = find_sides(points, faces)
    a, b, c = points[sides.faces[sides.real]].swapaxes(0, 1)
    areas = np.cross(b - a, c - a) / 2
    return MeshInfo(
        faces=len(faces),
        ignored=int((~sides.real).sum()),
        flipped=int((sides.flipped & sides.known).sum()),
        closed=sides.closed,
        area=float(np.linalg.norm(areas, axis=1).sum()),
        volume=float((areas * (a - a[0])).sum() / 3) if sides.closed else None,
    )


def _type_name(values: np.ndarray) -> str:
    if values.dtype == object:
        return "text" if len(values) and isinstance(values[0], str) else "list"
    return values.dtype.name + "".join(f"[{size}]" for size in values.shape[1:])


def _spacing(points: np.ndarray) -> float:
    """SciPy's tree, since it needs no compiling and this is one small query."""
    from scipy.spatial import KDTree

    if len(points) < 2:
        return float("nan")
    queries = points[np.random.default_rng(0).choice(len(points), _SPACING_QUERIES)]
    # A tree cannot split copies of a point, so each query would go through all of them.
    copies = np.unique(queries, axis=0, return_counts=True)[1].max()
    if len(points) > _SPACING_QUERIES and copies > _NEIGHBOURS:
        points = points[merged(points)[0]]
    tree = KDTree(points, leafsize=64, balanced_tree=False, compact_nodes=False)
    distances, _ = tree.query(queries, _NEIGHBOURS)
    nearest = np.where(distances > 0, distances, np.inf).min(axis=1)
    nearest = nearest[np.isfinite(nearest)]
    return float(np.median(nearest)) if len(nearest) else float("nan")
