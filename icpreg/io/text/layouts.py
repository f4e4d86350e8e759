"""Where a table's rows start, how wide they are, and what their columns are called."""

import io
import re
from itertools import islice
from typing import NamedTuple

from icpreg.io.text.dialects import Dialect, find_dialect
from icpreg.io.text.headings import (
    FILLER,
    column_names,
    content_lines,
    first_row,
    has_hash_name,
    is_count,
    without_comment,
)
from icpreg.io.text.names import find_axes, is_time

# Lines that decide the dialect and the width: enough for rows to outnumber any heading.
_SAMPLED_LINES = 400
_HAS_NUMBER = re.compile(r"\d|\bnan\b", re.IGNORECASE)


class Layout(NamedTuple):
    """`first` is the line of the first row. With `hash_names`, a row may be named like `#1`."""

    dialect: Dialect
    first: int
    width: int
    names: list[str] | None = None  # if they are known and need not be looked for
    hash_names: bool = False


def find_layout(data: bytes, of_points: bool = False) -> Layout | None:
    """The layout of some UTF-8 text; None if it has nothing but comments.

    A table `of_points` has two columns at least, and may give each row a name.
    """
    plain = _sample(data, hash_names=False)
    if of_points:
        named = _sample(data, hash_names=True)
        layout = _layout(data, named, of_points)
        if layout and _first_column_names_rows(data, layout, plain):
            return layout._replace(hash_names=True)
        if named == plain:
            return layout
    return _layout(data, plain, of_points)


def heading_of(data: bytes, first: int) -> list[str]:
    """The comments and titles above the first row."""
    lines = (line.decode().strip() for line in islice(io.BytesIO(data), first - 1))
    return [line for line in lines if line.strip(FILLER)]


def _sample(data: bytes, hash_names: bool) -> list[tuple[int, str]]:
    lines = islice(content_lines(data, hash_names), _SAMPLED_LINES)
    return [(number, without_comment(line)) for number, line in lines]


def _layout(data: bytes, sample: list[tuple[int, str]], of_points: bool) -> Layout | None:
    if not sample:
        return None
    numeric = [line for _, line in sample if _HAS_NUMBER.search(line)]
    body = numeric[len(numeric) // 2 :]
    dialect = find_dialect([line for line in body if not is_count(line)] or body, of_points)
    if dialect.delimiter != "," and not any("." in line for line in body):
        # Whole numbers say nothing of the decimal mark, so the rest of the file decides.
        dialect = Dialect(dialect.delimiter, ".,"[data.count(b",") > data.count(b".")])
    return Layout(dialect, *first_row(sample, dialect))


def _first_column_names_rows(data: bytes, layout: Layout, plain: list[tuple[int, str]]) -> bool:
    """Where it holds a coordinate or a time, a row that starts with `#` was commented out."""
    names, _ = column_names(heading_of(data, layout.first), layout.dialect, layout.width)
    if names and (axes := find_axes(names)):
        return 0 not in axes.columns and not is_time(names[0])
    rows = [line for number, line in plain if number >= layout.first and not has_hash_name(line)]
    firsts = (next(iter(layout.dialect.split(row)), "") for row in rows)
    return layout.width > 2 and all(layout.dialect.number(cell) is None for cell in firsts)
