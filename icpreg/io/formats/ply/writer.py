"""Writing PLY: binary little-endian, unless other elements are kept in another encoding."""

import logging
from pathlib import Path
from typing import BinaryIO

import numpy as np

from icpreg.cloud.point_cloud import PointCloud
from icpreg.io.formats.common.comments import to_comments
from icpreg.io.formats.common.fields import Fields, numeric_only, with_colours_as, with_usual_names
from icpreg.io.formats.common.records import header_columns, row_blocks, write_records
from icpreg.io.formats.ply.faces import face_element, holds_faces
from icpreg.io.formats.ply.header import BYTE_ORDERS, TYPE_NAMES, Element, Header
from icpreg.io.formats.ply.reader import vertex_element
from icpreg.io.text.writing import as_lines, spelt

log = logging.getLogger(__name__)

_LENGTH_TYPE = np.dtype(np.uint32)


def write(stream: BinaryIO, cloud: PointCloud, path: Path) -> None:
    source = cloud.metadata.get("ply")
    fields = cloud.fields
    if not isinstance(source, Header):
        source = Header()
        fields = with_colours_as(with_usual_names(fields), np.uint8)
    columns = header_columns(cloud.points, _storable(fields, path))
    encoding = "binary_little_endian"
    if cloud.faces is None or _has_its_faces(source, cloud):
        before, after = _other_elements(source, len(cloud), path)
        encoding = source.encoding if before or after else encoding
    else:
        before, after = [], [face_element(cloud.faces)]
        if lost := [e.name for e in source.elements if e.body and not holds_faces(e)]:
            log.warning("%s: the faces have changed, so it has no %s", path, ", ".join(lost))
    lines = ["ply", f"format {encoding} 1.0"]
    lines += [f"comment {comment}" for comment in to_comments(cloud.metadata)]
    lines += [f"obj_info {info}" for info in source.obj_info]
    lines += [line for element in before for line in element.declaration]
    lines += [f"element vertex {len(cloud)}", *map(_declaration, columns, columns.values())]
    lines += [line for element in after for line in element.declaration]
    stream.write("\n".join([*lines, "end_header\n"]).encode(errors="replace"))
    stream.writelines(element.body for element in before)
    if encoding == "ascii":
        _write_ascii(stream, columns)
    else:
        _write_binary(stream, columns, BYTE_ORDERS[encoding])
    stream.writelines(element.body for element in after)


def _has_its_faces(source: Header, cloud: PointCloud) -> bool:
    """Whether the stored faces, with their polygons and properties, are still the cloud's."""
    if source.triangles is None or cloud.faces is None:
        return False
    same_count = vertex_element(source).count == len(cloud)
    return same_count and np.array_equal(source.triangles, cloud.faces)


def _other_elements(source: Header, count: int, path: Path) -> tuple[list[Element], list[Element]]:
    """The elements with rows that came before the vertices, and those that came after."""
    if not source.elements:
        return [], []
    vertices = vertex_element(source)
    at = source.elements.index(vertices)
    before = [element for element in source.elements[:at] if element.body]
    after = [element for element in source.elements[at + 1 :] if element.body]
    if (before or after) and count != vertices.count:
        names = ", ".join(element.name for element in before + after)
        log.warning("%s: the number of points has changed, so it has no %s", path, names)
        return [], []
    return before, after


def _storable(fields: Fields, path: Path) -> Fields:
    """Numbers and lists of numbers, in the types that PLY has."""
    lists = {name: values for name, values in fields.items() if _is_ragged(values)}
    kept = numeric_only({name: v for name, v in fields.items() if name not in lists}, path)
    for name, values in kept.items():
        if values.dtype.str[1:] not in TYPE_NAMES:
            kept[name] = _narrowed(values)
            if not np.array_equal(kept[name].astype(values.dtype), values):
                log.warning("%s: PLY has no 64-bit integers, so %s is rounded", path, name)
    kept |= lists
    return {name: kept[name] for name in fields if name in kept}


def _narrowed(integers: np.ndarray) -> np.ndarray:
    fitting = (k for k in (np.int32, np.uint32) if np.array_equal(integers.astype(k), integers))
    return integers.astype(next(fitting, np.float64))


def _is_ragged(values: np.ndarray) -> bool:
    if values.dtype != object or values.ndim != 1:
        return False
    types = {row.dtype.str[1:] if isinstance(row, np.ndarray) else None for row in values}
    return len(types) == 1 and types <= set(TYPE_NAMES)


def _declaration(name: str, values: np.ndarray) -> str:
    if values.dtype != object and values.ndim == 1:
        return f"property {TYPE_NAMES[values.dtype.str[1:]]} {name}"
    kind = values[0].dtype if values.dtype == object else values.dtype
    return f"property list uint {TYPE_NAMES[kind.str[1:]]} {name}"


def _write_ascii(stream: BinaryIO, columns: Fields) -> None:
    for parts in row_blocks(columns):
        words = [
            part
            if part.ndim == 1 and part.dtype != object
            else [" ".join([str(len(row)), *spelt(row)]) for row in part]
            for part in parts
        ]
        stream.write(as_lines(words, " "))


def _write_binary(stream: BinaryIO, columns: Fields, byte_order: str) -> None:
    if any(values.dtype == object for values in columns.values()):
        for row in zip(*columns.values(), strict=True):
            for cell in row:
                parts = [np.array(len(cell), _LENGTH_TYPE), cell] if cell.ndim else [cell]
                for part in map(np.asarray, parts):
                    stream.write(part.astype(part.dtype.newbyteorder(byte_order)).tobytes())  # type: ignore[arg-type]
        return
    packed = {}
    for name, values in columns.items():
        if values.ndim == 2:
            packed[f"length of {name}"] = np.full(len(values), values.shape[1], _LENGTH_TYPE)
        packed[name] = values
    write_records(stream, packed, byte_order)
