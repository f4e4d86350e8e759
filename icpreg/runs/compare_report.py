"""The report of `icpreg compare`."""

from pathlib import Path

from icpreg.cloud.point_cloud import PointCloud
from icpreg.plots.deviations import DeviationScene, plot_deviations, with_reference
from icpreg.report.page import Banner, Fact, Page, Picture, write_report
from icpreg.runs.comparison import Comparison, picture_title, share_text
from icpreg.runs.pair_report import size_text
from icpreg.runs.reading import Columns


def write_compare_report(
    path: Path,
    result: Comparison,
    reference: PointCloud,
    columns: Columns,
    drawn: DeviationScene,
) -> None:
    picture = Picture(
        "The cloud from all sides in the colours of its distances, and their histogram",
        lambda buffer: plot_deviations(buffer, picture_title(result), drawn),
    )
    title = f"{result.cloud.name} against {result.reference.name}"
    options = {
        "tolerance": result.tolerance,
        "max_distance": result.max_distance,
        "columns": columns.source,
        "target_columns": columns.target,
    }
    scenes = {"": with_reference(drawn.scene, reference)}
    write_report(path, Page(title, _verdict(result), _figures(result), options, scenes, [picture]))


def _verdict(result: Comparison) -> Banner:
    message = f"The distances run from {result.minimum:.4g} to {result.maximum:.4g}."
    if result.beyond:
        message += f" That leaves out {result.beyond:,} points beyond {result.max_distance:g}."
    if result.within_tolerance is None:
        return Banner(None, f"RMS distance {result.rms:.4g}", message)
    headline = f"{share_text(result.within_tolerance)} within {result.tolerance:g}"
    return Banner(True if result.within_tolerance == 1 else None, headline, message)


def _figures(result: Comparison) -> list[Fact]:
    place = "the surface" if result.reference_faces else "the nearest point"
    sides = "positive outside, negative inside" if result.signed else "the reference has no side"
    shares = {"above": result.above_tolerance, "below": result.below_tolerance}
    return [
        ("cloud", size_text(result.cloud, result.points, 0)),
        ("reference", size_text(result.reference, result.reference_points, result.reference_faces)),
        ("points measured", result.measured),
        ("distances", f"to {place}; {sides}"),
        ("RMS", result.rms),
        ("mean", result.mean),
        ("standard deviation", result.standard_deviation),
        *((f"{share}% within", distance) for share, distance in result.percentiles.items()),
        *((f"{side} tolerance", share_text(s)) for side, s in shares.items() if s is not None),
    ]
