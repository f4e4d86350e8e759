"""Reading clouds from delimited text: XYZ, CSV, TXT, ASC and PTS."""

import logging
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from icpreg.cloud.point_cloud import PointCloud
from icpreg.io.files import FormatError
from icpreg.io.formats.common.comments import from_comments
from icpreg.io.formats.common.fields import (
    COLOURS,
    FIXED_COLUMNS,
    NORMALS,
    Fields,
    guess_names,
    with_usual_names,
)
from icpreg.io.formats.common.records import AXES, as_declared, distinct
from icpreg.io.formats.delimited.axes import Choice, chosen_axes, guessed_axes, label
from icpreg.io.text.dialects import Dialect
from icpreg.io.text.encodings import read_utf8
from icpreg.io.text.layouts import Layout, find_layout
from icpreg.io.text.names import find_axes
from icpreg.io.text.tables import Table, parse_table

log = logging.getLogger(__name__)

_NUMERIC_FIELDS = (*COLOURS, *NORMALS, "intensity")
# How `write_cloud` starts a file: a coordinate system, then names or a count, then the first row.
_OWN_START = re.compile(
    rb"(?:# crs: .*\n)*(?:(?:# )?(?P<names>x(?P<delimiter>[ ,\t])y(?P=delimiter)z\b.*)\n|\d+\n)?"
    rb"(?P<row>.+)\n"
)
_LIKE_A_NUMBER = re.compile(r"[-+]?\d[\d.,]*")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(?P<mark>[.,])\d{3}((?P=mark)\d{3})*|[-+]?\d{0,3}")
_SUMMARY = re.compile(r"(grand )?(total|sum|summe|mean|average|median|count)s?:?", re.IGNORECASE)
_MOST_WARNINGS = 5


def read(path: Path, columns: Sequence[str] | None = None) -> PointCloud:
    """`metadata["columns"]` lists the columns that were taken for x, y and, if there is one, z."""
    with path.open("rb") as stream:
        data = read_utf8(stream)
    is_fixed = path.suffix.lower() in FIXED_COLUMNS
    own = _own_layout(data, is_fixed)
    layout = own or find_layout(data, of_points=True)
    if layout is None:
        raise FormatError("holds no points")
    table = parse_table(data, layout)
    del data
    if (width := table.values.shape[1]) < 2:
        raise FormatError(f"line {table.line(0)} has {width} value; a point needs x and y at least")
    if columns:
        axes, doubt = chosen_axes(table, columns)
    elif own or (is_fixed and width > 2 and not table.names and 0 not in table.texts):
        axes, doubt = Choice([0, 1, 2])
    else:
        axes, doubt = guessed_axes(table)
    table.require_numbers(axes)
    used = [label(table, column) for column in axes]
    if doubt:
        meaning = "x, y and z" if len(axes) == 3 else "x and y, with z = 0"
        advice = "--columns chooses others"
        log.warning(
            "%s: %s. Columns %s are read as %s; %s", path, doubt, ", ".join(used), meaning, advice
        )
    if not own:
        _warn_of_summary_row(table, path)
    points = np.zeros((len(table.values), 3))
    for axis, column in enumerate(axes):
        points[:, axis] = table.values[:, column]
    metadata = from_comments(line.lstrip("#/ ") for line in table.heading)
    metadata.pop("comments", None)  # titles and column names would be wrong in another file
    return PointCloud(points, _fields(table, axes, path), metadata | {"columns": used})


def _own_layout(data: bytes, is_fixed: bool) -> Layout | None:
    """The layout of a file that starts as ours do. Nothing about such a file is guessed."""
    if start := _OWN_START.match(data):
        dialect = Dialect((start["delimiter"] or b"").decode().strip(" ") or None)
        cells = dialect.split(start["row"].decode())
        names = dialect.split(start["names"].decode()) if start["names"] else None
        fits = len(cells) == len(names or AXES) or (is_fixed and not names and len(cells) > 3)
        with suppress(ValueError):
            is_spelt_so = all(repr(float(cell)) == cell for cell in cells[:3])
            if fits and is_spelt_so and (names or AXES)[2] == "z":
                return Layout(dialect, start[0].count(b"\n"), len(cells), names)
    return None


def _warn_of_summary_row(table: Table, path: Path) -> None:
    if 0 in table.texts and _SUMMARY.fullmatch(name := table.texts[0][-1]):
        log.warning(
            "%s: line %d is read as a point, though it is named %r", path, table.line(-1), name
        )


def _fields(table: Table, axes: list[int], path: Path) -> Fields:
    others = [column for column in range(table.values.shape[1]) if column not in axes]
    names = _field_names(table, axes, others, path)
    fields = with_usual_names(dict(zip(names, table.values.T[others], strict=True)))
    remarks = []
    for name, column in zip(list(fields), others, strict=True):
        if column in table.texts:
            fields[name], remark = _text_or_numbers(table, column, name)
            remarks += [remark] if remark else []
        elif name in COLOURS:
            fields[name] = as_declared(fields[name], np.dtype(np.uint8))
    for remark in remarks[:_MOST_WARNINGS]:
        log.warning("%s: %s", path, remark)
    return fields


def _text_or_numbers(table: Table, column: int, name: str) -> tuple[np.ndarray, str]:
    """A column with cells that are no plain numbers, and a remark if it looks like numbers."""
    texts = table.texts[column]
    words = [word for word in texts[np.isnan(table.values[:, column])] if word]
    is_numeric = all(map(_LIKE_A_NUMBER.fullmatch, words))
    start = f"column {label(table, column)} holds {words[0][:40]!r}"
    if is_numeric and all(map(_THOUSANDS.fullmatch, texts)):
        numbers = np.array([float(re.sub("[.,]", "", text) or "nan") for text in texts])
        return numbers, f"{start}, which is read as thousands, not as a decimal"
    if name in _NUMERIC_FIELDS:
        table.require_numbers([column])
    return texts, f"{start}, which is not spelt like the other numbers: kept as text" * is_numeric


def _field_names(table: Table, axes: list[int], others: list[int], path: Path) -> list[str]:
    if table.names and (find_axes(table.names) or not table.heading[-1].startswith("#")):
        names = [table.names[column] or f"column_{column + 1}" for column in others]
    elif path.suffix.lower() == ".xyzrgb" and len(others) == len(COLOURS):
        names = list(COLOURS)
    else:
        last = max(axes)
        names = [f"column_{column + 1}" for column in others if column < last]
        names += guess_names(table.values[:, last + 1 :], last + 2)
        names = [
            f"column_{column + 1}" if column in table.texts else name
            for name, column in zip(names, others, strict=True)
        ]
    return distinct([*AXES, *names])[len(AXES) :]
