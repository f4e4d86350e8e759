"""Between clouds and the columns or packed records that files hold."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import BinaryIO

import numpy as np

from icpreg.cloud.point_cloud import PointCloud
from icpreg.io.files import FormatError, bytes_left, cut_off
from icpreg.io.formats.common.fields import guess_names, one_word
from icpreg.io.limits import MAX_RECORD, MEBIBYTE, most_packed_points
from icpreg.io.progress import advance

AXES = ("x", "y", "z")
# Bytes converted at a time: they stay in the processor's cache, and the file is never held whole.
_BLOCK = MEBIBYTE // 4
ROWS_WRITTEN_AT_ONCE = 1 << 16

Columns = Mapping[str, np.ndarray]


def axis_names(names: Iterable[str]) -> list[str]:
    """The names of the coordinates, in whichever case they are spelt."""
    names = list(names)
    spelling = {name.lower(): name for name in reversed(names)} | {name: name for name in names}
    if missing := [axis for axis in AXES if axis not in spelling]:
        raise FormatError(f"has no {missing[0]} coordinate among {', '.join(names)[:200]!r}")
    return [spelling[axis] for axis in AXES]


def distinct(names: Iterable[str]) -> list[str]:
    """The names, with a number added to each repeat."""
    seen: dict[str, int] = {}
    for name in names:
        unique = name
        while unique in seen:
            seen[name] += 1
            unique = f"{name}_{seen[name]}"
        seen[unique] = 1
    return list(seen)


def record_type(fields: Sequence[tuple[str, np.dtype, int]]) -> np.dtype:
    """The packed record for (name, type, count) fields."""
    size = sum(kind.itemsize * count for _, kind, count in fields)
    if size > MAX_RECORD:
        raise FormatError(f"claims {size:,} bytes for one point; the limit is {MAX_RECORD:,}")
    return np.dtype([(name, kind, () if count == 1 else (count,)) for name, kind, count in fields])


def check_packed_count(promised: int, size: int) -> None:
    if promised > (limit := most_packed_points(size)):
        raise FormatError(
            f"is cut off or damaged: it promises {promised:,} points, "
            f"and the limit for {size:,} compressed bytes is {limit:,}"
        )


def read_records(stream: BinaryIO, record: np.dtype, count: int) -> PointCloud:
    """Read `count` packed points, with no more memory than the cloud itself takes."""
    if count > (held := bytes_left(stream) // record.itemsize):
        raise cut_off(count, held)
    cloud, columns = _empty_cloud({name: record[name] for name in record.names or ()}, count)
    step = max(_BLOCK // record.itemsize, 1)
    block = np.empty(min(step, count), record)
    for start in range(0, count, step):
        advance(start, count)
        part = block[: count - start]
        if stream.readinto(part.view(np.uint8)) != part.nbytes:  # type: ignore[attr-defined]
            raise cut_off(count, start)
        for name, column in columns.items():
            column[start : start + step] = part[name]
    return cloud


def cloud_from_columns(columns: Columns) -> PointCloud:
    """A cloud that owns a copy of the columns, in the machine's byte order."""
    types = {
        name: np.dtype((v.dtype, v.shape[1:])) if v.ndim > 1 else v.dtype
        for name, v in columns.items()
    }
    cloud, copies = _empty_cloud(types, len(next(iter(columns.values()), ())))
    for name, copy in copies.items():
        copy[...] = columns[name]
    return cloud


def cloud_from_array(array: np.ndarray) -> PointCloud:
    """A cloud from a structured array, or from rows (or an image) of x, y, z and more."""
    if array.dtype.names:
        return cloud_from_columns({name: array.reshape(-1)[name] for name in array.dtype.names})
    if array.dtype.kind not in "fiu":
        raise FormatError(f"holds values of type {array.dtype}, not numbers")
    if array.ndim not in (2, 3) or array.shape[-1] < 3:
        raise FormatError(f"has the shape {array.shape}; points need (n, 3) or wider")
    rows = array.reshape(-1, array.shape[-1])
    return cloud_from_columns(dict(zip([*AXES, *guess_names(rows[:, 3:])], rows.T, strict=True)))


def cloud_from_text(rows: np.ndarray, record: np.dtype) -> PointCloud:
    """A cloud from parsed rows. Coordinates keep every digit, whatever type they declare."""
    names = record.names or ()
    axes = axis_names(names)
    if list(names) == axes and rows.shape[1] == 3:
        return PointCloud(rows)
    columns, start = {}, 0
    for name in names:
        kind = record[name]
        values = rows[:, start : start + kind.shape[0]] if kind.shape else rows[:, start]
        columns[name] = values if name in axes else as_declared(values, kind.base)
        start += kind.shape[0] if kind.shape else 1
    return cloud_from_columns(columns)


def as_declared(values: np.ndarray, kind: np.dtype) -> np.ndarray:
    """Numbers read from text in their declared type, unless whole numbers would lose by it."""
    with np.errstate(invalid="ignore", over="ignore"):
        cast = values.astype(kind.newbyteorder("="))
    return cast if kind.kind == "f" or np.array_equal(cast, values) else values


def header_columns(points: np.ndarray, fields: Columns) -> dict[str, np.ndarray]:
    """Every column under a one-word name of its own. x, y and z are float32 where that is exact."""
    if all(np.array_equal(p.astype(np.float32), p, equal_nan=True) for p in (points[:99], points)):
        points = points.astype(np.float32)
    names = distinct([*AXES, *map(one_word, fields)])
    return dict(zip(names, [*points.T, *fields.values()], strict=True))


def write_records(stream: BinaryIO, columns: Columns, byte_order: str = "<") -> None:
    record = np.dtype(
        [(name, v.dtype.newbyteorder(byte_order), v.shape[1:]) for name, v in columns.items()]  # type: ignore[arg-type]
    )
    for parts in row_blocks(columns):
        block = np.empty(len(parts[0]), record)
        for name, part in zip(columns, parts, strict=True):
            block[name] = part
        stream.write(block.tobytes())


def row_blocks(columns: Columns) -> Iterator[list[np.ndarray]]:
    count = len(next(iter(columns.values())))
    for start in range(0, count, ROWS_WRITTEN_AT_ONCE):
        advance(start, count)
        yield [values[start : start + ROWS_WRITTEN_AT_ONCE] for values in columns.values()]


def _empty_cloud(types: Mapping[str, np.dtype], count: int) -> tuple[PointCloud, Columns]:
    """A cloud to fill, and the place in it for each column."""
    axes = axis_names(types)
    if any(types[axis].kind not in "fiu" for axis in axes):
        raise FormatError("has coordinates that are not single numbers")
    points = np.empty((count, 3))
    fields = {
        name: np.empty((count, *kind.shape), kind.base.newbyteorder("="))
        for name, kind in types.items()
        if name not in axes
    }
    return PointCloud(points, fields), dict(zip(axes, points.T, strict=True)) | fields
