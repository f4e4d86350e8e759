"""Flags that several commands share. A flag left out is None, so that `--config` can set it."""

from typing import Annotated

from typer import Option

TUNING = "Tuning (none is needed)"

Config = Annotated[
    str | None,
    Option(metavar="FILE|PRESET", help="Options from a TOML file or a preset. Flags win over it."),
]
Columns = Annotated[
    str | None,
    Option(
        metavar="X,Y[,Z]",
        help="The columns of a text cloud that hold the coordinates: names, or numbers from 1.",
    ),
]
TargetColumns = Annotated[
    str | None, Option(metavar="X,Y[,Z]", help="The same for the target, if its columns differ.")
]
Texture = Annotated[
    str | None,
    Option(
        metavar="colour|FIELD",
        help="Also match the colours, or a field such as intensity, where the shape is not enough.",
    ),
]
Solver = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="Rotation solver: svd, horn, fa3r, cayley, rotor, or the cheaper cayley-newton, "
        "cayley-conservative, rotor-incremental, fa3r-fixed.",
        rich_help_panel=TUNING,
    ),
]
Metric = Annotated[
    str | None,
    Option(metavar="NAME", help="What to minimise: point, plane or gicp.", rich_help_panel=TUNING),
]
Kernel = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="Robust kernel: none, huber, cauchy, geman-mcclure or tukey.",
        rich_help_panel=TUNING,
    ),
]
VoxelSize = Annotated[
    float | None,
    Option(help="Thinning size, in the clouds' unit; else from the data.", rich_help_panel=TUNING),
]
MaxIterations = Annotated[
    int | None, Option(help="Most iterations for one ICP run.", rich_help_panel=TUNING)
]
Threads = Annotated[
    int | None, Option(help="Threads to use; else every core.", rich_help_panel=TUNING)
]


def given(**flags: object) -> dict[str, object]:
    """The flags that the user typed."""
    return {name: value for name, value in flags.items() if value is not None}
