"""The Typer application. Commands import the library only when they run, so help is instant."""

import atexit
import gc
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

import icpreg
from icpreg.errors import TOO_LARGE
from icpreg.io.ownership import protecting
from icpreg.io.progress import watched_by
from icpreg_cli import file_progress, help_pages, terminal

# Each is a module here, with a function `command` and its `EXAMPLES`.
_COMMANDS = {
    "Align scans": ("register", "align", "batch"),
    "Measure and move clouds": ("info", "compare", "transform"),
    "Follow a moving sensor": ("odometry", "evaluate"),
    "Set up and try out": ("simulate", "warm-up"),
}
_EXAMPLES = """
icpreg register source.ply target.ply -o aligned.ply
icpreg register --help
"""


def _app_for(arguments: Sequence[str]) -> typer.Typer:
    """The application with only the command that the arguments name, or else with all of them.

    Typer prepares every flag of every command that it is given, which would slow each start.
    """
    app = typer.Typer(
        cls=help_pages.Group,
        help="Align point clouds and run LiDAR odometry, with no tuning.",
        epilog=_EXAMPLES,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback(invoke_without_command=True)(_start)
    panels = {name: panel for panel, names in _COMMANDS.items() for name in names}
    for name in [word for word in arguments[:1] if word in panels] or panels:
        module = import_module(f"icpreg_cli.{name.replace('-', '_')}")
        add = app.command(
            name, cls=help_pages.Command, epilog=module.EXAMPLES, rich_help_panel=panels[name]
        )
        add(module.command)
    return app


def __getattr__(name: str) -> typer.Typer:
    """`app` is the whole application, for scripts that call or inspect it."""
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _app_for([])


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"icpreg {icpreg.__version__}")
        raise typer.Exit


def _start(
    context: typer.Context,
    version: Annotated[
        bool,
        typer.Option(
            "--version", help="Print the version.", callback=_print_version, is_eager=True
        ),
    ] = False,
) -> None:
    if not context.invoked_subcommand:
        print(context.get_help())
        raise typer.Exit(terminal.BAD_INPUT)
    terminal.show_library_log()


def main() -> None:
    # Importing Numba makes many objects that live to the end. Searching them for
    # cycles, as they arrive and again at exit, would take a third of a short command's time.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    _stop_as_on_ctrl_c()
    try:
        with protecting(), watched_by(file_progress.shown), terminal.flushed_stdout():
            _app_for(sys.argv[1:])()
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
