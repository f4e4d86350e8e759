"""ROS 1 bags. rosbags reads them by their index; any other is read from the start.

That is a bag that has lost its index, or an early one, whose index rosbags does not take.
"""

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

_MAGIC, _EARLY_MAGIC = b"#ROSBAG V2.0\n", b"#ROSRECORD V1.2\n"
_MESSAGE, _INDEX, _CHUNK, _CONNECTION = b"\x02", b"\x04", b"\x05", b"\x07"  # a record's `op`
_INDEX_ENTRY = 12  # bytes, in version 2.0

_Fields = dict[bytes, bytes]


def survey(path: Path) -> Contents:
    with path.open("rb") as stream:
        if stream.readline(len(_EARLY_MAGIC)) not in (_MAGIC, _EARLY_MAGIC):
            raise FormatError("is not a ROS bag of version 2.0 or 1.2: it starts differently")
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
        magic = stream.readline(len(_EARLY_MAGIC))
        index_start = _fields(_sized(stream)).get(b"index_pos")  # version 1.2 may have no index
        stream.seek(len(magic))
        for found in _records(stream, {}):
            advance(stream.tell(), size)
            yield found
    if index_start is not None and not 0 < int.from_bytes(index_start, "little") < size:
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
        size = _length(stream)
        if fields[b"op"] == _INDEX and b"conn" in fields:
            # Early recorders overstate this length, so ROS goes by the count.
            size = _INDEX_ENTRY * int.from_bytes(fields[b"count"], "little")
        data = read_exactly(stream, size)
        if fields[b"op"] == _CONNECTION:
            kind = _fields(data)[b"type"].decode()
            topics[fields[b"conn"]] = Topic.of(fields[b"topic"].decode(), kind)
        elif fields[b"op"] == _MESSAGE:
            yield _message(fields, data, topics)


def _message(fields: _Fields, data: bytes, topics: dict[bytes, Topic]) -> tuple[Topic, Message]:
    if b"conn" in fields:
        topic, time = topics[fields[b"conn"]], fields[b"time"]
    else:  # version 1.2 has no connections
        topic = Topic.of(fields[b"topic"].decode(), fields[b"type"].decode())
        time = fields[b"sec"] + fields[b"nsec"]
    seconds, nanoseconds = struct.unpack("<II", time)
    return topic, Message(seconds * 10**9 + nanoseconds, True, data)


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
