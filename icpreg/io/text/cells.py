"""Values as the cells of a CSV file that a spreadsheet may open."""

import numpy as np

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


def csv_cell(text: str) -> str:
    """Text that a spreadsheet will not take for a formula. Quoting is left to the CSV writer."""
    return f"'{text}" if text.lstrip(" ").startswith(_FORMULA_STARTS) else text


def csv_value(value: object) -> object:
    """True and false as JSON spells them, and nothing for NaN."""
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    return "" if value != value else value
