"""What a column holds, from the parts of its name: `X_UTM`, `posX` and `pose.position.x` are x.

Names that differ only in their axis form a family, such as `x_lidar`, `y_lidar` and `z_lidar`.
The other parts say whether a family is a position, or a normal, a velocity or an error.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

Parts = tuple[str, ...]
Families = dict[Parts, dict[str, int]]  # the shared parts, then each axis's column


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_MAP, _DEGREES, _HEIGHT = "<map>", "<degrees>", "<height>"  # stand for the words below
_AXIS_WORDS = {
    word: (axis, kind)
    for axis, kind, words in (
        ("x", _MAP, "easting eastings east e rechtswert rechts ostwert ost este"),
        ("y", _MAP, "northing northings north n hochwert hoch nordwert nord norte"),
        ("x", _DEGREES, "longitude long lon lng"),
        ("y", _DEGREES, "latitude lat"),
        ("z", _HEIGHT, "elevation elev height h altitude alt up level rl höhe hoehe kote cota"),
    )
    for word in words.split()
}
_UNITS = _words("m mm cm km ft us in meter meters metre metres feet foot inch deg")
_POSITIONS = _words(
    "p t pos position positions pt point points coord coords coordinate coordinates "
    "translation trans location loc vertex cartesian"
)
_NOT_POSITIONS = _words(
    "normal normals norm nor nrm dir direction vel velocity speed twist acc accel acceleration "
    "linear angular gyro mag force bias quat quaternion orientation ori rot rotation angle euler "
    "std sd stdev stddev sigma var variance cov covariance err error res residual rms precision "
    "accuracy delta diff scale size pixel px"
)
_OTHER_PREFIXES = _words("n v a b d q r s")  # as in nx, vx or b_a_RS_S_x
_OTHER = "<other>"  # marks a name with such a prefix
_TIMES = _words("t ts time times timestamp timestamps stamp gpstime sec secs seconds epoch utc")
_NUMBERS = _words("id no nr num number index idx name label pt pnt point punkt seq frame unnamed")
_MEASURES = _words(
    "intensity i reflectivity reflectance remission amplitude range distance angle theta yaw "
    "heading r g b red green blue rgb class classification ring weight quality code"
)
_PART = re.compile(r"[^\W\d_]+|\d+")
_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")
_LONGEST_NAME = 200  # characters that are looked at


class Axes(NamedTuple):
    """The columns of a position. `rivals` are others whose names would do as well."""

    x: int
    y: int
    z: int | None
    rivals: list[int]

    @property
    def columns(self) -> list[int]:
        return [self.x, self.y] if self.z is None else [self.x, self.y, self.z]


def parts(name: str) -> Parts:
    """The words and numbers in a name, in lower case."""
    return tuple(_PART.findall(_HUMP.sub(" ", name[:_LONGEST_NAME]).lower()))


def is_time(name: str) -> bool:
    return not _TIMES.isdisjoint(parts(name)) and not has_axis(name)


def is_point_number(name: str) -> bool:
    return not _NUMBERS.isdisjoint(parts(name)) and not has_axis(name)


def is_no_coordinate(name: str) -> bool:
    """Whether a name is understood, and means something else."""
    words = parts(name)
    known = not _MEASURES.isdisjoint(words) or is_time(name) or is_point_number(name)
    return known or any(_rank(shared) is None for _, shared in _readings(words))


def has_axis(name: str) -> bool:
    return not {"x", "y", "z"}.isdisjoint(parts(name))


def families(names: Sequence[str]) -> Families:
    """Every way to read each name as an axis of something. Of equal names the first counts."""
    found: Families = {}
    for column, name in enumerate(names):
        for axis, shared in _readings(parts(name)):
            found.setdefault(shared, {}).setdefault(axis, column)
    return found


def find_axes(names: Sequence[str]) -> Axes | None:
    """The family whose names say most plainly that it is a position."""
    found = families(names)
    # A fourth axis makes it a quaternion, unless that has reused the position's own names.
    ranks = {key: _rank(key) for key, axes in found.items() if "w" not in axes or not key}
    usable = {key: rank for key, rank in ranks.items() if rank is not None}
    level = [key for key in usable if {"x", "y"} <= found[key].keys()]
    if not level:
        return None
    best = min(level, key=lambda key: (usable[key], "z" not in found[key]))
    axes = found[best]
    rivals = [
        found[key]["x"]
        for key in level
        if (usable[key], "z" in found[key]) == (usable[best], "z" in axes)
        and found[key]["x"] != axes["x"]
    ]
    if "z" in axes:
        return Axes(axes["x"], axes["y"], axes["z"], rivals)
    heights = {
        found[key]["z"]: usable[key]
        for key in sorted(usable, key=usable.__getitem__, reverse=True)
        if found[key].keys() == {"z"} and (_HEIGHT in key or has_axis(names[found[key]["z"]]))
    }
    lowest = sorted(column for column, rank in heights.items() if rank == min(heights.values()))
    return Axes(axes["x"], axes["y"], lowest[0] if lowest else None, rivals + lowest[1:])


def _readings(words: Parts) -> Iterator[tuple[str, Parts]]:
    """Each axis that a name may hold, with the rest of the name."""
    for place, word in enumerate(words):
        before, after = words[:place], words[place + 1 :]
        readings: list[tuple[str, Parts]] = []
        if word in ("x", "y", "z", "w"):
            readings.append((word, ()))
        elif word in _AXIS_WORDS:
            if len(word) > 1 or not has_axis(" ".join(words)):
                readings.append((_AXIS_WORDS[word][0], (_AXIS_WORDS[word][1],)))
        elif word in ("0", "1", "2"):
            if not after and before and before[-1] in _POSITIONS:
                readings.append(("xyz"[int(word)], ()))
        elif word.removesuffix("m") in _AXIS_WORDS or word.removesuffix("ft") in _AXIS_WORDS:
            axis, kind = _AXIS_WORDS[word[:-1] if word.endswith("m") else word[:-2]]
            readings.append((axis, (kind,)))
        else:
            ends = ((word[-1], word[:-1]), (word[0], word[1:]))
            readings += [(axis, (rest,)) for axis, rest in ends if axis in "xyzw"]
        for axis, rest in readings:
            shared = tuple(part for part in (*before, *rest, *after) if part not in _UNITS)
            has_prefix = shared and shared[0] in _OTHER_PREFIXES and words[0][0] == shared[0]
            yield axis, (*shared, _OTHER) if has_prefix else shared


def _rank(shared: Parts) -> int | None:
    """Lower for a family that is more plainly a position; None for one that is something else."""
    if _OTHER in shared or not _NOT_POSITIONS.isdisjoint(shared):
        return None
    if not shared:
        return 0
    if _DEGREES in shared:
        return 5  # a position in metres is preferred to one in degrees
    known = [part in _POSITIONS or part in (_MAP, _HEIGHT) for part in shared]
    return 1 + (_HEIGHT in shared) if all(known) else 3 if any(known) else 4
