"""Rows of a PLY element that hold lists, such as a mesh's faces."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from icpreg.io.files import FormatError, cut_off
from icpreg.io.formats.common.records import as_declared
from icpreg.io.formats.ply.header import Element
from icpreg.io.text.ascii_rows import AsciiRows, numbered_rows, wrong_length
from icpreg.io.text.ragged_rows import ragged_rows


def binary_size(element: Element, data: bytes) -> int:
    """The bytes that the element takes at the start of `data`."""
    if not element.count or not element.properties:
        return 0
    first_row = _walk(element, data)
    spans = [next(first_row) for _ in element.properties]
    row_size = spans[-1][1]
    if _all_rows_alike(element, data, spans):
        return row_size * element.count
    return max(end for _, end in _walk(element, data))


def binary_list(element: Element, column: int) -> tuple[np.ndarray, np.ndarray]:
    """One list property of a stored element: all its values in a row, and each list's length."""
    data, kind, width = element.body, element.properties[column].type, len(element.properties)
    spans = list(islice(_walk(element, data), width))
    if _all_rows_alike(element, data, spans):
        begin, end = spans[column]
        shape = (element.count, (end - begin) // kind.itemsize)
        values = np.ndarray(shape, kind, data, begin, (spans[-1][1], kind.itemsize))
        return values.ravel(), np.full(*shape)
    lists = [data[begin:end] for begin, end in islice(_walk(element, data), column, None, width)]
    return np.frombuffer(b"".join(lists), kind), np.array([*map(len, lists)]) // kind.itemsize


def ascii_list(element: Element, column: int) -> tuple[np.ndarray, np.ndarray]:
    """As `binary_list`."""
    rows = ragged_rows(element.body, element.first_line)
    starts = rows.starts
    for item in element.properties[:column]:
        starts = starts + 1 + (0 if item.length_type is None else rows.list_lengths(starts))
    return rows.lists(starts)


def binary_columns(element: Element, data: bytes) -> list[np.ndarray]:
    cells: list[list[np.ndarray]] = [[] for _ in element.properties]
    for index, (begin, end) in enumerate(_walk(element, data)):
        column = index % len(cells)
        cells[column].append(np.frombuffer(data[begin:end], element.properties[column].type))
    return _as_columns(element, cells)


def ascii_columns(element: Element, rows: AsciiRows) -> list[np.ndarray]:
    cells: list[list[np.ndarray]] = [[] for _ in element.properties]
    for first_line, block in rows.blocks(element.count, "points"):
        for line, row in numbered_rows(block, first_line):
            for column, values in zip(cells, split_row(element, row, line), strict=True):
                column.append(np.array(values))
    return _as_columns(element, cells)


def split_row(element: Element, row: list[float], line: int) -> list[list[float]]:
    """The values of each property in one row of text."""
    parts, position = [], 0
    for item in element.properties:
        length = 1.0
        if item.length_type is not None:
            length = row[position] if position < len(row) else 0.0
            if length < 0 or not length.is_integer():
                raise FormatError(f"line {line} gives a list the length {length:g}")
            position += 1
        parts.append(row[position : position + int(length)])
        position += int(length)
    if position != len(row):
        raise wrong_length(line, len(row), position)
    return parts


def _walk(element: Element, data: bytes) -> Iterator[tuple[int, int]]:
    """Where the values of each property of each row begin and end."""
    layout = [(item.type.itemsize, item.length_type) for item in element.properties]
    big = any(kind is not None and kind.str[0] == ">" for _, kind in layout)
    position = 0
    for row in range(element.count):
        for size, length_type in layout:
            begin = position
            if length_type is not None:
                begin += length_type.itemsize
                size *= int.from_bytes(data[position:begin], "big" if big else "little")
            position = begin + size
            if position > len(data):
                raise cut_off(element.count, row, f"{element.name} rows")
            yield begin, position


def _all_rows_alike(element: Element, data: bytes, spans: list[tuple[int, int]]) -> bool:
    """Whether each list is as long in every row as in the first, as in a mesh of triangles."""
    row_size = spans[-1][1]
    if row_size * element.count > len(data):
        return False
    for item, (begin, _) in zip(element.properties, spans, strict=True):
        if (kind := item.length_type) is not None:
            lengths = np.ndarray(element.count, kind, data, begin - kind.itemsize, (row_size,))
            if (lengths != lengths[0]).any():
                return False
    return True


def _as_columns(element: Element, cells: list[list[np.ndarray]]) -> list[np.ndarray]:
    """Lists of one length become a 2-D array; others an array of arrays."""
    columns = []
    for item, rows in zip(element.properties, cells, strict=True):
        if item.length_type is None:
            column = np.concatenate([np.empty(0, item.type), *rows])
            is_axis = item.name.lower() in ("x", "y", "z")
            columns.append(column if is_axis else as_declared(column, item.type))
        elif len({len(row) for row in rows}) == 1 and len(rows[0]) > 1:
            columns.append(as_declared(np.array(rows), item.type))
        else:
            columns.append(np.fromiter((as_declared(row, item.type) for row in rows), object))
    return columns
