"""The report of `icpreg odometry`, with all of a run's sequences."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from icpreg.evaluation.scores import OverallDrift
from icpreg.plots.colours import DOUBTFUL, ESTIMATE, INK, LOOP
from icpreg.plots.scene import Layer, Marks, Panel, Scene
from icpreg.plots.surfels import Surfels
from icpreg.plots.trajectory import map_colour, plot_route
from icpreg.plots.viewing import towards
from icpreg.report.page import Banner, Fact, Page, Picture, Table, write_report
from icpreg.runs.odometry.drawing import Drive
from icpreg.runs.odometry.frame_list import read_frames
from icpreg.runs.odometry.summary import SequenceResult, main_figures

_MOST_DRAWN = 24  # sequences; KITTI has 22
_MOST_NAMED = 3  # doubtful sequences, in the verdict


def write_odometry_report(
    path: Path,
    results: Sequence[SequenceResult],
    drives: Mapping[str, Drive],
    overall: OverallDrift,
    options: Mapping[str, object],
) -> None:
    """`drives` has those of the sequences that did not fail, by their names."""
    drawable = sorted((each for each in results if each.name in drives), key=lambda each: each.ok)
    drawn = drawable[:_MOST_DRAWN]
    figures = main_figures(results[0]) if len(results) == 1 else _totals(results, overall)
    if len(drawn) < len(drawable):
        figures.append(("drawn", f"{len(drawn)} sequences, the doubtful ones first"))
    pictures = [
        Picture(
            f"The map and the path of {each.name} from above",
            partial(plot_route, title=f"{each.name}: {each.status}", route=drives[each.name].route),
        )
        for each in drawn
    ]
    tables = [
        *([_sequences(results)] if len(results) > 1 else []),
        Table("Warnings", ["warning"], [[text] for each in results for text in each.warnings]),
        _marked_frames(drawn),
    ]
    scenes = {each.name: _scene(drives[each.name]) for each in drawn}
    title = "Odometry of " + (results[0].name if len(results) == 1 else f"{len(results)} sequences")
    write_report(path, Page(title, _verdict(results), figures, options, scenes, pictures, tables))


def _verdict(results: Sequence[SequenceResult]) -> Banner:
    faulty = [each for each in results if not each.ok]
    if not faulty:
        frames, doubtful = (sum(r.frames for r in results), sum(r.doubtful_frames for r in results))
        lone = f" The fit of {doubtful:,} of them is doubtful." * bool(doubtful)
        return Banner(True, "OK", f"The sensor was followed through {frames:,} frames.{lone}")
    headline = "Failed" if all(each.status == "failed" for each in results) else "Doubtful"
    if len(results) > 1:
        headline += f": {len(faulty)} of {len(results)} sequences"
    reasons = [f"{each.name}: {each.message.rstrip('.')}." for each in faulty[:_MOST_NAMED]]
    return Banner(False, headline, " ".join(reasons))


def _totals(results: Sequence[SequenceResult], overall: OverallDrift) -> list[Fact]:
    return [
        ("sequences", len(results)),
        ("ok", sum(each.ok for each in results)),
        ("frames", sum(each.frames for each in results)),
        ("doubtful frames", sum(each.doubtful_frames for each in results)),
        ("missing or unusable scans", sum(each.bad_scans for each in results)),
        ("path (m)", float(np.nansum([each.length_m for each in results]))),
        ("drift (%)", overall.translation_drift_percent),
        ("drift (° per 100 m)", overall.rotation_drift_deg_per_100m),
    ]


def _sequences(results: Sequence[SequenceResult]) -> Table:
    figures = [dict(main_figures(each)) for each in results]
    names = list(dict.fromkeys(name for each in figures for name in each))
    rows = [
        [result.name, result.status, *map(own.get, names), result.message]
        for result, own in zip(results, figures, strict=True)
    ]
    return Table("Sequences", ["sequence", "status", *names, "message"], rows)


def _marked_frames(results: Sequence[SequenceResult]) -> Table:
    rows = [
        (result.name, row["frame"], row["status"], row["message"])
        for result in results
        for row in read_frames(result.folder)
        if row["ok"] != "true"
    ]
    return Table("Frames that are not ok", ("sequence", "frame", "status", "message"), rows)


def _scene(drive: Drive) -> Scene:
    route, grey = drive.route, map_colour(drive.route)

    def panel(title: str, cloud: Surfels | None, positions: np.ndarray | None, note: str) -> Panel:
        marks = {}
        if positions is not None:
            marks["estimate"] = Marks("line", positions, ESTIMATE)
            if route.truth is not None:
                marks["truth"] = Marks("hairline", route.truth, INK)
            marks["loops"] = Marks.between(
                positions[route.loops[:, 0]], positions[route.loops[:, 1]], LOOP
            )
            marks["ends of loops"] = Marks("dots", positions[route.loops.ravel()], LOOP)
            marks["doubtful frames"] = Marks("dots", positions[route.doubtful], DOUBTFUL)
        shown = {name: each for name, each in marks.items() if len(each.points)}
        swatches = [(each.colour, name) for name, each in shown.items() if name != "ends of loops"]
        layers = [Layer.plain(cloud, grey)] if cloud else []
        return Panel(title, layers, [(grey, "map"), *swatches], None, note, [*shown.values()])

    has_loops = drive.positions_before is not None
    before = "Before the loops were closed." if has_loops else "Every scan as the sensor gave it."
    panels = [
        panel("Before", drive.map_before, drive.positions_before, before),
        panel("After", route.map, route.positions, ""),
    ]
    paths = (route.positions, route.truth, drive.positions_before)
    framed = [np.array([path.min(axis=0), path.max(axis=0)]) for path in paths if path is not None]
    framed += [route.map.points] if route.map else []
    return Scene(panels, towards(-90, 55), framed, route.axes)
