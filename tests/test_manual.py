"""The examples run, and so does the code in the README and the docs."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from commands import QUICK_START

import icpreg

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def run_in(folder, command):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    run = subprocess.run(
        command, cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stdout + run.stderr
    return run.stdout


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "python") or blocks(p, "bash")], ids=lambda p: p.name
)
def test_code_in_the_manual(page, tmp_path, request):
    """`python` and `bash` blocks run. `sh` blocks need the reader's own files, or install."""
    for folder in ("sample_data", "examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    code = "\n".join(blocks(page, "python"))
    if "import open3d" in code:
        request.getfixturevalue("o3d")
    run_in(tmp_path, [sys.executable, "-c", QUICK_START + code])
    run_in(tmp_path, ["bash", "-ec", "\n".join(blocks(page, "bash"))])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_public_name_exists_and_is_in_the_manual():
    manual = (ROOT / "docs" / "library.md").read_text("utf-8")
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
