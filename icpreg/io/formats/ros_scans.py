"""The scans in ROS messages other than PointCloud2: Livox's, 2-D lasers' and the old PointCloud."""

import struct
from typing import Any

import numpy as np

from icpreg.cloud.point_cloud import PointCloud
from icpreg.io.files import FormatError
from icpreg.io.formats.common.records import cloud_from_columns, distinct
from icpreg.io.formats.ros import header_metadata

# `CustomPoint`, which every Livox driver defines alike. `offset_time` is in nanoseconds.
_LIVOX_POINT = [("offset_time", "u4"), ("x", "f4"), ("y", "f4"), ("z", "f4")]
_LIVOX_POINT += [("reflectivity", "u1"), ("tag", "u1"), ("line", "u1")]
_CDR_ORDERS = {b"\0\0": ">", b"\0\1": "<"}  # by a message's first two bytes
_CDR_START = 4  # bytes before the content, from whose end values are aligned


def from_livox(data: bytes, is_ros1: bool) -> PointCloud:
    """A serialised `CustomMsg`. Its points are viewed as one array, with no object for each.

    ROS 1 packs values. CDR, which ROS 2 uses, aligns each to its own size.
    """
    order = "<" if is_ros1 else _CDR_ORDERS.get(bytes(data[:2]))
    if order is None:
        raise FormatError("is damaged, or not in the CDR encoding")
    try:
        # ROS 1 has a sequence number in the place of CDR's first four bytes.
        _, seconds, nanoseconds, length = struct.unpack_from(f"{order}4I", data)
        frame_id = bytes(data[16 : 16 + length]).rstrip(b"\0").decode(errors="replace")
        at = 16 + length + (0 if is_ros1 else -(16 + length - _CDR_START) % 8)
        before_points = struct.Struct(f"{order}QI4xI")  # timebase, point_num, the array's length
        timebase, _, count = before_points.unpack_from(data, at)
    except struct.error as error:
        raise FormatError("is cut off before its points") from error
    record = np.dtype([(name, order + kind) for name, kind in _LIVOX_POINT])
    stride, at = record.itemsize + (not is_ros1), at + before_points.size
    size = max((count - 1) * stride + record.itemsize, 0)
    if not 0 <= len(data) - at - size < (1 if is_ros1 else 8):
        raise FormatError(
            f"is cut off, or not Livox's CustomMsg: {count:,} points take {size:,} bytes, "
            f"and it has {len(data) - at:,}"
        )
    points = np.ndarray(count, record, data, at, (stride,))
    cloud = cloud_from_columns({name: points[name] for name, _ in _LIVOX_POINT})
    stamp = seconds + 1e-9 * nanoseconds
    cloud.metadata = {"frame_id": frame_id, "timestamp": stamp or 1e-9 * timebase}
    return cloud


def from_laser_scan(message: Any) -> PointCloud:
    """A 2-D cloud of the beams that hit something, with each one's `time` after the first."""
    ranges = np.asarray(message.ranges, np.float64)
    return _first_returns(message, np.arange(len(ranges)), ranges, message.intensities)


def from_multi_echo(message: Any) -> PointCloud:
    """The same of a `MultiEchoLaserScan`. Later echoes come from behind an edge or a pane."""
    beams = np.repeat(np.arange(len(message.ranges)), [len(b.echoes) for b in message.ranges])
    ranges, intensities = (
        np.concatenate([np.empty(0), *(beam.echoes for beam in each)])
        for each in (message.ranges, message.intensities)
    )
    return _first_returns(message, beams, ranges, intensities)


def from_point_list(message: Any) -> PointCloud:
    """A `sensor_msgs/PointCloud`, which came before PointCloud2. Its channels become fields."""
    points = np.array([(point.x, point.y, point.z) for point in message.points]).reshape(-1, 3)
    channels = [channel for channel in message.channels if len(channel.values) == len(points)]
    names = distinct("intensity" if c.name == "intensities" else c.name for c in channels)
    fields = {name: np.array(c.values, np.float32) for name, c in zip(names, channels, strict=True)}
    return PointCloud(points, fields, header_metadata(message.header))


def _first_returns(
    message: Any, beams: np.ndarray, ranges: np.ndarray, intensities: Any
) -> PointCloud:
    """The first valid range of each beam. `beams` says which beam each range belongs to."""
    # Many drivers report the greatest range, or zero, for no return.
    farthest = message.range_max if message.range_max > 0 else np.inf
    rows = np.flatnonzero((ranges >= message.range_min) & (ranges > 0) & (ranges < farthest))
    rows = rows[np.diff(beams[rows], prepend=-1) > 0]
    angles = message.angle_min + message.angle_increment * beams[rows]
    points = ranges[rows, None] * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    fields = {"time": message.time_increment * beams[rows].astype(np.float64)}
    if len(intensities) == len(ranges):
        fields["intensity"] = np.asarray(intensities, np.float32)[rows]
    return PointCloud(points, fields, header_metadata(message.header))
