"""What the containers of ROS messages have in common.

Each container's module has `survey(path) -> Contents`, and `messages(path, topic)`, which gives a
topic's messages in the order of recording.
"""

import bz2
import io
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, BinaryIO, NamedTuple

from icpreg.errors import import_extra
from icpreg.io.files import FormatError, bytes_left, library_errors
from icpreg.io.limits import MAX_CHUNK, MEBIBYTE


class Topic(NamedTuple):
    name: str
    type: str  # as ROS 2 spells it: sensor_msgs/msg/PointCloud2

    @classmethod
    def of(cls, name: str, kind: str) -> "Topic":
        return cls(name, kind.replace("/", "/msg/") if kind.count("/") == 1 else kind)


class Message(NamedTuple):
    recorded: int  # nanoseconds
    is_ros1: bool  # else CDR, as ROS 2 encodes it
    data: bytes


class Span(NamedTuple):
    """How many messages were recorded, and between which times in nanoseconds."""

    messages: int
    first: int
    last: int

    def joined(self, other: "Span | None") -> "Span":
        if other is None:
            return self
        count = self.messages + other.messages
        return Span(count, min(self.first, other.first), max(self.last, other.last))


class Contents(NamedTuple):
    """The topics that have messages. Of a file that `is_cut`, those that can still be read."""

    spans: dict[Topic, Span]
    is_cut: bool = False


def tally(messages: Iterable[tuple[Topic, Message]]) -> Contents:
    """Count the messages of a file with no usable index, as far as it can be read."""
    spans: dict[Topic, Span] = {}
    try:
        with library_errors("a ROS bag"):
            for topic, (recorded, *_) in messages:
                spans[topic] = Span(1, recorded, recorded).joined(spans.get(topic))
    except FormatError as error:
        if not spans:
            raise FormatError("is cut off or damaged before its first message") from error
        return Contents(spans, is_cut=True)
    return Contents(spans)


def read_up_to(stream: BinaryIO, size: int) -> bytes:
    """`size` comes from the file, so it is not allocated before it is known to be there."""
    return stream.read(size if size <= MEBIBYTE else min(size, bytes_left(stream)))


def read_exactly(stream: BinaryIO, size: int) -> bytes:
    if len(data := read_up_to(stream, size)) < size:
        raise FormatError("is cut off")
    return data


def unpacking(stream: BinaryIO, compression: str) -> Any:
    """A reader of what a compressed stream holds."""
    if compression == "bz2":
        return bz2.open(stream)
    if compression == "lz4":
        return import_extra("lz4.frame", "ros", "Reading a compressed bag").open(stream)
    if compression == "zstd":
        zstandard = import_extra("zstandard", "ros", "Reading a compressed bag")
        return zstandard.ZstdDecompressor().stream_reader(stream, read_across_frames=True)
    raise FormatError(f"has the unknown compression {compression[:20]!r}")


def unpacked(data: bytes, compression: str) -> bytes:
    """What a chunk holds; of one that is cut off, as much as can be had."""
    if compression in ("", "none"):
        return data
    whole = io.BytesIO()
    with unpacking(io.BytesIO(data), compression) as reader, suppress(EOFError):
        while block := reader.read1(MEBIBYTE):
            if whole.write(block) and whole.tell() > MAX_CHUNK:
                raise FormatError(f"has a chunk beyond the limit of {MAX_CHUNK // MEBIBYTE} MiB")
    return whole.getvalue()
