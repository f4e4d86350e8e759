"""Reading VTK's legacy and XML files through VTK itself: their points, fields and surface."""

import io
import logging
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from icpreg.cloud.point_cloud import PointCloud
from icpreg.errors import import_extra
from icpreg.io.files import FormatError
from icpreg.io.formats.common.apart import call_apart
from icpreg.io.formats.common.fields import COLOURS, NORMALS, Fields
from icpreg.io.formats.meshes.polygons import strip_triangles, triangulate
from icpreg.io.formats.meshes.scenes import check_expansion
from icpreg.io.text.encodings import read_utf8

log = logging.getLogger(__name__)

_XML_KIND = re.compile(rb"<VTKFile[^>]*?\stype\s*=\s*[\"'](\w+)")
_LEGACY_KIND = re.compile(rb"[\r\n]\s*(ASCII|BINARY)\s+DATASET\s+(\w+)", re.IGNORECASE)
_XML_COUNT = re.compile(
    rb"NumberOf(?:Points|Cells|Verts|Lines|Strips|Polys)\s*=\s*[\"']\s*(\d{1,30})"
)
_LEGACY_COUNT = re.compile(rb"\n(?:POINTS|(?:POLYGONS|CELLS|TRIANGLE_STRIPS) +\d+) +(\d{1,30})")
_READERS = {
    b"polydata": "PolyData",
    b"unstructuredgrid": "UnstructuredGrid",
    b"structuredgrid": "StructuredGrid",
}
_HEADER = 4096  # bytes within which a file names its kind


class _Contents(NamedTuple):
    points: np.ndarray
    fields: Fields
    polygons: tuple[np.ndarray, np.ndarray]  # all the corners, and how many each cell has
    strips: tuple[np.ndarray, np.ndarray]
    is_volume: bool


def read(path: Path) -> PointCloud:
    (points, fields, polygons, strips, is_volume), _ = call_apart(
        "VTK", _contents, path.absolute(), str(path)
    )
    breaks = np.insert(np.zeros(len(strips[0]), bool), strips[1].cumsum(), True)
    triangles = strip_triangles(np.insert(strips[0], strips[1].cumsum(), 0), breaks)
    corners = np.concatenate([polygons[0], triangles.ravel()])
    sizes = np.concatenate([polygons[1], np.full(len(triangles), 3)])
    if is_volume:
        log.warning("%s: it holds cells with a volume, of which only the surface is read", path)
    return PointCloud(points, fields, faces=triangulate(points, corners, sizes))


def _contents(path: Path, name: str) -> _Contents:
    core = import_extra("vtkmodules.vtkCommonCore", "vtk", f"Reading {name}")
    from vtkmodules.util.numpy_support import vtk_to_numpy

    core.vtkOutputWindow.SetInstance(messages := core.vtkStringOutputWindow())
    reader = _reader(path)
    reader.Update()
    data = reader.GetOutput()
    # VTK goes on after most faults, with whatever its memory held, and calls some a warning.
    if complaints := _complaints(messages.GetOutput()):
        raise FormatError(f"is cut off, damaged or not VTK ({complaints[0][:200]!r})")
    if not data.GetNumberOfPoints():
        raise FormatError("holds no points")
    surface, is_volume = _surface(data)
    cells = [
        (vtk_to_numpy(c.GetConnectivityArray()), np.diff(vtk_to_numpy(c.GetOffsetsArray())))
        for c in (surface.GetPolys(), surface.GetStrips())
    ]
    if any((sizes < 0).any() or sizes.sum() != len(corners) for corners, sizes in cells):
        raise FormatError("is damaged: the offsets of its cells do not fit their corners")
    points = vtk_to_numpy(surface.GetPoints().GetData()).astype(np.float64)
    polygons, strips = ((c.astype(np.int64), sizes.astype(np.int64)) for c, sizes in cells)
    return _Contents(
        points, _fields(surface.GetPointData(), len(points)), polygons, strips, is_volume
    )


