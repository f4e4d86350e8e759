"""Columns of numbers and words as lines of text."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

_WORTH_COMPILING = 30_000  # numbers; Python spells fewer sooner than compiled code loads


def spelt(values: np.ndarray) -> list[str]:
    """The shortest text that gives each value back in its own type."""
    return list(map(str, values if values.dtype == np.float32 else values.tolist()))


def as_lines(columns: Sequence[np.ndarray | list[str]], delimiter: str) -> bytes:
    """A line for each row. A column is an array of numbers, or a list of finished cells."""
    cells: list[list[str]] = []
    for are_numbers, group in groupby(columns, lambda column: isinstance(column, np.ndarray)):
        run = list(group)
        if not are_numbers:
            cells += map(list, run)
        elif len(run) * len(run[0]) < _WORTH_COMPILING:
            cells += (spelt(np.asarray(values)) for values in run)
        else:
            from icpreg.io.text.shortest import spell_rows

            text = spell_rows([np.asarray(values) for values in run], delimiter)
            if len(run) == len(columns):
                return text
            cells.append(text.decode().splitlines())
    return ("\n".join(map(delimiter.join, zip(*cells, strict=True))) + "\n").encode(
        errors="replace"
    )
