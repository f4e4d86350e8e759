"""Figures and names as HTML text, for notebooks and reports."""

import math
from collections.abc import Iterable
from html import escape
from numbers import Integral, Real


def printable(text: str) -> str:
    """With control characters, and the bytes of a name that is not UTF-8, written as escapes."""
    return "".join(c if c.isprintable() or c == "\n" else _spelled(c) for c in text)


def _spelled(letter: str) -> str:
    is_raw_byte = "\udc80" <= letter <= "\udcff"
    return f"\\x{ord(letter) & 0xFF:02x}" if is_raw_byte else ascii(letter)[1:-1]


def escaped(text: str) -> str:
    return escape(printable(text))


def figure_text(value: object) -> str:
    """Four digits of a measurement, all of a count, and a dash for what was not measured."""
    if value is None or (isinstance(value, Real) and math.isnan(value)):
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{int(value):,}"
    if isinstance(value, Real):
        return f"{float(value):,.0f}" if 1e4 <= abs(float(value)) < 1e12 else f"{float(value):.4g}"
    return str(value)


def matrix_text(matrix: Iterable[Iterable[float]]) -> str:
    """With enough decimals of a rotation for a point at map coordinates."""
    cells = [[f"{round(float(value), 9) + 0.0:.9f}" for value in row] for row in matrix]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in cells)


def notebook_table(title: str, rows: Iterable[tuple[str, object]]) -> str:
    """A result's `_repr_html_`: a name and a value in each row."""

    def cell(value: object) -> str:
        text = escaped(figure_text(value))
        return f'<pre style="margin:0">{text}</pre>' if "\n" in text else text

    left = ' style="text-align:left"'
    body = "".join(
        f"<tr><th{left}>{escaped(name)}</th><td{left}>{cell(value)}</td></tr>"
        for name, value in rows
    )
    return (
        f'<table><thead><tr><th colspan="2"{left}>{escaped(title)}</th></tr></thead>{body}</table>'
    )
