"""Reading 3MF: the objects of its build as one mesh, each where the build puts it."""

import logging
import re
import zipfile
from collections import defaultdict
from pathlib import Path
from typing import IO
from urllib.parse import unquote

import numpy as np

from icpreg.cloud.point_cloud import PointCloud
from icpreg.io.files import FormatError, library_errors
from icpreg.io.formats.common.crs import UNIT
from icpreg.io.formats.common.fields import HAD_MATERIALS
from icpreg.io.formats.meshes.assemblies import checked_order
from icpreg.io.formats.meshes.polygons import triangulate
from icpreg.io.formats.meshes.scenes import copies, stacked
from icpreg.io.formats.meshes.three_mf_models import Model, Object, xml_parser
from icpreg.io.limits import allowed_expansion

log = logging.getLogger(__name__)

_NOT_THE_PART = ("support", "solidsupport", "other")  # types of objects
# Slicers keep these among the part's triangles, and say so only in their own settings.
_SETTINGS = ("metadata/slic3r_pe_model.config", "metadata/model_settings.config")
_MODIFIER = re.compile(
    rb'"(NegativeVolume|ParameterModifier|(negative|modifier)_part|support_?(blocker|enforcer))"',
    re.IGNORECASE,
)

_Key = tuple[str, int | None]  # a part, and an object in it or else its build


class _Package:
    def __init__(self, archive: zipfile.ZipFile, size: int) -> None:
        self._archive, self._size, self._unpacked = archive, size, 0
        self.entries = {_plain(entry.filename): entry for entry in archive.infolist()}
        self.models: dict[str, Model] = {}
        self.root = self._root_part()

    def open(self, name: str) -> IO[bytes]:
        if (entry := self.entries.get(name)) is None:
            raise FormatError(f"is damaged or not 3MF: it has no part {name[:200]!r}")
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise FormatError("is compressed in a way that 3MF forbids")
        self._unpacked += entry.file_size
        if self._unpacked > (limit := allowed_expansion(self._size)):
            raise FormatError(
                f"unpacks to more than {limit:,} bytes, which is the limit for a file of its size"
            )
        return self._archive.open(entry)

    def model(self, name: str) -> Model:
        if name not in self.models:
            with self.open(name) as stream:
                self.models[name] = Model(stream)
        return self.models[name]

    def object(self, key: _Key) -> Object:
        model, number = self.model(key[0]), key[1]
        if number is not None and number not in model.objects:
            raise FormatError(f"is damaged: it places an object {number}, which it does not hold")
        return model.build if number is None else model.objects[number]

    def _root_part(self) -> str:
        links: list[dict[str, str]] = []
        parser = xml_parser()
        parser.StartElementHandler = lambda _, values: links.append(values)
        with self.open("_rels/.rels") as stream:
            parser.ParseFile(stream)
        models = (link["Target"] for link in links if link.get("Type", "").endswith("/3dmodel"))
        return _plain(next(models, "3D/3dmodel.model"))


def read(path: Path) -> PointCloud:
    size = path.stat().st_size
    with library_errors("3MF"), zipfile.ZipFile(path) as archive:
        package = _Package(archive, size)
        children = _assembly(package)
        objects = {key: package.object(key) for key in children}
        rows = {key: len(each.vertices) // 3 + len(each.corners) for key, each in objects.items()}
        parts = _placed(package, children, checked_order(children, rows.__getitem__, size))
        notes = _unread(package, list(objects.values()))
    if not parts:
        raise FormatError("; ".join(["its build holds no triangles", *notes]))
    for note in notes:
        log.warning("%s: %s", path, note)
    mesh = stacked(parts)
    mesh.metadata[UNIT] = package.model(package.root).unit
    if any(model.has_materials for model in package.models.values()):
        mesh.metadata[HAD_MATERIALS] = True
    return mesh


def _plain(name: str) -> str:
    return unquote(name).replace("\\", "/").lstrip("/").lower()


def _assembly(package: _Package) -> dict[_Key, list[_Key]]:
    """The components of the build, and of each object that it reaches."""
    children: dict[_Key, list[_Key]] = {}
    pending: list[_Key] = [(package.root, None)]
    while pending:
        if (key := pending.pop()) not in children:
            components = package.object(key).components
            children[key] = [(_plain(c.part) if c.part else key[0], c.number) for c in components]
            pending += children[key]
    return children


def _placed(
    package: _Package, children: dict[_Key, list[_Key]], order: list[_Key]
) -> list[PointCloud]:
    poses, parts = defaultdict(list, {order[0]: [np.eye(4)[None]]}), []
    for key in order:
        each, placed = package.object(key), poses.pop(key, None)
        if not placed or each.kind in _NOT_THE_PART:
            continue
        T_build_object = np.concatenate(placed)
        for child, component in zip(children[key], each.components, strict=True):
            scale = package.model(child[0]).unit.size / package.model(key[0]).unit.size
            poses[child].append(T_build_object @ (component.T_parent_child * [*[scale] * 3, 1]))
        points, corners = np.array(each.vertices).reshape(-1, 3), np.array(each.corners, np.int64)
        if (faces := triangulate(points, corners, np.full(len(corners) // 3, 3))) is not None:
            parts.append(copies(PointCloud(points, faces=faces), T_build_object))
    return parts


def _unread(package: _Package, objects: list[Object]) -> list[str]:
    extensions = {address for model in package.models.values() for address in model.extensions}
    notes = [f"its extension {address[:200]} is not applied" for address in sorted(extensions)[:9]]
    if kinds := sorted({each.kind for each in objects if each.kind in _NOT_THE_PART}):
        notes.append(f"its objects of the type {' or '.join(map(repr, kinds))} are left out")
    for name in filter(package.entries.__contains__, _SETTINGS):
        with package.open(name) as stream:
            if _MODIFIER.search(stream.read()):
                notes.append("a slicer's modifiers or negative volumes may be among its triangles")
    return notes
