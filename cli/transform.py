"""`icpreg transform`."""

from pathlib import Path
from typing import Annotated

from icpreg.io.ownership import protecting
from icpreg_cli import flags, summary
from icpreg_cli.flags import METHOD, OUTPUT, argument, flag, switch
from icpreg_cli.summary import Next

EXAMPLES = """
icpreg transform full.laz T.txt -o aligned.laz
icpreg transform part.stl T.txt --inverse -o part_in_scan.stl
icpreg transform a.ply T_b_a.txt inverse:T_b_c.txt -o a_in_c.ply
icpreg transform poses_kitti.txt T.txt -o poses_on_map.txt
"""


def command(
    cloud: Annotated[Path, argument("CLOUD", "The cloud, the mesh or the file of poses to move.")],
    transforms: Annotated[
        list[str],
        argument(
            "TRANSFORM...",
            "Files from `register --save-transform` or `--json`, applied in this order. "
            "Write inverse:FILE to invert one of them.",
        ),
    ],
    output: Annotated[Path, flag(OUTPUT, "FILE", "Write the moved file here.", None, flags.OUT)],
    crs_of: Annotated[
        Path | None,
        flag(
            OUTPUT,
            "FILE",
            "Give the result the coordinate system of this cloud.",
            "it keeps its own, unless it moves far",
        ),
    ] = None,
    overwrite: flags.OverwriteNamed = False,
    as_json: flags.Json = False,
    inverse: Annotated[
        bool, switch(METHOD, "--inverse", "Undo the transform, or the whole chain of them.")
    ] = False,
    columns: flags.Columns = None,
) -> None:
    """Move a cloud, a mesh or poses by saved transforms."""
    from icpreg.runs.transform import run_transform

    with protecting(overwrite=overwrite):
        run = run_transform(
            cloud, transforms, output, inverse=inverse, crs_of=crs_of, columns=columns
        )
    if as_json:
        summary.print_json(run)
        return
    if run.poses:
        size = summary.count_of(run.poses, "pose")
        source, step = f"{cloud} ({size})", Next(f"Find them in {output}.")
    else:
        size = summary.count_of(run.points, "point")
        source = summary.file_and_size(cloud, run.points, run.faces)
        step = Next("Check where they lie now:", ["info", output])
    summary.print_done(f"Moved {size}.", step)
    summary.print_facts(
        [
            ("source", source),
            *summary.transform_facts(run.T_target_source, run.scale),
            ("wrote", output),
        ]
    )
