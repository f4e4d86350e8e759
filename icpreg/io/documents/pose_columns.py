"""Where a table of poses has its times, positions and quaternions, and the unit of its times."""

import logging
import re
from typing import NamedTuple

import numpy as np

from icpreg.io.files import FilePath, FormatError
from icpreg.io.text.names import families, find_axes, is_time, parts
from icpreg.io.text.tables import Table

log = logging.getLogger(__name__)

UNIX_TIMES = (9e8, 5e9)  # seconds: the years 1998 to 2128

_PER_SECOND = {
    word: per_second
    for per_second, words in (
        (1.0, "s sec secs second seconds"),
        (1e3, "ms msec msecs millis millisec millisecond milliseconds"),
        (1e6, "us µs μs usec usecs micros microsec microsecond microseconds utime"),
        (1e9, "ns nsec nsecs nanos nanosec nanosecs nanosecond nanoseconds"),
    )
    for word in words.split()
}
_TUM = "timestamp tx ty tz qx qy qz qw"
_TUM_WIDTH = len(_TUM.split())
_TURNS = {"q", "quat", "quaternion", "orientation", "ori", "rot", "rotation"}
# In a heading that is a sentence and not a row of names.
_W_FIRST = re.compile(r"wxyz|(?<![a-z])(q?_?)w\W{1,3}\1x\W{1,3}\1y\W{1,3}\1z\b", re.IGNORECASE)


class PoseColumns(NamedTuple):
    clock: list[int]  # none, one, or whole seconds and their fraction
    position: list[int]
    quaternion: list[int]  # w, x, y, z


def pose_columns(table: Table, path: FilePath) -> PoseColumns | None:
    """The columns of poses that are given with quaternions; None for any other table."""
    names = table.names or []
    quaternion = quaternion_columns(names)
    axes = find_axes(["" if column in quaternion else name for column, name in enumerate(names)])
    clock, position = clock_columns(table), axes.columns if axes else []
    is_tum_wide = table.values.shape[1] == _TUM_WIDTH
    if axes and quaternion and len(position) == 3:
        if axes.rivals:
            log.warning("%s: holds several poses a row; that of %s is read", path, names[axes.x])
        if not clock and is_tum_wide and 0 not in position + quaternion:
            clock = [0]
        return PoseColumns(clock, position, quaternion)
    if not is_tum_wide:
        return None
    said_w_first = not quaternion and any(map(_W_FIRST.search, table.heading))
    usual = PoseColumns([0], [1, 2, 3], [4, 5, 6, 7] if said_w_first else [7, 4, 5, 6])
    named = (clock, position, quaternion)
    if any(found and found != place for found, place in zip(named, usual, strict=True)):
        raise FormatError(f"to reorder columns, name them all: {_TUM}")
    if names and not quaternion and not said_w_first and (clock or position):
        unknown = " ".join(names[4:])[:80]
        log.warning("%s: columns %s are read as qx qy qz qw, with w last", path, unknown)
    return usual


def clock_columns(table: Table) -> list[int]:
    """When each row held. A ROS message's own stamp is preferred to when it was recorded."""
    names = [parts(name) for name in table.names or []]
    clocks: list[list[int]] = []
    for column, words in enumerate(names):
        has_fraction = (
            _named_rate(words) == 1
            and column + 1 < len(names)
            and names[column + 1][:-1] == words[:-1]
            and (_named_rate(names[column + 1]) or 1) > 1
            and not (table.values[:, column + 1] >= (_named_rate(names[column + 1]) or 1)).any()
        )
        is_fraction = bool(clocks) and column in clocks[-1]
        is_unit = len(words) == 1 and len(words[0]) > 1 and words[0] in _PER_SECOND
        if not is_fraction and (is_unit or is_time(" ".join(words))):
            clocks.append([column, column + 1] if has_fraction else [column])

    def rank(clock: list[int]) -> tuple[bool, bool]:
        is_set = bool(np.nan_to_num(table.values[:, clock]).any())
        return is_set, "stamp" in names[clock[0]]

    return max(clocks, key=rank, default=[])


def in_seconds(table: Table, clock: list[int]) -> np.ndarray:
    """Times by the unit in their name. Without one, a Unix time shows its unit by its size."""
    values = table.values[:, clock[0]]
    words = [parts(f"{table.names[c]} {table.units[c]}") if table.names else () for c in clock]
    if len(clock) == 2:
        return values + table.values[:, clock[1]] / (_named_rate(words[1]) or 1e9)
    are_whole, rate = not (values % 1).any(), _named_rate(words[0])
    is_rostopic = any(name.startswith("field.") for name in table.names or [])
    if rate is None and is_rostopic and are_whole:
        rate = 1e9
    by_size = unix_rate(values)
    # A file that was converted to seconds often keeps its old header.
    return values / (1.0 if by_size == 1 and not are_whole else rate or by_size or 1.0)


def unix_rate(times: np.ndarray) -> float | None:
    """The ticks in a second, if these are Unix times in seconds, ms, µs or ns."""
    for rate in (1.0, 1e3, 1e6, 1e9):
        if UNIX_TIMES[0] < np.median(times) / rate < UNIX_TIMES[1]:
            return rate
    return None


def _named_rate(words: tuple[str, ...]) -> float | None:
    return next((_PER_SECOND[word] for word in reversed(words) if word in _PER_SECOND), None)


def quaternion_columns(names: list[str]) -> list[int]:
    """The columns of w, x, y and z, if the names show them."""
    found = families(names)
    for shared, axes in found.items():
        if shared and len(axes) == 4:
            return [axes[axis] for axis in "wxyz"]
    # A bare w belongs to the three names beside it, which may repeat those of the position.
    if (w := found.get((), {}).get("w")) is not None:
        for start in (w + 1, w - 3):
            beside = families(names[max(start, 0) : start + 3]).values()
            if start >= 0 and {"x": 0, "y": 1, "z": 2} in beside:
                return [w, start, start + 1, start + 2]
    # Parts numbered from 0 have the scalar first. From 1 there is no such custom.
    numbered = {
        words[-1]: column
        for column, words in enumerate(map(parts, names))
        if len(words) > 1 and words[-2] in _TURNS
    }
    return [numbered[digit] for digit in "0123"] if numbered.keys() == set("0123") else []
