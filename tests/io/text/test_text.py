import csv
import json

import numpy as np
import pytest
from cloud_files import UTM, refusal, saved
from scipy.spatial.transform import Rotation

from icpreg import PointCloud
from icpreg.geometry.transforms import rigid
from icpreg.io.documents.transform_files import read_transform, write_transform
from icpreg.io.formats.clouds import read_cloud, write_cloud
from icpreg.io.text.cells import csv_cell
from icpreg.io.text.reading import read_rows, read_table, read_text

POINTS = [[1200.5, 2.25, 3], [-4.5, 5000.75, 6.5], [7.25, 8.5, -0.05]]
ROWS = "1200.5 2.25 3\n-4.5 5000.75 6.5\n7.25 8.5 -0.05\n"
CSV = ROWS.replace(" ", ",")
GERMAN = ROWS.replace(" ", ";").replace(".", ",")
TRANSFORM = rigid(Rotation.from_rotvec([0.1, 0.2, 0.3]).as_matrix(), UTM + 0.1)


def each_line(template, text=ROWS):
    return "".join(template.format(*row.split(), n=n) for n, row in enumerate(text.splitlines(), 1))


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    text = "# Küche – 1\n" + ROWS
    path = saved(tmp_path, "a b é.XYZ", text.replace("\n", line_end).encode(encoding))
    assert read_text(path) == text
    assert read_cloud(path).points.tolist() == POINTS


@pytest.mark.parametrize(
    "text",
    [
        CSV,
        GERMAN,
        "sep=;\nX;Y;Z\n" + GERMAN + ";;\n;;\n",
        ROWS.replace(".", ","),
        ROWS.replace(" ", "\t").replace(".", ","),
        ROWS.replace(" ", ", "),
        ROWS.replace("-", "−"),
        GERMAN.replace("1200", "1.200").replace("5000", "5.000"),
        GERMAN.replace("1200", "1\xa0200"),
        each_line('"{}","{}","{}"\n', ROWS.replace(".", ",")),
        each_line('"{}","{}","{}"\n', ROWS.replace("1200", "1,200")),
        each_line("  {}\t\t{} \t{}  # point {n}\n\n"),
        each_line("{},{},{},\n"),
        "Scan 2 of 3, taken 2024-03-01\n\n" + ROWS,
        "Site 12;;\n3;;\n" + GERMAN,
        "3\n" + ROWS,
        "1\n" + ROWS.replace("\n", "\n2\n", 1),
        "//X,Y,Z\n3\n" + CSV,
        "% by some tool\n" + ROWS + "# the end\n",
        "x,y,z\nm,m,m\n" + CSV,
        "x,y,z\n" + CSV.replace("\n", "\nx,y,z\n", 1),
        "X (m) Y (m) Z (m)\n" + ROWS,
        '"Z","X","Y"\n' + each_line("{2},{0},{1}\n"),
        "# z y x\n# by some tool\n" + each_line("{2} {1} {0}\n"),
        "Point ID\tNorthing\tEasting\tElevation [m]\n" + each_line("P {n}\t{1}\t{0}\t{2}\n"),
        "id,Points:0,Points:1,Points:2\n" + each_line("7,{},{},{}\n"),
        ",x,y,z\n" + each_line("{n},{},{},{}\n"),
        "0,1,2\n" + CSV.replace(",3\n", ",3.0\n"),
        each_line("{n},{},{},{},kerb\n"),
        each_line("P{n} {} {} {}\n"),
    ],
)
def test_the_same_cloud_however_it_was_saved(tmp_path, text):
    assert read_cloud(saved(tmp_path, "a.txt", text)).points.tolist() == POINTS


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (ROWS + "1 2\n", "line 4 has 2 values"),
        ("1.5 2.5\n" + ROWS, "line 1 has 2 values"),
        ("1.5 2.5 oops\n" + ROWS, "line 1, column 3 holds 'oops'"),
        ("x y z\nabout 1.5 2.5 3\n" + ROWS, "line 2 has 4 values"),
        (CSV + "#DIV/0!,1,2\n", "line 4, column 1 holds '#DIV/0!'"),
        (CSV + "1,,2\n", "line 4, column 2 is empty"),
        (GERMAN + "1.234;2,5;3,5\n", "line 4, column 1 holds '1.234', but"),
        ("1,5,2,05,3,5\n" * 3, "commas both as decimal marks"),
        ("x,y,z\n" + "1,5,2,5,3,5\n" * 3, "line 2 has 6 values"),
        ("z y x\n" + each_line("{} {} {} 0\n"), "do not fit the names"),
        ("5\n" + ROWS, "line 1 promises 5 rows"),
        ("1\n3.5\n", "needs x and y"),
        ("x,y\n,2.5\n3,4\n5,6\n", "line 2, column 1 is empty"),
        ("x,y,z\n", "holds no numbers"),
        ("# nothing\n", "holds no points"),
        ("1 2 3\n\0\0\0", "line 2 holds a zero byte"),
        ("1 " * 3_000_000, "line longer than"),
    ],
    ids=lambda value: value[:30],
)
def test_doubtful_text_is_refused_with_the_line(tmp_path, text, cause):
    assert cause in refusal(saved(tmp_path, "a.txt", text))


