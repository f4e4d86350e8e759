"""What every command prints, on terminals other than ours."""

import io
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import icpreg
from icpreg_cli import app, layout, pair_summary

ROOM = Path(__file__).parents[2] / "sample_data" / "room"
FOLDER = Path("a survey of the café 測量", "long_" * 18)
MAP_OFFSET = (500_000, 5_400_000, 300)
LINES = {
    "register": "register @s.ply @t.ply -o @a.ply --save-transform @T2.txt",
    "register, doubtful": "register @s.ply @t.ply --init identity --max-distance 1e-9",
    "register, paired": "register @marks.xyz @marks.xyz --paired",
    "align": "align @s.ply @t.ply --output @site",
    "batch": "batch @pairs.csv --output @results.csv",
    "info": "info @t.ply",
    "info, recording": "info @drive",
    "compare": "compare @s.ply @t.ply --tolerance 0.01 --out @d.ply",
    "transform": "transform @s.ply @T.txt --out @m.ply",
    "odometry": "odometry @drive --output @poses",
    "evaluate": "evaluate @drive/poses/00.txt @drive/poses/00.txt",
    "evaluate, folders": "evaluate @drive @drive",
    "simulate": "simulate -o @pair --pair --points 100",
    "simulate, scans": "simulate @scans --scans 2 --points 100",
    "warm-up": "warm-up",
}


class Console(io.TextIOWrapper):
    def __init__(self, encoding, is_terminal):
        super().__init__(io.BytesIO(), encoding)
        self.isatty = lambda: is_terminal

    def text(self):
        self.flush()
        return self.buffer.getvalue().decode(self.encoding)


@pytest.fixture(scope="module")
def pair():
    source, target, truth = icpreg.simulate_pair("room", overlap=0.9, angle=5, points=5000)
    return source, target + MAP_OFFSET, truth


@pytest.fixture
def printed(command, monkeypatch, pair, blank_pictures):
    """What a line prints to stdout. An @ stands for a long folder that holds the inputs."""
    FOLDER.mkdir(parents=True)
    icpreg.write_cloud(FOLDER / "s.ply", pair[0])
    icpreg.write_cloud(FOLDER / "t.ply", pair[1])
    icpreg.write_cloud(FOLDER / "marks.xyz", pair[1][::1000])
    icpreg.write_transform(FOLDER / "T.txt", pair[2])
    (FOLDER / "pairs.csv").write_text(
        f"name,source,target\n{'n' * 90},{'../' * 2}{FOLDER}/s.ply,t.ply\n", "utf-8"
    )
    monkeypatch.setattr("icpreg.runs.warm_up.compile_everything", lambda: FOLDER)
    monkeypatch.setenv("TERM", "xterm")

    def run(line, encoding="utf-8", is_terminal=False):
        if "@drive" in line:
            command("simulate", FOLDER / "drive", "--frames", 3, "--rings", 16)
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", console := Console(encoding, is_terminal))
            ended = command(*(word.replace("@", f"{FOLDER}/") for word in line.split()))
        assert ended.status in (0, 1), ended.err
        return console.text()

    return run


def test_every_command_is_tried():
    tried = {line.split()[0] for line in LINES.values()}
    assert tried == set(typer.main.get_command(app.app).commands)


@pytest.mark.parametrize("name", LINES)
def test_the_verdict_comes_first_and_all_fits_an_ascii_pipe(printed, name):
    text = printed(LINES[name], "ascii")
    assert re.match(r"(Verdict: |Done\. )(.+\n)+Next: [A-Z]", text), text
    assert max(map(len, text.splitlines())) <= 80, text
    assert "\x1b" not in text and "\\xb0" not in text


@pytest.mark.parametrize(("name", "colour"), [("register", 32), ("register, doubtful", 33)])
def test_colour_on_a_terminal_unless_refused(printed, monkeypatch, name, colour):
    assert printed(LINES[name], is_terminal=True).startswith(f"\x1b[1;{colour}mVerdict: ")
    monkeypatch.setenv("NO_COLOR", "1")
    text = printed(LINES[name], is_terminal=True)
    assert "\x1b" not in text and max(map(layout.width_of, text.splitlines())) <= 80


