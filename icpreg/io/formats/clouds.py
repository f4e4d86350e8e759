"""Reading and writing point clouds, in the format that the file's suffix names."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from icpreg.cloud.point_cloud import PointCloud
from icpreg.errors import FileError, InputError, MissingExtraError, import_extra
from icpreg.io.files import FilePath, FormatError, atomic_write, check_writable, naming
from icpreg.io.formats.cloud_warnings import warn_about_coordinates
from icpreg.io.formats.common.fields import FIXED_COLUMNS, HAD_MATERIALS
from icpreg.io.formats.common.records import cloud_from_array
from icpreg.io.formats.delimited.columns import column_choice
from icpreg.io.progress import activity

log = logging.getLogger(__name__)


class _Format(NamedTuple):
    """`reader` and `writer` are modules of this package, imported when they are first needed."""

    name: str
    suffixes: tuple[str, ...]
    reader: str  # has read(path) -> PointCloud
    writer: str | None = None  # has write(stream, cloud, path)


_TEXT, _MESH = "text", "mesh"
_FORMATS = (
    _Format("PLY", (".ply",), "ply.reader", "ply.writer"),
    _Format("PCD", (".pcd",), "pcd.reader", "pcd.writer"),
    _Format("LAS", (".las", ".laz"), "las.reader", "las.writer"),
    _Format(
        _TEXT,
        (".xyz", ".csv", ".txt", ".asc", ".pts", ".tsv", ".xyzn", ".xyzrgb"),
        "delimited.reader",
        "delimited.writer",
    ),
    _Format("E57", (".e57",), "e57.reader", "e57.writer"),
    _Format("PTX", (".ptx",), "ptx"),
    _Format("raw scan", (".bin",), "raw_scans"),
    _Format("NumPy", (".npy",), "npy"),
    _Format(_MESH, (".obj",), "meshes.obj", "meshes.obj"),
    _Format(_MESH, (".stl",), "meshes.stl", "meshes.stl"),
    _Format(_MESH, (".off",), "meshes.off", "meshes.off"),
    _Format(_MESH, (".gltf", ".glb"), "meshes.gltf_reader", "meshes.gltf_writer"),
    _Format(_MESH, (".3mf",), "meshes.three_mf"),
    _Format(_MESH, (".step", ".stp"), "meshes.step"),
    _Format("VTK", (".vtk", ".vtp", ".vtu"), "meshes.vtk"),
)
_BY_SUFFIX = {suffix: entry for entry in _FORMATS for suffix in entry.suffixes}
# How files start. This outranks the suffix, so a misnamed file is still read.
_SIGNATURES = {
    (b"ply\n", b"ply\r"): ".ply",
    (b"# .PCD",): ".pcd",
    (b"LASF",): ".las",
    (b"ASTM-E57",): ".e57",
    (b"\x93NUMPY",): ".npy",
    (b"glTF\x02",): ".glb",
    (b"# vtk DataFile",): ".vtk",
}

_HOLD_FACES = tuple(s for s, f in _BY_SUFFIX.items() if f.writer and f.name in ("PLY", _MESH))
# Their readers also have scan_poses(path) and read_scan(path, index).
_HOLD_SCANS = ("E57", "PTX")

CLOUD_SUFFIXES = tuple(_BY_SUFFIX)


def read_cloud(path: FilePath, *, columns: str | Sequence[str | int] | None = None) -> PointCloud:
    """Read a point cloud or a mesh, with its other fields. Non-finite points stay in their place.

    Args:
        columns: for a text file, the columns that hold x, y and optionally z: their names, or
            their numbers counted from 1. By default they are recognised.

    Raises:
        FileError: the file is missing, empty, cut off, damaged or of an unknown format.
        MissingExtraError: the format needs a package that is not installed.
    """
    options = {} if columns is None else {"columns": column_choice(columns)}
    # Files hold any bit pattern, and NumPy warns of those that are signalling NaNs.
    with naming(path), activity(f"Reading {path}"), np.errstate(all="ignore"):
        entry = _format_of(Path(path))
        if options and entry.name != _TEXT:
            raise FormatError(f"is not text but {entry.name}, so its columns cannot be chosen")
        reader = import_module(f"icpreg.io.formats.{entry.reader}")
        cloud: PointCloud = reader.read(Path(path), **options)
        cloud.metadata["format"] = entry.name
        warn_about_coordinates(cloud, path)
    return cloud


def is_text_cloud(path: FilePath) -> bool:
    with naming(path):
        return _format_of(Path(path)).name == _TEXT


def names_text(path: FilePath) -> bool:
    """Whether a file of this name would be written as text."""
    return _BY_SUFFIX[Path(path).suffix.lower()].name == _TEXT


def scan_poses(path: Path) -> np.ndarray:
    """(n, 4, 4): T_file_scan of each scan in a file. There are none unless it is E57 or PTX."""
    with naming(path), activity(f"Reading {path}"), np.errstate(all="ignore"):
        if (entry := _format_of(path)).name not in _HOLD_SCANS:
            return np.empty((0, 4, 4))
        return import_module(f"icpreg.io.formats.{entry.reader}").scan_poses(path)


def read_scan(path: Path, index: int, name: str) -> PointCloud:
    """One of those scans, in its own frame. Errors call it `name`."""
    with naming(name), activity(f"Reading {name}"), np.errstate(all="ignore"):
        return import_module(f"icpreg.io.formats.{_format_of(path).reader}").read_scan(path, index)


def write_cloud(path: FilePath, cloud: PointCloud | ArrayLike) -> None:
    """Write a cloud, a mesh, or an (n, 3) or wider array, in the format that the suffix names.

    PLY, OBJ, OFF, STL and glTF hold faces; PCD, LAS, LAZ, E57 and text take a mesh's vertices.
    The file appears whole or not at all. docs/read-and-write-files.md says what is kept.
    """
    writer = import_module(f"icpreg.io.formats.{_writer_for(path)}")
    cloud = _as_cloud(cloud)
    with (
        activity(f"Writing {path}"),
        atomic_write(path) as temporary,
        temporary.open("w+b") as stream,
        np.errstate(all="ignore"),
    ):
        writer.write(stream, cloud, Path(path))
    if cloud.faces is not None and Path(path).suffix.lower() not in _HOLD_FACES:
        log.warning(
            "%s: this format has no place for faces, so it holds the mesh's vertices only; "
            "these keep the faces: %s",
            path,
            " ".join(_HOLD_FACES),
        )
    elif cloud.metadata.get(HAD_MATERIALS):
        log.warning("%s: the mesh's materials and textures are not kept", path)


def check_cloud_writable(path: FilePath) -> None:
    """Raise now, before any work is done, what `write_cloud` would raise about this path."""
    _writer_for(path)
    check_writable(path)


def can_write(path: FilePath) -> bool:
    """Whether the format that a suffix names can be written, with the packages at hand."""
    try:
        return bool(_writer_for(path))
    except (FileError, MissingExtraError):
        return False


def holds_any_field(path: FilePath) -> bool:
    """Whether the format that a suffix names can be written with a field of any name."""
    suffix = Path(path).suffix.lower()
    return _BY_SUFFIX[suffix].name not in (_MESH, "E57") and suffix not in FIXED_COLUMNS


def _as_cloud(cloud: PointCloud | ArrayLike) -> PointCloud:
    if isinstance(cloud, PointCloud):
        return replace(cloud)  # checks it again, since its arrays may have been replaced
    if not isinstance(cloud, np.ndarray | list | tuple):
        from icpreg.cloud.arrays import as_points, faces_of

        if (faces := faces_of(cloud)) is not None:
            return PointCloud(as_points(cloud, "the mesh to write"), faces=faces)
    try:
        return cloud_from_array(np.asarray(cloud))
    except (FormatError, ValueError) as error:
        raise InputError(f"the cloud to write {error}") from error


def _writer_for(path: FilePath) -> str:
    suffix = Path(path).suffix.lower()
    entry = _BY_SUFFIX.get(suffix)
    if entry is None or entry.writer is None:
        choices = " ".join(known for known, other in _BY_SUFFIX.items() if other.writer)
        raise FileError(path, f"cannot be written: the name must end in one of {choices}")
    if entry.name == "LAS":
        import_extra("lazrs" if suffix == ".laz" else "laspy", "las", f"Writing {path}")
    if entry.name == "E57":
        import_extra("pye57", "e57", f"Writing {path}")
    return entry.writer


def _format_of(path: Path) -> _Format:
    if path.exists() and not path.is_file() and not path.is_dir():
        raise FormatError("is a pipe or a device, not a file")
    with path.open("rb") as stream:
        start = stream.read(64)
    if not start:
        raise FormatError("is empty")
    if start.startswith(b"version https://git-lfs"):
        raise FormatError("is a Git LFS pointer, not the data: run `git lfs pull`")
    signed = (suffix for marks, suffix in _SIGNATURES.items() if start.startswith(marks))
    suffix = next(signed, path.suffix.lower())
    if suffix in (".bag", ".mcap", ".db3"):
        raise FormatError(
            "is a ROS bag, not one cloud: `icpreg odometry` and `icpreg info` read bags"
        )
    if suffix not in _BY_SUFFIX:
        raise FormatError(f"has an unknown format; these are read: {' '.join(CLOUD_SUFFIXES)}")
    return _BY_SUFFIX[suffix]
