"""The cache of compiled code, on a copy of the package's `jit` folder with two tiny functions."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import icpreg
from icpreg.jit.threads import run_together

CALLEE = "from icpreg.jit.compile import inline\n@inline\ndef answer():\n    return {}\n"
CALLER = """from icpreg.callee import answer
from icpreg.jit.compile import compiled
@compiled
def ask():
    return answer()
"""
PROGRAM = (
    "import logging; logging.basicConfig(level='INFO'); from icpreg.caller import ask; print(ask())"
)


@pytest.fixture
def start(tmp_path):
    package, original = tmp_path / "icpreg", Path(icpreg.__file__).parent
    shutil.copytree(original / "jit", package / "jit")
    for name, text in (("__init__", ""), ("callee", CALLEE.format(1)), ("caller", CALLER)):
        (package / f"{name}.py").write_text(text)

    def launch(**variables):
        environment = os.environ | {"ICPREG_CACHE_DIR": str(tmp_path / "cache")} | variables
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen(
            [sys.executable, "-B", "-c", PROGRAM], cwd=tmp_path, env=environment, **pipes
        )

    return launch


def outcome(process):
    output, log = process.communicate(timeout=120)
    return output.strip(), "Compiling" in log


def test_the_cache_is_shared_and_never_stale(start, tmp_path):
    installed = sorted((tmp_path / "icpreg").rglob("*"))
    together = [outcome(process) for process in [start(), start()]]
    assert ("1", True) in together
    assert [answer for answer, _ in together] == ["1", "1"]
    assert outcome(start()) == ("1", False)
    (tmp_path / "icpreg" / "callee.py").write_text(CALLEE.format(2))
    assert outcome(start()) == ("2", True)
    (entry,) = (tmp_path / "cache").glob("*/ask-*")
    entry.write_bytes(entry.read_bytes()[:-100])
    assert outcome(start()) == ("2", True)
    assert sorted((tmp_path / "icpreg").rglob("*")) == installed


def test_an_unusable_cache_folder_falls_back(start, tmp_path):
    blocked = str(tmp_path / "icpreg" / "callee.py" / "cache")
    variables = {"ICPREG_CACHE_DIR": blocked, "XDG_CACHE_HOME": blocked, "TMPDIR": str(tmp_path)}
    assert [outcome(start(**variables)) for _ in range(2)] == [("1", True), ("1", False)]


AFTER_WARM_UP = """
import numpy as np, icpreg
from icpreg.jit.cache import CodeCache
source, target, truth = icpreg.simulate_pair(points=5000)
drive = icpreg.simulate_drive(frames=12, rings=16)
scans = [drive.scan(i) for i in range(12)]
icpreg.warm_up()
def refuse(self, *_):
    raise SystemExit(f"{self._name} was not ready")
CodeCache.load_overload = refuse
weights = np.linspace(0, 1, len(source))
for fixed in (target, icpreg.PreparedTarget(target, weights=weights)):
    for metric in ("point", "plane", "gicp"):
        options = dict(metric=metric, weights=weights, trim=0.1, kernel="cauchy", kernel_scale=1)
        icpreg.register(source.astype("f4"), fixed, motion="yaw", voxel_size=None, **options)
        icpreg.icp(source, fixed, max_distance=1, init=truth, estimate_scale=True, **options)
icpreg.register(source * [1, 1, 0], target * [1, 1, 0], voxel_size=1)
odometry = icpreg.Odometry(voxel_size=1, max_range=50)
for points, times in scans:
    odometry.update(points.astype("f4"), times.astype("f4"), prior=truth, timestamp=3)
icpreg.fit_rigid(source, source, weights)
"""


def test_nothing_compiles_or_loads_after_warm_up():
    run = subprocess.run([sys.executable, "-c", AFTER_WARM_UP], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


def test_jobs_run_together_report_the_first_error():
    with pytest.raises(ZeroDivisionError):
        run_together([lambda: 1, lambda: 1 / 0, lambda: [][0]], 2)
    assert run_together([lambda: 1, lambda: 2, lambda: 3], 2) == [1, 2, 3]
