import json
import os
import shutil
import subprocess
import sys
import time
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from scenes import gap, moved

import icpreg
from icpreg.io.documents.config import presets, read_config, write_config
from icpreg.io.files import atomic_write
from icpreg.io.ownership import protecting
from icpreg.registration.options import RegisterOptions
from icpreg.runs.configured import REGISTER_KEYS, register_config
from icpreg.runs.odometry.settings import KEYS, Settings

SAMPLES = Path(__file__).parents[2] / "sample_data"
PAIR = SAMPLES / "source.ply", SAMPLES / "target.ply"
TRUTH = np.loadtxt(SAMPLES / "T_target_source.txt")
POINTS = icpreg.read_cloud(PAIR[0]).points


def coloured_pixels(image):
    red, blue = image[..., 0], image[..., 2]
    return np.count_nonzero(red > blue + 0.3), np.count_nonzero(blue > red + 0.3)


def test_summary_and_outputs(cli, tmp_path):
    source = tmp_path / "[bold]$é$.ply"
    shutil.copy(PAIR[0], source)
    run = cli(
        "register",
        source,
        PAIR[1],
        "-o",
        "a.ply",
        "--save-transform",
        "T.txt",
        "--plot",
        "p.png",
        cwd=tmp_path,
    )
    assert run.returncode == 0, run.stderr
    for word in (
        source.name,
        "p_target = T @ p_source",
        "angle",
        "centre moved",
        "overlap",
        "RMSE",
        "iterations",
        "time",
        "ok.",
    ):
        assert word in run.stdout
    found = np.loadtxt(tmp_path / "T.txt")
    assert gap(found, TRUTH, POINTS) < 1e-4
    np.testing.assert_allclose(
        icpreg.read_cloud(tmp_path / "a.ply").points, moved(found, POINTS), atol=1e-15
    )
    assert min(coloured_pixels(imread(tmp_path / "p.png"))) > 5000


def test_json_holds_the_result_and_flags_win_over_the_config(command, tmp_path):
    np.savetxt(tmp_path / "guess.txt", TRUTH, "%.5f")
    (tmp_path / "my.toml").write_text(
        '[register]\nsolver = "horn"\ninit = "guess.txt"\nmax-distance = 0.002'
    )
    result = json.loads(
        command(
            "register", *PAIR, "--json", "--config", tmp_path / "my.toml", "--solver", "svd"
        ).out
    )
    assert list(result) == [field.name for field in fields(icpreg.Registration)]
    assert (result["status"], result["solver"], result["max_distance"]) == ("ok", "svd", 0.002)
    assert result["iterations"] < 10


def test_a_doubtful_result_exits_1_and_overwrites_nothing(command, tmp_path):
    icpreg.write_cloud(tmp_path / "far.ply", POINTS + 50)
    icpreg.write_transform(tmp_path / "T.txt", TRUTH)
    earlier = (tmp_path / "T.txt").read_text()
    line = (
        "register",
        "far.ply",
        PAIR[1],
        "--init",
        "identity",
        "--save-transform",
        "T.txt",
        "--json",
    )
    run = command(*line, "--plot", "p.png")
    result = json.loads(run.out)
    assert (run.status, result["status"], result["rmse"]) == (1, "no_matches", None)
    assert (tmp_path / "T.txt").read_text() == earlier
    assert "--force" in run.err
    assert command(*line, "--force").status == 1
    np.testing.assert_allclose(np.loadtxt(tmp_path / "T.txt"), np.eye(4), atol=1e-12)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["missing.ply", PAIR[1]], "missing.ply: no such file"),
        (["cut.ply", PAIR[1]], "cut.ply: is cut off"),
        ([PAIR[0], "two.xyz"], "two.xyz: it has 2 finite points"),
        ([*PAIR, "--init", "scaled.txt"], "scaled.txt: the transform is not rigid"),
        ([*PAIR, "--init", "globl"], "did you mean 'global'"),
        ([*PAIR, "--config", "levelld"], "did you mean 'levelled'"),
        ([*PAIR, "--plot", "no/p.png"], "no folder"),
        (["out.ply", PAIR[1]], "out.ply: is already an input"),
    ],
)
def test_bad_input_exits_2_and_loses_nothing(cli, tmp_path, arguments, cause):
    (tmp_path / "cut.ply").write_bytes(PAIR[0].read_bytes()[:9000])
    (tmp_path / "two.xyz").write_text("1 2 3\n4 5 6\n")
    with protecting(), atomic_write(tmp_path / "out.ply") as earlier_output:
        earlier_output.write_text("precious")
    np.savetxt(tmp_path / "scaled.txt", np.diag([2, 2, 2, 1]))
    run = cli("register", *arguments, "-o", "out.ply", cwd=tmp_path)
    assert (run.returncode, run.stdout, run.stderr.count("\n")) == (2, "", 1)
    assert cause in run.stderr
    assert (tmp_path / "out.ply").read_text() == "precious"


