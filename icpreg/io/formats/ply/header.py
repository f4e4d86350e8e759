"""The header of a PLY file."""

import re
from dataclasses import dataclass, field
from typing import BinaryIO, NamedTuple

import numpy as np

from icpreg.io.files import FormatError
from icpreg.io.text.encodings import header_lines

BYTE_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
TYPE_NAMES = {
    "i1": "char",
    "u1": "uchar",
    "i2": "short",
    "u2": "ushort",
    "i4": "int",
    "u4": "uint",
    "f4": "float",
    "f8": "double",
}
_TYPES = {name: code for code, name in TYPE_NAMES.items()} | {
    np.dtype(code).name: code for code in (*TYPE_NAMES, "i8", "u8", "f2")
}


class Property(NamedTuple):
    """One value in each row or, with a `length_type`, one list."""

    name: str
    type: np.dtype
    length_type: np.dtype | None = None


@dataclass
class Element:
    """A table in the file. `declaration` is its part of the header, `body` its rows as stored."""

    name: str
    count: int
    properties: list[Property] = field(default_factory=list)
    declaration: list[str] = field(default_factory=list)
    body: bytes = field(default=b"", repr=False)
    first_line: int = 0  # of the body, in an ASCII file

    @property
    def has_lists(self) -> bool:
        return any(item.length_type is not None for item in self.properties)


@dataclass
class Header:
    encoding: str = ""
    elements: list[Element] = field(default_factory=list)
    comments: list[str] = field(default_factory=list)
    obj_info: list[str] = field(default_factory=list)
    lines: int = 0
    triangles: np.ndarray | None = field(default=None, repr=False, compare=False)  # as read


def read_header(stream: BinaryIO) -> Header:
    start = stream.tell()
    if not stream.read(16).lstrip().lower().startswith(b"ply"):
        raise FormatError("is not a PLY file: it does not start with 'ply'")
    stream.seek(start)
    lines = header_lines(stream, "end_header")
    next(lines)
    header = Header()
    for header.lines, line in lines:
        if line.lower() == "end_header":
            break
        if not _take_line(header, line):
            raise FormatError(f"line {header.lines} of its header is not valid: {line[:60]!r}")
    if not header.encoding:
        raise FormatError("has no format line in its header")
    return header


def _take_line(header: Header, line: str) -> bool:
    words = line.split()
    keyword, rest = words[0].lower(), line[len(words[0]) :].strip()
    if keyword == "format":
        header.encoding = words[1].lower() if len(words) > 1 else ""
        return header.encoding in BYTE_ORDERS
    if keyword == "element":
        if len(words) != 3 or not re.fullmatch(r"[0-9]{1,30}", words[2]):
            return False
        header.elements.append(Element(words[1], int(words[2]), declaration=[line]))
    elif keyword == "property":
        found = _property(words[1:], BYTE_ORDERS.get(header.encoding))
        if found is None or not header.elements:
            return False
        header.elements[-1].properties.append(found)
        header.elements[-1].declaration.append(line)
    elif keyword == "obj_info":
        header.obj_info.append(rest)
    elif keyword == "comment":
        header.comments.append(rest)
    else:
        # Some exporters write a remark with no keyword, but only before the first element.
        header.comments.append(line)
        return not header.elements and line[0].isprintable()
    return True


def _property(words: list[str], byte_order: str | None) -> Property | None:
    is_list = bool(words) and words[0].lower() == "list"
    codes = [_TYPES.get(word.lower()) for word in (words[1:3] if is_list else words[:1])]
    name = " ".join(words[3 if is_list else 1 :])
    if byte_order is None or not name or None in codes:
        return None
    types = [np.dtype(f"{byte_order}{code}") for code in codes]
    if is_list and types[0].kind == "f":
        return None
    return Property(name, types[-1], types[0] if is_list else None)
