"""ROS 1 bags. rosbags reads them by their index; one that has lost it is read from the start."""

import io
import struct
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any, BinaryIO

from icpreg.errors import import_extra
from icpreg.io.files import FormatError, bytes_left
from icpreg.io.limits import MAX_CHUNK
from icpreg.io.progress import advance
from icpreg.io.recordings.bags.contents import (
    Contents,
    Message,
    Span,
    Topic,
    read_exactly,
    read_up_to,
    tally,
    unpacked,
)

_MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE, _CHUNK, _CONNECTION = b"\x02", b"\x05", b"\x07"  # a record's `op`

_Fields = dict[bytes, bytes]


def survey(path: Path) -> Contents:
    with path.open("rb") as stream:
        if stream.read(len(_MAGIC)) != _MAGIC:
            raise FormatError("is not a ROS bag of version 2.0: it starts differently")
        if _fields(_sized(stream)).get(b"encryptor"):
            raise FormatError("is encrypted; decrypt it with `rosbag decrypt`")
    if (reader := _indexed(path)) is None:
        return tally(_from_the_start(path))
    spans: dict[Topic, Span] = {}
    with closing(reader):
        for connection in reader.connections:
            if index := reader.indexes[connection.id]:
                topic = Topic.of(connection.topic, connection.msgtype)
                spans[topic] = Span(len(index), index[0].time, index[-1].time).joined(
                    spans.get(topic)
                )
    return Contents(spans)


def messages(path: Path, topic: Topic) -> Iterator[Message]:
    if (reader := _indexed(path)) is None:
        yield from (message for found, message in _from_the_start(path) if found == topic)
        return
    with closing(reader):
        chosen = [c for c in reader.connections if Topic.of(c.topic, c.msgtype) == topic]
        for _, recorded, data in reader.messages(chosen):
            yield Message(recorded, True, data)


def _indexed(path: Path) -> Any:
    """An open reader; None if the index is missing or damaged."""
    reader = import_extra("rosbags.rosbag1", "ros", f"Reading {path}").Reader(path)
    try:
        reader.open()
    except Exception:  # rosbags raises many kinds, and asserts
        return None
    return reader


def _from_the_start(path: Path) -> Iterator[tuple[Topic, Message]]:
    """Raises at the cut, or at the end of a bag that its recorder never closed."""
    with path.open("rb") as stream:
        size = bytes_left(stream)
        stream.seek(len(_MAGIC))
        index_start = int.from_bytes(_fields(_sized(stream))[b"index_pos"], "little")
        _sized(stream)
        for found in _records(stream, {}):
            advance(stream.tell(), size)
            yield found
    if not 0 < index_start < size:
        raise FormatError("is cut off")


def _records(
    stream: BinaryIO, topics: dict[bytes, Topic], in_chunk: bool = False
) -> Iterator[tuple[Topic, Message]]:
    end = stream.tell() + bytes_left(stream)
    while stream.tell() < end:
        fields = _fields(_sized(stream))
        if fields[b"op"] == _CHUNK and not in_chunk:
            # The last chunk of a recorder that was killed still has the length zero.
            size = _length(stream) or MAX_CHUNK
            packed = read_up_to(stream, size)
            content = unpacked(packed, fields[b"compression"].decode())
            yield from _records(io.BytesIO(content), topics, in_chunk=True)
            if len(packed) < size:
                raise FormatError("is cut off")
            continue
        data = _sized(stream)
        if fields[b"op"] == _CONNECTION:
            kind = _fields(data)[b"type"].decode()
            topics[fields[b"conn"]] = Topic.of(fields[b"topic"].decode(), kind)
        elif fields[b"op"] == _MESSAGE:
            seconds, nanoseconds = struct.unpack("<II", fields[b"time"])
            yield topics[fields[b"conn"]], Message(seconds * 10**9 + nanoseconds, True, data)


def _fields(header: bytes) -> _Fields:
    stream, fields = io.BytesIO(header), {}
    while stream.tell() < len(header):
        name, _, value = _sized(stream).partition(b"=")
        fields[name] = value
    return fields


def _sized(stream: BinaryIO) -> bytes:
    return read_exactly(stream, _length(stream))


def _length(stream: BinaryIO) -> int:
    return int.from_bytes(read_exactly(stream, 4), "little")
