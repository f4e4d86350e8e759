"""What a STEP file says and cascadio does not pass on: its units, and its parts in other files."""

import io
import re
from pathlib import Path

from icpreg.io.formats.common.crs import Unit
from icpreg.io.text.encodings import read_utf8

_TEXT_OR_COMMENT = re.compile(rb"'[^']*'|/\*.*?(?:\*/|\Z)", re.DOTALL)
_FILE = re.compile(
    rb"(?:DOCUMENT_FILE|EXTERNAL_IDENTIFICATION_ASSIGNMENT)\s*\(\s*'([^']*\.(?:ste?p|p21))'",
    re.IGNORECASE,
)
_CONTEXT = re.compile(rb"GLOBAL_UNIT_ASSIGNED_CONTEXT\(\(([#\d,]*)\)")
_LENGTH = re.compile(rb";(#\d+)=([^;]*(?:LENGTH_UNIT|MEASURE_WITH_UNIT)\([^;]*)")
_METRIC = re.compile(rb"SI_UNIT\((?:\*,)?(?:\.(\w+)\.|\$),\.METRE\.\)")
_CONVERTED = re.compile(rb"CONVERSION_BASED_UNIT\([^#]*(#\d+)\)")
_MEASURE = re.compile(rb"MEASURE_WITH_UNIT\((?:\w+\()?\+?(\d+\.?\d*(?:E[-+]?\d{1,2})?)\)?,(#\d+)\)")
_PREFIXES = {"": 1.0, "kilo": 1e3, "deci": 0.1, "centi": 1e-2, "milli": 1e-3, "micro": 1e-6}
_KNOWN = [Unit(f"{prefix}metre", size) for prefix, size in _PREFIXES.items()]
_KNOWN += [Unit("inch", 0.0254), Unit("foot", 0.3048)]
_DEEPEST = 4  # conversions, as from yards through feet and inches


def plain_text(path: Path) -> bytes:
    """Line ends mean nothing in STEP, so no line is too long."""
    data = path.read_bytes()
    if b"\0" in data[:100]:  # saved again by an editor, as UTF-16
        return read_utf8(io.BytesIO(data))
    return data.removeprefix(b"\xef\xbb\xbf").lstrip()


def statements(text: bytes) -> bytes:
    """The file in capitals, without its texts, comments and blanks."""
    return _TEXT_OR_COMMENT.sub(b"", text).translate(None, b" \t\r\n").upper()


def outside_parts(text: bytes) -> list[str]:
    unbroken = text.translate(None, b"\r\n")
    return [name.decode(errors="replace") for name in _FILE.findall(unbroken)]


def units_of(bare: bytes) -> list[Unit]:
    """The different units of length in which the shapes are given."""
    entities = dict(_LENGTH.findall(bare))
    names = {name for names in _CONTEXT.findall(bare) for name in names.split(b",")}
    sizes = {_metres(name, entities) for name in names if name in entities}
    units = {
        next((unit for unit in _KNOWN if unit.is_like(size)), Unit(f"{size:g} metres", size))
        for size in sizes
        if size
    }
    return sorted(units)


def _metres(name: bytes, entities: dict[bytes, bytes]) -> float | None:
    factor = 1.0
    for _ in range(_DEEPEST + 1):
        entity = entities.get(name, b"")
        if metric := _METRIC.search(entity):
            return factor * _PREFIXES.get((metric[1] or b"").decode().lower(), 0.0)
        converted = _CONVERTED.search(entity)
        if not (measure := converted and _MEASURE.search(entities.get(converted[1], b""))):
            break
        factor, name = factor * float(measure[1]), measure[2]
    return None
