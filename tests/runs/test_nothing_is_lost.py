"""Outputs spare the user's files, and a full disk or a signal leaves things in order."""

import json
import os
import resource
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import icpreg
from icpreg.io import drafts
from icpreg.io.formats.delimited import writer
from icpreg.plots.figures import titled_figure
from icpreg.runs import batch
from icpreg.runs.odometry import sequence

STORED = Path(__file__).parents[1] / "stored"
SOURCE, TARGET, TRUTH = icpreg.simulate_pair("figure", overlap=1.0, angle=5, points=1500)
REGISTER = ("register", "s.ply", "t.ply")
ODOMETRY = ("odometry", "scans", "--out", "out")
SIMULATE = ("simulate", "drive", "--scene", "room", "--frames", 2, "--rings", 2, "--columns", 30)


@pytest.fixture(autouse=True)
def inputs(command, monkeypatch):
    icpreg.write_cloud("s.ply", SOURCE)
    icpreg.write_cloud("t.ply", TARGET)
    Path("pairs.csv").write_text("source,target\ns.ply,t.ply\nt.ply,s.ply\n")
    Path("poses.txt").write_text("".join(f"1 0 0 {x} 0 1 0 0 0 0 1 0\n" for x in range(5)))
    shutil.copytree(STORED / "drive_v1/sequences/00/velodyne", "scans")
    monkeypatch.setattr(sequence, "_draw", lambda *_: None)  # it takes most of a short run


def everything():
    return {p: p.read_bytes() for p in Path().rglob("*") if p.is_file() and ".lock" not in p.name}


def assert_refused(command, name, *arguments, overwrite_helps=False):
    before = everything()
    run = command(*arguments)
    assert run.status == 2 and name in run.err and ("--overwrite" in run.err) == overwrite_helps
    assert everything() == before


@contextmanager
def room_for(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        # Python would keep the cut-off bytecode of a late import, and fail on it in later runs.
        with mock.patch.object(sys, "dont_write_bytecode", True):
            yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("mine.xyz", (*REGISTER, "--force", "-o")),
        ("mine.txt", (*REGISTER, "--save-transform")),
        ("mine.png", (*REGISTER, "--plot")),
        ("mine.png", ("evaluate", "poses.txt", "poses.txt", "--plot")),
        ("mine.ply", ("compare", "s.ply", "t.ply", "-o")),
        ("mine.ply", ("transform", "s.ply", "T.txt", "-o")),
        ("mine.txt", ("register", "s.ply", "s.ply", "--paired", "--save-transform")),
        ("mine.ply", ("align", "s.ply", "t.ply", "-o", ".", "--merged")),
    ],
)
@pytest.mark.usefixtures("blank_pictures")
def test_a_file_that_the_user_names_is_replaced_only_with_overwrite(command, name, arguments):
    for file in (name, "T.txt"):
        np.savetxt(file, TRUTH)
    assert_refused(command, name, *arguments, name, overwrite_helps=True)
    assert command(*arguments, name, "--overwrite").status == 0
    assert Path(name).read_bytes() != Path("T.txt").read_bytes()
    assert command(*arguments, name).status == 0


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("r.csv", ("batch", "pairs.csv", "-o", "r.csv")),
        ("site/scans.csv", ("align", "s.ply", "t.ply", "-o", "site")),
        ("site/aligned/1_t.ply", ("align", "s.ply", "t.ply", "-o", "site", "--aligned")),
        ("r.csv.journal", ("batch", "pairs.csv", "-o", "r.csv")),
        ("out/scans/map.ply", ODOMETRY),
        ("out/scans/run.json", ODOMETRY),
        ("out/scans/frames.csv", ODOMETRY),
        ("pair/target.ply", ("simulate", "pair", "--pair", "--points", 100)),
    ],
)
def test_one_with_the_name_of_a_result_is_never_replaced(command, name, arguments):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text('{"version": 1}\n')
    assert_refused(command, name, *arguments, "--overwrite")


def test_an_output_is_replaced_until_it_is_changed_or_renamed(command):
    Path("a.pts").touch()  # as mktemp leaves it
    arguments = (*REGISTER, "-o", "a.pts", "--save-transform", "T.npy")
    assert command(*arguments).status == command(*arguments).status == 0
    shutil.copy2("a.pts", "kept.pts")
    assert_refused(command, "kept.pts", *REGISTER, "-o", "kept.pts", overwrite_helps=True)
    Path("a.pts").write_bytes(Path("a.pts").read_bytes().replace(b"1", b"2", 1))
    assert_refused(command, "a.pts", *arguments, overwrite_helps=True)


