"""Writing E57 through pye57: each scan in its scanner's frame, with its pose."""

import io
import logging
import os
import uuid
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from pye57 import libe57
from scipy.spatial.transform import Rotation

from icpreg.cloud.point_cloud import PointCloud
from icpreg.io.files import FormatError
from icpreg.io.formats.common.fields import (
    COLOURS,
    NORMALS,
    Fields,
    has_colours,
    warn_left_out,
    with_colours_as,
    with_usual_names,
)
from icpreg.io.formats.common.records import ROWS_WRITTEN_AT_ONCE, row_blocks
from icpreg.io.formats.coordinate_systems import unit_name
from icpreg.io.formats.e57.reader import CARTESIAN, FIELDS
from icpreg.io.formats.scan_sets import nearest_rigid, separated

log = logging.getLogger(__name__)

_NORMALS_EXTENSION = ("nor", "http://www.libe57.org/E57_NOR_surface_normals.txt")
_STATE, _NO_POSITION = "cartesianInvalidState", 2
_INDICES = {"row": "rowIndex", "column": "columnIndex", "return": "returnIndex"}


def write(stream: BinaryIO, cloud: PointCloud, path: Path) -> None:
    """pye57's own writer rounds coordinates to float32, and has no normals or times."""
    if (unit := unit_name(cloud.metadata)) not in (None, "metre"):
        log.warning("%s: E57 is in metres, but these coordinates stay in %s", path, unit)
    fields = _storable(cloud.fields)
    warn_left_out(path, [name for name in with_usual_names(cloud.fields) if name not in fields])
    file = None
    try:
        file = libe57.ImageFile(stream.name, "w")
        scans = _begin(file, str(cloud.metadata.get("crs") or ""))
        for number, scan, pose in separated(PointCloud(cloud.points, fields, cloud.metadata)):
            _write_scan(file, scans, f"scan {number}", scan, pose)
        file.close()
    except libe57.E57Exception as error:
        # The library does not say why a write failed. If the disk is full, this one does.
        stream.seek(0, os.SEEK_END)
        stream.write(bytes(io.DEFAULT_BUFFER_SIZE))
        stream.flush()
        raise FormatError(str(error).strip().partition("\n")[0][:200]) from error
    finally:
        if file is not None and file.isOpen():
            file.cancel()


def _storable(fields: Fields) -> Fields:
    """The fields that the standard has a place for, and the numbers of the scans."""
    fields = with_usual_names(fields)
    if has_colours(fields) and any(fields[name].dtype != np.uint16 for name in COLOURS):
        fields = with_colours_as(fields, np.uint8)
    kept = {}
    for name, kind in (*FIELDS.values(), ("scan", "u4")):
        values = fields.get(name)
        if values is None or values.ndim != 1 or values.dtype.kind not in "iuf":
            continue
        if kind[0] == "f" or ((values % 1 == 0) & (values >= 0) & (values < 2**32)).all():
            kept[name] = values
    for group in (COLOURS, NORMALS, ("return_index", "return_count")):
        if not all(name in kept for name in group):
            kept = {name: values for name, values in kept.items() if name not in group}
    return kept


def _begin(file: Any, crs: str) -> Any:
    """Fill the root, and return its list of scans."""
    file.extensionsAdd("", libe57.E57_V1_0_URI)
    file.extensionsAdd(*_NORMALS_EXTENSION)
    header = {
        "formatName": "ASTM E57 3D Imaging Data File",
        "guid": _guid(),
        "versionMajor": 1,
        "versionMinor": 0,
        "coordinateMetadata": crs,
    }
    root, scans = file.root(), libe57.VectorNode(file, True)
    for name, value in header.items():
        root.set(name, _node(file, value))
    root.set("data3D", scans)
    root.set("images2D", libe57.VectorNode(file, True))
    return scans


