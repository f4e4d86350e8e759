"""3MF beside lib3mf, and STEP beside the shapes that its files describe."""

import json
import re

import numpy as np
import pytest
from cloud_files import SAMPLE_FILES, TRIANGLE_3MF, model_3mf, package_3mf, refusal, saved
from meshes import star, vector_areas
from scipy.spatial.transform import Rotation

from icpreg import distances, read_cloud
from icpreg.io.formats.coordinate_systems import system_mismatch, unit_name

PINS, INCHES = ((SAMPLE_FILES / f"{n}.step").read_text() for n in ("two_pins", "pin_in_inches"))


def holding(number, *children, attributes=""):
    components = "".join(f'<component objectid="{c}" {attributes}/>' for c in children)
    return f'<object id="{number}"><components>{components}</components></object>'


def test_an_assembly_that_lib3mf_writes(tmp_path, caplog):
    lib3mf = pytest.importorskip("lib3mf")
    (points, faces), model = star(30), lib3mf.get_wrapper().CreateModel()
    model.SetUnit(lib3mf.ModelUnit.Inch)
    part, group = model.AddMeshObject(), model.AddComponentsObject()
    part.SetGeometry(
        [lib3mf.Position(tuple(p)) for p in points], [lib3mf.Triangle(tuple(f)) for f in faces]
    )
    inner, outer = (Rotation.random(random_state=k).as_matrix() for k in range(2))

    def transform(linear, shift):
        return lib3mf.Transform(tuple(map(tuple, [*linear.T, shift])))

    group.AddComponent(part, transform(2 * inner, (1, 2, 3)))
    model.AddBuildItem(group, transform(outer, (10, 0, 0)))
    model.QueryWriter("3mf").WriteToFile(str(tmp_path / "a.3mf"))
    mesh = read_cloud(tmp_path / "a.3mf")
    expected = (2 * points @ inner.T + (1, 2, 3)) @ outer.T + (10, 0, 0)
    assert np.allclose(mesh.points[mesh.faces], expected[faces], rtol=0, atol=1e-4)
    assert unit_name(mesh.metadata) == "inch" and not caplog.messages


def test_parts_in_other_models_mirrors_and_doubles(tmp_path):
    mirror = 'p:path="/3D/Objects/B%20.model" transform="1 0 0 0 1 0 0 0 -1 5400000.125 0 0"'
    root = model_3mf(holding(1, 1, attributes=mirror), attributes='requiredextensions="p"')
    parts = {"3D/Objects/b .model": model_3mf(items="", attributes='unit="centimeter"')}
    mesh = read_cloud(saved(tmp_path, "a.3mf", package_3mf(root, parts)))
    assert mesh.points[:, 0].tolist() == [5400000.125, 5400015.125, 5400000.125]
    assert np.allclose(vector_areas(mesh.points, mesh.faces), [[0, 0, -75]])


def test_what_a_3mf_file_adds_to_its_triangles_is_named(tmp_path, caplog):
    support = TRIANGLE_3MF.replace('id="1"', 'id="2" type="support"')
    beams = TRIANGLE_3MF.replace("</mesh>", "<b:beamlattice/></mesh>")
    model = model_3mf(beams + support, '<item objectid="1"/><item objectid="2"/>')
    settings = {"Metadata/model_settings.config": '<part subtype="negative_part"/>'}
    assert len(read_cloud(saved(tmp_path, "a.3mf", package_3mf(model, settings))).faces) == 1
    assert all(word in caplog.text for word in ("beamlattice", "'support'", "negative volumes"))


DOUBLING = "".join(holding(k + 1, k, k) for k in range(1, 60))


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (model_3mf(TRIANGLE_3MF + DOUBLING, '<item objectid="60"/>'), "which is the limit"),
        (model_3mf('<object id="1"/>' + DOUBLING, '<item objectid="60"/>'), "which is the limit"),
        (model_3mf(holding(1, 2) + holding(2, 1)), "contains itself"),
        (model_3mf(items='<item objectid="7"/>'), "an object 7, which it does not hold"),
        (model_3mf(items=""), "holds no triangles"),
        (model_3mf(TRIANGLE_3MF.replace('v3="2"', 'v3="3"')), "refers to vertex 3"),
        (model_3mf(attributes='requiredextensions="b"'), "requires the extension"),
        ('<!DOCTYPE m [<!ENTITY a "b">]>' + model_3mf(), "document type"),
        (model_3mf()[:-9], "cut off"),
        (" " * 21_000_000, "unpacks to more than 20,000,000 bytes"),
    ],
    ids=range(10),
)
def test_3mf_files_that_are_refused(tmp_path, model, cause):
    assert cause in refusal(saved(tmp_path, "a.3mf", package_3mf(model)))


