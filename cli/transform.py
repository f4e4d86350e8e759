"""`icpreg transform`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from icpreg_cli import facts, flags, terminal

EXAMPLES = (
    "Examples:\n\n"
    "icpreg transform full.laz T.txt -o aligned.laz\n\n"
    "icpreg transform part.stl T.txt --inverse -o part_in_scan.stl\n\n"
    "icpreg transform a.ply T_b_a.txt inverse:T_b_c.txt -o a_in_c.ply"
)


def command(
    cloud: Annotated[Path, Argument(metavar="CLOUD", help="The cloud or the mesh to move.")],
    transforms: Annotated[
        list[str],
        Argument(
            metavar="TRANSFORM...",
            help="Files from `register --save-transform` or `--json`, applied in this order. "
            "Write inverse:FILE to invert one of them.",
        ),
    ],
    output: Annotated[Path, Option("--output", "-o", metavar="FILE", help="Write the result.")],
    inverse: Annotated[
        bool, Option("--inverse", help="Undo the transform, or the whole chain.")
    ] = False,
    crs_of: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Give the result this cloud's coordinate system. "
            "Default: keep its own, unless it moves far.",
        ),
    ] = None,
    columns: flags.Columns = None,
    as_json: terminal.JsonFlag = False,
) -> None:
    """Move a cloud or a mesh by a saved transform, by its inverse, or by a chain of them."""
    from icpreg.runs.transform import run_transform

    run = run_transform(cloud, transforms, output, inverse=inverse, crs_of=crs_of, columns=columns)
    if as_json:
        terminal.print_json(run)
        return
    terminal.print_facts(
        [
            ("source", facts.counted(cloud, run.points, run.faces)),
            *facts.transform(run.T_target_source, run.scale),
            ("wrote", output),
        ]
    )
