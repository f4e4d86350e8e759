"""When each point of a sweep was measured."""

import numpy as np

from icpreg.cloud.point_cloud import PointCloud

# What the drivers of Ouster, Velodyne, Hesai and Livox, and then LAS and others, call it.
_TIME_FIELDS = (
    "t",
    "time",
    "timestamp",
    "offset_time",
    "gps_time",
    "gpstime",
    "time_stamp",
    "timestamps",
    "time_offset",
)


def point_times(cloud: PointCloud) -> np.ndarray | None:
    """Each point's time, in the file's own unit and type; None if absent or all the same."""
    fields = {name.lower().removeprefix("scalar_"): v for name, v in cloud.fields.items()}
    if "s" in fields:
        fields.pop("t", None)  # s and t are a mesh's texture coordinates
    for name in _TIME_FIELDS:
        values = fields.get(name)
        if values is None or values.ndim != 1 or values.dtype.kind not in "fiu":
            continue
        if values.size and np.fmin.reduce(values) < np.fmax.reduce(values):
            return values
    return None