def test_a_deep_3mf_assembly_is_read(tmp_path):
    shift = 'transform="1 0 0 0 1 0 0 0 1 0 0 1"'
    chain = "".join(holding(k + 1, k, attributes=shift) for k in range(1, 2001))
    content = package_3mf(model_3mf(TRIANGLE_3MF + chain, '<item objectid="2001"/>'))
    assert read_cloud(saved(tmp_path, "a.3mf", content)).points[0].tolist() == [0, 0, 2000]


@pytest.fixture
def cascadio():
    pytest.importorskip("cascadio")


@pytest.mark.usefixtures("cascadio")
def test_a_step_assembly_lies_within_the_stated_share_of_its_surfaces(caplog):
    mesh = read_cloud(SAMPLE_FILES / "two_pins.step")
    turn = np.linspace(0, 7, 500)
    pin = np.column_stack([10 * np.cos(turn), 10 * np.sin(turn), 7 * turn])
    other = Rotation.from_euler("x", 90, degrees=True).apply(pin) + np.array([100, 20, 30])
    diagonal = np.linalg.norm(np.ptp(mesh.points, axis=0))
    assert np.abs(distances(np.vstack([pin, other]), mesh)).max() < diagonal / 20_000
    assert np.allclose(distances([[0, 0, 25], [100, -5, 30]], mesh), -10, atol=0.01)
    assert not caplog.messages


@pytest.mark.usefixtures("cascadio")
def test_a_step_file_keeps_its_unit(tmp_path, command):
    wide = saved(tmp_path, "a.STP", INCHES.replace("\n", "\r\n").encode("utf-16"))
    info = json.loads(command("info", wide, "--json").out)
    assert info["unit"] == "inch" and info["maximum"][2] == pytest.approx(50 / 25.4)
    assert info["mesh"]["closed"]
    other = read_cloud(SAMPLE_FILES / "two_pins.step")
    assert "inch and millimetre" in system_mismatch("a", read_cloud(wide), "b", other)


@pytest.mark.usefixtures("cascadio")
@pytest.mark.parametrize(
    ("content", "words"),
    [
        (INCHES.replace("CYLINDRICAL_SURFACE", "ODD_SURFACE"), "solids have holes"),
        (INCHES.replace("PLANE(", "PLANE((", 1), "parts of it may be missing"),
        (PINS.replace(".MILLI.", ".CENTI.", 1), "does not state one unit"),
        (
            re.sub(
                r"(CARTESIAN_POINT\('',\()([^,]*)", lambda m: f"{m[1]}{float(m[2]) + 1e5}", INCHES
            ),
            "is rounded by",
        ),
    ],
    ids=range(4),
)
def test_what_the_library_loses_is_named(tmp_path, caplog, capfd, content, words):
    read_cloud(saved(tmp_path, "a.step", content))
    assert words in caplog.text and not capfd.readouterr().out


USAGES = "".join(
    f"#{9000 + k}=NEXT_ASSEMBLY_USAGE_OCCURRENCE('#','','',#{k // 2},#{k // 2 + 1},$);"
    for k in range(1000, 1080)
)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (PINS[:3000], "is cut off"),
        ("1 2 3\n", "not a STEP file"),
        (PINS.replace("DATA;", f"DATA;{USAGES}"), "which is the limit"),
        (PINS.replace("DATA;", "DATA;#900=DOCUMENT_FILE('../b.stp','',$,#1,'',$);"), "other files"),
    ],
    ids=range(4),
)
def test_step_files_that_are_refused(tmp_path, content, cause):
    assert cause in refusal(saved(tmp_path, "a.step", content))
