"""Registering two files: everything is checked before any output is written."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from icpreg.cloud.arrays import usable_points
from icpreg.cloud.point_cloud import PointCloud
from icpreg.errors import FileError, InputError, unknown_name
from icpreg.io.documents.transform_files import read_transform, write_transform
from icpreg.io.files import FilePath, check_writable
from icpreg.io.formats.clouds import check_cloud_writable, read_cloud, write_cloud
from icpreg.plots.figures import check_picture_writable
from icpreg.plots.registration import plot_registration
from icpreg.registration.automatic import register
from icpreg.registration.options import STARTS, RegisterOptions
from icpreg.registration.result import Iteration, Registration

log = logging.getLogger(__name__)


class Outputs(NamedTuple):
    aligned: Path | None = None
    transform: Path | None = None
    plot: Path | None = None


class PairRun(NamedTuple):
    source: PointCloud
    target: PointCloud
    result: Registration
    written: list[Path]


def run_pair(
    source_file: Path,
    target_file: Path,
    options: Mapping[str, Any],
    outputs: Outputs,
    write_doubtful: bool = False,
) -> PairRun:
    """A doubtful pose is not saved unless asked, since a file does not show that it is doubtful."""
    options = with_init_read(options)
    RegisterOptions.from_mapping(options)
    _check_outputs(outputs, [source_file, target_file])
    source, target = read_for_registration(source_file), read_for_registration(target_file)
    history: list[Iteration] = []
    result = register(source, target, callback=history.append if outputs.plot else None, **options)

    if not (result.ok or write_doubtful):
        for path in filter(None, outputs[:2]):
            log.warning("%s was not written, as the result is doubtful; --force writes it", path)
        outputs = Outputs(plot=outputs.plot)
    if outputs.aligned:
        aligned = source.transformed(result.T_target_source, result.scale)
        if "crs" in target.metadata:  # the aligned cloud is in the target's coordinates
            aligned.metadata["crs"] = target.metadata["crs"]
        write_cloud(outputs.aligned, aligned)
    if outputs.transform:
        write_transform(outputs.transform, result.T_target_source * ([result.scale] * 3 + [1]))
    if outputs.plot:
        title = f"{source_file.name} onto {target_file.name}"
        plot_registration(outputs.plot, title, source.points, target.points, result, history)
    return PairRun(source, target, result, [path for path in outputs if path])


def with_init_read(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options, with an `init` that names a file replaced by the transform in it."""
    init = options.get("init")
    if not isinstance(init, str) or init in STARTS:
        return dict(options)
    if not Path(init).exists() and init.isalpha():
        raise FileError(init, f"no such file, and {unknown_name('init', init, STARTS)}")
    return {**options, "init": read_transform(init)}


def read_for_registration(path: FilePath) -> PointCloud:
    cloud = read_cloud(path)
    try:
        usable_points(cloud, "it")
    except InputError as error:
        raise FileError(path, str(error)) from error
    return cloud


def _check_outputs(outputs: Outputs, inputs: list[Path]) -> None:
    taken = [path.resolve() for path in inputs]
    checks = check_cloud_writable, check_writable, check_picture_writable
    for path, check in zip(outputs, checks, strict=True):
        if path:
            if path.resolve() in taken:
                raise FileError(
                    path, "is already an input or an output of this run; choose another name"
                )
            taken.append(path.resolve())
            check(path)
