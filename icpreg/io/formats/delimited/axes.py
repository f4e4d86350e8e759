"""Which columns of a table are the coordinates: as the user says, by name, or by position."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from icpreg.io.files import FormatError
from icpreg.io.formats.delimited.leading import judge_first_column
from icpreg.io.text.headings import is_count, without_units
from icpreg.io.text.names import Axes, find_axes, is_no_coordinate, is_point_number, is_time
from icpreg.io.text.tables import Table

_SAMPLED_ROWS, _SAMPLED_WORDS = 100_000, 10


class Choice(NamedTuple):
    """Two or three columns, and the reason if they are a guess that the user should hear of."""

    axes: list[int]
    doubt: str = ""


def label(table: Table, column: int) -> str:
    """A column as the user knows it: by its name, or else its number from 1."""
    return (table.names[column] if table.names else "") or str(column + 1)


def chosen_axes(table: Table, wanted: Sequence[str]) -> Choice:
    """The user's columns: by name if the header has all the words, and otherwise also by number."""
    width = table.values.shape[1]
    named = [_column_named(table.names or [], word) for word in wanted]
    axes = []
    for word, column in zip(wanted, named, strict=True):
        if None in named and re.fullmatch(r"[0-9]{1,9}", word):
            column = int(word) - 1
        if column is None or not 0 <= column < width:
            names = f", or by name: {', '.join(table.names)[:200]}" if table.names else ""
            raise FormatError(f"has no column {word[:40]!r}; choose from 1 to {width}{names}")
        axes.append(column)
    if len(set(axes)) < len(axes):
        raise FormatError(f"has one column for two of {', '.join(wanted)}")
    return Choice(axes)


def guessed_axes(table: Table) -> Choice:
    if axes := find_axes(table.names or []):
        return _by_name(table, axes)
    numeric = [not _is_text(table, column) for column in range(table.values.shape[1])]
    first, doubts = 0, [_unknown_header(table)]
    while len(numeric) - first > 2:
        following = [*numeric[first + 1 : first + 4], False].index(False)
        skip, doubt = _comes_before_x(table, first, following) if numeric[first] else (True, "")
        doubts.append(doubt)
        if not skip:
            break
        first += 1
    is_level = not any(numeric[first + 2 : first + 3])
    return Choice(list(range(first, first + 3 - is_level)), ", and ".join(filter(None, doubts)))


def _column_named(names: list[str], word: str) -> int | None:
    if word in names:
        return names.index(word)
    plain, folded = without_units(word).casefold(), [name.casefold() for name in names]
    return folded.index(plain) if plain in folded else None


def _by_name(table: Table, axes: Axes) -> Choice:
    doubt = f"{label(table, axes.rivals[0])} could be a coordinate too" if axes.rivals else ""
    if axes.z is not None:
        return Choice(axes.columns, doubt)
    width, last = table.values.shape[1], max(axes.columns)
    z = last + 1 if last + 1 < width else min(axes.columns) - 1
    unknown = [
        column
        for column, name in enumerate(table.names or [])
        if column not in axes.columns
        and not (_is_text(table, column) or is_no_coordinate(name) or (column == 0 and not name))
    ]
    # The table has lost any empty columns at its end, but the heading still names them.
    named = find_axes(re.findall(r"[\w.]+", table.heading[-1]))
    if unknown or (named and named.z is not None):
        doubt = doubt or "no column of numbers is named like z"
    return Choice([*axes.columns, z] if z in unknown else axes.columns, doubt)


def _is_text(table: Table, column: int) -> bool:
    """Whether a column holds labels, as opposed to numbers of which some are misspelt."""
    if column not in table.texts:
        return False
    words = table.texts[column][np.isnan(table.values[:, column])][:_SAMPLED_WORDS]
    is_misspelt = any(re.fullmatch(r"[-+]?\d[\d.,' ]*", word) for word in words)
    return bool(np.isnan(table.values[:, column]).mean() > 0.5) and not is_misspelt


def _unknown_header(table: Table) -> str:
    """Why the header is no help. One that does not fit the rows and could mislead is refused."""
    if table.names:
        # As pandas numbers its columns, or a row that was commented out.
        are_numbers = all(re.fullmatch(r"[-+.\d]*", name) for name in table.names)
        header = "" if are_numbers else ", ".join(table.names)
    else:
        last = [line for line in table.heading if not is_count(line)][-1:]
        header = last[0] if last and _may_mislead(table, last[0]) else ""
    return header and f"the header {header[:80]!r} does not say which columns are x, y and z"


def _may_mislead(table: Table, line: str) -> bool:
    """Whether a line above the rows, which does not fit them, hints at other axes than 1, 2, 3."""
    width, is_comment = table.values.shape[1], line.startswith(("#", "`"))
    words = re.findall(r"[\w.]+", without_units(line))
    axes = find_axes(words)
    if axes is None or len(words) >= 2 * width or (axes.z is None and len(words) > 2):
        return width > 3 and not is_comment and not line.startswith(("%", "/"))
    in_order = axes.columns == [0, 1, 2][: len(axes.columns)]
    split_decimals = width > len(words) and not (table.values % 1).any()
    if len(axes.columns) > width or (not is_comment and (split_decimals or not in_order)):
        raise FormatError(
            f"line {table.line(0)} has {width} values, which do not fit the names "
            f"{line[:60]!r}; correct it, or give the columns' numbers with --columns"
        )
    return not in_order and width > 3


def _comes_before_x(table: Table, column: int, following: int) -> tuple[bool, str]:
    """Whether a column comes before x, and what to tell the user. Numeric ones follow it."""
    if following < 2:
        return False, ""
    if table.names:
        name = table.names[column]
        if is_time(name) or is_point_number(name) or (column == 0 and not name):
            return True, ""
    rows = table.values[:_SAMPLED_ROWS, column : column + 6]
    rows = rows[np.isfinite(rows[:, : following + 1]).all(axis=1)]
    leads, remark = judge_first_column(rows, following) if len(rows) else (False, "")
    return leads, remark and f"column {column + 1} {remark}"
