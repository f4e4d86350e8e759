"""How a flag is declared, and the flags that several commands share.

A flag that is left out is None, so that `--config` can set it.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

# The headings of a command's help, in their order.
PANELS = OUTPUT, INPUT, METHOD, WORKERS, TUNING, DRIVE, PAIR, SET, OTHER = (
    "Output",
    "Input",
    "Method",
    "Workers",
    "Tuning (none is needed)",
    "A drive",
    "A pair",
    "A set of scans",
    "Other options",
)
OUT = ("--out", "--output", "-o")  # every command that writes takes all three
FROM_DATA = "chosen from the data"
NOT_WRITTEN = "not written"

# Spelt out here, because asking the library would make help wait for Numba.
STARTS = ("auto", "identity", "centroid", "global")
SOLVERS = ("svd", "horn", "fa3r", "cayley", "rotor")
CHEAP_SOLVERS = ("cayley-newton", "cayley-conservative", "rotor-incremental", "fa3r-fixed")
METRICS = ("point", "plane", "gicp")
KERNELS = ("none", "huber", "cauchy", "geman-mcclure", "tukey")


def flag(
    panel: str,
    value: str | None,
    text: str,
    default: object,
    names: Sequence[str] = (),
    *,
    choices: Sequence[str] = (),
    least: int | None = None,
) -> Any:
    """A flag whose help ends with its default.

    Args:
        value: the word that stands for its value in the help; None for a switch.
        default: what holds without the flag, in words; None if the flag is required.
        names: its spellings, where they do not follow from the parameter's name.
        choices: the values that the Tab key offers. The library checks them, and explains.
    """

    def complete(incomplete: str) -> list[str]:
        return [choice for choice in choices if choice.startswith(incomplete)]

    return typer.Option(
        *names,
        metavar=value,
        help=f"{text} Required." if default is None else f"{text} Default: {default}.",
        rich_help_panel=panel,
        autocompletion=complete if choices else None,
        min=least,
    )


def switch(panel: str, names: str, text: str, default: str = "off") -> Any:
    return flag(panel, None, text, default, [names])


def argument(name: str, text: str) -> Any:
    return typer.Argument(metavar=name, help=text)


def one_of(choices: Sequence[str]) -> str:
    return f"{', '.join(choices[:-1])} or {choices[-1]}"


def given(**flags: object) -> dict[str, object]:
    """The flags that the user typed."""
    return {name: value for name, value in flags.items() if value is not None}


def spelling(option: str) -> str:
    """The flag for one of the library's options."""
    return f"--{option.replace('_', '-')}"


def metric(default: str) -> Any:
    text = (
        "The distance to minimise: to the matched point (point), to its plane (plane), "
        "or between the planes of both points (gicp)."
    )
    return flag(TUNING, "NAME", text, default, choices=METRICS)


Json = Annotated[
    bool, switch(OUTPUT, "--json", "Print the result as one JSON object, and nothing else.")
]
Overwrite = Annotated[
    bool, switch(OUTPUT, "--overwrite", "Replace the results that icpreg wrote there earlier.")
]
OverwriteNamed = Annotated[
    bool,
    switch(
        OUTPUT,
        "--overwrite",
        "Replace the output files even if they are not icpreg's own unchanged outputs.",
    ),
]
Report = Annotated[
    Path | None,
    flag(
        OUTPUT,
        "FILE.html",
        "Write a page with the result and a 3-D view, which opens offline in any browser. "
        "It needs icpreg's extra named report.",
        NOT_WRITTEN,
    ),
]
Config = Annotated[
    str | None,
    flag(
        INPUT,
        "FILE|PRESET",
        "Read options from a TOML file, or from a preset such as levelled or kitti. "
        "Flags win over them.",
        "none",
    ),
]
Columns = Annotated[
    str | None,
    flag(
        INPUT,
        "X,Y[,Z]",
        "The columns of a text cloud that hold the coordinates, as names or as numbers from 1.",
        "recognised from the file",
    ),
]
TargetColumns = Annotated[
    str | None,
    flag(
        INPUT,
        "X,Y[,Z]",
        "The columns that hold the coordinates in the second cloud, if it is a text file.",
        "the same as --columns",
    ),
]
Texture = Annotated[
    str | None,
    flag(
        METHOD,
        "colour|FIELD",
        "Also match the colours, or a field such as intensity, where the shape is not enough.",
        "only the shape is matched",
        choices=("colour", "intensity"),
    ),
]
Jobs = Annotated[
    int,
    flag(
        WORKERS, "N", "Work in this many processes, which share the threads.", 1, ["--jobs", "-j"]
    ),
]
Scheduler = Annotated[
    str | None,
    flag(
        WORKERS,
        "ADDRESS",
        "Work on this Dask cluster, whose workers must see the same files.",
        "work on this machine",
    ),
]
Solver = Annotated[
    str | None,
    flag(
        TUNING,
        "NAME",
        f"The solver that fits each rotation: {one_of(SOLVERS)}. "
        f"Cheaper variants are {one_of(CHEAP_SOLVERS)}.",
        "cayley",
        choices=SOLVERS + CHEAP_SOLVERS,
    ),
]
Kernel = Annotated[
    str | None,
    flag(
        TUNING,
        "NAME",
        f"The robust loss, which gives poor matches less weight: {one_of(KERNELS)}.",
        "geman-mcclure",
        choices=KERNELS,
    ),
]
VoxelSize = Annotated[
    float | None,
    flag(TUNING, "LENGTH", "Thin the points to this spacing, in the clouds' unit.", FROM_DATA),
]
MaxIterations = Annotated[
    int | None, flag(TUNING, "N", "Stop each run of ICP after this many iterations.", 100)
]
Seed = Annotated[int | None, flag(TUNING, "N", "The seed of the random search for a pose.", 0)]
Threads = Annotated[int | None, flag(TUNING, "N", "Use this many threads.", "one for each core")]
