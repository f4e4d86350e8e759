"""ROS `sensor_msgs/PointCloud2` messages, with no ROS installed."""

from typing import Any

import numpy as np

from icpreg.cloud.point_cloud import PointCloud
from icpreg.errors import InputError
from icpreg.io.files import FormatError
from icpreg.io.formats.common.fields import with_colours_unpacked
from icpreg.io.formats.common.records import cloud_from_columns, distinct

# The `datatype` constants of sensor_msgs/PointField.
_TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8", "u1"), 1))


def from_pointcloud2(message: Any) -> PointCloud:
    """Convert a PointCloud2 from rospy, rclpy or rosbags, with all of its fields.

    The cloud owns its data. `metadata` holds `frame_id`, `timestamp` in seconds and, if the cloud
    is organised, `width` and `height`.
    """
    try:
        with np.errstate(invalid="ignore"):
            cloud = cloud_from_columns(_columns(message))
    except FormatError as error:
        raise InputError(f"the PointCloud2 message {error}") from None
    except (AttributeError, TypeError) as error:
        raise InputError(f"{type(message).__name__} is not a PointCloud2: {error}") from error
    cloud.fields = with_colours_unpacked(cloud.fields)
    if message.height > 1:
        cloud.metadata |= {"width": int(message.width), "height": int(message.height)}
    if header := getattr(message, "header", None):
        cloud.metadata |= header_metadata(header)
    return cloud


def header_metadata(header: Any) -> dict[str, object]:
    return {"frame_id": header.frame_id, "timestamp": _seconds(header.stamp)}


def _columns(message: Any) -> dict[str, np.ndarray]:
    height, width, step = int(message.height), int(message.width), int(message.point_step)
    if height * width == 0 and not message.fields:
        return {axis: np.empty(0) for axis in "xyz"}
    data = np.frombuffer(
        bytes(message.data) if isinstance(message.data, list) else message.data, "B"
    )
    # Some drivers leave row_step at zero or give the size of the whole cloud.
    padded = width * step < message.row_step and height * int(message.row_step) <= len(data)
    row_step = int(message.row_step) if padded else width * step
    if height * row_step > len(data):
        raise FormatError(
            f"is cut off: {height * width:,} points of {step} bytes do not fit in {len(data):,}"
        )
    records = data[: height * row_step].reshape(height, row_step)[:, : width * step]
    records = records.reshape(height * width, step)
    fields = [field for field in message.fields if field.name not in ("", "_")]
    columns = [_column(records, field, ">" if message.is_bigendian else "<") for field in fields]
    return dict(zip(distinct(field.name for field in fields), columns, strict=True))


def _column(records: np.ndarray, field: Any, byte_order: str) -> np.ndarray:
    if field.datatype not in _TYPES:
        raise FormatError(f"gives field {field.name!r} the unknown datatype {field.datatype}")
    kind = np.dtype(byte_order + _TYPES[field.datatype])
    count = max(int(field.count), 1)  # some drivers leave it at zero
    start, end = int(field.offset), int(field.offset) + count * kind.itemsize
    if not len(records):
        return np.empty(0, kind)
    if not 0 <= start < end <= records.shape[1]:
        raise FormatError(f"puts field {field.name!r} beyond a point's {records.shape[1]} bytes")
    values = records[:, start:end].view(kind)
    return values[:, 0] if count == 1 else values


def _seconds(stamp: Any) -> float:
    if hasattr(stamp, "secs"):  # rospy
        return float(stamp.secs + 1e-9 * stamp.nsecs)
    return float(stamp.sec + 1e-9 * stamp.nanosec)
