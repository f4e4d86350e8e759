"""Writing LAS and LAZ, through laspy."""

import copy
import io
import logging
from pathlib import Path
from typing import Any, BinaryIO

import laspy
import numpy as np

from icpreg.cloud.point_cloud import PointCloud
from icpreg.io.files import FormatError
from icpreg.io.formats.common.fields import (
    Fields,
    has_colours,
    numeric_only,
    one_column_each,
    one_word,
    warn_left_out,
    with_colours_as,
    with_usual_names,
)
from icpreg.io.formats.common.records import AXES, distinct
from icpreg.io.formats.las.projection import prefers_keys, remove_records, write_system
from icpreg.io.formats.las.reader import POINTS_AT_ONCE
from icpreg.io.progress import advance

log = logging.getLogger(__name__)

_MOST_STEPS = 2**31 - 2  # from the offset to a point: coordinates are 32-bit integers
_SCALES = [10.0**-power for power in range(-9, 13)]
_NAME_BYTES = 28  # of the 32 that an extra dimension's name has, leaving room to number repeats
_MOST_EXTRA = 341  # descriptions of 192 bytes that fit in one record


def write(stream: BinaryIO, cloud: PointCloud, path: Path) -> None:
    finite = np.isfinite(cloud.points).all(axis=1)
    points, fields = cloud.points, numeric_only(cloud.fields, path)
    if not finite.all():
        log.warning("%s: LAS has no place for its %d non-finite points", path, (~finite).sum())
        points, fields = points[finite], {name: v[finite] for name, v in fields.items()}
    if isinstance(source := cloud.metadata.get("las"), laspy.LasHeader):
        header = _copied_header(source)
    else:
        fields = _with_las_conventions(fields, len(points))
        header = _new_header(fields, prefers_keys(cloud.metadata))
    write_system(header, cloud.metadata, path)
    if len(points):
        grids = [_grid(points[:, i], header.scales[i], header.offsets[i]) for i in range(3)]
        header.scales, header.offsets = np.array(grids).T.copy()
    fields = _add_dimensions(header, fields, path)
    data = laspy.LasData(header, laspy.ScaleAwarePointRecord.zeros(len(points), header=header))
    data.X, data.Y, data.Z = ((points - header.offsets) / header.scales).round().astype(np.int32).T
    for name, values in fields.items():
        data[name] = values
    try:
        if path.suffix.lower() == ".laz":
            # The codec would turn a full disk or Ctrl-C in the file's `write` into its own error.
            _write_points(packed := io.BytesIO(), data, compress=True)
            stream.write(packed.getbuffer())
        else:
            _write_points(stream, data, compress=False)
    except laspy.LaspyException as error:
        raise FormatError(str(error)) from error


def _write_points(stream: BinaryIO, data: Any, compress: bool) -> None:
    with laspy.LasWriter(stream, data.header, do_compress=compress, closefd=False) as writer:
        for start in range(0, len(data.points), POINTS_AT_ONCE):
            advance(start, len(data.points))
            writer.write_points(data.points[start : start + POINTS_AT_ONCE])
        if data.header.version.minor >= 4 and data.evlrs:
            writer.write_evlrs(data.evlrs)


def _copied_header(source: Any) -> Any:
    header = copy.deepcopy(source)
    if header.version.minor == 0:
        header.version = laspy.header.Version(1, 1)  # the same layout; laspy writes no 1.0
    remove_records(header, _is_index)
    return header


def _is_index(record: Any) -> bool:
    """Whether a record says where the points were, so that readers would look in vain."""
    return record.user_id == "copc" or (record.user_id, record.record_id) == ("LAStools", 30)


def _new_header(fields: Fields, with_keys: bool) -> Any:
    # Formats from 6 on must give their coordinate system as WKT.
    plain, coloured = (1, 3) if with_keys else (6, 7)
    header = laspy.LasHeader(version="1.4", point_format=coloured if has_colours(fields) else plain)
    header.generating_software = "icpreg"
    header.scales = np.full(3, 0.001)
    return header


