"""Registering two files: everything is checked before any output is written."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from icpreg.cloud.arrays import middle_and_radius, usable_points
from icpreg.cloud.point_cloud import PointCloud
from icpreg.errors import FileError, InputError, unknown_name
from icpreg.io.documents.transform_files import (
    is_saved_result,
    read_similarity,
    read_transform,
    split_scale,
    write_transform,
)
from icpreg.io.files import FilePath, check_writable
from icpreg.io.formats.clouds import check_cloud_writable, write_cloud
from icpreg.io.formats.coordinate_systems import in_system_of
from icpreg.io.ownership import adopt, check_distinct, protect, protecting
from icpreg.registration.automatic import register
from icpreg.registration.options import STARTS, RegisterOptions, check_place
from icpreg.registration.result import Iteration, Registration
from icpreg.runs.destinations import check_picture, check_report
from icpreg.runs.pair_results import PairRun
from icpreg.runs.reading import Columns, read_both, read_with

COLUMN_KEYS = ("columns", "target_columns")  # options that say how the files are read


class Outputs(NamedTuple):
    aligned: Path | None = None
    transform: Path | None = None
    plot: Path | None = None


class Pose(Protocol):
    """What the outputs need of a result."""

    @property
    def T_target_source(self) -> np.ndarray: ...
    @property
    def scale(self) -> float: ...
    @property
    def ok(self) -> bool: ...


@protecting()
def run_pair(
    source_file: Path,
    target_file: Path,
    options: Mapping[str, Any],
    outputs: Outputs,
    write_doubtful: bool = False,
    *,
    report: Path | None = None,
) -> PairRun:
    """A doubtful pose is not saved unless asked, since a file does not show that it is doubtful.

    A picture and a report do show that, so they are always written.
    """
    given = dict(options)
    options, start_scale = _with_scaled_start(options)
    options, columns = split_options(options)
    protect([source_file, target_file])
    check_outputs(outputs, report)
    columns.check_used(source_file, target_file)
    source, target = read_pair(source_file, target_file, columns)
    history: list[Iteration] = []
    options["callback"] = history.append if outputs.plot or report else None
    result = _register_scaled(source, target, start_scale, options)
    written = write_outputs(outputs, source, target, result, write_doubtful)
    run = PairRun(source, target, result, [*written, *filter(None, (outputs.plot, report))])
    if outputs.plot or report:
        history = [replace(each, scale=start_scale * each.scale) for each in history]
        _write_picture_and_report(
            run, (source_file, target_file), history, given, outputs.plot, report
        )
    return run


def _write_picture_and_report(
    run: PairRun,
    files: tuple[Path, Path],
    history: list[Iteration],
    options: Mapping[str, Any],
    plot: Path | None,
    report: Path | None,
) -> None:
    from icpreg.plots.registration import pair_scene, plot_registration

    drawn = pair_scene(run.source, run.target, run.result, history)
    if plot:
        plot_registration(plot, f"{files[0].name} onto {files[1].name}: {run.result.status}", drawn)
    if report:
        from icpreg.runs.pair_report import write_pair_report

        write_pair_report(report, files, run, {**vars(RegisterOptions()), **options}, drawn)


def write_outputs(
    outputs: Outputs, source: PointCloud, target: PointCloud, pose: Pose, write_doubtful: bool
) -> list[Path]:
    """Write the aligned source and the transform, and list what was written."""
    paths = list(filter(None, (outputs.aligned, outputs.transform)))
    if not (pose.ok or write_doubtful):
        return []
    if outputs.aligned:
        aligned = source.transformed(pose.T_target_source, pose.scale)
        write_cloud(outputs.aligned, in_system_of(target, aligned))
    if outputs.transform:
        write_transform(outputs.transform, pose.T_target_source * ([pose.scale] * 3 + [1]))
    return paths


def _with_scaled_start(options: Mapping[str, Any]) -> tuple[Mapping[str, Any], float]:
    """Where a scale is estimated, an `init` file may hold one, as a fit to landmarks does."""
    init = options.get("init")
    is_file = isinstance(init, str) and init not in STARTS and Path(init).exists()
    if not (is_file and options.get("estimate_scale")):
        return options, 1.0
    protect([options["init"]])
    start, scale = split_scale(read_similarity(options["init"]))
    return {**options, "init": start}, scale


def _register_scaled(
    source: PointCloud, target: PointCloud, scale: float, options: dict[str, Any]
) -> Registration:
    """`register` takes a rigid start, so the source gets the start's scale beforehand."""
    if scale == 1:
        return register(source, target, **options)
    if given := check_place("source_viewpoint", options.get("source_viewpoint")):
        options = options | {"source_viewpoint": scale * np.array(given)}
    result = register(source.transformed(np.eye(4), scale), target, **options)
    found, points = result.source_viewpoint, usable_points(source, "source").points
    return replace(
        result,
        scale=scale * result.scale,
        source_viewpoint=None if found is None else found / scale,
        centre_shift=float(np.linalg.norm(result.centre - middle_and_radius(points)[0])),
    )


def split_options(options: Mapping[str, Any]) -> tuple[dict[str, Any], Columns]:
    """The checked options of `register`, with any `init` file read, and those of the readers."""
    columns = Columns.chosen(*(options.get(key) for key in COLUMN_KEYS))
    rest = {key: value for key, value in options.items() if key not in COLUMN_KEYS}
    init = rest.get("init")
    if isinstance(init, str) and init not in STARTS:
        if not Path(init).exists() and init.isalpha():
            raise FileError(init, f"no such file, and {unknown_name('init', init, STARTS)}")
        protect([init])
        rest["init"] = read_transform(init)
    RegisterOptions.from_mapping(rest)
    return rest, columns


def read_pair(
    source_file: Path, target_file: Path, columns: Columns
) -> tuple[PointCloud, PointCloud]:
    """Two clouds that each have enough points to register."""
    source, target = read_both(source_file, target_file, columns)
    return _usable(source, source_file), _usable(target, target_file)


def read_for_registration(path: FilePath, columns: Sequence[str] | None = None) -> PointCloud:
    return _usable(read_with(path, columns), path)


def _usable(cloud: PointCloud, path: FilePath) -> PointCloud:
    try:
        usable_points(cloud, "it")
    except InputError as error:
        raise FileError(path, str(error)) from error
    return cloud


def check_outputs(outputs: Outputs, report: Path | None) -> None:
    if outputs.transform and is_saved_result(outputs.transform):
        adopt([], known=[outputs.transform])
    checks = check_cloud_writable, check_writable, check_picture
    for path, check in zip(outputs, checks, strict=True):
        if path:
            check(path)
    if report:
        check_report(report)
    check_distinct(filter(None, (*outputs, report)))
