"""Odometry over whole data sets: files in, files out."""

import logging
import math
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

from icpreg.errors import FileError, InputError
from icpreg.evaluation.scores import OverallDrift, overall_drift
from icpreg.io.files import FilePath
from icpreg.io.recordings.sequences import find_sources
from icpreg.runs.odometry.sequence import SequenceTask, run_sequence
from icpreg.runs.odometry.settings import Settings
from icpreg.runs.odometry.summary import SequenceResult
from icpreg.workers.dispatch import Workers
from icpreg.workers.tasks import Failure, Report, ignore_progress

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class OdometryRun:
    """Each sequence's result in the order asked for, and the drift of those that have truth."""

    ok: bool
    sequences: list[SequenceResult]
    overall: OverallDrift


def run_odometry(
    data: Any,
    out: FilePath,
    *,
    sequences: str | Iterable[int | str] | None = None,
    map: bool = False,
    map_voxel: float | None = None,
    overwrite: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Report | None = None,
    **options: Any,
) -> OdometryRun:
    """Run odometry and write `out/<sequence>/`. The same call continues an interrupted run.

    A sequence that cannot be run has the status "failed", and does not stop the others.

    Args:
        data: the path of a KITTI odometry root or sequence, a KITTI raw day or drive, a folder of
            scans or a ROS bag; or a `pykitti.odometry` or `pykitti.raw` object.
        sequences: of a root, such as "00-10", "0,4,7" or [0, 4]; else all.
        map, map_voxel: also write the merged map, thinned to this size or one from the data.
        overwrite: replace finished results, and those made with other options or input.
        jobs: sequences to run side by side, in processes that share the threads.
        scheduler: the address of a Dask cluster to run them on instead.
        progress: called with a sequence's name, its scans done and its scans in all.
        options: those of `Odometry`, and `start`, `stop`, `stride`, `elevation_correction`
            (else only for real KITTI scans), a bag's `topic`, `prior` (the file of a
            trajectory from wheels or an INS) and `loops`, which closes loops as `Slam` does.
    """
    settings = Settings.of(options)
    workers = Workers(jobs, scheduler, settings.odometry.threads)
    if map_voxel is not None and not (isinstance(map_voxel, Real) and 0 < map_voxel < math.inf):
        raise InputError(f"map_voxel must be a size above zero, not {map_voxel!r}")
    home = Path(out).absolute()
    if home.exists() and not home.is_dir():
        raise FileError(out, "is a file; the output is a folder")
    mapped = map or map_voxel is not None
    tasks = [
        SequenceTask(source, home / source.name, settings, overwrite, mapped, map_voxel)
        for source in find_sources(data, sequences)
    ]

    results: dict[int, SequenceResult] = {}
    with closing(workers.run(run_sequence, tasks, progress or ignore_progress)) as outcomes:
        for number, outcome in outcomes:
            if isinstance(outcome, Failure):
                name, folder = tasks[number].source.name, tasks[number].folder
                outcome = SequenceResult(name, False, "failed", outcome.message, folder)
            for warning in outcome.warnings:
                log.warning("%s", warning)
            results[number] = outcome
    ordered = [results[number] for number in range(len(tasks))]
    overall = overall_drift(result.scores for result in ordered if result.scores)
    return OdometryRun(all(result.ok for result in ordered), ordered, overall)
