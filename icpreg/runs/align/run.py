"""Aligning scan files. Everything that can be checked is checked before any work is done."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from icpreg.cloud.point_cloud import PointCloud
from icpreg.errors import FileError, InputError, MissingExtraError
from icpreg.io.checksums import checksum
from icpreg.io.documents.trajectories import read_trajectory
from icpreg.io.formats.coordinate_systems import system_mismatch
from icpreg.io.formats.delimited.columns import column_choice
from icpreg.io.ownership import protect, protecting
from icpreg.jit.threads import thread_count
from icpreg.mapping.alignment import Alignment
from icpreg.mapping.many import align_scans, check_count
from icpreg.mapping.scans import SetScan
from icpreg.plots.alignment import set_scene
from icpreg.registration.options import RegisterOptions
from icpreg.runs.align.outputs import Outputs, write_clouds, write_results
from icpreg.runs.align.searching import JournalledSearch
from icpreg.runs.align.sources import Source, list_sources
from icpreg.runs.destinations import check_report
from icpreg.workers.dispatch import Workers
from icpreg.workers.earlier_results import in_the_way, refuse_changed
from icpreg.workers.journal import Entry, Journal, is_by_this_release
from icpreg.workers.locks import locked
from icpreg.workers.tasks import Progress

_OF_FILES = ("scans", "contents")  # the parts of a run's identity that are not options

log = logging.getLogger(__name__)


class Inputs(NamedTuple):
    files: Sequence[Path]
    init: Path | None = None
    columns: str | None = None
    keep_frame: bool = False


@dataclass(frozen=True, eq=False)
class AlignRun(Alignment):
    """`unreadable` has a message for each such scan; `kept` counts pairs from an earlier run."""

    scans: list[str]
    unreadable: list[str]
    kept: int
    folder: Path


@protecting()
def run_align(
    inputs: Inputs,
    outputs: Outputs,
    options: RegisterOptions,
    workers: Workers,
    overwrite: bool,
    progress: Progress,
    *,
    report: Path | None = None,
) -> AlignRun:
    protect([*inputs.files, *filter(None, [inputs.init])])
    sources, init = list_sources(inputs.files, column_choice(inputs.columns))
    if len(sources) == 1:
        sources[0].read()  # a damaged E57 file may have been meant as a whole set
        raise FileError(sources[0].name, "is only one scan; at least two are needed to align them")
    check_count(len(sources))
    if inputs.init:
        init = _read_init(inputs.init, len(sources))
    if inputs.keep_frame and np.isnan(init).any():
        raise InputError("--keep-frame needs a pose for every scan, from --init, E57 or PTX")
    if outputs.folder.exists() and not outputs.folder.is_dir():
        raise FileError(outputs.folder, "is not a folder; --out names the folder for the results")
    rules = partial(protecting, overwrite=overwrite, results=outputs.in_folder(report))
    if report:
        with rules():
            check_report(report, outputs.folder)

    with rules(), locked(outputs.folder / ".align.lock", outputs.folder):
        journal = Journal(outputs.journal)
        outputs.adopt_earlier(journal)
        outputs.check(sources)
        scans, unreadable = _read_scans(sources, thread_count(options.threads), progress)
        identity = _identity(inputs, options, sources, scans)
        if not overwrite:
            _refuse_other_results(outputs, journal, identity)
        journal.restart(journal.options or identity, _own_searches(journal))

        search = JournalledSearch(sources, scans, journal, workers)
        names = [source.name for source in sources]
        result = align_scans(scans, init, options, search, progress, names)
        if inputs.keep_frame:
            # The groups that rough poses place are in the world of group 0 already.
            firsts = np.unique(result.groups, return_index=True)[1]
            worlds = init[firsts[np.where(result.rough, 0, result.groups)]]
            result = replace(result, poses=worlds @ result.poses)

        drawn = set_scene([scan and scan.cloud for scan in scans], result)
        outputs.clear()
        journal.restart(identity, journal.entries)
        write_results(outputs, sources, drawn)
        if outputs.aligned or outputs.merged:
            in_system = _keeps_coordinate_system(inputs, sources[int(result.groups.argmin())])
            write_clouds(outputs, sources, result, in_system, progress)
        if report:
            from icpreg.runs.align.report import write_align_report

            chosen = {key: value for key, value in identity.items() if key not in _OF_FILES}
            write_align_report(report, names, unreadable, chosen | {"out": outputs.folder}, drawn)
    return AlignRun(
        **vars(result), scans=names, unreadable=unreadable, kept=search.kept, folder=outputs.folder
    )


def _keeps_coordinate_system(inputs: Inputs, first: Source) -> bool:
    """Whether the poses lead into the coordinate system that the first scan's file states.

    An E57 file with several scans states that of their poses, and any other that of its points.
    """
    if first.part is None:
        return not inputs.keep_frame
    return inputs.keep_frame and not inputs.init


def _read_init(path: Path, scans: int) -> np.ndarray:
    poses = np.array(read_trajectory(path).poses)
    if len(poses) != scans:
        raise FileError(path, f"has {len(poses)} poses for {scans} scans; give a line for each")
    left, _, right = np.linalg.svd(poses[:, :3, :3])  # a rough pose may have few digits
    poses[:, :3, :3] = left @ right
    return poses


def _read_scans(
    sources: Sequence[Source], threads: int, progress: Progress
) -> tuple[list[SetScan | None], list[str]]:
    """None stands for a scan that cannot be read, as long as two others can."""
    scans: list[SetScan | None] = []
    errors: list[Exception] = []
    first: tuple[str, PointCloud] | None = None
    for source in sources:
        try:
            cloud = source.read()
            scans.append(source.scan_of(cloud, threads))
        except (FileError, MissingExtraError) as error:
            scans.append(None)
            errors.append(error)
        else:
            if first and (mismatch := system_mismatch(source.name, cloud, *first)):
                log.warning("%s", mismatch)
            first = first or (source.name, PointCloud(np.empty((0, 3)), {}, cloud.metadata))
        progress("Reading scans", len(scans), len(sources))
    if len(scans) - len(errors) < 2:
        raise errors[0]
    for each in errors:
        log.warning("%s. The other scans are aligned without it", str(each).rstrip("."))
    return scans, [str(each) for each in errors]


def _own_searches(journal: Journal) -> list[Entry]:
    """Another version's scores could not be weighed against this one's."""
    own = list(filter(is_by_this_release, journal.entries))
    if len(own) < len(journal.entries):
        log.warning(
            "%s: is from another version of icpreg, so its pairs are searched again", journal.path
        )
    return own


def _identity(
    inputs: Inputs, options: RegisterOptions, sources: list[Source], scans: list[SetScan | None]
) -> dict[str, Any]:
    """What a later run has to share with this one to go on from its results."""
    read = zip(sources, scans, strict=True)
    digests = {source.absolute().name: scan.digest for source, scan in read if scan}
    of_init = {str(inputs.init.absolute()): checksum(inputs.init)} if inputs.init else {}
    return {
        "voxel_size": options.voxel_size,
        "seed": options.seed,
        "init": inputs.init and str(inputs.init.absolute()),
        "columns": inputs.columns,
        "keep_frame": inputs.keep_frame,
        "scans": list(digests),
        "contents": digests | of_init,
    }


def _refuse_other_results(outputs: Outputs, journal: Journal, identity: dict[str, Any]) -> None:
    """The same job may run again, also with more scans or after its files have moved."""
    if not any(path.exists() for path in outputs.results):
        return
    before = dict(journal.options or {})
    if not isinstance(earlier := before.pop("scans", None), list):
        raise in_the_way(outputs.folder, "the results of another run")
    holders = {digest: name for name, digest in identity["contents"].items()}
    moved = {name: holders.get(digest, name) for name, digest in before.pop("contents", {}).items()}
    if before.get("init") != identity["init"]:
        before["init"] = moved.get(before.get("init"), before.get("init"))
    refuse_changed(outputs.folder, before, identity | dict.fromkeys(_OF_FILES))
    if missing := [name for name in earlier if moved.get(name, name) not in identity["scans"]]:
        raise in_the_way(outputs.folder, f"results for scans that are not given now ({missing[0]})")
