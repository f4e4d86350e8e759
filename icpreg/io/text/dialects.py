"""How a text file separates its cells and spells its numbers."""

import csv
import math
import re
from collections import Counter
from dataclasses import dataclass

from icpreg.io.files import FormatError

# In order of trust: a file with semicolons may hold commas too, but not the other way round.
DELIMITERS = (";", "\t", "|", ",")

_QUOTED = re.compile(r'"[^"]*"')
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_COMMA_NUMBER = re.compile(r"[-+−]?(\d[\d.]*(,\d+)?|,\d+)([eE][-+]?\d+)?|[-+]?(nan|inf)", re.I)
_DECIMAL_MARK = re.compile(r"([.,])\d+([eE][-+]?\d+)?$")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?P<mark>[.,'’ \xa0\u202f])\d{3}((?P=mark)\d{3})*")
_MISSING = re.compile(r"n/?a|#n/a|null|none|[-+]?(nan\(\w*\)|1[.,]#(qnan|snan|ind|inf)\d*)", re.I)
_SPELLINGS = str.maketrans("−dD", "-ee")  # the typographic minus, and Fortran's exponent


@dataclass(frozen=True)
class Dialect:
    """A delimiter (None for any run of blanks) and a decimal mark."""

    delimiter: str | None
    decimal: str = "."

    def split(self, line: str) -> list[str]:
        """A line's cells, without quotes and the blanks around them."""
        if '"' not in line:
            return [cell.strip() for cell in line.split(self.delimiter)]
        if self.delimiter is None:
            return [quoted or bare for quoted, bare in _WORD.findall(line)]
        try:
            cells = next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True))
        except csv.Error:
            cells = line.split(self.delimiter)
        return [cell.strip() for cell in cells]

    def number(self, cell: str) -> float | None:
        """The cell's value; NaN for the usual spellings of a missing one; None for other text."""
        if self.decimal == "." or "." not in cell:
            value = _float(cell.replace(self.decimal, "."))
            if value is not None:
                return value
        if _MISSING.fullmatch(cell):
            return math.nan
        whole, mark, fraction = cell.translate(_SPELLINGS).partition(self.decimal)
        grouped = _GROUPED.fullmatch(whole)
        # A lone 1.234 or 1,234 among numbers with the other mark could be either.
        if grouped and (mark or grouped["mark"] not in ".," or whole.count(grouped["mark"]) > 1):
            whole = whole.replace(grouped["mark"], "")
        return None if "." in whole else _float(whole + ("." if mark else "") + fraction)


def find_delimiter(lines: list[str]) -> str | None:
    """The delimiter that at least half of the lines hold outside quotes."""
    bare = [_QUOTED.sub("", line.strip()) for line in lines]
    held = Counter(mark for line in bare for mark in DELIMITERS if mark in line)
    return next((mark for mark in DELIMITERS if 2 * held[mark] >= max(len(lines), 1)), None)


def find_dialect(rows: list[str], several_columns: bool = False) -> Dialect:
    """The dialect of some rows of numbers. With `several_columns`, 1,5 alone is two numbers."""
    delimiter = find_delimiter(rows)
    words = [row.split() for row in rows]
    if delimiter == "," and all(_COMMA_NUMBER.fullmatch(word) for row in words for word in row):
        delimiter = "," if several_columns and all(len(row) == 1 for row in words) else None
    if delimiter == "\t" and _tabs_only_align(rows):
        delimiter = None
    cells = [cell for row in rows for cell in Dialect(delimiter).split(row)]
    marks = Counter(mark for cell in cells for mark in _marks_of(cell))
    # In 1,234.5 the last mark is the decimal one, whatever the other cells suggest.
    both = [cell for cell in cells if "." in cell and "," in cell and _COMMA_NUMBER.fullmatch(cell)]
    comma = bool(both) or marks[","] > marks["."]
    if marks[","] and marks["."] and not both:
        # Cells such as 1,437 may be thousands, so those that cannot be decide.
        sure = {mark for cell in cells if not _GROUPED.fullmatch(cell) for mark in _marks_of(cell)}
        comma = sure == {","} if len(sure) == 1 else comma
    if delimiter == "," and not marks and _looks_split_at_decimals(rows):
        raise FormatError(
            f"seems to use commas both as decimal marks and between columns ({rows[0][:40]!r}): "
            "save it with semicolons or with decimal points"
        )
    return Dialect(delimiter, "," if comma else ".")


def _marks_of(cell: str) -> str:
    """The decimal mark that a cell ends with, or nothing."""
    return found[1] if (found := _DECIMAL_MARK.search(cell[-64:])) else ""


def _float(text: str) -> float | None:
    try:
        return None if "_" in text else float(text)
    except ValueError:
        return None


def _tabs_only_align(rows: list[str]) -> bool:
    """Whether tabs are mixed with spaces, or doubled, to line up columns of numbers."""
    words = [row.split() for row in rows]
    if any(_float(word.replace(",", ".")) is None for row in words for word in row):
        return False
    cells = [cell.strip() for row in rows for cell in row.rstrip().split("\t")]
    grouped = any((found := _GROUPED.match(cell)) and found["mark"].isspace() for cell in cells)
    differs = len(cells) != sum(map(len, words))
    return differs and len({len(row) for row in words}) == 1 and not grouped


def _looks_split_at_decimals(rows: list[str]) -> bool:
    """No whole number has a leading zero, but the second half of 1,05 does."""
    cells = [row.split(",") for row in rows]
    return any(re.fullmatch(r"0\d+|-0", cell) for row in cells for cell in row[1:]) and all(
        len(row) > 3 and re.fullmatch(r"[-+\deE]+", "".join(row)) for row in cells
    )
