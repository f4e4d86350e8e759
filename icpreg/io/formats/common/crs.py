"""Coordinate reference systems, given as WKT or `EPSG:n`, through pyproj where it is installed."""

import math
import re
from functools import cache, lru_cache
from typing import Any, NamedTuple

EPSG = re.compile(r"EPSG:[0-9]{1,9}(\+[0-9]{1,9})?", re.IGNORECASE)

# The key in the metadata of a model whose file states a `Unit`, and no coordinate system.
UNIT = "length_unit"

_SURE = 70  # PROJ's confidence in a code whose definition is the same but for its names


class Unit(NamedTuple):
    name: str
    size: float  # in metres, or in radians

    @classmethod
    def of(cls, system: Any) -> "Unit":
        axis = system.axis_info[0]
        return cls(axis.unit_name, axis.unit_conversion_factor)

    def is_like(self, size: float) -> bool:
        """The two kinds of feet, which are two millionths apart, are different units."""
        return math.isclose(self.size, size, rel_tol=1e-7)


@lru_cache(maxsize=32)
def parsed(crs: str) -> Any:
    """The `pyproj.CRS`; None if the text describes no system, or if pyproj is not installed."""
    try:
        from pyproj import CRS
        from pyproj.exceptions import CRSError
    except ImportError:
        return None
    try:
        system = CRS(crs.upper()) if EPSG.fullmatch(crs) else CRS.from_wkt(crs)
        return system if system.axis_info else None
    except (CRSError, UnicodeError):
        return None


def parts_of(system: Any) -> tuple[Any, Any]:
    """The horizontal system and the vertical one, or None; without any shift to WGS 84."""
    system = system.source_crs if system.is_bound else system
    parts = [part.source_crs if part.is_bound else part for part in system.sub_crs_list or [system]]
    return parts[0], parts[1] if len(parts) > 1 else None


def epsg_code(system: Any) -> int | None:
    return system.to_epsg(_SURE)


def are_alike(system: Any, other: Any) -> bool:
    """Whatever their spelling, and the order of their axes, which LAS ignores."""
    if system.equals(other, ignore_axis_order=True):
        return True
    ours, theirs = (
        {epsg_code(s), s.to_json_dict().get("id", {}).get("code")} for s in (system, other)
    )
    return any(ours & theirs)


def as_wkt(system: Any) -> str:
    """LAS asks for the first version of WKT, in which a few newer systems cannot be written."""
    from pyproj.exceptions import CRSError

    try:
        return system.to_wkt("WKT1_GDAL") or system.to_wkt()
    except CRSError:
        return system.to_wkt()


@cache
def linear_units() -> dict[int, Unit]:
    """By their EPSG codes; none without pyproj."""
    try:
        from pyproj.database import get_units_map
    except ImportError:
        return {}
    units = get_units_map("EPSG", "linear").values()
    return {int(unit.code): Unit(unit.name, unit.conv_factor) for unit in units}


def crs_name(crs: str) -> str:
    """A short name for a person."""
    if EPSG.fullmatch(crs) and (system := parsed(crs)):
        return f"{system.name} ({crs})"
    name = re.match(r'\w+\["([^"]+)"', crs)  # WKT starts with the system's name
    return (name[1] if name else crs)[:120]


def is_geographic(crs: str) -> bool:
    if crs and (system := parsed(crs)):
        return bool(system.is_geographic)
    return crs.upper().startswith(("GEOGCS", "GEOGCRS", "EPSG:4326"))