@pytest.mark.parametrize("name", ["register", "register, paired", "align", "compare", "odometry"])
def test_a_report_is_written_and_named(printed, name):
    pytest.importorskip("plotly")
    verdict = printed(f"{LINES[name]} --report page.html").partition("\n\n")[0]
    assert "page.html" in verdict.partition("Next: ")[2]
    assert Path("page.html").read_text("utf-8").lower().startswith("<!doctype html>")


def test_every_doubt_has_a_remedy():
    assert {"ok", *pair_summary._REMEDIES} == {status.value for status in icpreg.Status}


def test_advice_names_flags(printed):
    text = printed(LINES["register, doubtful"])
    assert "--max-distance" in text and "max_distance" not in text


def test_an_error_fits_a_stated_width_and_is_one_line_in_a_log(command, monkeypatch):
    assert command("info", FOLDER / "a.ply").err.count("\n") == 1
    monkeypatch.setenv("COLUMNS", "80")
    lines = command("info", FOLDER / "a.ply").err.splitlines()
    assert max(map(layout.width_of, lines)) <= 80 and "no such file" in " ".join(lines)


@pytest.mark.skipif(sys.platform == "win32", reason="it needs a POSIX terminal")
def test_progress_fits_an_ascii_terminal_without_colour():
    code = (
        "from icpreg_cli import long_runs, terminal\n"
        "with long_runs.progress_bars('scans') as report:\n"
        "    report('é' * 99, 0, 1000000); report('é' * 99, 9, 1000000); terminal.warn('é ' * 50)"
    )
    ours, theirs = os.openpty()
    plain = {"PYTHONIOENCODING": "ascii", "NO_COLOR": "1", "TERM": "xterm", "COLUMNS": "80"}
    subprocess.run([sys.executable, "-c", code], stderr=theirs, env=os.environ | plain, check=True)
    text = os.read(ours, 1 << 16).decode("ascii")
    os.close(ours), os.close(theirs)
    assert "9/1000000" in text and "warning" in text and not re.search(r"\x1b\[[\d;]*m", text)
    assert max(map(len, re.sub(r"\x1b\[[?\d]*[a-zA-Z]", "", text).splitlines())) <= 80


@pytest.mark.skipif(sys.platform == "win32", reason="the shell is sh")
def test_a_wrapped_command_can_be_pasted():
    words = ["printf", "%s\\n", str(FOLDER / "it's.ply"), "x" * 200, "-o", "a b"]
    lines = layout.shell_lines(words, 80)
    assert max(map(layout.width_of, lines)) <= 80
    output = subprocess.check_output("\n".join(lines), shell=True, text=True)
    assert output.splitlines() == words[2:]


def test_a_long_name_gets_its_own_line_in_a_table():
    rows = [["name", "figure"], ["n" * 28, "1.5"], ["short", "22.5"]]
    lines = layout.table_lines(rows, 30)
    assert [line.split() for line in lines] == [rows[0], ["n" * 28], ["1.5"], rows[2]]
    assert max(map(len, lines)) == 30


def test_register_imports_only_what_it_needs():
    code = (
        "import atexit, sys; from icpreg_cli.app import main\n"
        "atexit.register(lambda: print(*sys.modules, file=sys.stderr)); main()"
    )
    line = [sys.executable, "-c", code, "register", ROOM / "source.ply", ROOM / "target.ply"]
    run = subprocess.run(line, capture_output=True, text=True)
    assert run.stdout.startswith("Verdict: ok.")
    unwanted = re.compile(
        r"(rich|matplotlib|tomllib|scipy\.(special|spatial|sparse)"
        r"|icpreg\.(plots|report)|icpreg_cli\.(odometry|align|simulate)"
        r"|icpreg\.io\.(recordings|text\.tables|formats\.(las|pcd|npy|delimited\.(?!columns)\w+)))\b"
    )
    assert list(filter(unwanted.match, run.stderr.split())) == []
