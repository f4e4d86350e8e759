"""Every command and flag, found by walking the application."""

import os
import re
import shlex
import subprocess
import sys
from dataclasses import asdict
from pathlib import Path

import pytest
import typer

from icpreg.fitting.moments import METRICS
from icpreg.fitting.robust import KERNELS
from icpreg.odometry.options import OdometryOptions
from icpreg.registration.options import STARTS, RegisterOptions
from icpreg.solvers.registry import SOLVER_NAMES
from icpreg_cli import app, flags

COMMANDS = typer.main.get_command(app.app).commands
WRITE_NO_FILE = {"info", "warm-up"}
each_command = pytest.mark.parametrize("name", COMMANDS)


def flags_of(name):
    return [each for each in COMMANDS[name].params if each.param_type_name == "option"]


@each_command
def test_each_flag_is_a_sentence_with_its_default(name):
    for flag in flags_of(name):
        ending = r"Required\." if flag.required else r"Default: \S.*\."
        assert re.fullmatch(rf"[A-Z]\S* .{{15,}}\. {ending}", flag.help), flag.opts
        assert flag.is_flag or flag.metavar, flag.opts


@pytest.mark.parametrize(
    ("name", "options"),
    [("register", RegisterOptions), ("batch", RegisterOptions), ("odometry", OdometryOptions)],
)
def test_stated_defaults_are_the_librarys(name, options):
    defaults = asdict(options())
    for flag in flags_of(name):
        default = defaults.get(flag.name)
        if default is not None and not flag.is_flag:
            stated = re.search(r"Default: ([\w-]+)", flag.help)[1]
            assert type(default)(stated) == default, flag.opts


def test_listed_choices_are_the_librarys():
    assert set(flags.SOLVERS + flags.CHEAP_SOLVERS) == set(SOLVER_NAMES)
    assert set(flags.METRICS) == set(METRICS) and set(flags.KERNELS) == set(KERNELS)
    assert set(flags.STARTS) == set(STARTS)


@pytest.mark.parametrize("name", sorted(COMMANDS.keys() - WRITE_NO_FILE))
def test_the_output_has_three_spellings(name):
    assert any({"-o", "--out", "--output"} <= set(flag.opts) for flag in flags_of(name))


@each_command
@pytest.mark.parametrize("columns", [50, 80])
def test_help_fits_and_names_every_flag_whole(command, monkeypatch, name, columns):
    monkeypatch.setenv("COLUMNS", str(columns))
    run = command(name, "--help")
    assert run.status == 0 and run.out.isascii() and "\x1b" not in run.out
    assert max(map(len, run.out.splitlines())) <= columns
    words = run.out.replace(",", " ").split()
    for flag in flags_of(name):
        assert {*flag.opts, *flag.secondary_opts} <= set(words)
        assert "".join(flag.help.split()) in "".join(run.out.split())


def test_help_describes_the_arguments_even_if_click_has_lost_their_text():
    register = typer.main.get_command(app.app).commands["register"]
    register.params[0].help = None
    assert "The cloud or mesh to move." in register.get_help(typer.Context(register))


@each_command
def test_examples_parse(name):
    for example in COMMANDS[name].epilog.strip().splitlines():
        words = shlex.split(example)
        COMMANDS[name].make_context(name, words[words.index(name) + 1 :])


def test_commands_are_grouped(command):
    run = command("--help")
    groups = re.findall(r"^[A-Z].*:\n((?:  [a-z].*\n)+)", run.out, re.M)[:4]
    assert [line.split()[0] for group in groups for line in group.splitlines()] == list(COMMANDS)
    assert max(map(len, run.out.splitlines())) <= 80
    bare = command()
    assert (run.status, bare.status, bare.out) == (0, 2, run.out)


@each_command
def test_a_usage_error_points_to_the_help(command, name):
    run = command(name, "--no-such-flag\x1b[2J")
    assert (run.status, run.out) == (2, "") and "\x1b" not in run.err
    assert run.err.startswith("error: No such option") and f"icpreg {name} --help" in run.err


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("icpreg reg", ["register"]),
        ("icpreg odometry --lo", ["--loops"]),
        ("icpreg register a b --metric p", ["point", "plane"]),
    ],
)
def test_completion(cli, typed, offered):
    asked = {"COMP_WORDS": typed, "COMP_CWORD": str(typed.count(" "))}
    run = cli(env=os.environ | asked | {"_ICPREG_COMPLETE": "complete_bash"})
    assert run.stdout.split() == offered


@pytest.mark.skipif(sys.platform == "win32", reason="the shell is bash")
def test_completion_installs(tmp_path):
    icpreg = shlex.quote(str(Path(sys.executable).with_name("icpreg")))
    line = f"{icpreg} --install-completion && source ~/.bashrc && complete -p icpreg"
    home = os.environ | {"HOME": str(tmp_path)}
    run = subprocess.run(["bash", "-c", line], env=home, capture_output=True, text=True)
    assert "_icpreg_completion" in run.stdout, run.stdout + run.stderr