def _complaints(output: Any) -> list[str]:
    text = output.decode(errors="replace") if isinstance(output, bytes) else output or ""
    lines = [
        line.rpartition("): ")[2].strip() for line in text.splitlines() if ", line " not in line
    ]
    # A newer version of the format is worth no more than a warning to VTK, and reads well.
    return [line.partition(" for file")[0] for line in lines if line and "version" not in line]


def _reader(path: Path) -> Any:
    from vtkmodules import vtkIOLegacy, vtkIOXML

    content = path.read_bytes()
    start = content[:_HEADER].replace(b"\0", b"")
    xml, legacy = _XML_KIND.search(start), _LEGACY_KIND.search(start)
    if not (word := xml[1] if xml else legacy[2] if legacy else None):
        raise FormatError("is not a VTK file: it names no kind of data set")
    if (kind := _READERS.get(word.lower().replace(b"_", b""))) is None:
        raise FormatError(
            f"holds {word[:40].decode()}, and not points or a mesh: save its surface as .vtp"
        )
    counts = (_XML_COUNT if xml else _LEGACY_COUNT).findall(content)
    check_expansion(sum(map(int, counts)), len(content))
    reader = getattr(vtkIOXML, f"vtkXML{kind}Reader")() if xml else None
    if reader is None:
        reader = getattr(vtkIOLegacy, f"vtk{kind}Reader")()
        for arrays in ("Scalars", "ColorScalars", "Vectors", "Normals", "Fields"):
            getattr(reader, f"ReadAll{arrays}On")()
    # VTK takes neither byte-order marks nor old line ends. It does take lines of any length.
    is_plain = content.startswith(b"# vtk") and b"\n" in start
    if legacy and not xml and legacy[1].upper() == b"ASCII" and not is_plain:
        reader.SetInputString(read_utf8(io.BytesIO(content)).decode() + "\n")
        reader.ReadFromInputStringOn()
    else:
        reader.SetFileName(str(path))
    return reader


def _surface(data: Any) -> tuple[Any, bool]:
    """The data as polygons, and whether it had cells with a volume."""
    from vtkmodules.vtkCommonDataModel import vtkPolyData
    from vtkmodules.vtkFiltersGeometry import vtkDataSetSurfaceFilter

    if data.IsA("vtkPolyData"):
        return data, False
    dimensions = data.GetMaxSpatialDimension() if data.GetNumberOfCells() else 0
    if dimensions < 2:
        cloud = vtkPolyData()
        cloud.SetPoints(data.GetPoints())
        cloud.GetPointData().ShallowCopy(data.GetPointData())
        return cloud, False
    skin = vtkDataSetSurfaceFilter()
    skin.SetInputData(data)
    skin.Update()
    return skin.GetOutput(), dimensions == 3


def _fields(arrays: Any, count: int) -> Fields:
    """Normals and colours get their usual names, so that they are turned and drawn."""
    from vtkmodules.util.numpy_support import vtk_to_numpy

    fields: Fields = {}
    for number in range(arrays.GetNumberOfArrays()):
        array = arrays.GetArray(number)  # None for text
        if array is None or array.IsA("vtkBitArray") or array.GetNumberOfTuples() != count:
            continue
        name, values = array.GetName() or f"array_{number}", vtk_to_numpy(array).copy()
        name = name.decode(errors="replace") if isinstance(name, bytes) else name
        is_normal = array is arrays.GetNormals() or name.lower() in ("normal", "normals")
        if is_normal and values.shape[1:] == (3,) and NORMALS[0] not in fields:
            fields |= dict(zip(NORMALS, values.T.copy(), strict=True))
        elif values.dtype == np.uint8 and values.shape[1:] in ((3,), (4,)) and "red" not in fields:
            fields |= dict(zip((*COLOURS, "alpha"), values.T.copy(), strict=False))
        else:
            fields[name] = values
    return fields
