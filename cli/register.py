"""`icpreg register`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from icpreg import IcpregError, InputError
from icpreg.io.ownership import protecting
from icpreg_cli import flags, pair_summary, summary, terminal
from icpreg_cli.flags import INPUT, METHOD, NOT_WRITTEN, OUTPUT, TUNING, argument, flag, switch

if TYPE_CHECKING:
    from icpreg.runs.pair_results import PairRun

EXAMPLES = """
icpreg register scan.ply reference.ply -o aligned.ply --report report.html
icpreg register scan.pcd map.laz --init guess.txt --motion yaw --json
icpreg register scan.ply part.stl --save-transform T.txt
icpreg register targets.csv control.csv --paired --save-transform guess.txt
"""
_VIEWPOINT = "Where the scanner stood that made the {0}, in the {0}'s coordinates."


def command(
    source: Annotated[Path, argument("SOURCE", "The cloud or mesh to move.")],
    target: Annotated[Path, argument("TARGET", "The cloud or mesh that stays where it is.")],
    output: Annotated[
        Path | None,
        flag(OUTPUT, "FILE", "Write the source, moved onto the target.", NOT_WRITTEN, flags.OUT),
    ] = None,
    save_transform: Annotated[
        Path | None,
        flag(OUTPUT, "FILE", "Write the 4x4 transform, with any scale multiplied in.", NOT_WRITTEN),
    ] = None,
    force: Annotated[
        bool,
        switch(
            OUTPUT,
            "--force",
            "Write the moved source and the transform even if the result is doubtful.",
        ),
    ] = False,
    report: flags.Report = None,
    plot: Annotated[
        Path | None,
        flag(OUTPUT, "FILE.png", "Draw the clouds before and after, in a picture.", NOT_WRITTEN),
    ] = None,
    show: Annotated[
        bool, switch(OUTPUT, "--show", "Open the aligned clouds in Open3D's viewer.")
    ] = False,
    overwrite: flags.OverwriteNamed = False,
    as_json: flags.Json = False,
    init: Annotated[
        str | None,
        flag(
            METHOD,
            "NAME|FILE",
            "Where to start: from a file with a rough 4x4 transform, from where the clouds lie "
            "(identity), with their centres together (centroid), or from a search (global).",
            "auto, which tries the clouds as they lie and searches if that fails",
            choices=flags.STARTS,
        ),
    ] = None,
    motion: Annotated[
        str | None,
        flag(
            METHOD,
            "NAME",
            "How the source may move: freely (rigid), turning only about z (yaw), "
            "turning about z and shifting only in x and y (planar), "
            "or only shifting (translation).",
            "rigid",
            choices=("rigid", "yaw", "planar", "translation"),
        ),
    ] = None,
    estimate_scale: Annotated[
        bool | None,
        switch(
            METHOD,
            "--estimate-scale/--no-estimate-scale",
            "Also find the factor by which the source must be scaled.",
        ),
    ] = None,
    texture: flags.Texture = None,
    paired: Annotated[
        bool,
        switch(
            METHOD,
            "--paired",
            "Fit landmarks: both files list the same points, row by row or by name.",
        ),
    ] = False,
    weights: Annotated[
        str | None,
        flag(
            METHOD,
            "FIELD|FILE",
            "The weight of each pair of landmarks, for --paired.",
            "the column named weight, or equal weights",
        ),
    ] = None,
    source_viewpoint: Annotated[
        str | None, flag(INPUT, "X,Y,Z", _VIEWPOINT.format("source"), "found from the points")
    ] = None,
    target_viewpoint: Annotated[
        str | None, flag(INPUT, "X,Y,Z", _VIEWPOINT.format("target"), "found from the points")
    ] = None,
    columns: flags.Columns = None,
    target_columns: flags.TargetColumns = None,
    config: flags.Config = None,
    solver: flags.Solver = None,
    metric: Annotated[str | None, flags.metric("gicp")] = None,
    kernel: flags.Kernel = None,
    kernel_scale: Annotated[
        float | None,
        flag(
            TUNING,
            "LENGTH",
            "The distance from which the robust loss gives a match less weight.",
            "it narrows to suit the noise",
        ),
    ] = None,
    trim: Annotated[
        float | None,
        flag(TUNING, "SHARE", "Leave out this share of the worst matches, from 0 to 1.", 0),
    ] = None,
    voxel_size: flags.VoxelSize = None,
    max_distance: Annotated[
        float | None,
        flag(TUNING, "LENGTH", "Never match points that lie farther apart.", flags.FROM_DATA),
    ] = None,
    max_iterations: flags.MaxIterations = None,
    tolerance: Annotated[
        float | None,
        flag(
            TUNING,
            "SHARE",
            "Stop when a step moves the source by less than this share of its radius.",
            flags.FROM_DATA,
        ),
    ] = None,
    accelerate: Annotated[
        bool | None,
        switch(
            TUNING,
            "--accelerate/--no-accelerate",
            "Save iterations by extrapolating the last steps (Anderson acceleration).",
            "on only with --metric point",
        ),
    ] = None,
    time_budget: Annotated[
        float | None,
        flag(TUNING, "SECONDS", "Stop after this long, with the best pose so far.", "no limit"),
    ] = None,
    seed: flags.Seed = None,
    threads: flags.Threads = None,
) -> None:
    """Align two clouds or meshes, and say whether to trust the result.

    It finds the rigid transform that maps SOURCE onto TARGET, and needs no initial guess.
    """
    arguments = dict(locals())
    from icpreg.runs.configured import REGISTER_KEYS, register_config
    from icpreg.runs.pair import COLUMN_KEYS, Outputs, run_pair

    typed = flags.given(**{key: arguments[key] for key in (*REGISTER_KEYS, *COLUMN_KEYS)})
    options, outputs = register_config(config) | typed, Outputs(output, save_transform, plot)
    files = pair_summary.Files(source, target, output, save_transform, plot, report)
    if paired:
        from icpreg.runs.landmarks import run_landmarks
        from icpreg_cli import landmarks

        landmarks.refuse_unused(typed | flags.given(plot=plot, show=show or None))
        with protecting(overwrite=overwrite):
            fitted = run_landmarks(source, target, options, weights, outputs, force, report=report)
        if as_json:
            summary.print_json(fitted.result)
        else:
            landmarks.print_run(fitted, files)
        _exit(fitted.result.ok, force, output, save_transform)
    if weights:
        raise InputError("--weights gives the weights of landmarks, so it needs --paired")
    with protecting(overwrite=overwrite):
        run = run_pair(source, target, options, outputs, force, report=report)
    if as_json:
        summary.print_json(run.result)
    else:
        pair_summary.print_run(run, files)
    if show:
        _show(run)
    _exit(run.result.ok, force, output, save_transform)


def _exit(ok: bool, force: bool, *outputs: Path | None) -> NoReturn:
    for path in filter(None, () if ok or force else outputs):
        terminal.warn(f"{path} was not written, as the result is doubtful; --force writes it")
    raise typer.Exit(0 if ok else terminal.DOUBTFUL)


def _show(run: "PairRun") -> None:
    from icpreg.plots.surfels import drawn_points
    from icpreg.plots.viewer import show_clouds

    aligned = run.source.transformed(run.result.T_target_source, run.result.scale)
    try:
        show_clouds(drawn_points(aligned), drawn_points(run.target))
    except IcpregError as error:
        terminal.warn(f"the viewer cannot open: {error}")
