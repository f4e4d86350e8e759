"""The header of a PCD file, from version .5 on."""

import re
from typing import BinaryIO, NamedTuple

import numpy as np

from icpreg.io.files import FormatError
from icpreg.io.formats.common.records import axis_names, distinct, record_type
from icpreg.io.text.encodings import header_lines

DEFAULT_VIEWPOINT = (0, 0, 0, 1, 0, 0, 0)  # a translation, then a quaternion with w first

_KEYWORDS = {"VERSION", "FIELDS", "SIZE", "TYPE", "COUNT", "WIDTH", "HEIGHT", "VIEWPOINT", "POINTS"}
_ENCODINGS = ("ascii", "binary", "binary_compressed")
_TYPES = {f"{kind}{size}" for kind in "iu" for size in (1, 2, 4, 8)} | {"f2", "f4", "f8"}

_Entries = dict[str, list[str]]


class Header(NamedTuple):
    record: np.dtype
    count: int  # type: ignore[assignment]
    encoding: str
    lines: int
    comments: list[str]
    metadata: dict[str, object]


def is_padding(name: str) -> bool:
    """PCL calls each gap in a record `_`; repeats have been numbered."""
    return bool(re.fullmatch(r"_(_\d+)?", name))


def read_header(stream: BinaryIO) -> Header:
    entries: _Entries = {}
    comments = []
    for number, line in header_lines(stream, "DATA"):
        keyword, *words = line.split()
        keyword = keyword.upper().replace("COLUMNS", "FIELDS")
        if keyword == "DATA":
            break
        if keyword in _KEYWORDS:
            entries[keyword] = words
        elif not line.startswith("#"):
            raise FormatError(f"is not a PCD file, or is damaged: line {number} is {line[:40]!r}")
        elif not line.startswith("# .PCD"):
            comments.append(line[1:].strip())
    encoding = " ".join(words).lower()
    if encoding not in _ENCODINGS:
        raise FormatError(f"has DATA {encoding[:40]!r}, not one of {', '.join(_ENCODINGS)}")
    count, metadata = _layout(entries)
    return Header(_record(entries), count, encoding, number, comments, metadata)


def _record(entries: _Entries) -> np.dtype:
    names = distinct(entries.get("FIELDS", []))
    axis_names(names)
    sizes = _integers(entries, "SIZE", [4] * len(names))
    counts = _integers(entries, "COUNT", [1] * len(names))
    kinds = entries.get("TYPE", ["F"] * len(names))
    if len(kinds) != len(names):
        raise FormatError(f"has {len(kinds)} values after TYPE in its header, not {len(names)}")
    fields = []
    for name, kind, size, count in zip(names, kinds, sizes, counts, strict=True):
        if (code := f"{kind.lower()}{size}") not in _TYPES:
            raise FormatError(f"gives {name[:40]!r} the unknown TYPE {kind[:9]} and SIZE {size}")
        if count:
            fields.append((name, np.dtype(f"<{code}"), count))
    axis_names(name for name, _, _ in fields)
    return record_type(fields)


def _layout(entries: _Entries) -> tuple[int, dict[str, object]]:
    """The number of points, and what the header says of the cloud as a whole."""
    if "POINTS" not in entries and "WIDTH" not in entries:
        raise FormatError("has neither POINTS nor WIDTH in its header")
    (width,), (height,) = _integers(entries, "WIDTH", [0]), _integers(entries, "HEIGHT", [1])
    (count,) = _integers(entries, "POINTS", [width * height])
    metadata: dict[str, object] = {}
    if height > 1 and width * height == count:
        metadata |= {"width": width, "height": height}
    try:
        viewpoint = tuple(float(word.replace(",", ".")) for word in entries.get("VIEWPOINT", []))
    except ValueError as error:
        raise FormatError("has a VIEWPOINT in its header that is not numbers") from error
    if len(viewpoint) == len(DEFAULT_VIEWPOINT) and viewpoint != DEFAULT_VIEWPOINT:
        metadata["viewpoint"] = viewpoint
        if np.isfinite(viewpoint[:3]).all():
            metadata["scanner_position"] = viewpoint[:3]
    return count, metadata


def _integers(entries: _Entries, keyword: str, default: list[int]) -> list[int]:
    if keyword not in entries:
        return default
    words = entries[keyword]
    if len(words) != len(default) or not all(re.fullmatch(r"[0-9]{1,30}", w) for w in words):
        found = " ".join(words)[:60]
        raise FormatError(f"needs {len(default)} whole number(s) after {keyword}, not {found!r}")
    return [int(word) for word in words]
