"""The Typer application. Commands import the library only when they run, so help is instant."""

import atexit
import gc
import signal
import sys
from typing import Annotated

import typer

import icpreg
from icpreg.errors import TOO_LARGE
from icpreg.io.ownership import protecting
from icpreg.io.progress import watched_by
from icpreg_cli import (
    align,
    batch,
    compare,
    evaluate,
    file_progress,
    info,
    odometry,
    register,
    simulate,
    terminal,
    transform,
    warm_up,
)

app = typer.Typer(
    help="Align point clouds and run LiDAR odometry, with no tuning.",
    epilog="Exit status: 0 done and trustworthy; 1 the result is doubtful; 2 bad input or usage."
    "\n\nExample: icpreg register source.ply target.ply -o aligned.ply",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_CLOUDS, _DRIVES = (register, compare, transform, align), (odometry, evaluate)
for _module in (*_CLOUDS, *_DRIVES, batch, info, simulate, warm_up):
    _name = _module.__name__.rpartition(".")[2].replace("_", "-")
    app.command(_name, epilog=_module.EXAMPLES)(_module.command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"icpreg {icpreg.__version__}")
        raise typer.Exit


@app.callback()
def _start(
    version: Annotated[
        bool,
        typer.Option(
            "--version", help="Print the version.", callback=_print_version, is_eager=True
        ),
    ] = False,
) -> None:
    terminal.show_library_log()


def main() -> None:
    # Importing Numba makes many objects that live to the end. Searching them for
    # cycles, as they arrive and again at exit, would take a third of a short command's time.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    _stop_as_on_ctrl_c()
    try:
        with protecting(), watched_by(file_progress.shown), terminal.flushed_stdout():
            app()
    except icpreg.IcpregError as error:
        terminal.fail(str(error))
    except OSError as error:
        terminal.fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except OverflowError:
        terminal.fail(TOO_LARGE)
    except MemoryError:
        terminal.fail("there is too little memory for these inputs and options")
    except KeyboardInterrupt:
        sys.exit(terminal.INTERRUPTED)


def _stop_as_on_ctrl_c() -> None:
    """`kill`, a job scheduler and a closed terminal then leave no draft, and a run can go on."""
    for name in ("SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)
        if number and signal.getsignal(number) == signal.SIG_DFL:  # nohup ignores one
            signal.signal(number, signal.default_int_handler)
