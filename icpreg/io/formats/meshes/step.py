"""Reading STEP through cascadio, which has Open CASCADE cut the surfaces into triangles."""

import logging
import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from icpreg.cloud.mesh_edges import BORDER, edges_across
from icpreg.cloud.point_cloud import PointCloud
from icpreg.errors import import_extra
from icpreg.io.files import FormatError, library_errors
from icpreg.io.formats.common.apart import call_apart
from icpreg.io.formats.common.crs import UNIT, Unit
from icpreg.io.formats.meshes.assemblies import checked_order
from icpreg.io.formats.meshes.gltf_buffers import Document
from icpreg.io.formats.meshes.gltf_reader import read_scene
from icpreg.io.formats.meshes.step_text import outside_parts, plain_text, statements, units_of

log = logging.getLogger(__name__)

# How far a triangle may lie from its surface, as a share of the model's diagonal. Halving it
# triples the time that a ball takes.
_DEFLECTION = 5e-5
_ANY_DEFLECTION = 1e9  # mm; the first cut, which only measures the model, is bounded by angles
_PART_ROWS = 200  # what placing a part counts as, for the time that Open CASCADE takes over it
_MILLIMETRE = Unit("millimetre", 1e-3)
_USAGE = re.compile(rb"NEXT_ASSEMBLY_USAGE_OCCURRENCE\([^#;]*#(\d+),#(\d+)")


def read(path: Path) -> PointCloud:
    """A mesh in the file's own unit."""
    text = plain_text(path)
    bare = statements(text)
    _check(text, bare)
    rough, _, _ = _mesh(path, text, _ANY_DEFLECTION)
    deflection = _DEFLECTION * float(np.linalg.norm(np.ptp(rough.points, axis=0)))
    if not 0 < deflection < np.inf:
        raise FormatError("is damaged: its surfaces have no finite size")
    mesh, rounding, printed = _mesh(path, text, deflection / _MILLIMETRE.size)
    units = units_of(bare)
    unit = units[0] if len(units) == 1 else _MILLIMETRE
    notes = [f"parts of it may be missing ({line[:200]})" for line in printed[:1]]
    if not notes and _has_lost_faces(bare, mesh):
        notes.append("some of its faces could not be cut into triangles, so its solids have holes")
    if len(units) != 1:
        notes.append("it does not state one unit of length, so it is read in millimetres")
    if rounding > deflection:
        notes.append(
            f"a part lies far from its own origin, so it is rounded by {rounding / unit.size:.2g}"
        )
    for note in notes:
        log.warning("%s: %s", path, note)
    return PointCloud(mesh.points / unit.size, {}, {UNIT: unit}, mesh.faces)


def _check(text: bytes, bare: bytes) -> None:
    if not bare.startswith(b"ISO-10303-21;"):
        raise FormatError("is not a STEP file: it does not start with 'ISO-10303-21;'")
    if b"END-ISO-10303-21" not in bare:
        raise FormatError("is cut off: it does not end with 'END-ISO-10303-21;'")
    if names := outside_parts(text):
        raise FormatError(
            f"keeps parts in other files, such as {names[0][:200]!r}: export it as one file"
        )
    children = defaultdict(list)
    for parent, child in _USAGE.findall(bare):
        children[parent].append(child)
    checked_order(children, lambda _: _PART_ROWS, len(text))


def _mesh(path: Path, text: bytes, deflection: float) -> tuple[PointCloud, float, list[str]]:
    """The mesh in metres, how far float32 has rounded it, and the library's complaints."""
    data, printed = call_apart("STEP", _as_glb, str(path), text, deflection)
    complaints = [line for line in printed if "ERR" in line or "skipped" in line]
    with library_errors("STEP"):
        document = Document(data, path) if data else None
        if document is None or not document.json.get("meshes"):
            cause = f" ({complaints[0][:200]})" if complaints else ""
            raise FormatError(f"is damaged, or holds no surfaces{cause}")
        mesh, _ = read_scene(document)
        bounds = [a.get(end, [0]) for a in document.json["accessors"] for end in ("min", "max")]
        farthest = max(abs(value) for bound in bounds if len(bound) == 3 for value in bound)
    return mesh, float(np.spacing(np.float32(farthest))) / 2, complaints


def _as_glb(name: str, text: bytes, deflection: float) -> bytes:
    return import_extra("cascadio", "step", f"Reading {name}").load(text, tol_linear=deflection)


def _has_lost_faces(bare: bytes, mesh: PointCloud) -> bool:
    """Open CASCADE leaves out, without a word, a face whose surface it cannot make."""
    if mesh.faces is None or b"OPEN_SHELL(" in bare or b"CLOSED_SHELL(" not in bare:
        return False
    used = (mesh.faces != np.roll(mesh.faces, 1, axis=1)).all(axis=1)
    return bool((edges_across(mesh.faces, used, len(mesh))[used] == BORDER).any())
