"""The records of a LAS header that give its coordinate system."""

import logging
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from icpreg.errors import import_extra
from icpreg.io.formats.common.crs import EPSG, as_wkt, crs_name, parsed
from icpreg.io.formats.coordinate_systems import are_contradictory, describe_system
from icpreg.io.formats.las.geo_keys import DIRECTORY, DOUBLES, TEXTS, GeoKeys, keys_for

log = logging.getLogger(__name__)

Metadata = dict[str, object]

_OWNER = "LASF_Projection"
_FIRST_WKT_FORMAT = 6  # this point format and later ones may not use GeoTIFF keys
_LONGEST_RECORD = 65535  # bytes
# The standard's record of WKT, then the copies that PDAL and libLAS write.
_WKT_RECORDS = ((_OWNER, 2112), (_OWNER, 4224), ("PDAL", 4224), ("liblas", 2112))
_MATH_TRANSFORM = (_OWNER, 2111)
# A coordinate system in any version of WKT or in PROJJSON, whoever's record holds it.
_A_SYSTEM = re.compile(
    rb'(?:PROJ|GEO[GCD]|VERT_?|LOCAL_|COMPD_|COMPOUND|ENG)CR?S\[|"type"\s*:\s*"\w+CRS"'
)


def read_system(header: Any, path: Path) -> Metadata:
    """The `crs` and `geo_keys` of a cloud's metadata, as far as the header has them."""
    ruling, rivals = _systems(header)
    for rival in rivals[:1]:
        log.warning(
            "%s: states two coordinate systems. The one that counts is %s, and not %s",
            *(path, _described(ruling), _described(rival)),
        )
    if any((r.user_id, r.record_id) == _MATH_TRANSFORM for r in _records(header)):
        log.warning("%s: its record of a math transform is not applied to the points", path)
    return ruling


def _described(system: Metadata) -> str:
    return f"{describe_system(system)}, from {'GeoTIFF keys' if 'geo_keys' in system else 'WKT'}"


def _systems(header: Any) -> tuple[Metadata, list[Metadata]]:
    """The system that counts, and those that contradict it. A bit of the header chooses."""
    data = {
        (record.user_id, record.record_id): bytes(record.record_data_bytes())
        for record in reversed(_records(header))
        if record.user_id == _OWNER or (record.user_id, record.record_id) in _WKT_RECORDS
    }
    texts = (data.get(name, b"").decode(errors="replace") for name in _WKT_RECORDS)
    stated: list[Metadata] = [
        {"crs": "".join(line.strip("\0 ") for line in text.splitlines())}
        for text in texts
        if text.strip("\0 '\"")
    ]
    keys = GeoKeys({n: data[_OWNER, n] for n in (DIRECTORY, DOUBLES, TEXTS) if (_OWNER, n) in data})
    if DIRECTORY in keys.records and keys.codes():
        coded: Metadata = {"geo_keys": keys} | ({"crs": crs} if (crs := keys.crs()) else {})
        wkt_rules = header.global_encoding.wkt or header.point_format.id >= _FIRST_WKT_FORMAT
        # Keys without a code do not name their system, and WKT that agrees with them does.
        if stated and "crs" not in coded and not are_contradictory(coded, stated[0]):
            wkt_rules = True
        stated.insert(len(stated) if wkt_rules else 0, coded)
    ruling, *others = stated or [{}]
    return ruling, [other for other in others if are_contradictory(ruling, other)]


def _records(header: Any) -> list[Any]:
    return [*header.vlrs, *(header.evlrs or [])]


def _tells_of_a_system(record: Any) -> bool:
    is_opaque = type(record).__name__ == "VLR"  # laspy has classes for the records that it knows
    return record.user_id in (_OWNER, "liblas") or bool(
        is_opaque and _A_SYSTEM.search(record.record_data)
    )


def prefers_keys(metadata: Mapping[str, object]) -> bool:
    """Whether a new file keeps this system best in a point format that has GeoTIFF keys."""
    return bool(_own_keys(metadata) or EPSG.fullmatch(str(metadata.get("crs") or "")))


def write_system(header: Any, metadata: Mapping[str, object], path: Path) -> None:
    """Give a header the cloud's system. If it cannot hold all of it, give none, and warn."""
    import laspy

    crs, keys = str(metadata.get("crs") or ""), _own_keys(metadata)
    (held, rivals), needs_wkt = _systems(header), header.point_format.id >= _FIRST_WKT_FORMAT
    header.global_encoding.wkt |= needs_wkt
    is_held = held and (held.get("crs", ""), held.get("geo_keys")) == (crs, keys)
    if is_held and not (keys and needs_wkt) and not rivals:
        return
    remove_records(header, _tells_of_a_system)
    header.global_encoding.wkt = needs_wkt
    if not crs and not keys:
        return
    is_code = bool(EPSG.fullmatch(crs))
    if is_code and (needs_wkt or not keys):
        import_extra("pyproj", "las", f"Writing the coordinate system of {path}")
    if not needs_wkt and not keys and (is_code or header.version.minor < 4):
        keys = keys_for(crs)
    if keys and not needs_wkt:
        header.vlrs.extend(
            laspy.VLR(_OWNER, i, record_data=data) for i, data in keys.records.items()
        )
        return
    wkt = as_wkt(system) if is_code and (system := parsed(crs)) else crs
    if "[" in wkt and len(wkt.encode(errors="replace")) < _LONGEST_RECORD:
        header.version = laspy.header.Version(1, 4)  # the first to allow WKT
        header.vlrs.append(laspy.vlrs.known.WktCoordinateSystemVlr(wkt))
        header.global_encoding.wkt = True
    else:
        system = crs_name(crs) or "given by GeoTIFF keys without a code"
        log.warning("%s: has no coordinate system, since it cannot hold this one: %s", path, system)


def remove_records(header: Any, is_unwanted: Callable[[Any], bool]) -> None:
    for records in (header.vlrs, header.evlrs or []):
        records[:] = [record for record in records if not is_unwanted(record)]


def _own_keys(metadata: Mapping[str, object]) -> GeoKeys | None:
    """The keys that the cloud came with, unless its `crs` has been changed since."""
    keys = metadata.get("geo_keys")
    return (
        keys if isinstance(keys, GeoKeys) and keys.crs() == (metadata.get("crs") or None) else None
    )