def test_help_needs_no_numpy(cli):
    assert cli("--version").stdout == f"icpreg {icpreg.__version__}\n"
    assert "Examples" in cli("register", "--help").stdout
    code = "import sys, icpreg_cli.app; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("preset", presets())
def test_presets_are_valid(preset):
    text = presets()[preset].read_text()
    if "[register]" in text:
        options = RegisterOptions(**read_config(preset, "register", REGISTER_KEYS))
        assert (options == RegisterOptions()) == (preset == "default")
    if "[odometry]" in text:
        assert (Settings.of(read_config(preset, "odometry", KEYS)) == Settings.of({})) == (
            preset == "default"
        )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_configs_as_people_save_them(tmp_path, encoding):
    (tmp_path / "c.toml").write_bytes(
        "# café\r\n[Register]\r\n\tVoxel-Size\xa0= 0.5\r\n".encode(encoding)
    )
    assert read_config(tmp_path / "c.toml", "register", REGISTER_KEYS) == {"voxel_size": 0.5}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[register]\nvoxelsize = 1", "did you mean 'voxel_size'"),
        ("[regster]\ntrim = 0.1", "did you mean 'register'"),
        ("[register]\ntrim = 0,1", "line 2"),
        ("", "is empty"),
        ("trim = 7", "trim must be a number"),
        ("version = 2", "version 2"),
        ("[odometry]\ndeskew = true", r"no \[register\]"),
    ],
)
def test_bad_configs(tmp_path, text, cause):
    (tmp_path / "c.toml").write_text(text)
    with pytest.raises(icpreg.FileError, match=f"c.toml.*{cause}"):
        register_config(str(tmp_path / "c.toml"))


def test_a_written_config_reads_back(tmp_path):
    options = {"topic": '/é"\\', "deskew": False, "voxel_size": 1e-7, "stride": 3}
    write_config(tmp_path / "c.toml", "odometry", options | {"stop": None})
    assert read_config(tmp_path / "c.toml", "odometry", KEYS) == options


@pytest.mark.skipif(sys.platform != "linux", reason="the display is an X server")
def test_show_says_why_it_cannot(cli):
    headless = {name: value for name, value in os.environ.items() if "DISPLAY" not in name}
    run = cli("register", *PAIR, "--show", "--json", env=headless)
    assert json.loads(run.stdout)["ok"]
    assert "no display" in run.stderr


@pytest.fixture
def display():
    if not (shutil.which("Xvfb") and shutil.which("xdotool")):
        pytest.skip("Xvfb and xdotool are not installed")
    command = [
        "Xvfb",
        "-displayfd",
        "1",
        "-nolisten",
        "tcp",
        "-noreset",
        "-screen",
        "0",
        "1280x800x24",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        yield f":{int(server.stdout.readline())}"
        server.terminate()


def test_show_draws_both_clouds_in_a_window(o3d, display):
    from PIL import ImageGrab

    environment = os.environ | {"DISPLAY": display, "XDG_SESSION_TYPE": "x11"}
    command = [Path(sys.executable).with_name("icpreg"), "register", *PAIR, "--show", "--json"]
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) as process:
        drawn, deadline = 0, time.monotonic() + 120
        while drawn < 5000 and process.poll() is None and time.monotonic() < deadline:
            time.sleep(0.3)
            drawn = min(coloured_pixels(np.asarray(ImageGrab.grab(xdisplay=display)) / 255))
        subprocess.run(["xdotool", "mousemove", "600", "400", "key", "q"], env=environment)
        try:
            output = process.communicate(timeout=30)[0]
        finally:
            process.kill()
    assert drawn >= 5000
    assert process.returncode == 0
    assert json.loads(output)["ok"]
