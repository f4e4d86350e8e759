"""From the bytes that editors and spreadsheets save to UTF-8 with plain line ends."""

import codecs
import io
from collections.abc import Iterator
from contextlib import suppress
from typing import BinaryIO

from icpreg.io.files import FormatError
from icpreg.io.limits import MAX_HEADER, MAX_LINE, MEBIBYTE

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_WIDE_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SNIFFED_BYTES = 256
_BLOCK = MEBIBYTE // 8  # bytes; the arrays made while parsing one stay in the cache
_DOS_END_OF_FILE = b"\x1a"


def read_utf8(stream: BinaryIO) -> bytes:
    """The rest of a text file as UTF-8, with no byte-order mark and with `\\n` ending lines."""
    data = b"".join(checked_blocks(stream))
    if wide := _wide_encoding(data):
        try:
            data = data.decode(wide).encode()
        except UnicodeError as error:
            raise FormatError(f"is cut off or damaged: it is not valid {wide.upper()}") from error
    if b"\0" in data:
        line = data.count(b"\n", 0, data.index(b"\0")) + 1
        raise FormatError(f"is damaged or not text: line {line} holds a zero byte")
    if not data.isascii():
        # Line by line, since files get edited in more than one encoding.
        lines = data.replace(codecs.BOM_UTF8, b"").splitlines(keepends=True)
        data = b"".join(line if line.isascii() else decode(line).encode() for line in lines)
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removesuffix(_DOS_END_OF_FILE)


def decode(data: bytes) -> str:
    """UTF-8 where it is valid, else the Western code page of Windows."""
    for encoding in ("utf-8", "cp1252"):
        with suppress(UnicodeDecodeError):
            return data.decode(encoding)
    return data.decode("latin-1")


def checked_blocks(stream: BinaryIO) -> Iterator[bytes]:
    """The stream in blocks, stopping at an endless line before the rest is read."""
    unbroken = 0
    while block := stream.read(_BLOCK):
        last_break = max(block.rfind(b"\n"), block.rfind(b"\r"))
        unbroken = len(block) - 1 - last_break + (unbroken if last_break < 0 else 0)
        if unbroken > MAX_LINE:
            raise FormatError(f"has a line longer than the limit of {MAX_LINE // MEBIBYTE} MiB")
        yield block


def plain_stream(stream: BinaryIO) -> BinaryIO:
    """A PLY or PCD file as its writer left it, even if an editor has saved it again since."""
    start = stream.read(_SNIFFED_BYTES)
    stream.seek(0)
    if _wide_encoding(start[:16]) or b"\r" in start.partition(b"\n")[0].rstrip():
        return io.BytesIO(read_utf8(stream))
    if start.startswith(codecs.BOM_UTF8):
        stream.seek(len(codecs.BOM_UTF8))
    return stream


def header_lines(stream: BinaryIO, last_keyword: str) -> Iterator[tuple[int, str]]:
    """The numbered lines of a header, without blank ones, for as long as the caller asks."""
    budget, number = MAX_HEADER, 0
    while line := stream.readline(budget + 1):
        budget -= len(line)
        number += 1
        if budget < 0:
            limit = f"{MAX_HEADER // MEBIBYTE} MiB"
            raise FormatError(f"has no {last_keyword} line within the header limit of {limit}")
        if text := decode(line).strip():
            yield number, text
    raise FormatError(f"is cut off: its header has no {last_keyword} line")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _WIDE_MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:_SNIFFED_BYTES]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if min(even, odd) == 0 and max(even, odd) > len(start) // 4:
        return "utf-16-le" if odd else "utf-16-be"
    return None
