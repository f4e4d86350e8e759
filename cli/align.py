"""`icpreg align`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from icpreg_cli import flags, long_runs, summary, terminal
from icpreg_cli.flags import INPUT, OUTPUT, argument, flag, switch
from icpreg_cli.summary import Next

if TYPE_CHECKING:
    from icpreg.runs.align.run import AlignRun

EXAMPLES = """
icpreg align scans/*.ply --out site --merged site.laz
icpreg align survey.e57 --keep-frame --out site --report site.html
"""
_COLUMNS = ("file", "scan", "group", "links", "best overlap", "residual", "uncertainty", "rough")


def command(
    scans: Annotated[
        list[Path],
        argument("SCAN...", "The scans, in any order. An E57 or PTX file counts as all its scans."),
    ],
    out: Annotated[Path, flag(OUTPUT, "DIR", "The folder for the results.", None, flags.OUT)],
    aligned: Annotated[
        bool, switch(OUTPUT, "--aligned", "Also write each joined scan, moved, into DIR/aligned.")
    ] = False,
    merged: Annotated[
        Path | None,
        flag(OUTPUT, "FILE", "Also write the joined scans as one cloud.", flags.NOT_WRITTEN),
    ] = None,
    report: flags.Report = None,
    keep_frame: Annotated[
        bool,
        switch(
            OUTPUT,
            "--keep-frame",
            "Give the results in the frame of the rough poses or of the E57 or PTX file.",
            "the frame of the first scan",
        ),
    ] = False,
    overwrite: flags.Overwrite = False,
    as_json: flags.Json = False,
    init: Annotated[
        Path | None,
        flag(
            INPUT,
            "FILE",
            "Rough poses, with a KITTI or TUM line for each scan. A scan that fits nowhere keeps "
            "its pose, and one that fits only far from it makes the result doubtful.",
            "the poses in E57 or PTX, or a search",
        ),
    ] = None,
    columns: flags.Columns = None,
    jobs: flags.Jobs = 1,
    scheduler: flags.Scheduler = None,
    voxel_size: flags.VoxelSize = None,
    seed: flags.Seed = None,
    threads: flags.Threads = None,
) -> None:
    """Put a whole set of scans into one frame.

    DIR/poses_kitti.txt gets a line for each scan, in the order given. After a stop, the same
    command continues.
    """
    from icpreg.registration.options import RegisterOptions
    from icpreg.runs.align.outputs import Outputs
    from icpreg.runs.align.run import Inputs, run_align
    from icpreg.workers.dispatch import Workers

    options = RegisterOptions(voxel_size=voxel_size, seed=seed or 0, threads=threads)
    inputs, outputs = Inputs(scans, init, columns, keep_frame), Outputs(out, aligned, merged)
    workers = Workers(jobs, scheduler, threads)
    with long_runs.resumable(), long_runs.progress_bars("steps") as progress:
        run = run_align(inputs, outputs, options, workers, overwrite, progress, report=report)
    if as_json:
        summary.print_json(run)
    else:
        _print_run(run, merged, report)
    raise typer.Exit(0 if run.ok else terminal.DOUBTFUL)


def _print_run(run: "AlignRun", merged: Path | None, report: Path | None) -> None:
    summary.print_verdict(run.ok, run.message, _next_step(run, merged, report))
    folders = {Path(name).parent for name in run.scans}
    folder = folders.pop() if len(folders) == 1 and Path() not in folders else None
    rows = [
        (Path(name).name if folder else name, *_figures_of(run, number))
        for number, name in enumerate(run.scans)
    ]
    shown = None if run.rough.any() else -1  # the last column would only say no
    summary.print_table(_COLUMNS[:shown], [row[:shown] for row in rows])
    print()
    for message in run.unreadable:
        summary.print_text(message)
    facts: list[summary.Fact] = [("scans in", folder)] if folder else []
    if run.kept:
        facts.append(("kept", f"{summary.count_of(run.kept, 'pair')} from an earlier run"))
    summary.print_facts(
        [*facts, ("results in", run.folder), *summary.written_facts([merged, report])]
    )


def _figures_of(run: "AlignRun", number: int) -> tuple[object, ...]:
    links = [link for link in run.links if number in (link.source, link.target)]
    best = max(links, key=lambda link: link.overlap, default=None)
    of_link = (f"{best.overlap:.2f}", f"{best.residual:.3g}") if best else ("-", "-")
    uncertainty = "-" if math.isnan(error := run.uncertainty[number]) else f"{error:.2g}"
    rough = "yes" if run.rough[number] else "no"
    return number, run.groups[number], len(links), *of_link, uncertainty, rough


def _next_step(run: "AlignRun", merged: Path | None, report: Path | None) -> Next:
    picture = report or run.folder / "links.png"
    if run.groups.any():
        more = "" if run.rough.any() else " --init takes rough poses."
        return Next(f"Open {picture} to see which scans are joined.{more}")
    if run.disputed:
        return Next(
            f"Open {picture} to check those joins. If they are right, correct the rough poses."
        )
    if run.bent:
        return Next(
            f"Open {picture} to see where the group bends, and try it without a scan there."
        )
    if report:
        return summary.open_report(report)
    more = "" if merged else " Add --merged FILE to get one cloud."
    return Next(f"Open {picture} to see how the scans are linked.{more}")
