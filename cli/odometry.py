"""`icpreg odometry`."""

from enum import Enum
from pathlib import Path
from typing import Annotated

import typer

from icpreg_cli import flags, long_runs, odometry_summary, summary, terminal
from icpreg_cli.flags import INPUT, METHOD, OUTPUT, TUNING, argument, flag, switch

EXAMPLES = """
icpreg odometry kitti/dataset --sequences 00-10 --jobs 4 --out results
icpreg odometry scans/ --loops --map --out results --report results.html
icpreg odometry drive.mcap --topic /ouster/points --out results
"""


class _OnOff(str, Enum):
    ON = "on"
    OFF = "off"


def command(
    path: Annotated[
        Path,
        argument(
            "PATH", "A KITTI data set, sequence or raw drive, a folder of scans, or a ROS bag."
        ),
    ],
    out: Annotated[
        Path,
        flag(
            OUTPUT,
            "DIR",
            "The folder for the results. Each sequence gets a folder in it.",
            None,
            flags.OUT,
        ),
    ],
    merged_map: Annotated[
        bool,
        switch(OUTPUT, "--map", "Also merge the scans into map.ply, leaving out things that move."),
    ] = False,
    map_voxel: Annotated[
        float | None,
        flag(OUTPUT, "LENGTH", "The spacing of the points in map.ply.", flags.FROM_DATA),
    ] = None,
    report: flags.Report = None,
    overwrite: flags.Overwrite = False,
    as_json: flags.Json = False,
    sequences: Annotated[
        str | None, flag(INPUT, "LIST", "The sequences to run, such as 00-10 or 0,4,7.", "all")
    ] = None,
    start: Annotated[
        int | None, flag(INPUT, "N", "Start at this frame, counted from 0.", 0)
    ] = None,
    stop: Annotated[
        int | None, flag(INPUT, "N", "Stop before this frame.", "run to the end")
    ] = None,
    stride: Annotated[int | None, flag(INPUT, "N", "Use only every Nth frame.", 1)] = None,
    topic: Annotated[
        str | None,
        flag(INPUT, "NAME", "The topic of a ROS bag to read.", "the only one that has scans"),
    ] = None,
    prior: Annotated[
        Path | None,
        flag(
            INPUT,
            "FILE",
            "A trajectory of the sensor from wheels or inertial navigation, to predict each pose. "
            "It is matched to the scans by time.",
            "predict from the last motion",
        ),
    ] = None,
    columns: flags.Columns = None,
    config: flags.Config = None,
    loops: Annotated[
        bool | None,
        switch(
            METHOD,
            "--loops/--no-loops",
            "Correct the drift wherever the path comes back to a place.",
        ),
    ] = None,
    deskew: Annotated[
        bool | None,
        switch(
            METHOD,
            "--deskew/--no-deskew",
            "Undo the sensor's motion during each sweep.",
            "on where the points have times",
        ),
    ] = None,
    elevation_correction: Annotated[
        _OnOff | None,
        flag(
            METHOD,
            "on|off",
            "Correct the 0.205 degree elevation error of KITTI's sensor.",
            "on for real KITTI scans",
        ),
    ] = None,
    jobs: flags.Jobs = 1,
    scheduler: flags.Scheduler = None,
    solver: flags.Solver = None,
    metric: Annotated[str | None, flags.metric("plane")] = None,
    kernel: flags.Kernel = None,
    voxel_size: flags.VoxelSize = None,
    min_range: Annotated[
        float | None, flag(TUNING, "LENGTH", "Ignore points nearer to the sensor.", "no limit")
    ] = None,
    max_range: Annotated[
        float | None, flag(TUNING, "LENGTH", "Ignore points farther from the sensor.", "no limit")
    ] = None,
    scan_to_scan: Annotated[
        bool | None,
        switch(
            TUNING,
            "--scan-to-scan/--scan-to-map",
            "Match each scan to the last one alone, or to a map of the recent scans.",
            "to the map",
        ),
    ] = None,
    max_iterations: flags.MaxIterations = None,
    time_budget: Annotated[
        float | None,
        flag(
            TUNING,
            "SECONDS",
            "Allow this long for each scan, as on a robot. The poses then depend on the machine.",
            "no limit",
        ),
    ] = None,
    threads: flags.Threads = None,
) -> None:
    """Estimate a LiDAR's path from its scans.

    Where the data set has true poses, it also scores the path. After a stop, the same command
    continues.
    """
    from icpreg.runs.odometry.configured import odometry_config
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
            report=report,
            **options,
        )
    failed = [result for result in run.sequences if result.status == "failed"]
    for message in dict.fromkeys(result.message for result in failed):
        terminal.say_error(message)
    if len(failed) == len(run.sequences):
        raise typer.Exit(terminal.BAD_INPUT)
    if as_json:
        summary.print_json(run)
    else:
        odometry_summary.print_run(run, out, report)
    raise typer.Exit(0 if run.ok else terminal.DOUBTFUL)
