"""MCAP files. The mcap package reads them by their index; one without is read from the start."""

import io
import os
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from icpreg.errors import import_extra
from icpreg.io.files import FormatError, bytes_left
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

_MAGIC = b"\x89MCAP0\r\n"  # at both ends of a file
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK = range(2, 7)  # a record's opcode


def survey(path: Path) -> Contents:
    with path.open("rb") as stream:
        if stream.read(len(_MAGIC)) != _MAGIC:
            raise FormatError("is not a ROS bag or another MCAP file: it starts differently")
        reader = _indexed(stream)
    if reader is None:
        return tally(_FromTheStart().file(path))
    summary = reader.get_summary()
    totals, spans = summary.statistics, dict[Topic, Span]()
    for key, channel in summary.channels.items():
        if count := totals.channel_message_counts.get(key):
            topic = _topic(summary.schemas.get(channel.schema_id), channel)
            span = Span(count, totals.message_start_time, totals.message_end_time)
            spans[topic] = span.joined(spans.get(topic))
    return Contents(spans)


def messages(path: Path, topic: Topic) -> Iterator[Message]:
    with path.open("rb") as stream:
        if (reader := _indexed(stream)) is None:
            yield from (message for found, message in _FromTheStart().file(path) if found == topic)
            return
        for schema, channel, message in reader.iter_messages([topic.name]):
            if _topic(schema, channel) == topic:
                yield Message(message.log_time, channel.message_encoding == "ros1", message.data)


def _indexed(stream: BinaryIO) -> Any:
    """A reader that has loaded the summary at the end; None if that is missing or incomplete."""
    mcap = import_extra("mcap.reader", "ros", "Reading an MCAP file")
    stream.seek(-len(_MAGIC), os.SEEK_END)
    if stream.read() == _MAGIC:
        stream.seek(0)
        with suppress(Exception):
            reader = mcap.SeekingReader(stream, validate_crcs=True)
            summary = reader.get_summary()
            counts = summary.statistics.channel_message_counts
            if summary.chunk_indexes and counts and counts.keys() <= summary.channels.keys():
                return reader
    return None


def _topic(schema: Any, channel: Any) -> Topic:
    return Topic.of(channel.topic, schema.name if schema else "")


class _FromTheStart:
    """Unlike the package's own reader, this keeps the whole messages of a chunk that is cut."""

    def __init__(self) -> None:
        self._types: dict[int, str] = {}
        self._channels: dict[int, tuple[Topic, bool]] = {}
        self._ended = False

    def file(self, path: Path) -> Iterator[tuple[Topic, Message]]:
        with path.open("rb") as stream:
            size = bytes_left(stream)
            stream.seek(len(_MAGIC))
            for found in self._records(stream):
                advance(stream.tell(), size)
                yield found
        if not self._ended:
            raise FormatError("is cut off")

    def _records(self, stream: BinaryIO, in_chunk: bool = False) -> Iterator[tuple[Topic, Message]]:
        end = stream.tell() + bytes_left(stream)
        while stream.tell() < end and not self._ended:
            opcode, length = _numbers(stream, "BQ")
            if opcode == _CHUNK and not in_chunk:
                yield from self._chunk(io.BytesIO(read_up_to(stream, length)))
                continue
            record = io.BytesIO(read_exactly(stream, length))
            if opcode == _SCHEMA:
                (key,) = _numbers(record, "H")
                self._types[key] = _text(record)
            elif opcode == _CHANNEL:
                key, schema = _numbers(record, "HH")
                topic = Topic.of(_text(record), self._types.get(schema, ""))
                self._channels[key] = topic, _text(record) == "ros1"
            elif opcode == _MESSAGE:
                key, _, recorded, _ = _numbers(record, "HIQQ")
                topic, is_ros1 = self._channels[key]
                yield topic, Message(recorded, is_ros1, record.read())
            elif opcode == 0:
                raise FormatError("is cut off")  # a crash can leave zeros in the place of the rest
            self._ended = opcode == _FOOTER

    def _chunk(self, record: BinaryIO) -> Iterator[tuple[Topic, Message]]:
        *_, checksum = _numbers(record, "QQQI")
        compression, (size,) = _text(record), _numbers(record, "Q")
        packed = read_up_to(record, size)
        content = unpacked(packed, compression)
        if len(packed) == size and checksum not in (0, zlib.crc32(content)):
            raise FormatError("has a damaged chunk")
        yield from self._records(io.BytesIO(content), in_chunk=True)


def _numbers(stream: BinaryIO, layout: str) -> tuple[int, ...]:
    return struct.unpack(f"<{layout}", read_exactly(stream, struct.calcsize(f"<{layout}")))


def _text(stream: BinaryIO) -> str:
    return read_exactly(stream, *_numbers(stream, "I")).decode(errors="replace")
