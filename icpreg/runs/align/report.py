"""The report of `icpreg align`."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from icpreg.plots.alignment import SetScene, headline_of, plot_alignment
from icpreg.report.page import Banner, Fact, Page, Picture, Table, write_report
from icpreg.runs.align.outputs import SCAN_COLUMNS, scan_rows

_DISPUTED = "They fit only far from their rough poses."
_BENT = "The other links hold them away from their own fit."


def write_align_report(
    path: Path,
    names: Sequence[str],
    unreadable: Sequence[str],
    options: Mapping[str, object],
    drawn: SetScene,
) -> None:
    result = drawn.result
    joined = int(np.count_nonzero(result.groups == 0))
    headline = "OK" if result.ok else f"Doubtful: {headline_of(result)}"
    residuals, overlaps = [k.residual for k in result.links], [k.overlap for k in result.links]
    figures: list[Fact] = [
        ("scans", len(names)),
        ("joined and shown", joined),
        ("groups", len(set(result.groups.tolist()))),
        ("placed only by rough poses", np.count_nonzero(result.rough)),
        ("unreadable", len(unreadable)),
        ("links", len(result.links)),
        ("median overlap of a link", np.median(overlaps) if overlaps else None),
        ("median residual of a link", np.median(residuals) if residuals else None),
        ("largest residual of a link", max(residuals, default=None)),
        ("largest uncertainty of a scan", np.fmax.reduce(result.uncertainty, initial=np.nan)),
    ]
    scans = [(str(number), *cells) for number, *cells in scan_rows(names, result)]
    doubts = [
        (names[source], names[target], reason)
        for pairs, reason in ((result.disputed, _DISPUTED), (result.bent, _BENT))
        for source, target in pairs
    ]
    links = [
        (str(link.source), str(link.target), link.overlap, link.residual)
        for link in sorted(result.links, key=lambda link: -link.residual)
    ]
    tables = [
        Table("Unreadable scans", ["error"], [[error] for error in unreadable]),
        Table("Doubtful links", ("scan", "scan", "doubt"), doubts),
        Table("Scans", SCAN_COLUMNS, scans),
        Table("Links, the largest residual first", ("scan", "scan", "overlap", "residual"), links),
    ]
    picture = Picture(
        "The scans before and after, their residuals and their links",
        lambda buffer: plot_alignment(buffer, drawn),
    )
    title = f"{len(names):,} scans, from {names[0]} to {names[-1]}"
    verdict = Banner(result.ok, headline, result.message)
    write_report(path, Page(title, verdict, figures, options, {"": drawn.scene}, [picture], tables))
