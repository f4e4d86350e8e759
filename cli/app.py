"""The Typer application. Commands import the library only when they run, so help is instant."""

import atexit
import gc
import sys
from typing import Annotated

import typer

import icpreg
from icpreg_cli import batch, evaluate, info, odometry, register, simulate, terminal

app = typer.Typer(
    help="Align point clouds and run LiDAR odometry, with no tuning.",
    epilog="Exit status: 0 done and trustworthy; 1 the result is doubtful; 2 bad input or usage."
    "\n\nExample: icpreg register source.ply target.ply -o aligned.ply",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _module in (register, odometry, evaluate, batch, info, simulate):
    app.command(_module.__name__.rpartition(".")[2], epilog=_module.EXAMPLES)(_module.command)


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
    try:
        app()
    except icpreg.IcpregError as error:
        terminal.say(f"error: {error}", style="red")
        sys.exit(terminal.BAD_INPUT)
