"""The distances from one file to another: their summary, the coloured cloud and the picture."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from icpreg.cloud.arrays import as_points, middle_and_radius, placed_rows
from icpreg.cloud.point_cloud import PointCloud
from icpreg.errors import FileError, InputError
from icpreg.evaluation.deviations import check_length, measure_deviations
from icpreg.io.formats.clouds import check_cloud_writable, holds_any_field, write_cloud
from icpreg.io.ownership import check_distinct, protect, protecting
from icpreg.jit.threads import thread_count
from icpreg.runs.comparison import Comparison, picture_title
from icpreg.runs.destinations import check_picture, check_report
from icpreg.runs.reading import Columns, read_both

FIELD = "distance"
_PERCENTILES = (50, 90, 95, 99)
# A median distance beyond this share of the reference's radius means that the two are not aligned.
_APART = 0.1

log = logging.getLogger(__name__)


@protecting()
def run_compare(
    cloud_file: Path,
    reference_file: Path,
    columns: Columns,
    *,
    tolerance: float | None = None,
    max_distance: float | None = None,
    output: Path | None = None,
    plot: Path | None = None,
    report: Path | None = None,
    threads: int | None = None,
) -> Comparison:
    _check_options(tolerance, max_distance, threads)
    protect([cloud_file, reference_file])
    _check_outputs(output, plot, report)
    columns.check_used(cloud_file, reference_file)
    cloud, reference = read_both(cloud_file, reference_file, columns)
    returns = _measurements(cloud, cloud_file)
    surface = _measurements(reference, reference_file)
    try:
        distances, signed = measure_deviations(returns, surface, max_distance, threads)
    except InputError as error:
        raise FileError(reference_file, str(error)) from error
    measured = np.isfinite(distances)
    if not measured.any():
        raise FileError(
            cloud_file,
            f"has no point within --max-distance of {reference_file}; align them first, "
            "with `icpreg register`",
        )
    files = cloud_file, reference_file
    result = _summary(files, reference, distances, signed, tolerance, max_distance)
    _warn_of_mistakes(result, cloud, surface)
    if output:
        if FIELD in cloud.fields:
            log.warning(
                "%s: the new distances replace the field %r of %s", output, FIELD, cloud_file
            )
        fields = cloud.fields | {FIELD: np.where(measured, distances, np.nan)}
        write_cloud(output, replace(cloud, fields=fields))
    if plot or report:
        from icpreg.plots.deviations import deviation_scene, plot_deviations

        drawn = deviation_scene(cloud.points[measured], distances[measured], signed, tolerance)
        if plot:
            plot_deviations(plot, picture_title(result), drawn)
        if report:
            from icpreg.runs.compare_report import write_compare_report

            write_compare_report(report, result, surface, columns, drawn)
    return result


def _summary(
    files: tuple[Path, Path],
    reference: PointCloud,
    distances: np.ndarray,
    signed: bool,
    tolerance: float | None,
    max_distance: float | None,
) -> Comparison:
    values = distances[np.isfinite(distances)]
    sizes = np.abs(values)
    return Comparison(
        cloud=files[0],
        reference=files[1],
        points=len(distances),
        measured=len(values),
        beyond=int(np.isinf(distances).sum()),
        reference_points=len(reference),
        reference_faces=0 if reference.faces is None else len(reference.faces),
        signed=signed,
        mean=float(values.mean()),
        standard_deviation=float(values.std()),
        minimum=float(values.min()),
        maximum=float(values.max()),
        mean_absolute=float(sizes.mean()),
        rms=float(np.sqrt(np.mean(values**2))),
        percentiles=dict(zip(_PERCENTILES, np.percentile(sizes, _PERCENTILES), strict=True)),
        max_distance=max_distance,
        tolerance=tolerance,
        within_tolerance=float(np.mean(sizes <= tolerance)) if tolerance else None,
        above_tolerance=float(np.mean(values > tolerance)) if tolerance else None,
        below_tolerance=float(np.mean(values < -tolerance)) if tolerance else None,
    )


def _check_options(
    tolerance: float | None, max_distance: float | None, threads: int | None
) -> None:
    thread_count(threads)
    reach = check_length("max_distance", max_distance) or np.inf
    if (check_length("tolerance", tolerance) or 0) >= reach:
        raise InputError(
            "the tolerance must be finite and less than --max-distance, or no point could exceed it"
        )


def _check_outputs(output: Path | None, plot: Path | None, report: Path | None) -> None:
    if output:
        check_cloud_writable(output)
        if not holds_any_field(output):
            raise FileError(output, "cannot hold distances; use .ply, .pcd, .las, .csv or .xyz")
    if plot:
        check_picture(plot)
    if report:
        check_report(report)
    check_distinct(filter(None, (output, plot, report)))


def _measurements(cloud: PointCloud, path: Path) -> PointCloud:
    """Sensors write (0, 0, 0) for no return, so several such points are not measurements."""
    points = as_points(cloud, str(path))
    at_origin = np.count_nonzero(points, axis=1) == 0
    if cloud.faces is None and 1 < at_origin.sum() < len(points):
        log.warning("%s: %d points at (0, 0, 0) are left out, as no returns", path, at_origin.sum())
        points = np.where(at_origin[:, None], np.nan, points)
    if not len(points[placed_rows(points)]):
        raise FileError(path, "has no finite points")
    return replace(cloud, points=points)


def _warn_of_mistakes(result: Comparison, cloud: PointCloud, reference: PointCloud) -> None:
    if cloud.faces is not None and reference.faces is None:
        log.warning(
            "%s: only this mesh's vertices are measured; to measure a scan against its model, "
            "give the scan first",
            result.cloud,
        )
    _, radius = middle_and_radius(reference.points[placed_rows(reference.points)])
    if result.percentiles[50] > _APART * radius:
        log.warning(
            "%s: half of its points are over %.3g from %s; if the two are not aligned yet, run "
            "`icpreg register` first, and if they overlap only in part, give --max-distance",
            result.cloud,
            result.percentiles[50],
            result.reference,
        )
