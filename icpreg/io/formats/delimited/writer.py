"""Writing clouds as delimited text, with every digit."""

from pathlib import Path
from typing import BinaryIO

import numpy as np

from icpreg.cloud.point_cloud import PointCloud
from icpreg.io.formats.common.comments import crs_comments
from icpreg.io.formats.common.fields import (
    COLOURS,
    FIXED_COLUMNS,
    Fields,
    has_colours,
    numeric_only,
    one_column_each,
    one_word,
    warn_left_out,
    with_colours_as,
    with_usual_names,
)
from icpreg.io.formats.common.records import AXES, distinct, row_blocks
from icpreg.io.text.cells import csv_cell
from icpreg.io.text.writing import as_lines

_DELIMITERS = {".csv": ",", ".tsv": "\t"}
# These have no line of names: other programs know their columns by position.


def write(stream: BinaryIO, cloud: PointCloud, path: Path) -> None:
    suffix = path.suffix.lower()
    delimiter = _DELIMITERS.get(suffix, " ")
    fields = with_usual_names(cloud.fields)
    if suffix in FIXED_COLUMNS:
        columns = _fixed_columns(fields, len(cloud), path)
        warn_left_out(path, ["the coordinate system"] if cloud.metadata.get("crs") else [])
        heading = [str(len(cloud))] if suffix == ".pts" else []
    else:
        columns = _named_columns(fields, path)
        heading = [f"# {comment}" for comment in crs_comments(cloud.metadata)]
        names = delimiter.join([*AXES, *(_cell(name, delimiter) for name in columns)])
        if suffix in _DELIMITERS or columns:
            heading.append(names if suffix in _DELIMITERS else f"# {names}")
    stream.write("".join(f"{line}\n" for line in heading).encode(errors="replace"))
    for parts in row_blocks(dict(zip(AXES, cloud.points.T, strict=True)) | columns):
        cells = [
            part if part.dtype.kind in "fiu" else _cells(part.tolist(), delimiter) for part in parts
        ]
        stream.write(as_lines(cells, delimiter))


def _named_columns(fields: Fields, path: Path) -> Fields:
    numbers = numeric_only(
        {n: values for n, values in fields.items() if not _is_text(values)}, path
    )
    kept = {n: numbers.get(n, v) for n, v in fields.items() if n in numbers or _is_text(v)}
    columns = one_column_each(kept)
    names = distinct([*AXES, *(one_word(name) for name, _ in columns)])[len(AXES) :]
    return {name: values for name, (_, values) in zip(names, columns, strict=True)}


def _fixed_columns(fields: Fields, count: int, path: Path) -> Fields:
    suffix = path.suffix.lower()
    fields = with_colours_as(fields, np.uint8)
    if has_colours(fields) and suffix == ".pts":
        fields = {"intensity": np.zeros(count, np.uint8)} | fields
    if has_colours(fields) and suffix == ".xyzrgb":
        fields = fields | {name: fields[name] / 255 for name in COLOURS}
    wanted = {name: fields[name] for name in FIXED_COLUMNS[suffix] if name in fields}
    kept = {name: values for name, values in numeric_only(wanted, path).items() if values.ndim == 1}
    warn_left_out(path, [name for name in fields if name not in kept])
    return kept


def _is_text(values: np.ndarray) -> bool:
    return (
        values.ndim == 1 and values.dtype.kind in "UO" and all(isinstance(v, str) for v in values)
    )


def _cells(texts: list[str], delimiter: str) -> list[str]:
    spelling = {text: _cell(text, delimiter) for text in set(texts)}  # labels mostly repeat
    return [spelling[text] for text in texts]


def _cell(text: str, delimiter: str) -> str:
    """One cell that stays text: on one line, no formula, and quoted if it could split."""
    safe = csv_cell(" ".join(text.splitlines()))
    if safe and not any(mark in safe for mark in ' \t,;|"#/'):
        return safe
    return '"' + safe.replace('"', "'" if delimiter == " " else '""') + '"'
