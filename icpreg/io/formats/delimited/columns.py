"""Which columns of a table are the coordinates: as the user says, by name, or by position."""

import csv
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from icpreg.errors import InputError
from icpreg.io.files import FormatError
from icpreg.io.formats.fields import NORMALS, guess_names
from icpreg.io.text.headings import is_count, without_units
from icpreg.io.text.names import Axes, find_axes, is_no_coordinate, is_point_number, is_time
from icpreg.io.text.tables import Table

# Rows that are in order by chance once in 40,000 files.
_ENOUGH_ROWS = 8
# A clock's seconds since 1970 or 1980 are beyond this. A place on Earth, in metres, is not.
_CLOCK_TIME = 1e8
_SAMPLED_ROWS = 100_000


class Choice(NamedTuple):
    """Two or three columns, and the reason if they are a guess that the user should hear of."""

    axes: list[int]
    doubt: str = ""


def column_choice(columns: object) -> tuple[str, ...] | None:
    """A caller's `columns`, as in "X,Y,Z" or (2, 3, 4), checked before any file is read."""
    if columns is None:
        return None
    given = columns
    if isinstance(columns, str) and len(columns) < csv.field_size_limit():
        line = " ".join(columns.splitlines())
        given = next(csv.reader([line], skipinitialspace=True)) if "," in line else line.split()
    if isinstance(given, list | tuple) and all(isinstance(word, str | int) for word in given):
        words = tuple(str(word).strip() for word in given)
        if len(words) in (2, 3) and all(words) and len(set(words)) == len(words):
            return words
    raise InputError(
        "columns must be two or three different names, or numbers counted from 1, "
        f"such as X,Y,Z or 2,3,4; not {repr(columns)[:80]}"
    )


def label(table: Table, column: int) -> str:
    """A column as the user knows it: by its name, or else its number from 1."""
    return (table.names[column] if table.names else "") or str(column + 1)


def chosen_axes(table: Table, wanted: Sequence[str]) -> Choice:
    """Words are names if the header has them all, and otherwise may be numbers."""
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
    _refuse_misfit_names(table)
    numeric = [not _is_text(table, column) for column in range(table.values.shape[1])]
    first, doubts = 0, [_unknown_header(table)]
    while sum(numeric[first : first + 3]) > 1 and len(numeric) - first > 2:
        following = [*numeric[first + 1 : first + 4], False].index(False)
        skip, doubt = _leads(table, first, following) if numeric[first] else (True, "")
        doubts.append(doubt)
        if not skip:
            break
        first += 1
    while len(numeric) - first > 2 and not numeric[first]:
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
    doubt = doubt or ("no column is named like z" if unknown else "")
    return Choice([*axes.columns, z] if z in unknown else axes.columns, doubt)


def _is_text(table: Table, column: int) -> bool:
    """A column of labels, and not one of numbers with a fault in it."""
    if column not in table.texts:
        return False
    words = table.texts[column][np.isnan(table.values[:, column])][:_ENOUGH_ROWS]
    is_misspelt = any(re.fullmatch(r"[-+]?\d[\d.,' ]*", word) for word in words)
    return bool(np.isnan(table.values[:, column]).mean() > 0.5) and not is_misspelt


def _unknown_header(table: Table) -> str:
    if table.names:
        # As pandas numbers its columns, or a row that was commented out.
        are_numbers = all(re.fullmatch(r"[-+.\d]*", name) for name in table.names)
        header = "" if are_numbers else ", ".join(table.names)
    else:
        titles = [line for line in table.heading if not is_count(line) and line[0] not in "#%/`"]
        header = titles[-1] if titles and table.values.shape[1] > 3 else ""
        header = "" if find_axes(re.findall(r"\w+", header)) else header
    return header and f"the header {header[:80]!r} does not say which columns are x, y and z"


def _leads(table: Table, column: int, following: int) -> tuple[bool, str]:
    """Whether a column comes before x, and what to tell the user. Numeric ones follow it."""
    if following >= 2 and table.names:
        name = table.names[column]
        if is_time(name) or is_point_number(name) or (column == 0 and not name):
            return True, ""
    rows = table.values[:_SAMPLED_ROWS, column : column + 7]
    rows = rows[np.isfinite(rows[:, : following + 1]).all(axis=1)]
    if following < 2 or not len(rows):
        return False, ""
    values, steps = rows[:, 0], np.diff(rows[:, 0])
    fractional = (rows[:, : following + 1] % 1 != 0).any(axis=0)
    many, rising = len(rows) >= _ENOUGH_ROWS, len(rows) > 2 and (steps > 0).all()
    where = f"column {column + 1}"

    # Map coordinates in millimetres are as large, but then x and y both are.
    if values.min() > _CLOCK_TIME and values.min() > 100 * np.abs(rows[:, 1:3]).min(axis=0).max():
        return True, f"{where} looks like a time"
    if not fractional[0]:
        all_differ = many and len(np.unique(values)) == len(values)
        if following == 2:
            is_number = many and rising and fractional[1:].all() and not _is_even(rows[:, 1])
        else:
            is_number = (many and rising) or (fractional[1:3].all() and (rising or all_differ))
        if is_number:
            return True, f"{where} looks like a point number"
    if following == 2 or not many or not np.ptp(values):
        return False, ""
    is_grid = 2 * len(np.unique(rows[:, 1])) <= len(rows)
    if is_grid or NORMALS[0] in guess_names(rows[:, 3:6]):
        return False, ""
    if (steps >= 0).all():
        # Or the points are sorted by x, and then the fourth column is an intensity or a colour.
        is_height = fractional[3] and not 0 <= rows[:, 3].min() <= rows[:, 3].max() <= 1
        if is_height or (_is_even(values) and not _is_even(rows[:, 1])):
            return True, f"{where} never falls, like a time"
        return False, f"{where} never falls, and might be a time"
    is_odd = not fractional[0] and fractional[1:].all()
    return False, f"{where} holds whole numbers, and might not be x" if is_odd else ""


def _is_even(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return bool(np.median(np.abs(steps - np.median(steps))) <= 0.05 * abs(np.median(steps)))


def _refuse_misfit_names(table: Table) -> None:
    """A header that does not fit the rows is harmless only if it starts with x, y and z."""
    width = table.values.shape[1]
    for line in [] if table.names else table.heading[-1:]:
        words = re.findall(r"[\w.]+", without_units(line))
        axes = find_axes(words)
        if axes is None or len(words) >= 2 * width:
            continue
        in_order = axes.columns == [0, 1, 2][: len(axes.columns)]
        split_decimals = width > len(words) and not (table.values % 1).any()
        too_few = len(axes.columns) > width
        if too_few or (not line.startswith("#") and (split_decimals or not in_order)):
            raise FormatError(
                f"line {table.line(0)} has {width} values, which do not fit the names "
                f"{line[:60]!r}; correct it, or give the columns' numbers with --columns"
            )
