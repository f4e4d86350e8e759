"""`icpreg batch`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from icpreg_cli import flags, long_runs, pair_summary, summary, terminal
from icpreg_cli.flags import METHOD, OUTPUT, argument, flag
from icpreg_cli.summary import Next

if TYPE_CHECKING:
    from icpreg.runs.batch import BatchRun, PairResult

EXAMPLES = "icpreg batch pairs.csv --jobs 4 --out results.csv"
_MOST_SHOWN = 30  # rows; of a longer table only pairs that are not ok are shown
_FILE_WIDTH = 18  # columns for the name of a cloud; the written table has the whole name


def command(
    pairs: Annotated[
        Path,
        argument(
            "PAIRS.csv",
            "A table with the columns source and target, and optionally name and init. "
            "Its paths start from its own folder.",
        ),
    ],
    out: Annotated[
        Path | None,
        flag(
            OUTPUT, "FILE.csv", "Write the table of results here.", "PAIRS_results.csv", flags.OUT
        ),
    ] = None,
    overwrite: flags.Overwrite = False,
    as_json: flags.Json = False,
    init: Annotated[
        str | None,
        flag(
            METHOD,
            "NAME|FILE",
            "Where to start in rows that have no init: a file with a rough 4x4 transform, "
            f"or {flags.one_of(flags.STARTS)}.",
            "auto, which tries the clouds as they lie and searches if that fails",
            choices=flags.STARTS,
        ),
    ] = None,
    texture: flags.Texture = None,
    columns: flags.Columns = None,
    target_columns: flags.TargetColumns = None,
    config: flags.Config = None,
    jobs: flags.Jobs = 1,
    scheduler: flags.Scheduler = None,
    solver: flags.Solver = None,
    metric: Annotated[str | None, flags.metric("gicp")] = None,
    kernel: flags.Kernel = None,
    voxel_size: flags.VoxelSize = None,
    max_iterations: flags.MaxIterations = None,
    threads: flags.Threads = None,
) -> None:
    """Register a list of pairs, and write one table of results.

    After a stop, the same command continues.
    """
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
        summary.print_json(run)
    else:
        _print_run(run)
    raise typer.Exit(0 if run.ok else terminal.DOUBTFUL)


def _print_run(run: "BatchRun") -> None:
    troubled = [pair for pair in run.pairs if not pair.ok]
    failed = sum(pair.status == "failed" for pair in troubled)
    counts = (
        f"{len(run.pairs) - len(troubled)} ok, {len(troubled) - failed} doubtful, {failed} failed"
    )
    kept = f" ({run.kept} kept from an earlier run)" if run.kept else ""
    advice = f"Take the transforms from {run.table}."
    if troubled:
        advice = f"Read the reasons below. In {run.table}, use only the rows that are ok."
    summary.print_verdict(run.ok, f"Pairs: {counts}{kept}.", Next(advice))

    shown = run.pairs if len(run.pairs) <= _MOST_SHOWN else troubled[:_MOST_SHOWN]
    if shown:
        header = ["pair", "source", "target", "status", "overlap", "RMSE"]
        summary.print_table(header, map(_row, shown), left=4)
        print()
    for pair in troubled[:_MOST_SHOWN]:
        # The message of a failed pair names files, which must stay as they are.
        message = pair.message if pair.status == "failed" else pair_summary.with_flags(pair.message)
        summary.print_text(f"{pair.name}: {message}")
    summary.print_facts([("results in", run.table)])


def _row(pair: "PairResult") -> list[str]:
    files = [summary.short_name(file, _FILE_WIDTH) for file in (pair.source, pair.target)]
    rmse = "-" if pair.rmse is None else f"{pair.rmse:.3g}"
    return [pair.name, *files, pair.status, summary.figure(pair.overlap, 2), rmse]
