"""`icpreg compare`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from icpreg.io.ownership import protecting
from icpreg_cli import flags, summary
from icpreg_cli.flags import METHOD, NOT_WRITTEN, OUTPUT, argument, flag
from icpreg_cli.summary import Next

if TYPE_CHECKING:
    from icpreg.runs.comparison import Comparison

EXAMPLES = """
icpreg compare aligned.ply part.stl --tolerance 0.1 --report deviations.html
icpreg compare june.laz may.laz --max-distance 2 -o change.laz --json
"""


def command(
    cloud: Annotated[Path, argument("CLOUD", "The points to measure, already aligned.")],
    reference: Annotated[
        Path, argument("REFERENCE", "The mesh or the cloud to measure them against.")
    ],
    output: Annotated[
        Path | None,
        flag(
            OUTPUT,
            "FILE",
            "Write the cloud with each point's distance, in a field named distance.",
            NOT_WRITTEN,
            flags.OUT,
        ),
    ] = None,
    report: flags.Report = None,
    plot: Annotated[
        Path | None, flag(OUTPUT, "FILE.png", "Draw the distances in a picture.", NOT_WRITTEN)
    ] = None,
    overwrite: flags.OverwriteNamed = False,
    as_json: flags.Json = False,
    tolerance: Annotated[
        float | None,
        flag(
            METHOD, "LENGTH", "Give the share of the points that lie within this distance.", "none"
        ),
    ] = None,
    max_distance: Annotated[
        float | None,
        flag(
            METHOD,
            "LENGTH",
            "Leave out points that lie farther from the reference, such as those of a fixture.",
            "no limit",
        ),
    ] = None,
    columns: flags.Columns = None,
    target_columns: flags.TargetColumns = None,
    threads: flags.Threads = None,
) -> None:
    """Measure how far a cloud lies from a mesh or another cloud.

    Distances are in the files' own unit. The exit status is 0 even if points lie outside the
    tolerance.
    """
    from icpreg.runs.compare import run_compare
    from icpreg.runs.reading import Columns

    with protecting(overwrite=overwrite):
        result = run_compare(
            cloud,
            reference,
            Columns.chosen(columns, target_columns),
            tolerance=tolerance,
            max_distance=max_distance,
            output=output,
            plot=plot,
            report=report,
            threads=threads,
        )
    if as_json:
        summary.print_json(result)
        return
    _print_verdict(result, plot, report)
    summary.print_facts([*_facts(result), *summary.written_facts([output, plot, report])])


def _print_verdict(result: "Comparison", plot: Path | None, report: Path | None) -> None:
    from icpreg.runs.comparison import share_text

    if picture := report or plot:
        next_step = Next(f"Open {picture} to see where the distances are large.")
    else:
        next_step = Next("Add --plot distances.png to see where the distances are large.")
    if result.within_tolerance is None:
        summary.print_done(f"The points lie {result.rms:.4g} (RMS) from the reference.", next_step)
        return
    ok = result.within_tolerance == 1
    share = f"{share_text(result.within_tolerance)} of the points lie within {result.tolerance:g}."
    summary.print_verdict(ok, share, next_step, "within tolerance" if ok else "out of tolerance")


def _facts(result: "Comparison") -> Iterator[summary.Fact]:
    from icpreg.runs.comparison import share_text

    yield "cloud", summary.file_and_size(result.cloud, result.points)
    yield (
        "reference",
        summary.file_and_size(result.reference, result.reference_points, result.reference_faces),
    )
    if invalid := result.points - result.measured - result.beyond:
        yield "left out", f"{invalid:,} points that are not valid"
    if result.beyond:
        yield "left out", f"{result.beyond:,} points farther than {result.max_distance:g}"
    place = "the surface" if result.reference_faces else "the nearest point"
    unsigned = "unsigned, as the reference has no side"
    sides = "positive outside, negative inside" if result.signed else unsigned
    yield "distances", f"to {place}; {sides}"
    yield "mean", f"{result.mean:.4g} (standard deviation {result.standard_deviation:.4g})"
    yield "RMS", f"{result.rms:.4g}"
    yield "range", f"{result.minimum:.4g} to {result.maximum:.4g}"
    yield "percentiles", ", ".join(f"{k}% within {v:.4g}" for k, v in result.percentiles.items())
    if result.within_tolerance is not None:
        shares = f"{share_text(result.within_tolerance)} within {result.tolerance:g}"
        if result.signed:
            above, below = (
                share_text(s or 0) for s in (result.above_tolerance, result.below_tolerance)
            )
            shares += f"; {above} above, {below} below"
        yield "tolerance", shares
