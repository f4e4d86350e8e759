"""`icpreg batch`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from icpreg_cli import flags, long_runs, terminal

if TYPE_CHECKING:
    from icpreg.runs.batch import BatchRun

EXAMPLES = (
    "PAIRS.csv has the columns source and target, and optionally name and init. "
    "Its paths start from its own folder.\n\n"
    "Example: icpreg batch pairs.csv --jobs 4 --out results.csv"
)
_MOST_SHOWN = 30  # rows; of a longer table only pairs that are not ok are shown


def command(
    pairs: Annotated[Path, Argument(metavar="PAIRS.csv", help="A pair of clouds on each line.")],
    out: Annotated[
        Path | None,
        Option("--out", "-o", metavar="CSV", help="The table; else PAIRS_results.csv."),
    ] = None,
    init: Annotated[
        str | None,
        Option(
            metavar="NAME|FILE",
            help="The start for rows with no init, as for register.",
        ),
    ] = None,
    overwrite: long_runs.Overwrite = False,
    as_json: terminal.JsonFlag = False,
    config: flags.Config = None,
    columns: flags.Columns = None,
    target_columns: flags.TargetColumns = None,
    texture: flags.Texture = None,
    jobs: long_runs.Jobs = 1,
    scheduler: long_runs.Scheduler = None,
    solver: flags.Solver = None,
    metric: flags.Metric = None,
    kernel: flags.Kernel = None,
    voxel_size: flags.VoxelSize = None,
    max_iterations: flags.MaxIterations = None,
    threads: flags.Threads = None,
) -> None:
    """Register many pairs into one table. After a stop, the same command continues."""
    from icpreg.runs.batch import run_batch
    from icpreg.runs.configured import register_config
    from icpreg.workers.dispatch import Workers

    options = register_config(config)
    options |= flags.given(
        init=init,
        columns=columns,
        target_columns=target_columns,
        texture=texture,
        solver=solver,
        metric=metric,
        kernel=kernel,
        voxel_size=voxel_size,
        max_iterations=max_iterations,
        threads=threads,
    )
    workers = Workers(jobs, scheduler, options.get("threads"))
    table = out or pairs.parent / f"{pairs.stem}_results.csv"
    with long_runs.resumable(), long_runs.progress_bars("pairs") as progress:
        run = run_batch(pairs, table, options, workers, overwrite, progress)
    if as_json:
        terminal.print_json(run)
    else:
        _print_run(run)
    raise typer.Exit(0 if run.ok else terminal.DOUBTFUL)


def _print_run(run: "BatchRun") -> None:
    troubled = [pair for pair in run.pairs if not pair.ok]
    shown = run.pairs if len(run.pairs) <= _MOST_SHOWN else troubled[:_MOST_SHOWN]
    rows = [
        (
            pair.name,
            pair.source,
            pair.target,
            pair.status,
            long_runs.figure(pair.overlap, 2),
            "-" if pair.rmse is None else f"{pair.rmse:.3g}",
        )
        for pair in shown
    ]
    if rows:
        long_runs.print_table(["pair", "source", "target", "status", "overlap", "RMSE"], rows)
        long_runs.print_line()
    for pair in troubled[:_MOST_SHOWN]:
        long_runs.print_line(f"{pair.name}: {pair.message}")
    failed = sum(pair.status == "failed" for pair in troubled)
    counts = (
        f"{len(run.pairs) - len(troubled)} ok, {len(troubled) - failed} doubtful, {failed} failed"
    )
    kept = f" ({run.kept} kept from an earlier run)" if run.kept else ""
    long_runs.print_line(f"{counts}{kept}. Results are in {run.table}")