@pytest.mark.parametrize(
    ("extra", "names"),
    [
        ("0.5", "intensity"),
        ("10 20 30", "red green blue"),
        ("0 0.6 0.8", "nx ny nz"),
        ("7 10 20 30", "intensity red green blue"),
        ("10 20 30 0.5", "red green blue column_7"),
        ("10 20 30 0 0.6 0.8", "red green blue nx ny nz"),
        ("0.5 9", "column_4 column_5"),
    ],
)
def test_unnamed_columns_are_recognised(tmp_path, extra, names):
    path = saved(tmp_path, "a.xyz", each_line("{} {} {} " + extra + "\n"))
    assert list(read_cloud(path).fields) == names.split()


@pytest.mark.parametrize("suffix", ["csv", "xyz"])
def test_labels_survive_and_are_never_formulas(tmp_path, suffix):
    labels = np.array(["kerb, north", "=1+1", "#3 tree"], object)
    path = tmp_path / f"a.{suffix}"
    write_cloud(path, PointCloud(POINTS, {"@label": labels}))
    cloud = read_cloud(path)
    assert cloud.points.tolist() == POINTS
    assert [v.tolist() for v in cloud.fields.values()] == [["kerb, north", "'=1+1", "#3 tree"]]
    if suffix == "csv":
        assert next(csv.reader(path.read_text().splitlines())) == ["x", "y", "z", "'@label"]


def test_a_table_knows_its_names_and_lines(tmp_path):
    text = "# poses\n# timestamp tx ty\n1 2 3\n\n4 5 6\n"
    for content in (text, text + "# end\n"):
        table = read_table(saved(tmp_path, "a.txt", content))
        assert table.names == ["timestamp", "tx", "ty"]
        assert [table.line(0), table.line(1)] == [3, 5]


@pytest.mark.parametrize("text", ["0\n0.1\n0.25\n", "0\n0,1\n0,25\n", "time\n0.0e0\n1e-1\n.25"])
def test_one_column_has_no_count_line(tmp_path, text):
    assert read_table(saved(tmp_path, "times.txt", text)).values.tolist() == [[0], [0.1], [0.25]]


@pytest.mark.parametrize(
    "row", ['"a, 1.ply",b.ply', "a, 1.ply;b.ply", "a, 1.ply\tb.ply", '"a, 1.ply" b.ply']
)
def test_rows_of_text(tmp_path, row):
    rows = read_rows(saved(tmp_path, "pairs.csv", f"# pairs\n\n{row}\n,,\n"))
    assert rows == [(3, ["a, 1.ply", "b.ply"])]


def test_csv_cells():
    assert [csv_cell(text) for text in ("a.ply", "=A1", " @x", "-1+2")] == [
        "a.ply",
        "'=A1",
        "' @x",
        "'-1+2",
    ]


@pytest.mark.parametrize("suffix", ["txt", "npy", "json"])
def test_a_transform_reads_back_exactly(tmp_path, suffix):
    write_transform(tmp_path / f"T.{suffix}", TRANSFORM)
    assert np.array_equal(read_transform(tmp_path / f"T.{suffix}"), TRANSFORM)
    if suffix == "txt":
        assert np.array_equal(np.loadtxt(tmp_path / "T.txt"), TRANSFORM)


def lines(rows, delimiter=" "):
    return "\n".join(delimiter.join(f"{value:.5f}" for value in row) for row in rows)


@pytest.mark.parametrize(
    "text",
    [
        lines(TRANSFORM),
        lines(TRANSFORM[:3], ","),
        lines([TRANSFORM.ravel()]),
        lines([TRANSFORM[:3].ravel()]),
        "Source to target\n" + lines(TRANSFORM, ";").replace(".", ","),
        "T = [" + lines(TRANSFORM).replace("\n", "; ") + "];",
        np.array2string(TRANSFORM.round(5), max_line_width=40, suppress_small=True),
        json.dumps(TRANSFORM.round(5).tolist()),
        json.dumps({"ok": True, "T_target_source": TRANSFORM.round(5).tolist()}, indent=1),
    ],
)
def test_transforms_as_people_write_them(tmp_path, text):
    assert np.array_equal(read_transform(saved(tmp_path, "T.txt", text)), TRANSFORM.round(5))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        (lines(np.eye(3)), "3x3"),
        (lines(TRANSFORM.T), "transposed"),
        (lines(np.diag([2, 2, 2, 1])), "scales"),
        ('{"ok": true}', "no key 'T_target_source'"),
        ('{"T_target_source": [[1, 0', "JSON"),
    ],
)
def test_bad_transforms(tmp_path, text, cause):
    assert cause in refusal(saved(tmp_path, "T.txt", text), read_transform)
