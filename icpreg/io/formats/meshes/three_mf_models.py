"""One model part of a 3MF package: the XML of its objects and of its build."""

from array import array
from dataclasses import dataclass, field
from typing import IO, NamedTuple
from xml.parsers import expat

import numpy as np

from icpreg.io.files import FormatError
from icpreg.io.formats.common.crs import Unit

_CORE = "http://schemas.microsoft.com/3dmanufacturing/core/2015/02"
_PATH = "http://schemas.microsoft.com/3dmanufacturing/production/2015/06 path"
# In the address of an extension that is applied, or that leaves the triangles as they are.
_UNDERSTOOD = ("/core/", "/production/", "/material/", "/trianglesets/")
_METRES = {
    "micron": 1e-6,
    "millimeter": 1e-3,
    "centimeter": 1e-2,
    "inch": 0.0254,
    "foot": 0.3048,
    "meter": 1.0,
}


class Reference(NamedTuple):
    """A component of an object, or an item of the build."""

    part: str | None  # None for an object in the same part
    number: int
    T_parent_child: np.ndarray


@dataclass
class Object:
    kind: str = "model"
    vertices: "array[float]" = field(default_factory=lambda: array("d"))
    corners: "array[int]" = field(default_factory=lambda: array("q"))
    components: list[Reference] = field(default_factory=list)


class Model:
    """A malformed part raises Python's own errors, which `library_errors` reports.

    Attributes:
        extensions: the addresses of those that add to an object and are not applied.
    """

    def __init__(self, stream: IO[bytes]) -> None:
        self.unit = Unit("millimetre", 1e-3)
        self.objects: dict[int, Object] = {}
        self.build = Object()
        self.extensions: set[str] = set()
        self.has_materials = False
        self._current = Object()
        self._addresses: dict[str, str] = {}
        parser = xml_parser()
        parser.StartNamespaceDeclHandler = self._addresses.setdefault
        parser.StartElementHandler = self._start
        parser.ParseFile(stream)

    def _start(self, name: str, values: dict[str, str]) -> None:
        address, _, tag = name.rpartition(" ")
        if address not in (_CORE, ""):
            if "3dmanufacturing" in address or "3mf.io" in address:
                self.extensions |= {address} if _is_unknown(address) else set()
        elif tag == "vertex":
            self._current.vertices.extend(float(values[axis]) for axis in "xyz")
        elif tag == "triangle":
            self._current.corners.extend(int(values[corner]) for corner in ("v1", "v2", "v3"))
            self.has_materials |= "p1" in values
        elif tag == "object":
            self._current = Object(values.get("type", "model"))
            if self.objects.setdefault(int(values["id"]), self._current) is not self._current:
                raise FormatError(f"is damaged: two of its objects have the id {values['id']}")
            self.has_materials |= "pid" in values
        elif tag in ("component", "item"):
            (self.build if tag == "item" else self._current).components.append(_reference(values))
        elif tag == "model":
            self._start_model(values)

    def _start_model(self, values: dict[str, str]) -> None:
        if (unit := values.get("unit", "millimeter")) not in _METRES:
            raise FormatError(f"has the unknown unit {unit[:40]!r}")
        self.unit = Unit(unit.replace("meter", "metre"), _METRES[unit])
        for prefix in values.get("requiredextensions", "").split():
            if _is_unknown(address := self._addresses.get(prefix, prefix)):
                raise FormatError(
                    f"requires the extension {address[:200]}: export it as plain triangles"
                )


def xml_parser() -> expat.XMLParserType:
    def refuse(*_: object) -> None:
        raise FormatError("declares a document type, which 3MF forbids")

    parser = expat.ParserCreate(namespace_separator=" ")
    parser.StartDoctypeDeclHandler = refuse  # its entities could expand without end
    return parser


def _is_unknown(address: str) -> bool:
    return not any(word in address for word in _UNDERSTOOD)


def _reference(values: dict[str, str]) -> Reference:
    transform = np.eye(4)
    if numbers := values.get("transform", "").split():
        transform[:3] = np.array(numbers, np.float64).reshape(4, 3).T
    return Reference(values.get(_PATH), int(values["objectid"]), transform)
