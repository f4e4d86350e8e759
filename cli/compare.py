"""`icpreg compare`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from icpreg_cli import facts, flags, terminal

if TYPE_CHECKING:
    from icpreg.runs.compare import Comparison

EXAMPLES = (
    "Examples:\n\n"
    "icpreg compare aligned.ply part.stl --tolerance 0.1 --plot deviations.png\n\n"
    "icpreg compare june.laz may.laz --max-distance 2 -o change.laz --json"
)


def command(
    cloud: Annotated[
        Path, Argument(metavar="CLOUD", help="The points to measure, already aligned.")
    ],
    reference: Annotated[
        Path, Argument(metavar="REFERENCE", help="The mesh or the cloud to measure them against.")
    ],
    tolerance: Annotated[
        float | None, Option(help="Report the share of points within this distance.")
    ] = None,
    max_distance: Annotated[
        float | None,
        Option(help="Leave out points that are farther than this, such as a fixture's."),
    ] = None,
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="FILE", help="Write the cloud with a `distance` field."),
    ] = None,
    plot: Annotated[
        Path | None, Option(metavar="PNG", help="Draw the deviations; needs no display.")
    ] = None,
    columns: flags.Columns = None,
    target_columns: flags.TargetColumns = None,
    as_json: terminal.JsonFlag = False,
    threads: flags.Threads = None,
) -> None:
    """Measure how far each point of CLOUD lies from REFERENCE, in the files' own unit."""
    from icpreg.runs.compare import run_compare
    from icpreg.runs.reading import Columns

    result = run_compare(
        cloud,
        reference,
        Columns.chosen(columns, target_columns),
        tolerance=tolerance,
        max_distance=max_distance,
        output=output,
        plot=plot,
        threads=threads,
    )
    if as_json:
        terminal.print_json(result)
    else:
        terminal.print_facts([*_facts(result), *(("wrote", p) for p in (output, plot) if p)])


def _facts(result: "Comparison") -> Iterator[facts.Fact]:
    from icpreg.runs.compare import share_text

    yield "cloud", facts.counted(result.cloud, result.points)
    yield (
        "reference",
        facts.counted(result.reference, result.reference_points, result.reference_faces),
    )
    if invalid := result.points - result.measured - result.beyond:
        yield "left out", f"{invalid:,} points that are not valid"
    if result.beyond:
        yield "left out", f"{result.beyond:,} points farther than {result.max_distance:g}"
    place = "the surface" if result.reference_faces else "the nearest point"
    sides = "positive outside, negative inside" if result.signed else "the reference has no side"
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
