"""GeoTIFF keys, in which LAS point formats below 6 give their coordinate system."""

import struct
from contextlib import suppress
from typing import Any, NamedTuple

from icpreg.io.formats.common.crs import Unit, as_wkt, epsg_code, linear_units, parsed, parts_of

DIRECTORY, DOUBLES, TEXTS = 34735, 34736, 34737  # the ids of the three records

_MODEL, _GEOGRAPHIC, _PROJECTED, _VERTICAL = 1024, 2048, 3072, 4096
_LINEAR_UNIT, _VERTICAL_UNIT = 3076, 4099
_PROJECTED_MODEL, _GEOGRAPHIC_MODEL, _GEOCENTRIC_MODEL = 1, 2, 3
_USER_DEFINED = 32767


class GeoKeys(NamedTuple):
    """The records by id, byte for byte, so that even a system without a code can be copied."""

    records: dict[int, bytes]

    def codes(self) -> dict[int, int]:
        """The keys whose value stands in the directory itself."""
        entries = self.records[DIRECTORY][8:]
        rows = struct.iter_unpack("<4H", entries[: len(entries) // 8 * 8])
        return {key: value for key, location, _, value in rows if location == 0 and value}

    def units(self) -> tuple[Unit | None, Unit | None]:
        """The unit of x and y, and the unit of z."""
        codes = self.codes()
        level, height = (
            linear_units().get(codes.get(key, 0)) for key in (_LINEAR_UNIT, _VERTICAL_UNIT)
        )
        return level, height

    def crs(self) -> str | None:
        """EPSG codes where they say all that the keys do, else WKT; None if there is no code."""
        codes = self.codes()
        is_projected = _PROJECTED in codes or codes.get(_MODEL) == _PROJECTED_MODEL
        code = codes.get(_PROJECTED if is_projected else _GEOGRAPHIC, _USER_DEFINED)
        if code >= _USER_DEFINED:
            return None
        height_code = codes.get(_VERTICAL, _USER_DEFINED) % _USER_DEFINED
        plain = f"EPSG:{code}" + (f"+{height_code}" if height_code else "")
        level = parsed(f"EPSG:{code}")
        if level is None or level.is_compound:
            return plain
        unit, height_unit = self.units()
        whole = _in_unit(level, unit) if level.is_projected else level
        height = _heights(height_code, height_unit, whole)
        if whole is level and (height is None or height.to_json_dict().get("id")):
            return plain
        from pyproj.crs import CompoundCRS
        from pyproj.exceptions import CRSError

        with suppress(CRSError):
            name = f"{whole.name} + {height.name}" if height else ""
            return as_wkt(CompoundCRS(name, [whole, height]) if height else whole)
        return plain


def keys_for(crs: str) -> GeoKeys | None:
    """The keys for a system that EPSG's codes describe exactly; None for any other."""
    if (system := parsed(crs)) is None:
        return None
    level, height = parts_of(system)
    if level.is_projected:
        keys = {_MODEL: _PROJECTED_MODEL, _PROJECTED: epsg_code(level)}
    elif level.is_geographic or level.is_geocentric:
        model = _GEOGRAPHIC_MODEL if level.is_geographic else _GEOCENTRIC_MODEL
        keys = {_MODEL: model, _GEOGRAPHIC: epsg_code(level)}
    else:
        return None
    keys |= {_VERTICAL: epsg_code(height)} if height else {}
    if not all(code and code < _USER_DEFINED for code in keys.values()):
        return None
    for key, part in ((_LINEAR_UNIT, level.is_projected and level), (_VERTICAL_UNIT, height)):
        for code, unit in linear_units().items() if part else ():
            if unit.is_like(Unit.of(part).size):
                keys.setdefault(key, code)
    words = [1, 1, 0, len(keys), *(word for key in sorted(keys) for word in (key, 0, 1, keys[key]))]
    return GeoKeys({DIRECTORY: struct.pack(f"<{len(words)}H", *words)})


def _heights(code: int, unit: Unit | None, level: Any) -> Any:
    """The vertical system. GeoTIFF 1.0 also gives a datum's code here, or just a unit."""
    from pyproj import CRS
    from pyproj.crs import Datum, VerticalCRS
    from pyproj.exceptions import CRSError

    usual = level.axis_info[0].unit_conversion_factor if level.is_projected else 1.0
    if not code and (unit is None or unit.is_like(usual)):
        return None
    system = parsed(f"EPSG:{code}")
    if system is None or not system.is_vertical:
        name = f"GeoTIFF vertical code {code}" if code else "unknown"
        datum = Datum.from_json_dict({"type": "VerticalReferenceFrame", "name": name})
        with suppress(CRSError):
            known = Datum.from_epsg(code)
            datum = known if "Vertical" in known.type_name else datum
        system = CRS(VerticalCRS(f"{datum.name} height", datum))
        unit = unit or (Unit.of(level) if level.is_projected else None)
    return _in_unit(system, unit)


def _in_unit(system: Any, unit: Unit | None) -> Any:
    """A unit key overrides the code's own unit, as in the many surveys with UTM in feet."""
    if unit is None or unit.is_like(system.axis_info[0].unit_conversion_factor):
        return system
    description = system.to_json_dict()
    description.pop("id", None)
    description["name"] += f" ({unit.name})"
    for axis in description["coordinate_system"]["axis"]:
        axis["unit"] = {"type": "LinearUnit", "name": unit.name, "conversion_factor": unit.size}
    return type(system).from_json_dict(description)
