"""The cache of compiled code, on a copy of the package's `jit` folder with two tiny functions."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from commands import QUICK_START

import icpreg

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
    shutil.copy(original / "errors.py", package)
    for name, text in (("__init__", ""), ("callee", CALLEE.format(1)), ("caller", CALLER)):
        (package / f"{name}.py").write_text(text)

    def launch(before="", **variables):
        environment = os.environ | {"ICPREG_CACHE_DIR": str(tmp_path / "cache")} | variables
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        line = [sys.executable, "-B", "-c", QUICK_START + before + PROGRAM]
        return subprocess.Popen(line, cwd=tmp_path, env=environment, **pipes)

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


@pytest.mark.parametrize(
    ("change", "cached_before"),
    [
        ("del core.compiler.CompileResult._reduce", False),
        ("del core.compiler.CompileResult._rebuild", True),
        ("del core.codegen.CPUCodegen.magic_tuple", False),
    ],
)
def test_a_change_in_numba_costs_only_the_cache(start, change, cached_before):
    if cached_before:
        outcome(start())
    output, log = start(f"from numba import core; {change}; ").communicate(timeout=120)
    assert output == "1\n"
    assert log.count("does not work with Numba") == 1


def test_an_option_that_numba_drops_is_left_out(start):
    change = "from numba.core.options import DefaultOptions; del DefaultOptions.no_rewrites; "
    stand_in = "import numba.core.cpu as cpu; cpu.CPUTargetOptions = DefaultOptions; "
    check = "from icpreg.jit.compile import _OPTIONS; assert 'no_rewrites' not in _OPTIONS; "
    assert outcome(start(change + stand_in + check)) == ("1", True)


MANY = """import os
from icpreg.jit.compile import compiled
def numbered(number):
    process = os.getpid()
    def whose(x):
        return process
    whose.__qualname__ = f"whose_{number}"
    return compiled(whose)
functions = [numbered(number) for number in range(6)]
"""
ON_TWO_CORES = """
import logging, os, sys, time
logging.basicConfig(level="INFO")
from icpreg.jit import ahead, clock
from icpreg.many import functions
ahead.usable_cores = lambda: 2
{}
began = clock.now()
time.perf_counter = lambda real=time.perf_counter: real() + 1000 * len(slow)
ahead._compile = lambda one, real=ahead._compile: (slow.append(1), real(one))
slow = []
print([function(1) == os.getpid() for function in functions], clock.now() - began < 1000)
sys.exit()
"""


@pytest.fixture
def first_run(start, tmp_path):
    """Six functions, each of which returns the id of the process that compiled it."""
    (tmp_path / "icpreg" / "many.py").write_text(MANY)
    lines = [[True, f"icpreg.many.whose_{number}", ["int64"]] for number in range(6)]
    lines += [[True, "icpreg.many.whose_1", [{"icpreg.gone.Gone": []}]]]
    listed = tmp_path / "icpreg" / "jit" / "signatures.txt"
    listed.write_text("".join(json.dumps(line) + "\n" for line in lines))
    return lambda change="": start(ON_TWO_CORES.format(change)).communicate(timeout=120)


def test_a_first_run_shares_the_work_and_leaves_it_off_the_clock(first_run, tmp_path):
    output, log = first_run()
    assert output.startswith("[False, True, ")
    assert output.endswith("] True\n")
    assert log.count("Compiling") == 1
    assert "6 of 6 functions are ready" in log
    assert len(list((tmp_path / "cache").glob("*/*"))) == 6


@pytest.mark.parametrize(
    "mishap",
    ["ahead._HELPER = 'input()'", "sys.executable = '/gone/python'", "sys.frozen = True"],
    ids=["the helper dies", "it cannot start", "a frozen program"],
)
def test_a_first_run_can_do_without_helpers(first_run, mishap):
    output, log = first_run(mishap)
    assert output == f"{[True] * 6} True\n"
    assert "WARNING" not in log


LEAVE_WHILE_A_THREAD_COMPILES = """
import threading
started, start = threading.Event(), ahead._start_helper
ahead._HELPER = "import time; time.sleep(60)"
ahead._start_helper = lambda: (helper := start(), print(helper.pid))[0]
ahead._compile = lambda _: (started.set(), time.sleep(60))
threading.Thread(target=functions[0], args=[1], daemon=True).start()
sys.exit(not started.wait(60))
"""


def test_an_interrupted_first_run_leaves_no_helper_and_no_mark(first_run, tmp_path):
    helper = int(first_run(LEAVE_WHILE_A_THREAD_COMPILES)[0])
    with pytest.raises(ProcessLookupError):
        os.kill(helper, 0)
    assert not list((tmp_path / "cache").glob("*/*"))


DEFINED_IN_TIME = """
import numpy as np, icpreg
from icpreg.jit.cache import CodeCache, caches
from icpreg.jit.signatures import in_use
defined, load = set(), CodeCache.load_overload
def note(*arguments):
    defined.update(() if defined else caches)
    return load(*arguments)
CodeCache.load_overload = note
points = np.random.default_rng(0).normal(size=(3000, 3)) * (10, 10, 1)
{}
used = {{signature.function for signature in in_use(True)}}
print(len(used) > 10, sorted(used - defined))
"""


@pytest.mark.parametrize(
    "call",
    [
        "icpreg.register(points, points, init='global')",
        "icpreg.icp(points, points, max_distance=1)",
        "odometry = icpreg.Odometry(); odometry.update(points); odometry.update(points)",
    ],
    ids=["register", "icp", "Odometry"],
)
def test_a_first_run_knows_every_function_when_it_shares_the_work(call):
    program = DEFINED_IN_TIME.format(call)
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert run.stdout == "True []\n", run.stderr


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
