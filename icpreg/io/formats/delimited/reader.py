"""Reading clouds from delimited text: XYZ, CSV, TXT, ASC and PTS."""

import logging
import re
from pathlib import Path

import numpy as np

from icpreg.cloud.point_cloud import PointCloud
from icpreg.io.files import FormatError
from icpreg.io.formats.comments import from_comments
from icpreg.io.formats.fields import COLOURS, NORMALS, guess_names, with_usual_names
from icpreg.io.formats.records import AXES, as_declared, distinct
from icpreg.io.text.encodings import read_utf8
from icpreg.io.text.tables import Table, parse_table

log = logging.getLogger(__name__)

# What each axis is called, in lower case and without punctuation. The earlier pattern wins.
_AXIS_PATTERNS = [
    (
        axis,
        rf"(p|pos|position|pt|points?|coord|coordinate)?{axis}(pos|coord|coordinate)?(m|mm|cm|ft)?",
        rf"points{index}|({words})(m|ft)?",
    )
    for index, (axis, words) in enumerate(
        {
            "x": "easting|east|e|longitude|long?|lng|rechtswert",
            "y": "northing|north|n|latitude|lat|hochwert",
            "z": "elevation|elev|height|h|altitude|alt|up|level|höhe",
        }.items()
    )
]
_NUMERIC_FIELDS = (*COLOURS, *NORMALS, "intensity")


def read(path: Path) -> PointCloud:
    with path.open("rb") as stream:
        table = parse_table(read_utf8(stream))
    if not len(table.values):
        raise FormatError("holds no points")
    if (width := table.values.shape[1]) < 3:
        raise FormatError(f"line {table.line(0)} has {width} value(s); a point needs x, y and z")
    axes = _named_axes(table) or _axes_by_position(table, path)
    table.require_numbers(axes)
    others = [column for column in range(width) if column not in axes]
    names = _field_names(table, axes, others, path)
    fields = with_usual_names(dict(zip(names, table.values.T[others], strict=True)))
    for name, column in zip(list(fields), others, strict=True):
        if column in table.texts and name in _NUMERIC_FIELDS:
            table.require_numbers([column])
        if column in table.texts:
            fields[name] = table.texts[column]
        elif name in COLOURS:
            fields[name] = as_declared(fields[name], np.dtype(np.uint8))
    metadata = from_comments(line.lstrip("#/ ") for line in table.heading)
    metadata.pop("comments", None)  # titles and column names would be wrong in another file
    return PointCloud(np.ascontiguousarray(table.values[:, axes]), fields, metadata)


def _find_axes(names: list[str]) -> list[int | None]:
    bare = [re.sub(r"[\W_]", "", name.lower()) for name in names]
    return [
        next((i for p in patterns for i, name in enumerate(bare) if re.fullmatch(p, name)), None)
        for patterns in _AXIS_PATTERNS
    ]


def _named_axes(table: Table) -> list[int] | None:
    x, y, z = _find_axes(table.names or [])
    if x is None or y is None:
        return None
    if z is None:
        z = max(x, y) + 1 if max(x, y) + 1 < table.values.shape[1] else min(x, y) - 1
        if z < 0 or (table.values.shape[1] > 3 and z < x):
            raise FormatError(f"has no z column among {', '.join(table.names or [])[:200]!r}")
    return [x, y, z]


def _axes_by_position(table: Table, path: Path) -> list[int]:
    """The first three columns, after any that name or number the points."""
    _refuse_misfit_names(table)
    values, width = table.values, table.values.shape[1]
    first = 0
    while width - first > 3 and first in table.texts and np.isnan(values[:, first]).mean() > 0.5:
        first += 1
    if first == 0 and width > 3 and len(values) > 2 and _counts_up(values):
        log.warning("%s: the first column counts up, so it is read as the point's number", path)
        first = 1
    return [first, first + 1, first + 2]


def _counts_up(values: np.ndarray) -> bool:
    return bool(
        (np.diff(values[:, 0]) == 1).all()
        and values[0, 0] % 1 == 0
        and (values[:, 1:4] % 1 != 0).any(axis=0).all()
    )


def _refuse_misfit_names(table: Table) -> None:
    """A header that does not fit the rows is harmless only if it starts with x, y and z."""
    width = table.values.shape[1]
    for line in [] if table.names else table.heading[-1:]:
        words = re.findall(r"\w+", line)
        axes = _find_axes(words)
        is_header = None not in axes and not line.startswith("#") and len(words) < 2 * width
        split_decimals = width > len(words) and not (table.values % 1).any()
        if is_header and (axes != [0, 1, 2] or split_decimals):
            raise FormatError(
                f"line {table.line(0)} has {width} values, which do not fit the names {line[:60]!r}"
            )


def _field_names(table: Table, axes: list[int], others: list[int], path: Path) -> list[str]:
    if table.names and (_named_axes(table) or not table.heading[-1].startswith("#")):
        names = [table.names[column] or f"column_{column + 1}" for column in others]
    elif path.suffix.lower() == ".xyzrgb" and len(others) == len(COLOURS):
        names = list(COLOURS)
    else:
        names = [f"column_{column + 1}" for column in range(axes[0])]
        names += guess_names(table.values[:, axes[2] + 1 :], axes[2] + 2)
        names = [
            f"column_{column + 1}" if column in table.texts else name
            for name, column in zip(names, others, strict=True)
        ]
    return distinct([*AXES, *names])[len(AXES) :]
