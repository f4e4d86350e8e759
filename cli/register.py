"""`icpreg register`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from icpreg import IcpregError, InputError
from icpreg_cli import facts, flags, paired, terminal
from icpreg_cli.flags import TUNING

if TYPE_CHECKING:
    from icpreg.cloud.point_cloud import PointCloud
    from icpreg.registration.result import Registration
    from icpreg.runs.pair import PairRun

EXAMPLES = (
    "Examples:\n\n"
    "icpreg register scan.ply reference.ply -o aligned.ply --plot result.png\n\n"
    "icpreg register scan.pcd map.laz --init guess.txt --motion yaw --json\n\n"
    "icpreg register scan.ply part.stl --save-transform T.txt\n\n"
    "icpreg register targets.csv control.csv --paired --save-transform guess.txt"
)
_OUTPUT = "Output"


def command(
    source: Annotated[Path, Argument(metavar="SOURCE", help="The cloud or mesh to move.")],
    target: Annotated[Path, Argument(metavar="TARGET", help="The cloud or mesh that stays.")],
    init: Annotated[
        str | None,
        Option(
            metavar="NAME|FILE",
            help="auto (the default), identity, centroid, global, or a file with a 4x4 guess.",
        ),
    ] = None,
    motion: Annotated[
        str | None, Option(metavar="NAME", help="rigid, yaw (and any shift) or planar (yaw, x, y).")
    ] = None,
    estimate_scale: Annotated[
        bool | None,
        Option("--estimate-scale/--no-estimate-scale", help="Also find a scale factor."),
    ] = None,
    source_viewpoint: Annotated[
        str | None,
        Option(metavar="X,Y,Z", help="Where the source's scanner stood. Default: find it."),
    ] = None,
    target_viewpoint: Annotated[
        str | None,
        Option(metavar="X,Y,Z", help="Where the target's scanner stood. Default: find it."),
    ] = None,
    texture: flags.Texture = None,
    is_paired: Annotated[
        bool,
        Option("--paired", help="The files list the same landmarks, row by row or by name."),
    ] = False,
    weights: Annotated[
        str | None,
        Option(
            metavar="FIELD|FILE",
            help="With --paired: each pair's weight. Default: a column named weight, if any.",
        ),
    ] = None,
    config: flags.Config = None,
    columns: flags.Columns = None,
    target_columns: flags.TargetColumns = None,
    output: Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            metavar="FILE",
            help="Write the aligned source.",
            rich_help_panel=_OUTPUT,
        ),
    ] = None,
    save_transform: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="Write the 4x4 matrix, times any scale.", rich_help_panel=_OUTPUT
        ),
    ] = None,
    force: Annotated[
        bool,
        Option(
            "--force",
            help="Write those two even if the result is doubtful.",
            rich_help_panel=_OUTPUT,
        ),
    ] = False,
    plot: Annotated[
        Path | None,
        Option(metavar="PNG", help="Draw the result; needs no display.", rich_help_panel=_OUTPUT),
    ] = None,
    show: Annotated[
        bool, Option("--show", help="Open Open3D's viewer.", rich_help_panel=_OUTPUT)
    ] = False,
    as_json: terminal.JsonFlag = False,
    solver: flags.Solver = None,
    metric: flags.Metric = None,
    kernel: flags.Kernel = None,
    kernel_scale: Annotated[
        float | None, Option(help="The residual at which the kernel bites.", rich_help_panel=TUNING)
    ] = None,
    trim: Annotated[
        float | None,
        Option(help="The share of worst matches to leave out.", rich_help_panel=TUNING),
    ] = None,
    voxel_size: flags.VoxelSize = None,
    max_distance: Annotated[
        float | None, Option(help="No match is ever longer than this.", rich_help_panel=TUNING)
    ] = None,
    max_iterations: flags.MaxIterations = None,
    tolerance: Annotated[
        float | None,
        Option(help="The last step, as a share of the source's radius.", rich_help_panel=TUNING),
    ] = None,
    accelerate: Annotated[
        bool | None,
        Option(
            "--accelerate/--no-accelerate", help="Anderson acceleration.", rich_help_panel=TUNING
        ),
    ] = None,
    time_budget: Annotated[
        float | None, Option(help="Seconds; then the best pose so far.", rich_help_panel=TUNING)
    ] = None,
    seed: Annotated[
        int | None, Option(help="For the global search.", rich_help_panel=TUNING)
    ] = None,
    threads: flags.Threads = None,
) -> None:
    """Find the rigid transform that maps SOURCE onto TARGET, and say whether to trust it."""
    arguments = dict(locals())
    from icpreg.runs.configured import REGISTER_KEYS, register_config
    from icpreg.runs.pair import COLUMN_KEYS, Outputs, run_pair

    typed = flags.given(**{key: arguments[key] for key in (*REGISTER_KEYS, *COLUMN_KEYS)})
    options, outputs = register_config(config) | typed, Outputs(output, save_transform, plot)
    if is_paired:
        from icpreg.runs.landmarks import run_paired

        paired.refuse_unused(typed | flags.given(plot=plot, show=show or None))
        fitted = run_paired(source, target, options, weights, outputs, force)
        if as_json:
            terminal.print_json(fitted.result)
        else:
            terminal.print_facts(paired.summary(fitted, source, target))
        raise typer.Exit(0 if fitted.result.ok else terminal.DOUBTFUL)
    if weights:
        raise InputError("--weights gives the weights of landmarks, so it needs --paired")
    run = run_pair(source, target, options, outputs, force)
    if as_json:
        terminal.print_json(run.result)
    else:
        _print_summary(run, source, target)
    if show:
        _show(run)
    raise typer.Exit(0 if run.result.ok else terminal.DOUBTFUL)


def _print_summary(run: "PairRun", source: Path, target: Path) -> None:
    result = run.result
    solving = f"{result.solver}: {result.solver_steps} steps, {result.svd_fallbacks} handed to SVD"
    terminal.print_facts(
        [
            ("source", _counted(source, run.source, result.source_dropped)),
            ("target", _counted(target, run.target, result.target_dropped)),
            *facts.transform(result.T_target_source, result.scale),
            ("angle", f"{result.angle_deg:.3f}°"),
            ("centre moved", f"{result.centre_shift:.6g}"),
            (
                "overlap",
                f"{result.overlap:.1%} of the source"
                + (f", within {result.max_distance:.3g}" if result.overlap else ""),
            ),
            ("RMSE", "none" if math.isnan(result.rmse) else f"{result.rmse:.4g}"),
            *_measured(result),
            ("iterations", f"{result.iterations} ({solving})"),
            ("time", f"{result.seconds:.3f} s"),
            *(("wrote", path) for path in run.written),
            ("status", f"{result.status}. {result.message}"),
        ]
    )


def _measured(result: "Registration") -> list[tuple[str, str]]:
    if math.isnan(result.surface_rmse):
        return []
    return [("to surface", f"{result.surface_rmse:.3g} RMS; the noise is {result.noise:.3g}")]


def _counted(path: Path, cloud: "PointCloud", dropped: int) -> str:
    return facts.counted(path, len(cloud), 0 if cloud.faces is None else len(cloud.faces), dropped)


def _show(run: "PairRun") -> None:
    from icpreg.plots.registration import drawn_points
    from icpreg.plots.viewer import show_clouds

    aligned = run.source.transformed(run.result.T_target_source, run.result.scale)
    try:
        show_clouds(drawn_points(aligned), drawn_points(run.target))
    except IcpregError as error:
        terminal.say(f"warning: the viewer cannot open: {error}", style="yellow")
