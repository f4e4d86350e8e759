"""The container of a glTF 2.0 file: its JSON, and the arrays that this describes."""

import base64
import json
import struct
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from icpreg.io.files import FormatError, cut_off
from icpreg.io.formats.meshes.scenes import check_expansion
from icpreg.io.text.encodings import decode

MAGIC, JSON_CHUNK, BINARY_CHUNK = b"glTF", b"JSON", b"BIN\0"
COMPONENTS = {5120: "i1", 5121: "u1", 5122: "<i2", 5123: "<u2", 5125: "<u4", 5126: "<f4"}
POINTS, TRIANGLES = 0, 4  # modes of a primitive
_WIDTHS = {"SCALAR": 1, "VEC2": 2, "VEC3": 3, "VEC4": 4, "MAT4": 16}


class Document:
    """A malformed file raises Python's own errors, which `library_errors` reports.

    Attributes:
        size: the bytes of the file and of its buffers' files.
    """

    def __init__(self, data: bytes, path: Path) -> None:
        chunks = _chunks(data) if data.startswith(MAGIC) else {JSON_CHUNK: _text(data)}
        self.json: dict[str, Any] = json.loads(chunks[JSON_CHUNK].rstrip(b"\0"))
        self._path = path
        self._buffers = {0: chunks[BINARY_CHUNK]} if BINARY_CHUNK in chunks else {}
        self._read_file = cache(Path.read_bytes)
        if not str(self.json["asset"]["version"]).startswith("2"):
            raise FormatError("is not glTF 2.0, which is the version that is read")
        for name in self.json.get("extensionsRequired", ()):
            if "draco" in name or "meshopt" in name:
                raise FormatError(f"is compressed with {name}: export it without compression")
        uris = {buffer.get("uri", "data:") for buffer in self.json.get("buffers", ())}
        files = {self._file(uri) for uri in uris if not uri.startswith("data:")}
        self.size = len(data) + sum(file.stat().st_size for file in files if file.is_file())

    def item(self, kind: str, number: int) -> dict[str, Any]:
        if not 0 <= number < len(self.json[kind]):
            raise FormatError(f"is damaged: it has no item {number} among its {kind}")
        return dict(self.json[kind][number])

    def length(self, number: int) -> int:
        """The rows that an accessor claims."""
        count = self.item("accessors", number)["count"]
        if not isinstance(count, int) or count < 1:
            raise FormatError(f"is damaged: accessor {number} has no positive count")
        return count

    def array(self, number: int) -> np.ndarray:
        """The (n, width) values of an accessor."""
        accessor = self.item("accessors", number)
        kind, width = np.dtype(COMPONENTS[accessor["componentType"]]), _WIDTHS[accessor["type"]]
        if "bufferView" in accessor:
            values = self._rows(accessor, kind, self.length(number), width)
        else:
            check_expansion(self.length(number), self.size)
            values = np.zeros((self.length(number), width), kind)
        if sparse := accessor.get("sparse"):
            index_kind = np.dtype(COMPONENTS[sparse["indices"]["componentType"]])
            rows = self._rows(sparse["indices"], index_kind, sparse["count"], 1)
            values[rows.ravel()] = self._rows(sparse["values"], kind, sparse["count"], width)
        if accessor.get("normalized"):
            return np.maximum(values / np.iinfo(kind).max, -1.0)
        return values

    def _rows(self, place: dict[str, Any], kind: np.dtype, count: int, width: int) -> np.ndarray:
        view = self.item("bufferViews", place["bufferView"])
        start, size = view.get("byteOffset", 0), view["byteLength"]
        data = memoryview(self._buffer(view["buffer"]))[start : start + size]
        stride = view.get("byteStride") or kind.itemsize * width
        offset = place.get("byteOffset", 0)
        end = offset + stride * (count - 1) + kind.itemsize * width
        if min(start, offset, count - 1, stride - kind.itemsize * width) < 0 or end > len(data):
            raise FormatError("is cut off or damaged: an array does not lie within its buffer")
        return np.ndarray((count, width), kind, data, offset, (stride, kind.itemsize)).copy()

    def _buffer(self, number: int) -> bytes:
        if number not in self._buffers:
            uri = self.item("buffers", number)["uri"]
            if uri.startswith("data:"):
                self._buffers[number] = base64.b64decode(uri.partition(",")[2])
            elif (file := self._file(uri)).is_file():
                self._buffers[number] = self._read_file(file)
            else:
                raise FormatError(f"keeps its data in {uri[:200]!r}, which is not beside it")
        return self._buffers[number]

    def _file(self, uri: str) -> Path:
        """A file from a stranger must not be able to copy one of the user's into its output."""
        file = (self._path.parent / unquote(uri)).resolve()
        # Data stores link both files to a folder of theirs.
        folders = self._path.parent.resolve(), self._path.resolve().parent
        if not any(map(file.is_relative_to, folders)):
            raise FormatError(
                f"keeps its data in {uri[:200]!r}, which is outside its own folder and is not read"
            )
        return file


def _text(data: bytes) -> bytes:
    """JSON with its buffers in it is one line, far longer than `read_utf8` allows."""
    try:
        return data.decode(json.detect_encoding(data)).encode()
    except UnicodeError:
        return decode(data).encode()


def _chunks(data: bytes) -> dict[bytes, bytes]:
    (size,) = struct.unpack_from("<I", data, 8)
    if size > len(data):
        raise cut_off(size, len(data), "bytes")
    chunks: dict[bytes, bytes] = {}
    at = 12
    while at + 8 <= size:
        length, name = struct.unpack_from("<I4s", data, at)
        chunks.setdefault(name, data[at + 8 : at + 8 + length])
        at += 8 + length
    return chunks
