"""VTK's files, and the process in which native parsers run."""

import os
import sys

import numpy as np
import pytest
from cloud_files import UTM, VTK_SQUARE, VTP_SQUARE, columns, refusal, saved
from meshes import star, vector_areas

from icpreg import MissingExtraError, read_cloud
from icpreg.errors import import_extra
from icpreg.io.files import FormatError
from icpreg.io.formats.common.apart import call_apart

pytest.importorskip("vtkmodules")
GRID = VTK_SQUARE.replace("POLYDATA", "UNSTRUCTURED_GRID")


def polydata(points, faces, colours):
    from vtkmodules import vtkCommonCore, vtkCommonDataModel
    from vtkmodules.util.numpy_support import numpy_to_vtk

    data, cells = vtkCommonDataModel.vtkPolyData(), vtkCommonDataModel.vtkCellArray()
    data.SetPoints(vtkCommonCore.vtkPoints())
    data.GetPoints().SetData(numpy_to_vtk(points, deep=True))
    for face in faces.tolist():
        cells.InsertNextCell(3, face)
    data.SetPolys(cells)
    data.GetPointData().SetScalars(numpy_to_vtk(colours, deep=True))
    return data


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("a.vtk", {"FileType": 2}),
        ("a.vtk", {"FileType": 2, "FileVersion": 42}),
        ("a.vtp", {"DataMode": 0}),
        ("a.vtp", {"DataMode": 1, "ByteOrder": 0}),
        ("a.vtp", {"EncodeAppendedData": 0, "CompressorType": 2}),
    ],
    ids=range(5),
)
def test_what_vtk_writes(tmp_path, name, settings):
    from vtkmodules.vtkIOLegacy import vtkPolyDataWriter
    from vtkmodules.vtkIOXML import vtkXMLPolyDataWriter

    points, faces = star()
    colours = np.random.default_rng(0).integers(0, 256, points.shape, np.uint8)
    writer = vtkPolyDataWriter() if name == "a.vtk" else vtkXMLPolyDataWriter()
    for key, value in (settings | {"FileName": str(path := tmp_path / f"é{name}")}).items():
        getattr(writer, f"Set{key}")(value)
    writer.SetInputData(polydata(points + UTM, faces, colours))
    writer.Write()
    mesh = read_cloud(path)
    assert np.array_equal(mesh.points, points + UTM) and np.array_equal(mesh.faces, faces)
    assert np.array_equal(columns(mesh, "red", "green", "blue"), colours)
    for share in (0.3, 0.7, 0.95):
        content = path.read_bytes()
        assert "cut off" in refusal(saved(tmp_path, name, content[: int(share * len(content))]))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.vtk", VTK_SQUARE),
        ("a.vtk", VTK_SQUARE.replace("\n", "\r\n").encode("utf-16")),
        ("a.txt", VTK_SQUARE.replace("POLYGONS 1 5\n4 0 1 2 3", "TRIANGLE_STRIPS 1 5\n4 0 1 3 2")),
        ("a.vtk", GRID.replace("POLYGONS", "CELLS").replace("POINT_D", "CELL_TYPES 1\n9\nPOINT_D")),
        ("a.vtp", VTP_SQUARE),
    ],
    ids=range(5),
)
def test_a_square_in_many_spellings(tmp_path, caplog, name, content):
    mesh = read_cloud(saved(tmp_path, name, content))
    assert vector_areas(mesh.points, mesh.faces).tolist() == [[0, 0, 0.75]] * 2
    assert name == "a.vtp" or (list(mesh.fields), mesh.fields["range"].sum()) == (
        ["nx", "ny", "nz", "range"],
        26,
    )
    assert not caplog.messages


def test_a_grid_gives_its_points_or_its_skin(tmp_path, caplog):
    def grid(cell, kind):
        cells = f"CELLS 1 {len(cell.split())}\n{cell}\nCELL_TYPES 1\n{kind}"
        content = GRID.replace("POLYGONS 1 5\n4 0 1 2 3", cells).replace("0 1 0\nC", "0 1 1\nC")
        return read_cloud(saved(tmp_path, "a.vtk", content))

    assert len(grid("1 0", 1)) == 4 and not caplog.messages
    assert len(grid("4 0 1 2 3", 10).faces) == 4 and "only the surface is read" in caplog.text


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (VTK_SQUARE.replace("4 0 1 2 3", "4 0 1 2 9"), "refers to vertex 9"),
        (VTK_SQUARE.replace("1.5 1", "1,5 1"), "damaged"),
        (VTK_SQUARE.replace("POINTS 4", "POINTS 4000000000"), "which is the limit"),
        (VTP_SQUARE.replace('Points="4"', 'Points="4000000000"'), "which is the limit"),
        (VTK_SQUARE.replace("POLYDATA", "STRUCTURED_POINTS"), "not points or a mesh"),
        ("1 2 3\n", "not a VTK file"),
    ],
    ids=range(6),
)
def test_files_that_are_refused(tmp_path, capfd, content, cause):
    assert cause in refusal(saved(tmp_path, "a.vtk", content))
    assert capfd.readouterr() == ("", "")


def test_a_parser_that_dies_or_is_missing_gives_an_error():
    with pytest.raises(FormatError, match="the reader of X crashed"):
        call_apart("X", os._exit, 1)
    with pytest.raises(MissingExtraError, match=r"pip install '.\[vtk\]'"):
        call_apart("X", import_extra, "no_such_module", "vtk", "Reading")
    assert call_apart("X", os.write, 1, b"noise\n") == (6, ["noise"])


@pytest.mark.skipif(sys.platform != "linux", reason="it forks")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_fork_has_its_own_parser():
    ours = call_apart("X", os.getpid)[0]
    if not (child := os.fork()):
        os._exit(call_apart("X", os.getppid)[0] != os.getpid())
    assert os.waitpid(child, 0)[1] == 0 and call_apart("X", os.getpid)[0] == ours
