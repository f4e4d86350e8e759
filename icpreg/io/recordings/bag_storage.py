"""The containers that ROS messages are recorded in, behind one interface."""

import logging
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from icpreg.errors import import_extra
from icpreg.io.files import FormatError

log = logging.getLogger(__name__)


class Topic(NamedTuple):
    name: str
    type: str


class Message(NamedTuple):
    recorded: int  # nanoseconds
    is_ros1: bool  # else CDR, as ROS 2 encodes it
    data: bytes


def count_messages(path: Path) -> Counter[Topic]:
    if _is_mcap(path):
        return _count_mcap(path)
    counts: Counter[Topic] = Counter()
    with _rosbags_reader(path) as reader:
        for connection in reader.connections:
            counts[Topic(connection.topic, connection.msgtype)] += connection.msgcount
    return counts


def messages(path: Path, topic: Topic) -> Iterator[Message]:
    """The topic's messages in the order of recording."""
    if _is_mcap(path):
        for found, channel, message in _mcap_messages(path, [topic.name]):
            if found == topic:
                yield Message(message.log_time, channel.message_encoding == "ros1", message.data)
        return
    with _rosbags_reader(path) as reader:
        chosen = [c for c in reader.connections if (c.topic, c.msgtype) == topic]
        for _, recorded, data in reader.messages(chosen):
            yield Message(recorded, _is_ros1(path), data)


def _is_mcap(path: Path) -> bool:
    """rosbags reads only MCAP files with the ROS 2 profile, so the mcap package takes them all."""
    return path.suffix.lower() == ".mcap" and not path.is_dir()


def _is_ros1(path: Path) -> bool:
    return path.suffix.lower() == ".bag" and not path.is_dir()


@contextmanager
def _rosbags_reader(path: Path) -> Iterator[Any]:
    module = "rosbags.rosbag1" if _is_ros1(path) else "rosbags.rosbag2"
    with import_extra(module, "ros", f"Reading {path}").Reader(path) as reader:
        yield reader


def _mcap_summary(path: Path) -> Any:
    """The index at the end of the file; None if the recording was cut off before it."""
    mcap = import_extra("mcap.reader", "ros", f"Reading {path}")
    with path.open("rb") as stream:
        reader = mcap.make_reader(stream)
        with suppress(Exception):
            return reader.get_summary()
    return None


def _count_mcap(path: Path) -> Counter[Topic]:
    summary = _mcap_summary(path)
    counts: Counter[Topic] = Counter()
    if summary and summary.statistics and summary.statistics.channel_message_counts:
        for key, channel in summary.channels.items():
            topic = _topic(summary.schemas.get(channel.schema_id), channel)
            counts[topic] += summary.statistics.channel_message_counts.get(key, 0)
        return counts
    try:
        for topic, _, _ in _mcap_messages(path, None):
            counts[topic] += 1
    except Exception as error:
        if not counts:
            raise FormatError("is cut off or damaged before its first message") from error
        log.warning("%s is cut off: reading the %d messages before that", path, counts.total())
    return counts


def _mcap_messages(path: Path, topics: list[str] | None) -> Iterator[tuple[Topic, Any, Any]]:
    mcap = import_extra("mcap.reader", "ros", f"Reading {path}")
    summary = _mcap_summary(path)
    # With no index, sorting by time would hold the whole recording in memory.
    indexed = bool(summary and summary.chunk_indexes)
    with path.open("rb") as stream:
        reader = (
            mcap.SeekingReader(stream, validate_crcs=True)
            if indexed
            else mcap.NonSeekingReader(stream)
        )
        for schema, channel, message in reader.iter_messages(topics, log_time_order=indexed):
            yield _topic(schema, channel), channel, message


def _topic(schema: Any, channel: Any) -> Topic:
    return Topic(channel.topic, schema.name if schema else "")
