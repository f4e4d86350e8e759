"""`icpreg warm-up` leaves nothing out, also where NumPy's default integer has 32 bits."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

import icpreg
from icpreg.jit import signatures
from icpreg.runs import warm_up
from icpreg_cli.warm_up import command

PACKAGE = Path(icpreg.__file__).parent
# NumPy 1 on Windows: what is made from Python's integers, with no type given, is int32.
LIST_WITH_NARROW_INTEGERS = """
import logging, sys, types, numpy
logging.basicConfig(level="INFO")
def narrowed(make):
    def call(*args, **options):
        args = [numpy.int32 if arg is int else arg for arg in args]
        options = {key: numpy.int32 if arg is int else arg for key, arg in options.items()}
        made = make(*args, **options)
        typed = (type, numpy.dtype, str, numpy.ndarray, numpy.generic)
        is_default = not any(isinstance(arg, typed) for arg in (*args, *options.values()))
        counts = make is numpy.cumsum and args[0].dtype.kind in "bi" and args[0].itemsize < 8
        return made.astype("i4") if made.dtype == "i8" and (is_default or counts) else made
    return call
narrow = types.ModuleType("numpy")
vars(narrow).update(vars(numpy))
for name in "array asarray arange full zeros ones empty indices cumsum repeat".split():
    setattr(narrow, name, narrowed(getattr(numpy, name)))
import icpreg.runs.warm_up, icpreg.solvers.loops
for name, module in list(sys.modules.items()):
    if name.startswith("icpreg.") and hasattr(module, "np"):
        module.np = narrow
print(icpreg.runs.warm_up.signature_list(), end="")
"""


@pytest.fixture(scope="module")
def warmed():
    app = typer.Typer()
    app.command()(command)
    result = CliRunner().invoke(app, ["--json"], catch_exceptions=False)
    return Path(json.loads(result.stdout)["cache"])


def test_nothing_compiles_afterwards_and_the_list_is_current(warmed):
    line = [sys.executable, "-c", LIST_WITH_NARROW_INTEGERS]
    run = subprocess.run(line, capture_output=True, text=True)
    advice = "run `make signatures`; if that changes nothing, give an integer array its type"
    assert run.stdout == signatures.LIST.read_text("utf-8"), f"{advice}\n{run.stderr}"
    assert "Compiling" not in run.stderr
    assert list(warmed.glob("_build_nodes-*"))


def test_no_compiled_function_is_left_out():
    from icpreg.solvers.loops import METHODS

    defined = {
        ".".join((*path.relative_to(PACKAGE.parent).with_suffix("").parts, name))
        for path in PACKAGE.rglob("*.py")
        for name in re.findall(r"^@compiled\ndef (\w+)", path.read_text("utf-8"), re.M)
    }
    assert len(defined) > 30
    defined |= {f"icpreg.solvers.loops.solve_{name.replace('-', '_')}" for name in METHODS}
    left_out = defined - {signature.function for signature in signatures.listed()}
    assert not left_out, "call these in icpreg/runs/warm_up.py, and run `make signatures`"


def test_warming_up_needs_a_folder(monkeypatch):
    monkeypatch.setattr(warm_up, "writable_folder", lambda: None)
    with pytest.raises(icpreg.IcpregError, match="ICPREG_CACHE_DIR"):
        warm_up.compile_everything()
