"""Reading E57 through pye57: every scan, moved by its pose into the file's frame."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from icpreg.cloud.point_cloud import PointCloud
from icpreg.errors import import_extra
from icpreg.geometry.transforms import rigid
from icpreg.io.files import FormatError, cut_off, library_errors
from icpreg.io.formats.common.records import as_declared, check_packed_count
from icpreg.io.formats.scan_sets import joined, posed
from icpreg.io.progress import advance

CARTESIAN = ("cartesianX", "cartesianY", "cartesianZ")
_SPHERICAL = ("sphericalRange", "sphericalAzimuth", "sphericalElevation")
# The standard's name, then ours and the type that we try for it.
FIELDS = {
    "intensity": ("intensity", "f4"),
    "colorRed": ("red", "u1"),
    "colorGreen": ("green", "u1"),
    "colorBlue": ("blue", "u1"),
    "nor:normalX": ("nx", "f4"),
    "nor:normalY": ("ny", "f4"),
    "nor:normalZ": ("nz", "f4"),
    "timeStamp": ("timestamp", "f8"),
    "rowIndex": ("row", "u4"),
    "columnIndex": ("column", "u4"),
    "returnIndex": ("return_index", "u1"),
    "returnCount": ("return_count", "u1"),
}


def read(path: Path) -> PointCloud:
    with _opened(path) as (library, file, nodes):
        scans, promised = [], sum(node["points"].childCount() for node in nodes)
        for node in nodes:
            scans.append(_in_file_frame(_read_scan(library, file, node), node))
            advance(sum(map(len, scans)), promised)
        system = _system(file)
    cloud = scans[0] if len(scans) == 1 else joined(scans)
    cloud.metadata |= system
    return cloud


def scan_poses(path: Path) -> np.ndarray:
    """(n, 4, 4): each scan's T_file_scan, which is the identity where the file gives none."""
    with _opened(path) as (_, _, nodes):
        return np.array([_pose(n["pose"]) if n.isDefined("pose") else rigid() for n in nodes])


def read_scan(path: Path, index: int) -> PointCloud:
    """One scan in its own frame. Its coordinate system is that of the file's frame."""
    with _opened(path) as (library, file, nodes):
        scan = _read_scan(library, file, nodes[index])
        scan.metadata |= _system(file)
    return scan


@contextmanager
def _opened(path: Path) -> Iterator[tuple[Any, Any, list[Any]]]:
    """The library, the file, and a node for each scan."""
    library = import_extra("pye57", "e57", f"Reading {path}").libe57
    with library_errors("an E57 file"):
        file = library.ImageFile(str(path), "r")
        try:
            root = file.root()
            nodes = [root["data3D"][index] for index in range(len(root["data3D"]))]
            promised, size = sum(node["points"].childCount() for node in nodes), path.stat().st_size
            check_packed_count(promised, size)
            if not nodes:
                raise FormatError("holds no scans")
            yield library, file, nodes
        finally:
            file.close()


def _system(file: Any) -> dict[str, object]:
    root = file.root()
    crs = root["coordinateMetadata"].value() if root.isDefined("coordinateMetadata") else ""
    return {"crs": crs} if crs.strip() else {}


def _read_scan(library: Any, file: Any, node: Any) -> PointCloud:
    """pye57's own calls drop normals and times, and cannot read 16-bit colours."""
    records = node["points"]
    prototype = library.StructureNode(records.prototype())
    held = {prototype.get(index).elementName() for index in range(prototype.childCount())}
    axes, system = (CARTESIAN, "cartesian") if held >= set(CARTESIAN) else (_SPHERICAL, "spherical")
    if not held >= set(axes):
        raise FormatError("has a scan with neither Cartesian nor spherical coordinates")
    # Some writers flag the points under the name of the other system.
    states = (f"{name}InvalidState" for name in (system, "cartesian", "spherical"))
    state, count = next(filter(held.__contains__, states), ""), records.childCount()
    columns = {name: np.empty(count) for name in (*axes, state, *FIELDS) if name in held}
    if count:
        buffers = library.VectorSourceDestBuffer()
        for name, values in columns.items():
            buffers.append(library.SourceDestBuffer(file, name, values, count, True, True))
        reader = records.reader(buffers)
        filled = reader.read()
        reader.close()
        if filled < count:
            raise cut_off(count, filled)
    coordinates = [columns.pop(name) for name in axes]
    points = np.column_stack(coordinates if axes is CARTESIAN else _from_spherical(*coordinates))
    if state in columns:
        points[columns.pop(state) != 0] = np.nan
    fields = {FIELDS[n][0]: as_declared(v, np.dtype(FIELDS[n][1])) for n, v in columns.items()}
    return PointCloud(_without_zeros(points), fields)


def _in_file_frame(scan: PointCloud, node: Any) -> PointCloud:
    return posed(scan, _pose(node["pose"])) if node.isDefined("pose") else scan


def _without_zeros(points: np.ndarray) -> np.ndarray:
    """Many exporters write a beam with no return as (0, 0, 0), and do not flag it.

    A lone zero may be the corner of a model.
    """
    zeros = ~points.any(axis=1)
    if np.count_nonzero(zeros) > 1:
        points[zeros] = np.nan
    return points


def _from_spherical(
    distance: np.ndarray, azimuth: np.ndarray, elevation: np.ndarray
) -> list[np.ndarray]:
    level = distance * np.cos(elevation)
    return [level * np.cos(azimuth), level * np.sin(azimuth), distance * np.sin(elevation)]


def _pose(node: Any) -> np.ndarray:
    """Parts are taken by name: writers order them differently, and leave some out."""

    def part(name: str, keys: str) -> list[float]:
        return [node[name][key].value() if node.isDefined(f"{name}/{key}") else 0 for key in keys]

    quaternion = part("rotation", "xyzw")
    rotation = Rotation.from_quat(quaternion).as_matrix() if any(quaternion) else None
    return rigid(rotation, part("translation", "xyz"))
