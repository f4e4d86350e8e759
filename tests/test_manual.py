"""The examples run, and the code in the README and the docs prints what they show."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

import icpreg

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WALKTHROUGH = ROOT / "docs" / "walkthrough.md"


class Example(NamedTuple):
    code: str
    shown: str  # the `text` block right after the code; empty if there is none


def examples(page, language):
    fenced = "((?:(?!^```).)*)^```\n"
    pattern = f"^```{language}\n{fenced}(?:\n```text\n{fenced})?"
    return [Example(*each) for each in re.findall(pattern, page.read_text("utf-8"), re.S | re.M)]


def run_in(folder, command, status=0):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    run = subprocess.run(
        command, cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert run.returncode == status, run.stdout + run.stderr
    return run.stdout


def wording(output):
    """Numbers vary with the machine, and so do the spaces and line breaks around them."""
    return " ".join(re.sub(r"-?\d[\d.,]*(e-?\d+)?", " # ", output).split())


def assert_as_shown(printed, shown):
    """In the manual, a line of `...` stands for lines that were left out."""
    parts = (re.escape(wording(part)) for part in re.split(r"^\.\.\.$", shown, flags=re.M))
    assert not shown or re.fullmatch(".*".join(parts), wording(printed)), printed


def check_commands(example, folder, command):
    """Plain `icpreg` lines run in this process, which is quicker. Anything else needs a shell."""
    status = 1 if example.shown.startswith("Verdict: doubtful") else 0
    lines = example.code.replace("\\\n", " ").splitlines()
    if all(re.fullmatch(r"icpreg [^<>*|]*", line) for line in lines):
        runs = [command(*shlex.split(line)[1:]) for line in lines]
        assert [run.status for run in runs] == [status] * len(runs), runs
        printed = "".join(run.out for run in runs)
    else:
        printed = run_in(folder, ["bash", "-ec", example.code], status)
    assert_as_shown(printed, example.shown)


def pages_with(language):
    pages = [page for page in PAGES if examples(page, language)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pytest.fixture
def source_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in ("sample_data", "examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    return tmp_path


@pages_with("python")
def test_python_prints_what_the_manual_shows(page, source_folder, request, capsys):
    """The blocks of a page are one program."""
    variables = {}
    for example in examples(page, "python"):
        if "import open3d" in example.code:
            request.getfixturevalue("o3d")
        exec(example.code, variables)
        assert_as_shown(capsys.readouterr().out, example.shown)


@pages_with("bash")
def test_commands_print_what_the_manual_shows(page, source_folder, command):
    """`sh` blocks are not run: they need the reader's own files, install, or take long."""
    for example in examples(page, "bash"):
        check_commands(example, source_folder, command)


def test_the_walkthrough_shows_a_verdict_for_each_result():
    shown = [example.shown for example in examples(WALKTHROUGH, "bash") if example.shown]
    verdicts = [re.match(r"Verdict: (\w+)", output)[1] for output in shown]
    assert verdicts == ["ok", "doubtful", "ok", "ok", "ok"]


def test_the_walkthrough_on_kitti(real_data, tmp_path, command):
    shutil.copytree(real_data / "kitti-odometry", tmp_path / "kitti" / "dataset")
    (example,) = examples(WALKTHROUGH, "sh")
    assert example.shown.startswith("Verdict: ok")
    check_commands(example, tmp_path, command)


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_every_public_name_exists_and_is_in_the_manual():
    manual = (ROOT / "docs" / "call-from-python.md").read_text("utf-8")
    assert [
        name for name in icpreg.__all__ if not getattr(icpreg, name) or name not in manual
    ] == []


def test_pair_example(tmp_path):
    assert "60.0 degrees" in run_in(tmp_path, [sys.executable, ROOT / "examples" / "pair.py"])
    assert len(icpreg.read_cloud(tmp_path / "aligned.ply")) == 25_000


def test_localisation_example(tmp_path):
    output = run_in(tmp_path, [sys.executable, ROOT / "examples" / "localisation.py"])
    errors = [int(millimetres) for millimetres in re.findall(r"(\d+) mm", output)]
    assert len(errors) == 10
    assert max(errors) < 30


def test_open3d_example(o3d, tmp_path):
    output = run_in(tmp_path, [sys.executable, ROOT / "examples" / "with_open3d.py"])
    assert re.fullmatch(r"ok: overlap (0\.8\d), Open3D's fitness \1\n", output)
