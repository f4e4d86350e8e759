"""Registering two files: everything is checked before any output is written."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from icpreg.cloud.arrays import as_points, usable_points
from icpreg.cloud.point_cloud import PointCloud
from icpreg.errors import FileError, InputError, unknown_name
from icpreg.io.documents.transform_files import is_saved_result, read_transform, write_transform
from icpreg.io.files import FilePath, check_writable
from icpreg.io.formats.clouds import check_cloud_writable, is_text_cloud, read_cloud, write_cloud
from icpreg.io.formats.coordinate_systems import in_system_of, system_mismatch
from icpreg.io.formats.delimited.columns import column_choice
from icpreg.io.ownership import check_distinct, protect, protecting, vouch_for
from icpreg.plots.figures import check_picture_writable
from icpreg.plots.registration import plot_registration
from icpreg.registration.automatic import register
from icpreg.registration.options import STARTS, RegisterOptions
from icpreg.registration.result import Iteration, Registration

COLUMN_KEYS = ("columns", "target_columns")  # options that say how the files are read

log = logging.getLogger(__name__)


class Outputs(NamedTuple):
    aligned: Path | None = None
    transform: Path | None = None
    plot: Path | None = None


class Columns(NamedTuple):
    """The columns that hold the coordinates, for those of the two clouds that are text."""

    source: tuple[str, ...] | None
    target: tuple[str, ...] | None


class PairRun(NamedTuple):
    source: PointCloud
    target: PointCloud
    result: Registration
    written: list[Path]


@protecting()
def run_pair(
    source_file: Path,
    target_file: Path,
    options: Mapping[str, Any],
    outputs: Outputs,
    write_doubtful: bool = False,
) -> PairRun:
    """A doubtful pose is not saved unless asked, since a file does not show that it is doubtful."""
    options, columns = split_options(options)
    protect([source_file, target_file])
    _check_outputs(outputs)
    if columns.source and not (is_text_cloud(source_file) or is_text_cloud(target_file)):
        raise InputError("--columns names the columns of text files, and neither cloud is one")
    source, target = read_pair(source_file, target_file, columns)
    history: list[Iteration] = []
    result = register(source, target, callback=history.append if outputs.plot else None, **options)

    if not (result.ok or write_doubtful):
        for path in filter(None, outputs[:2]):
            log.warning("%s was not written, as the result is doubtful; --force writes it", path)
        outputs = Outputs(plot=outputs.plot)
    if outputs.aligned:
        aligned = source.transformed(result.T_target_source, result.scale)
        write_cloud(outputs.aligned, in_system_of(target, aligned))
    if outputs.transform:
        write_transform(outputs.transform, result.T_target_source * ([result.scale] * 3 + [1]))
    if outputs.plot:
        title = f"{source_file.name} onto {target_file.name}"
        plot_registration(
            outputs.plot,
            title,
            as_points(source, "source"),
            as_points(target, "target"),
            result,
            history,
        )
    return PairRun(source, target, result, [path for path in outputs if path])


def split_options(options: Mapping[str, Any]) -> tuple[dict[str, Any], Columns]:
    """The checked options of `register`, with any `init` file read, and those of the readers."""
    both, of_target = (column_choice(options.get(key)) for key in COLUMN_KEYS)
    rest = {key: value for key, value in options.items() if key not in COLUMN_KEYS}
    init = rest.get("init")
    if isinstance(init, str) and init not in STARTS:
        if not Path(init).exists() and init.isalpha():
            raise FileError(init, f"no such file, and {unknown_name('init', init, STARTS)}")
        protect([init])
        rest["init"] = read_transform(init)
    RegisterOptions.from_mapping(rest)
    return rest, Columns(both, of_target or both)


def read_pair(
    source_file: Path, target_file: Path, columns: Columns
) -> tuple[PointCloud, PointCloud]:
    """Two clouds to register, with a warning if their units or coordinate systems differ."""
    source = read_for_registration(source_file, columns.source)
    target = read_for_registration(target_file, columns.target)
    if mismatch := system_mismatch(str(source_file), source, str(target_file), target):
        log.warning("%s", mismatch)
    return source, target


def read_for_registration(path: FilePath, columns: Sequence[str] | None = None) -> PointCloud:
    cloud = read_cloud(path, columns=columns if columns and is_text_cloud(path) else None)
    try:
        usable_points(cloud, "it")
    except InputError as error:
        raise FileError(path, str(error)) from error
    return cloud


def _check_outputs(outputs: Outputs) -> None:
    if outputs.transform and is_saved_result(outputs.transform):
        vouch_for([outputs.transform])
    checks = check_cloud_writable, check_writable, check_picture_writable
    for path, check in zip(outputs, checks, strict=True):
        if path:
            check(path)
    check_distinct(filter(None, outputs))
