"""The coordinate systems of two clouds: how they differ, and which one a moved cloud is in."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from icpreg.cloud.point_cloud import PointCloud
from icpreg.io.formats.common.crs import UNIT, Unit, are_alike, crs_name, parsed, parts_of

_KEYS = ("crs", "geo_keys")  # all in a cloud's metadata that tells of its system


class _System(NamedTuple):
    """Each part is None where the file does not say."""

    text: str
    level: Any
    height: Any
    unit: Unit | None
    height_unit: Unit | None


def in_system_of(target: PointCloud, moved: PointCloud) -> PointCloud:
    """A cloud that was moved onto a target has the target's system, or none if that has none."""
    metadata = {key: value for key, value in moved.metadata.items() if key not in _KEYS}
    metadata |= {key: target.metadata[key] for key in _KEYS if key in target.metadata}
    return replace(moved, metadata=metadata)


def states_system(cloud: PointCloud) -> bool:
    return any(cloud.metadata.get(key) for key in _KEYS)


def system_mismatch(name: str, cloud: PointCloud, other_name: str, other: PointCloud) -> str:
    """A warning if the two files' units or coordinate systems disagree, or an empty string."""
    ours, theirs = _system(cloud.metadata), _system(other.metadata)
    if difference := _other_units(ours, theirs):
        return (
            f"{name} and {other_name} have {difference}. "
            "No rigid fit can match them; convert one of them first"
        )
    if _are_different(ours, theirs):
        return (
            f"{name} and {other_name} are in different coordinate systems: {crs_name(ours.text)} "
            f"and {crs_name(theirs.text)}. A rigid fit only approximates the change between them"
        )
    for file, (_, level, _, unit, height_unit) in ((name, ours), (other_name, theirs)):
        is_length = level is None or not level.is_geographic
        if is_length and unit and height_unit and not unit.is_like(height_unit.size):
            return (
                f"{file} has x and y in {unit.name} but z in {height_unit.name}, which distorts "
                "any tilt; convert it first, or give --motion yaw"
            )
    return ""


def are_contradictory(one: Mapping[str, object], other: Mapping[str, object]) -> bool:
    """Whether two statements of a system, as metadata holds them, cannot both be true."""
    ours, theirs = _system(one), _system(other)
    are_known = ours.level is not None and theirs.level is not None
    return bool(_other_units(ours, theirs)) or (are_known and _are_different(ours, theirs))


def describe_system(metadata: Mapping[str, object]) -> str:
    name = crs_name(str(metadata.get("crs") or "a system without a code"))
    return f"{name} in {unit}" if (unit := unit_name(metadata)) else name


def unit_name(metadata: Mapping[str, object]) -> str | None:
    """The unit of the coordinates, if the file says."""
    *_, unit, height_unit = _system(metadata)
    if unit and height_unit and not unit.is_like(height_unit.size):
        return f"{unit.name}, heights in {height_unit.name}"
    return unit.name if unit else None


def _other_units(ours: _System, theirs: _System) -> str:
    for what, unit, other in (
        ("coordinates", ours.unit, theirs.unit),
        ("heights", ours.height_unit or ours.unit, theirs.height_unit or theirs.unit),
    ):
        if unit and other and not unit.is_like(other.size):
            return f"{what} in different units: {unit.name} and {other.name}"
    return ""


def _system(metadata: Mapping[str, Any]) -> _System:
    text, keys = str(metadata.get("crs") or ""), metadata.get("geo_keys")
    if text and (system := parsed(text)):
        level, height = parts_of(system)
        return _System(text, level, height, Unit.of(level), height and Unit.of(height))
    if units := getattr(keys, "units", None):  # of LAS's GeoKeys
        return _System(text, None, None, *units())
    return _System(text, None, None, metadata.get(UNIT), None)


def _are_different(ours: _System, theirs: _System) -> bool:
    if not ours.text or not theirs.text or ours.text == theirs.text:
        return False
    if ours.level is None or theirs.level is None:
        return True
    return any(
        a and b and not are_alike(a, b)
        for a, b in ((ours.level, theirs.level), (ours.height, theirs.height))
    )
