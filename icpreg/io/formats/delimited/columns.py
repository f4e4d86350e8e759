"""The option `columns`, by which a user names the coordinates of a text file."""

import csv

from icpreg.errors import InputError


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