def _with_las_conventions(fields: Fields, count: int) -> Fields:
    """16-bit colours and intensity. An intensity that this would change is kept beside it."""
    fields = with_colours_as(with_usual_names(fields), np.uint16)
    exact = fields.get("intensity")
    if exact is not None and exact.ndim == 1 and not _fits(exact, 0, 65535):
        values = np.nan_to_num(exact.astype(np.float64), posinf=0, neginf=0)
        low, high = min(values.min(), 0), max(values.max(), 1)
        if not (low == 0 and 1 < high <= 65535):
            values = (values - low) * (65535 / (high - low))
        fields = fields | {"intensity": values.round(), "raw_intensity": exact}
    ones = np.ones(count, np.uint8)
    return {"return_number": ones, "number_of_returns": ones} | fields


def _grid(values: np.ndarray, scale: float, offset: float) -> tuple[float, float]:
    """A scale and offset that hold the values exactly or, failing that, the finest that fit."""
    low, high = values.min(), values.max()
    centre = float(np.round(low / 2 + high / 2))
    choices = [(scale, offset), (scale, centre), *((s, centre) for s in _SCALES if s < scale)]
    choices = [(s, o) for s, o in choices if s > 0 and max(high - o, o - low) / s < _MOST_STEPS]
    rounding = 4 * np.spacing(max(abs(low), abs(high), abs(offset)))
    for step, origin in choices:
        errors = (
            np.abs(((part - origin) / step).round() * step + origin - part).max()
            for part in (values[:100], values)
        )
        if all(error <= rounding for error in errors):
            return step, origin
    fitting = [step for step in _SCALES if max(high - centre, centre - low) / step < _MOST_STEPS]
    if not fitting:
        raise FormatError(f"LAS cannot hold coordinates from {low:g} to {high:g}")
    return fitting[-1], centre


def _add_dimensions(header: Any, fields: Fields, path: Path) -> Fields:
    """Give each field a dimension that holds it exactly, and return them by dimension."""
    known = {dimension.name: dimension for dimension in header.point_format.dimensions}
    placed = {n: v for n, v in fields.items() if n in known and _holds(known[n], v)}
    others = one_column_each({n: v for n, v in fields.items() if n not in placed})
    room = _MOST_EXTRA - len(list(header.point_format.extra_dimensions))
    warn_left_out(path, [name for name, _ in others[room:]])
    # laspy also answers to x, y and z, and to the names of the bytes that hold its flags.
    taken = list(dict.fromkeys([*AXES, *known, *header.point_format.dtype().names]))
    short = [one_word(n).encode()[:_NAME_BYTES].decode(errors="ignore") for n, _ in others[:room]]
    names = distinct([*taken, *short])[len(taken) :]
    extra = {name: values for name, (_, values) in zip(names, others, strict=False)}
    if extra:
        header.add_extra_dims([laspy.ExtraBytesParams(n, v.dtype) for n, v in extra.items()])
    whole = [n for n in placed if known[n].is_standard and known[n].kind.name != "FloatingPoint"]
    return placed | {name: placed[name].astype(known[name].dtype or "u1") for name in whole} | extra


def _holds(dimension: Any, values: np.ndarray) -> bool:
    width = values.shape[1] if values.ndim == 2 else 1
    if dimension.name in ("X", "Y", "Z") or width != dimension.num_elements:
        return False
    if dimension.scales is not None or dimension.offsets is not None:
        return True
    if dimension.kind.name == "FloatingPoint":
        return np.array_equal(values.astype(dimension.dtype.base), values, equal_nan=True)
    # laspy cannot give the bounds of an array.
    bounds = np.iinfo(dimension.dtype.base) if width > 1 else dimension
    return _fits(values, bounds.min, bounds.max)


def _fits(values: np.ndarray, low: int, high: int) -> bool:
    if not values.size:
        return True
    whole = values.dtype.kind != "f" or not (values % 1).any()
    return whole and low <= values.min().item() and values.max().item() <= high