def test_a_transform_of_an_earlier_release_is_replaced_but_not_a_typed_one(command):
    icpreg.write_transform("T.txt", TRUTH)
    assert command(*REGISTER, "--save-transform", "T.txt").status == 0
    icpreg.write_transform("T.txt", TRUTH.round(6))
    assert_refused(command, "T.txt", *REGISTER, "--save-transform", "T.txt", overwrite_helps=True)


def test_an_input_is_spared_even_if_icpreg_wrote_it(command):
    command(*REGISTER, "-o", "a.csv", "--save-transform", "T.txt")
    os.link("a.csv", "hard.csv")
    Path("soft.csv").symlink_to("a.csv")
    Path("my.toml").write_text('init = "T.txt"')
    Path("more.csv").write_text("source,target,init\na.csv,t.ply,T.txt\n")
    for name in ("hard.csv", "soft.csv", "scans/../a.csv"):
        assert_refused(command, "input", "register", "a.csv", "t.ply", "--overwrite", "-o", name)
    for guess in (("--init", "T.txt"), ("--config", "my.toml")):
        assert_refused(
            command, "input", *REGISTER, *guess, "--overwrite", "--save-transform", "T.txt"
        )
    assert_refused(
        command, "input", *REGISTER, "--config", "my.toml", "--save-transform", "my.toml"
    )
    for name in ("a.csv", "T.txt"):
        assert_refused(command, "input", "batch", "more.csv", "--overwrite", "-o", name)
    assert_refused(command, "output", *REGISTER, "-o", "b.txt", "--save-transform", "./b.txt")


@pytest.mark.parametrize("name", ["map.ply", "poses_tum.txt"])
def test_overwriting_a_run_spares_what_was_put_into_it(command, name):
    for _ in range(2):
        assert command(*ODOMETRY, "--stop", 2, "--map", "--overwrite").status < 2
    Path("out/scans", name).write_text("cleaned by hand")
    assert_refused(command, name, *ODOMETRY, "--overwrite")


def test_a_runs_own_config_can_be_given_but_is_not_replaced(command):
    command(*ODOMETRY, "--stop", 2)
    config = Path("out/scans/config.toml")
    again = (*ODOMETRY, "--config", config, "--overwrite")
    assert_refused(command, "is already an input", *again, "--stop", 3)
    config.write_text(edited := config.read_text().replace("stop = 2", "stop = 3  # mine"))
    assert json.loads(command(*again, "--json").out)["sequences"][0]["frames"] == 3
    assert config.read_text() == edited


def test_what_an_earlier_release_wrote_can_be_overwritten(command):
    for name in ("finished_run_v1", "drive_v1", "batch_v1"):
        shutil.copytree(STORED / name, name.rpartition("_")[0])
    assert (
        command("odometry", "drive", "--out", "finished_run", "--stop", 2, "--overwrite").status < 2
    )
    assert command(*SIMULATE, "--overwrite").status == 0
    assert command("batch", "pairs.csv", "-o", "batch/results.csv", "--overwrite").status == 0


@pytest.mark.parametrize(
    "name", ["sequences/00/labels.txt", "sequences/00/calib.txt", "poses/00.txt"]
)
def test_simulating_again_spares_what_was_added_or_changed(command, name):
    assert command(*SIMULATE).status == command(*SIMULATE, "--overwrite").status == 0
    Path("drive", name).write_text("mine")
    assert_refused(command, name, *SIMULATE, "--overwrite")


def test_it_also_spares_an_empty_file_and_a_link(command):
    command(*SIMULATE)
    (mine := Path("drive/sequences/00/mine")).touch()
    assert_refused(command, "mine", *SIMULATE, "--overwrite")
    mine.unlink()
    mine.symlink_to(Path("scans").absolute())
    assert_refused(command, "mine", *SIMULATE, "--overwrite")


def test_an_earlier_releases_unfinished_run_goes_on_and_can_be_overwritten(command):
    shutil.copytree(STORED / "unfinished_run_v1", "out")
    arguments = ("odometry", STORED / "drive_v1", "--out", "out", "--voxel-size", 1.2)
    assert command(*arguments).status == 0
    assert command(*arguments, "--stop", 2, "--overwrite").status < 2


def test_a_table_with_the_users_notes_is_spared(command):
    command("batch", "pairs.csv", "-o", "r.csv")
    Path("r.csv").write_text(Path("r.csv").read_text().replace("true", "checked"))
    assert_refused(command, "r.csv", "batch", "pairs.csv", "-o", "r.csv", "--overwrite")


