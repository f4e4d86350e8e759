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
from icpreg.io.ownership import protecting
from icpreg.io.recordings.sequences import find_sources
from icpreg.markup import notebook_table
from icpreg.runs.destinations import check_report
from icpreg.runs.odometry.drawing import Drive
from icpreg.runs.odometry.sequence import SequenceTask, run_sequence
from icpreg.runs.odometry.settings import Settings
from icpreg.runs.odometry.summary import SequenceResult
from icpreg.workers.dispatch import Workers
from icpreg.workers.tasks import Failure, Progress, ignore_progress

_REPORT_POINTS, _FEWEST_REPORT_POINTS = 120_000, 5000  # of all maps together, and of each

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class OdometryRun:
    """Each sequence's result in the order asked for, and the drift of those that have truth."""

    ok: bool
    sequences: list[SequenceResult]
    overall: OverallDrift

    def _repr_html_(self) -> str:
        rows: list[tuple[str, object]] = [
            (each.name, f"{each.status}, {each.frames:,} frames. {each.message}")
            for each in self.sequences
        ]
        rows.append(("drift (%)", self.overall.translation_drift_percent))
        return notebook_table(f"OdometryRun: {'ok' if self.ok else 'doubtful'}", rows)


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
    progress: Progress | None = None,
    report: FilePath | None = None,
    **options: Any,
) -> OdometryRun:
    """Run odometry and write `out/<sequence>/`. The same call continues an interrupted run.

    A sequence that cannot be run has the status "failed", and does not stop the others.

    Args:
        data: the path of a KITTI odometry root or sequence, a KITTI raw day or drive, a folder of
            scans or a ROS bag; or a `pykitti.odometry` or `pykitti.raw` object.
        sequences: of a root, such as "00-10", "0,4,7" or [0, 4]; else all.
        map, map_voxel: also write the merged map, thinned to this size or one from the data.
        overwrite: replace finished results, and those made with other options or input, and
            any file at the path of `report`.
        jobs: sequences to run side by side, in processes that share the threads.
        scheduler: the address of a Dask cluster to run them on instead.
        progress: called with a sequence's name, its scans done and its scans in all.
        report: also write this HTML file about all the sequences. It needs the extra `report`.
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
    sources = find_sources(data, sequences)
    inputs = [source.path for source in sources] + (
        [Path(settings.prior)] if settings.prior else []
    )
    if report:
        with protecting(inputs, overwrite=overwrite):
            check_report(Path(report), home)
    points = max(_REPORT_POINTS // len(sources), _FEWEST_REPORT_POINTS) if report else 0
    tasks = [
        SequenceTask(source, home / source.name, settings, overwrite, mapped, map_voxel, points)
        for source in sources
    ]
    results, drives = _run_all(tasks, workers, progress or ignore_progress)
    overall = overall_drift(result.scores for result in results if result.scores)
    if report:
        from icpreg.runs.odometry.report import write_odometry_report

        chosen = {"out": out, "loops": False, **settings.as_dict()}
        chosen |= {"map": mapped, "map_voxel": map_voxel}
        with protecting(inputs, overwrite=overwrite):
            write_odometry_report(Path(report), results, drives, overall, chosen)
    return OdometryRun(all(result.ok for result in results), results, overall)


def _run_all(
    tasks: list[SequenceTask], workers: Workers, progress: Progress
) -> tuple[list[SequenceResult], dict[str, Drive]]:
    """The results in the tasks' order and, by name, what a report is to show of each."""
    results: dict[int, SequenceResult] = {}
    drives: dict[str, Drive] = {}
    with closing(workers.run(run_sequence, tasks, progress)) as outcomes:
        for number, outcome in outcomes:
            if isinstance(outcome, Failure):
                name, folder = tasks[number].source.name, tasks[number].folder
                outcome = SequenceResult(name, False, "failed", outcome.message, folder), None
            results[number], drive = outcome
            if drive:
                drives[results[number].name] = drive
            for warning in results[number].warnings:
                log.warning("%s", warning)
    return [results[number] for number in range(len(tasks))], drives
