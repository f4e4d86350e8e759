"""`icpreg odometry`."""

from enum import Enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from icpreg_cli import flags, long_runs, terminal
from icpreg_cli.long_runs import figure

if TYPE_CHECKING:
    from icpreg.runs.odometry.data_set import OdometryRun
    from icpreg.runs.odometry.summary import SequenceResult

EXAMPLES = (
    "Examples:\n\n"
    "icpreg odometry kitti/dataset --sequences 00-10 --jobs 4 --out results\n\n"
    "icpreg odometry scans/ --loops --map --out results\n\n"
    "icpreg odometry drive.mcap --topic /ouster/points --out results"
)
_INPUT = "Input"


class _Switch(str, Enum):
    """A value and not a pair of flags, whose names would not fit into the help."""

    ON = "on"
    OFF = "off"


def command(
    path: Annotated[
        Path,
        Argument(
            metavar="PATH",
            help="A KITTI root, sequence or raw drive, a folder of scans, or a ROS bag.",
        ),
    ],
    out: Annotated[
        Path, Option("--out", "-o", metavar="DIR", help="Results go to DIR/<sequence>/.")
    ],
    sequences: Annotated[
        str | None,
        Option(metavar="LIST", help="Such as 00-10 or 0,4,7; else all.", rich_help_panel=_INPUT),
    ] = None,
    start: Annotated[
        int | None, Option(help="The first frame, counted from 0.", rich_help_panel=_INPUT)
    ] = None,
    stop: Annotated[
        int | None, Option(help="End before this frame.", rich_help_panel=_INPUT)
    ] = None,
    stride: Annotated[
        int | None, Option(help="Use every nth frame.", rich_help_panel=_INPUT)
    ] = None,
    topic: Annotated[
        str | None,
        Option(help="A bag's topic of scans, if it has several.", rich_help_panel=_INPUT),
    ] = None,
    columns: flags.Columns = None,
    prior: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="The sensor's trajectory from wheels or an INS, matched to the scans by time.",
            rich_help_panel=_INPUT,
        ),
    ] = None,
    elevation_correction: Annotated[
        _Switch | None,
        Option(
            help="Correct the 0.205 degree elevation error of KITTI's sensor. "
            "Default: on for real KITTI scans.",
            rich_help_panel=_INPUT,
        ),
    ] = None,
    deskew: Annotated[
        bool | None,
        Option("--deskew/--no-deskew", help="Undo motion in a sweep, where points have times."),
    ] = None,
    loops: Annotated[
        bool | None,
        Option(
            "--loops/--no-loops",
            help="Correct the drift wherever the path comes back to a place. Default: off.",
        ),
    ] = None,
    merged_map: Annotated[
        bool, Option("--map", help="Also write map.ply, without moving things.")
    ] = False,
    map_voxel: Annotated[
        float | None, Option(help="The map's point spacing; else from the data.")
    ] = None,
    overwrite: long_runs.Overwrite = False,
    as_json: terminal.JsonFlag = False,
    config: flags.Config = None,
    jobs: long_runs.Jobs = 1,
    scheduler: long_runs.Scheduler = None,
    solver: flags.Solver = None,
    metric: flags.Metric = None,
    kernel: flags.Kernel = None,
    voxel_size: flags.VoxelSize = None,
    min_range: Annotated[
        float | None, Option(help="Ignore nearer points.", rich_help_panel=flags.TUNING)
    ] = None,
    max_range: Annotated[
        float | None, Option(help="Ignore farther points.", rich_help_panel=flags.TUNING)
    ] = None,
    scan_to_scan: Annotated[
        bool | None,
        Option(
            "--scan-to-scan/--scan-to-map",
            help="Match each scan to the last one, or to a local map.",
            rich_help_panel=flags.TUNING,
        ),
    ] = None,
    max_iterations: flags.MaxIterations = None,
    time_budget: Annotated[
        float | None,
        Option(
            help="Seconds for each scan, as on a robot. The poses then depend on the machine.",
            rich_help_panel=flags.TUNING,
        ),
    ] = None,
    threads: flags.Threads = None,
) -> None:
    """Estimate a LiDAR's path from its scans. After a stop, the same command continues."""
    from icpreg.runs.configured import odometry_config
    from icpreg.runs.odometry.data_set import run_odometry

    options = odometry_config(config)
    if config and "prior" in options:
        options["prior"] = Path(config).parent / options["prior"]
    options |= flags.given(
        prior=prior,
        start=start,
        stop=stop,
        stride=stride,
        topic=topic,
        columns=columns,
        elevation_correction=None if elevation_correction is None else elevation_correction == "on",
        deskew=deskew,
        loops=loops,
        solver=solver,
        metric=metric,
        kernel=kernel,
        voxel_size=voxel_size,
        min_range=min_range,
        max_range=max_range,
        scan_to_scan=scan_to_scan,
        max_iterations=max_iterations,
        time_budget=time_budget,
        threads=threads,
    )
    with long_runs.resumable(overwrite), long_runs.progress_bars("scans") as progress:
        run = run_odometry(
            path,
            out,
            sequences=sequences,
            map=merged_map,
            map_voxel=map_voxel,
            overwrite=overwrite,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
            **options,
        )
    failed = [result for result in run.sequences if result.status == "failed"]
    for message in dict.fromkeys(result.message for result in failed):
        terminal.say(f"error: {message}", style="red")
    if len(failed) == len(run.sequences):
        raise typer.Exit(terminal.BAD_INPUT)
    if as_json:
        terminal.print_json(run)
    else:
        _print_run(run, out)
    raise typer.Exit(0 if run.ok else terminal.DOUBTFUL)


def _print_run(run: "OdometryRun", out: Path) -> None:
    header = ["sequence", "status", "frames", "marked", "scans/s", "path m"]
    header += ["drift %", "deg/100m", "ATE m", "elevation", "deskewed"]
    long_runs.print_table(header, map(_row, run.sequences))
    long_runs.print_line()
    if sum(bool(result.scores and result.scores.segments) for result in run.sequences) > 1:
        long_runs.print_overall(run.overall)
    for result in run.sequences:
        for remark in filter(None, _remarks(result)):
            long_runs.print_line(f"{result.name}: {remark}")
    long_runs.print_line(f"Results are in {out}")


def _row(result: "SequenceResult") -> list[object]:
    if result.status == "failed":
        return [result.name, result.status, *"-" * 9]
    scores = result.scores
    return [
        result.name,
        result.status,
        result.frames,
        result.bad_scans + result.doubtful_frames,
        figure(result.scans_per_second, 1),
        figure(result.length_m, 1),
        figure(scores.translation_drift_percent if scores else None, 3),
        figure(scores.rotation_drift_deg_per_100m if scores else None, 3),
        figure(scores.ate_rmse_m if scores else None, 3),
        "corrected" if result.elevation_corrected else "as read",
        "yes" if result.deskewed else "no",
    ]


def _remarks(result: "SequenceResult") -> list[str]:
    if result.status == "failed":
        return []  # its error is on stderr
    remarks = [result.message, result.scores.message if result.scores else ""]
    if result.loops is not None:
        remarks.append(
            f"loops closed: {result.loops or 'none, so the poses are those of odometry'}"
        )
    if result.resumed_at == result.frames > 0:
        remarks.append("finished earlier and kept; --overwrite runs it again")
    elif result.resumed_at:
        remarks.append(f"continued after {result.resumed_at} frames")
    return remarks