@pytest.mark.parametrize(
    ("flag", "name"),
    [("-o", f"a.{suffix}") for suffix in ("ply", "pcd", "las", "laz", "csv", "pts")]
    + [("--save-transform", f"T.{suffix}") for suffix in ("txt", "npy", "json")]
    + [("--plot", f"p.{suffix}") for suffix in ("png", "jpg", "pdf", "svg")],
)
def test_a_full_disk_names_the_file(command, monkeypatch, flag, name):
    if name.endswith(("las", "laz")):
        pytest.importorskip("lazrs")

    def plot(path, *_):
        with titled_figure(path, "A title", (2, 2)):
            pass

    monkeypatch.setattr("icpreg.plots.registration.plot_registration", plot)
    icpreg.register(SOURCE, TARGET)  # compiles, while the cache can be written
    before = everything()
    with room_for(150):
        run = command(*REGISTER, flag, name)
    assert run.status == 2 and f"{name}: cannot be written: file too large" in run.err
    assert everything() == before


def test_a_full_disk_ends_a_long_run_which_then_goes_on(command):
    command("odometry", "scans", "--out", "warm")
    with room_for(900):
        runs = {"poses_kitti.txt": command(*ODOMETRY), "journal": command("batch", "pairs.csv")}
    for name, run in runs.items():
        assert run.status == 2 and f"{name}: cannot be written" in run.err
    command(*ODOMETRY)
    assert everything()[Path("out/scans/frames.csv")] == everything()[Path("warm/scans/frames.csv")]
    assert command("batch", "pairs.csv").status == 0


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_results_redirected_to_a_full_disk():
    line = [
        Path(sys.executable).with_name("icpreg"),
        "evaluate",
        "poses.txt",
        "poses.txt",
        "--json",
    ]
    with Path("/dev/full").open("w") as full:
        run = subprocess.run(line, stdout=full, stderr=subprocess.PIPE, text=True)
    assert run.returncode == 2 and run.stderr.startswith("error: standard output: cannot be")


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP, signal.SIGINT])
def test_a_signal_during_a_write_leaves_no_draft(command, monkeypatch, number):
    if signal.getsignal(number) == signal.SIG_IGN:
        pytest.skip("the tests run with this signal ignored")
    monkeypatch.setattr(writer, "as_lines", lambda *_: signal.raise_signal(number))
    before = everything()
    assert command(*REGISTER, "-o", "a.xyz").status == 130
    assert everything() == before


def test_the_next_run_removes_dead_drafts_only(command):
    dead, other = Path(".icpreg-0123456789ab.xyz"), Path(".icpreg-notes.txt")
    for file in (dead, other):
        file.write_text("1 2")
    with drafts.draft_in(Path(), ".ply") as live:
        command(*REGISTER, "-o", "a.ply")
        assert live.exists() and other.exists() and not dead.exists()
    dead.write_text("{")
    assert command("simulate", ".", *SIMULATE[2:]).status == 0 and not dead.exists()


def test_the_advice_after_a_stop_is_true(command, monkeypatch):
    arguments, calls = ("batch", "pairs.csv", "--overwrite", "--json"), []

    def register(*clouds, **options):
        calls.append(clouds)
        if len(calls) == 4:
            signal.raise_signal(signal.SIGTERM)
        return icpreg.register(*clouds, **options)

    monkeypatch.setattr(batch, "register", register)
    command(*arguments)
    stopped = command(*arguments)
    assert stopped.status == 130 and "The same command goes on" in stopped.err
    assert [json.loads(command(*arguments).out)["kept"] for _ in range(2)] == [1, 0]
    monkeypatch.setattr(sequence, "track", lambda *_: signal.raise_signal(signal.SIGTERM))
    assert "leave out --overwrite" in command(*ODOMETRY, "--overwrite").err


@pytest.mark.parametrize(
    "arguments",
    [
        (*REGISTER, "--voxel-size", "1e300"),
        (*REGISTER, "--init", "x" * 5000),
        (*REGISTER, "--columns", "1,1,1"),
        ("evaluate", "poses.txt", "poses.txt", "--stride", "9" * 23),
        ("evaluate", "poses.txt", "poses.txt", "--start", "9" * 19),
    ],
    ids=lambda arguments: arguments[-2],
)
def test_absurd_options_get_a_message(command, arguments):
    run = command(*arguments)
    assert run.status == 2 and run.err.startswith("error: ")
