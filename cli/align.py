"""`icpreg align`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from icpreg_cli import flags, long_runs, terminal

if TYPE_CHECKING:
    from icpreg.runs.align.run import AlignRun

EXAMPLES = (
    "DIR/poses_kitti.txt gets a line for each scan, in the order given. "
    "An E57 file counts as all its scans.\n\n"
    "Example: icpreg align scans/*.ply --out site --merged site.laz"
)


def command(
    scans: Annotated[list[Path], Argument(metavar="SCAN...", help="The scans, in any order.")],
    out: Annotated[Path, Option("--out", "-o", metavar="DIR", help="The folder for the results.")],
    init: Annotated[
        Path | None,
        Option(metavar="FILE", help="Rough poses, a KITTI or TUM line for each scan."),
    ] = None,
    keep_frame: Annotated[
        bool,
        Option(
            "--keep-frame",
            help="Stay in the frame of the rough poses or the E57 file; else the first scan's.",
        ),
    ] = False,
    aligned: Annotated[
        bool, Option("--aligned", help="Also write each joined scan, moved, into DIR/aligned.")
    ] = False,
    merged: Annotated[
        Path | None, Option(metavar="FILE", help="Also write the joined scans as one cloud.")
    ] = None,
    overwrite: long_runs.Overwrite = False,
    as_json: terminal.JsonFlag = False,
    columns: flags.Columns = None,
    jobs: long_runs.Jobs = 1,
    scheduler: long_runs.Scheduler = None,
    voxel_size: flags.VoxelSize = None,
    seed: Annotated[int, Option(help="For the search.", rich_help_panel=flags.TUNING)] = 0,
    threads: flags.Threads = None,
) -> None:
    """Put many scans into one frame. After a stop, the same command continues."""
    from icpreg.registration.options import RegisterOptions
    from icpreg.runs.align.outputs import Outputs
    from icpreg.runs.align.run import Inputs, run_align
    from icpreg.workers.dispatch import Workers

    options = RegisterOptions(voxel_size=voxel_size, seed=seed, threads=threads)
    inputs, outputs = Inputs(scans, init, columns, keep_frame), Outputs(out, aligned, merged)
    workers = Workers(jobs, scheduler, threads)
    with long_runs.resumable(), long_runs.progress_bars("steps") as progress:
        run = run_align(inputs, outputs, options, workers, overwrite, progress)
    if as_json:
        terminal.print_json(run)
    else:
        _print_run(run)
    raise typer.Exit(0 if run.ok else terminal.DOUBTFUL)


def _print_run(run: "AlignRun") -> None:
    rows = []
    for number, (name, group) in enumerate(zip(run.scans, run.groups, strict=True)):
        links = [link for link in run.links if number in (link.source, link.target)]
        best = max(links, key=lambda link: link.overlap, default=None)
        figures = (f"{best.overlap:.2f}", f"{best.residual:.3g}") if best else ("-", "-")
        rows.append((name, number, group, len(links), *figures))
    long_runs.print_table(["file", "scan", "group", "links", "best overlap", "its residual"], rows)
    long_runs.print_line()
    for line in (*run.unreadable, run.message):
        long_runs.print_line(line)
    kept = f" ({run.kept} pairs kept from an earlier run)" if run.kept else ""
    long_runs.print_line(f"Results are in {run.folder}{kept}")
