"""The records of a LAS header that give its coordinate system."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from icpreg.errors import import_extra
from icpreg.io.formats.common.crs import EPSG, as_wkt, crs_name, parsed
from icpreg.io.formats.las.geo_keys import DIRECTORY, DOUBLES, TEXTS, GeoKeys, keys_for

log = logging.getLogger(__name__)

_OWNER = "LASF_Projection"
_FIRST_WKT_FORMAT = 6  # this point format and later ones may not use GeoTIFF keys
_LONGEST_RECORD = 65535  # bytes


def read_system(header: Any) -> dict[str, object]:
    """The `crs` and `geo_keys` of a cloud's metadata, as far as the header has them."""
    records = [*header.vlrs, *(header.evlrs or [])]
    for record in records:
        if type(record).__name__ == "WktCoordinateSystemVlr" and record.string.strip("\0 '\""):
            return {"crs": "".join(line.strip("\0 ") for line in record.string.splitlines())}
    keys = GeoKeys(
        {
            record.record_id: bytes(record.record_data_bytes())
            for record in records
            if record.user_id == _OWNER and record.record_id in (DIRECTORY, DOUBLES, TEXTS)
        }
    )
    if DIRECTORY not in keys.records or not keys.codes():
        return {}
    return {"geo_keys": keys} | ({"crs": crs} if (crs := keys.crs()) else {})


def prefers_keys(metadata: Mapping[str, object]) -> bool:
    """Whether a new file keeps this system best in a point format that has GeoTIFF keys."""
    return bool(_own_keys(metadata) or EPSG.fullmatch(str(metadata.get("crs") or "")))


def write_system(header: Any, metadata: Mapping[str, object], path: Path) -> None:
    """Give a header the cloud's system. If it cannot hold all of it, give none, and warn."""
    import laspy

    crs, keys = str(metadata.get("crs") or ""), _own_keys(metadata)
    held, needs_wkt = read_system(header), header.point_format.id >= _FIRST_WKT_FORMAT
    header.global_encoding.wkt |= needs_wkt
    if (held.get("crs", ""), held.get("geo_keys")) == (crs, keys) and not (keys and needs_wkt):
        return
    remove_records(header, _OWNER, "liblas")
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


def remove_records(header: Any, *user_ids: str) -> None:
    for records in (header.vlrs, header.evlrs or []):
        records[:] = [record for record in records if record.user_id not in user_ids]


def _own_keys(metadata: Mapping[str, object]) -> GeoKeys | None:
    """The keys that the cloud came with, unless its `crs` has been changed since."""
    keys = metadata.get("geo_keys")
    return (
        keys if isinstance(keys, GeoKeys) and keys.crs() == (metadata.get("crs") or None) else None
    )
