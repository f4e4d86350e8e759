"""The files that `icpreg align` writes."""

import csv
import logging
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from icpreg.cloud.point_cloud import PointCloud
from icpreg.errors import FileError
from icpreg.graph.links import Link
from icpreg.io.documents.g2o import write_g2o
from icpreg.io.documents.trajectories import KITTI_POSES, kitti_line
from icpreg.io.files import atomic_write, check_writable, remove_outputs, writing
from icpreg.io.formats.clouds import can_write, check_cloud_writable, write_cloud
from icpreg.io.formats.coordinate_systems import in_system_of
from icpreg.io.formats.scan_sets import joined
from icpreg.io.ownership import Results, adopt, check_distinct, check_replaceable, own_outputs
from icpreg.io.text.cells import csv_cell, csv_value
from icpreg.mapping.alignment import Alignment
from icpreg.plots.alignment import SetScene, plot_alignment
from icpreg.runs.align.sources import Source
from icpreg.workers.journal import Journal, journal_of
from icpreg.workers.tasks import Progress

LINKS = "links.csv"
SCAN_COLUMNS = ("scan", "file", "group", "links", "uncertainty", "rough")
_SCANS, _GRAPH, _PICTURE, _ALIGNED = "scans.csv", "graph.g2o", "links.png", "aligned"

log = logging.getLogger(__name__)


class Outputs(NamedTuple):
    folder: Path
    aligned: bool = False
    merged: Path | None = None

    @property
    def results(self) -> list[Path]:
        """The poses come last, so a folder that has them is complete."""
        return [self.folder / name for name in (_SCANS, LINKS, _GRAPH, _PICTURE, KITTI_POSES)]

    @property
    def journal(self) -> Path:
        return journal_of(self.folder / LINKS)

    def in_folder(self, report: Path | None) -> Results:
        return Results(self.folder, "align", [self.journal.name], [self.merged, report])

    def adopt_earlier(self, journal: Journal) -> None:
        """Recognise a journal by its content, and the results beside one of version 1."""
        if journal.options is None:
            return
        stems = "|".join(re.escape(Path(name).stem) for name in journal.options.get("scans", ()))
        clouds = (p for p in self._in_aligned() if re.fullmatch(rf"\d+_({stems})", p.stem))
        adopt([*self.results, *clouds] if journal.is_old else [], self.journal, [self.journal])

    def check(self, sources: Sequence[Source]) -> None:
        clouds = [_aligned_path(self, sources, n) for n in range(len(sources)) if self.aligned]
        for path in self.results:
            check_writable(path)
        if self.merged:
            check_cloud_writable(self.merged)
            check_distinct([*self.results, *clouds, self.merged])
        if (self.folder / _ALIGNED).is_file():
            raise FileError(self.folder / _ALIGNED, "is in the way of the aligned scans' folder")
        earlier = own_outputs(self._in_aligned()) if self.aligned else []
        check_replaceable(self.journal, *clouds, *earlier)

    def clear(self) -> None:
        """Remove the results of an earlier run, which would not go with the new ones."""
        remove_outputs(self.results[::-1])
        earlier = own_outputs(self._in_aligned())
        if self.aligned:
            remove_outputs(earlier)
        elif earlier:
            log.warning(
                "%s: is from an earlier run and may not match the new poses; --aligned renews it",
                self.folder / _ALIGNED,
            )

    def _in_aligned(self) -> list[Path]:
        return list((self.folder / _ALIGNED).glob("*"))


def scan_rows(names: Sequence[str], result: Alignment) -> list[tuple[object, ...]]:
    """The `SCAN_COLUMNS` of each scan."""
    ends = np.array([(link.source, link.target) for link in result.links], int)
    degrees = np.bincount(ends.ravel(), minlength=len(names))
    columns = (each.tolist() for each in (result.groups, degrees, result.uncertainty, result.rough))
    return list(zip(range(len(names)), names, *columns, strict=True))


def write_results(outputs: Outputs, sources: Sequence[Source], drawn: SetScene) -> None:
    result = drawn.result
    scan_table, link_table, graph, picture, poses = outputs.results
    names = [source.name for source in sources]
    _write_table(scan_table, SCAN_COLUMNS, scan_rows(names, result))
    _write_table(
        link_table,
        ["source", "target", "source_file", "target_file", "overlap", "residual"],
        (
            (k.source, k.target, names[k.source], names[k.target], k.overlap, k.residual)
            for k in result.links
        ),
    )
    edges = [
        Link(k.source, k.target, k.T_target_source, k.covariance, k.centre) for k in result.links
    ]
    write_g2o(graph, result.poses, edges)
    plot_alignment(picture, drawn)
    with atomic_write(poses) as draft:
        draft.write_text("".join(map(kitti_line, result.poses)), "ascii")


def write_clouds(
    outputs: Outputs,
    sources: Sequence[Source],
    result: Alignment,
    in_system: bool,
    progress: Progress,
) -> None:
    """Write the scans of group 0, which are read again one at a time.

    With `in_system`, they get the coordinate system of the first of them.
    """
    members = np.flatnonzero(result.groups == 0).tolist()
    if outputs.aligned:
        with writing(outputs.folder / _ALIGNED):
            (outputs.folder / _ALIGNED).mkdir(exist_ok=True)
    world, parts = PointCloud(np.empty((0, 3))), []
    for done, number in enumerate(members, 1):
        cloud = sources[number].read()
        if done == 1 and in_system:
            world = replace(world, metadata=cloud.metadata)
        moved = in_system_of(world, cloud.transformed(result.poses[number]))
        if outputs.aligned:
            write_cloud(_aligned_path(outputs, sources, number), moved)
        if outputs.merged:
            parts.append(moved)
        progress("Writing clouds", done, len(members))
    if outputs.merged:
        merged = joined(_with_shared_fields(parts), members)
        write_cloud(outputs.merged, in_system_of(world, merged))


def _with_shared_fields(clouds: list[PointCloud]) -> list[PointCloud]:
    """A field that a scan lacks, or holds in another form, would mean nothing in the whole."""
    forms = [{(n, v.shape[1:], v.dtype.kind) for n, v in cloud.fields.items()} for cloud in clouds]
    shared = {name for name, *_ in set.intersection(*forms)}
    return [
        replace(cloud, fields={n: v for n, v in cloud.fields.items() if n in shared})
        for cloud in clouds
    ]


def _aligned_path(outputs: Outputs, sources: Sequence[Source], number: int) -> Path:
    """In the scan's own format if that can be written. The number keeps equal names apart."""
    digits = len(str(len(sources) - 1))
    path = outputs.folder / _ALIGNED / f"{number:0{digits}}_{sources[number].path.name}"
    # The scans of an E57 file have always become PLY files, which scripts expect.
    return path if can_write(path) and path.suffix.lower() != ".e57" else path.with_suffix(".ply")


def _write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with (
        atomic_write(path) as draft,
        draft.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        cells = ([csv_cell(c) if isinstance(c, str) else csv_value(c) for c in row] for row in rows)
        csv.writer(file, lineterminator="\n").writerows([header, *cells])