def _write_scan(
    file: Any, scans: Any, name: str, scan: PointCloud, pose: np.ndarray | None
) -> None:
    header: dict[str, Any] = {"guid": _guid(), "name": name}
    if pose is not None:
        pose = nearest_rigid(pose)
        x, y, z, w = Rotation.from_matrix(pose[:3, :3]).as_quat().tolist()
        header["pose"] = {
            "rotation": {"w": w, "x": x, "y": y, "z": z},  # pye57 goes by this order
            "translation": dict(zip("xyz", pose[:3, 3].tolist(), strict=True)),
        }
        scan = scan.transformed(np.linalg.inv(pose))
    valid = np.isfinite(scan.points).all(axis=1)
    columns = dict(zip(CARTESIAN, np.where(valid[:, None], scan.points, 0).T, strict=True))
    columns[_STATE] = np.where(valid, np.uint8(0), np.uint8(_NO_POSITION))
    columns |= {key: scan.fields[ours] for key, (ours, _) in FIELDS.items() if ours in scan.fields}
    node, prototype = _node(file, header | _bounds(columns, valid)), libe57.StructureNode(file)
    for key, values in columns.items():
        prototype.set(key, _prototype(file, key, values))
    records = libe57.CompressedVectorNode(file, prototype, libe57.VectorNode(file, True))
    node.set("points", records)
    scans.append(node)
    _write_records(file, records, columns)


def _bounds(columns: Fields, valid: np.ndarray) -> dict[str, Any]:
    """Readers scale intensities and colours by these, and lay out grids."""

    def span(name: str, values: np.ndarray, kind: type) -> dict[str, Any]:
        values = values[np.isfinite(values)]
        low, high = (values.min(), values.max()) if len(values) else (0, 0)
        return {f"{name}Minimum": kind(low), f"{name}Maximum": kind(high)}

    bounds: dict[str, Any] = {"cartesianBounds": {}}
    for axis, key in zip("xyz", CARTESIAN, strict=True):
        bounds["cartesianBounds"] |= span(axis, columns[key][valid], float)
    if "intensity" in columns:
        bounds["intensityLimits"] = span("intensity", columns["intensity"], float)
    for key in filter(columns.__contains__, ("colorRed", "colorGreen", "colorBlue")):
        full = np.array([0, np.iinfo(columns[key].dtype).max])
        bounds.setdefault("colorLimits", {}).update(span(key, full, int))
    for name, key in _INDICES.items():
        if key in columns:
            bounds.setdefault("indexBounds", {}).update(span(name, columns[key], int))
    return bounds


def _prototype(file: Any, key: str, values: np.ndarray) -> Any:
    if key in CARTESIAN or (key in FIELDS and FIELDS[key][1][0] == "f"):
        is_single = values.dtype == np.float32
        return libe57.FloatNode(file, 0.0, libe57.E57_SINGLE if is_single else libe57.E57_DOUBLE)
    if key.startswith("color"):
        return libe57.IntegerNode(file, 0, 0, np.iinfo(values.dtype).max)
    return libe57.IntegerNode(file, 0, 0, int(values.max(initial=_NO_POSITION)))


def _write_records(file: Any, records: Any, columns: Fields) -> None:
    size = max(min(len(columns[_STATE]), ROWS_WRITTEN_AT_ONCE), 1)
    arrays, buffers = np.empty((len(columns), size)), libe57.VectorSourceDestBuffer()
    for key, array in zip(columns, arrays, strict=True):
        buffers.append(libe57.SourceDestBuffer(file, key, array, size, True, True))
    writer = records.writer(buffers)
    try:
        for block in row_blocks(columns):
            arrays[:, : len(block[0])] = block
            writer.write(len(block[0]))
    finally:
        writer.close()


def _node(file: Any, value: Any) -> Any:
    if not isinstance(value, dict):
        kinds = {str: libe57.StringNode, int: libe57.IntegerNode, float: libe57.FloatNode}
        return kinds[type(value)](file, value)
    node = libe57.StructureNode(file)
    for name, child in value.items():
        node.set(name, _node(file, child))
    return node


def _guid() -> str:
    return f"{{{uuid.uuid4()}}}"
