"""The report of `icpreg register`, for two scans and for two lists of landmarks."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from icpreg.cloud.arrays import as_points
from icpreg.cloud.point_cloud import PointCloud
from icpreg.geometry.transforms import apply
from icpreg.markup import figure_text, matrix_text
from icpreg.plots.colours import DOUBTFUL, SOURCE, TARGET
from icpreg.plots.registration import PAIR_SWATCHES, PairScene, plot_registration
from icpreg.plots.scene import Marks, Panel, Scene, shift_into_view
from icpreg.plots.viewing import towards
from icpreg.registration.landmarks.fit import LandmarkFit
from icpreg.registration.result import Registration
from icpreg.report.page import Banner, Fact, Page, Picture, Table, write_report
from icpreg.runs.pair_results import LandmarkRun, PairRun


def write_pair_report(
    path: Path,
    files: tuple[Path, Path],
    run: PairRun,
    options: Mapping[str, object],
    drawn: PairScene,
) -> None:
    result, title = run.result, _title(files)
    figures: list[Fact] = [
        *_inputs(files, run),
        (
            "overlap",
            f"{result.overlap:.1%} of the source, within {figure_text(result.max_distance)}",
        ),
        ("RMSE of the matches", result.rmse),
        ("RMS to the surface", result.surface_rmse),
        ("noise of the scans", result.noise),
        *(("left free", direction) for direction in result.free_directions),
        ("centre moved", result.centre_shift),
        *_pose(result),
        ("iterations", result.iterations),
        ("time", f"{result.seconds:.3f} s"),
    ]
    picture = Picture(
        "The clouds before and after, the residuals and the convergence",
        lambda buffer: plot_registration(buffer, f"{title}: {result.status}", drawn),
    )
    page = Page(title, _verdict(result), figures, options, {"": drawn.scene}, [picture])
    write_report(path, page)


def write_landmark_report(
    path: Path,
    files: tuple[Path, Path],
    run: LandmarkRun,
    options: Mapping[str, object],
    rows: tuple[np.ndarray, np.ndarray],
) -> None:
    """`rows` are those of each pair in the source and in the target."""
    result, blunders = run.result, set(run.result.blunders)
    used = sum(pair.used for pair in result.pairs)
    figures: list[Fact] = [
        *_inputs(files, run),
        ("pairs", f"{len(result.pairs):,}, matched by {result.matched_by}; {used:,} used"),
        ("RMSE", result.rmse),
        ("blunders", ", ".join(result.blunders) or "none"),
        ("in one file only", ", ".join(result.unmatched) or "none"),
        *_pose(result),
    ]
    cells = [
        [k.name, k.distance, *k.residual, k.weight, "blunder" if k.name in blunders else k.used]
        for k in sorted(result.pairs, key=lambda pair: -np.nan_to_num(pair.distance))
    ]
    header = ("pair", "distance", "x", "y", "z", "weight", "used")
    table = Table("Residuals, the largest first", header, cells)
    source, target = as_points(run.source, "it")[rows[0]], as_points(run.target, "it")[rows[1]]
    scenes = {"": _landmark_scene(source, target, result)}
    write_report(path, Page(_title(files), _verdict(result), figures, options, scenes, (), [table]))


def size_text(path: Path, points: int, faces: int) -> str:
    size = f"{points:,} vertices, {faces:,} triangles" if faces else f"{points:,} points"
    return f"{path} ({size})"


def _title(files: tuple[Path, Path]) -> str:
    return f"{files[0].name} onto {files[1].name}"


def _verdict(result: Registration | LandmarkFit) -> Banner:
    headline = "OK" if result.ok else f"Doubtful: {result.status.value.replace('_', ' ')}"
    return Banner(result.ok, headline, result.message)


def _inputs(files: tuple[Path, Path], run: PairRun | LandmarkRun) -> list[Fact]:
    def described(path: Path, cloud: PointCloud) -> str:
        return size_text(path, len(cloud), 0 if cloud.faces is None else len(cloud.faces))

    return [
        ("source", described(files[0], run.source)),
        ("target", described(files[1], run.target)),
    ]


def _pose(result: Registration | LandmarkFit) -> list[Fact]:
    return [
        ("angle", f"{result.angle_deg:.3f}°"),
        *([] if result.scale == 1 else [("scale", f"{result.scale:.9g}")]),
        ("T_target_source maps the source onto the target", matrix_text(result.T_target_source)),
    ]


def _landmark_scene(source: np.ndarray, target: np.ndarray, result: LandmarkFit) -> Scene:
    placed = np.array([np.isfinite(pair.distance) for pair in result.pairs])
    source, target = source[placed], target[placed]
    names = np.array([pair.name for pair in result.pairs], object)[placed]
    used = np.array([pair.used for pair in result.pairs])[placed]
    shift = shift_into_view(source, target)
    before, after = source + shift, apply(result.T_target_source, result.scale * source)
    note = f"The source is {np.linalg.norm(shift):.4g} farther away than drawn." * bool(shift.any())

    def panel(title: str, points: np.ndarray, note: str) -> Panel:
        marks = [
            Marks("rings", target, TARGET, list(names)),
            Marks("dots", points[used], SOURCE, list(names[used])),
            Marks("dots", points[~used], DOUBTFUL, list(names[~used])),
            Marks.between(points, target, "#999999"),
        ]
        swatches = [*PAIR_SWATCHES, *[(DOUBTFUL, "source, not used")] * (not used.all())]
        return Panel(title, [], swatches, note=f"{note} Point at one for its name.", marks=marks)

    panels = [panel("Before", before, note), panel("After", after, "")]
    return Scene(panels, towards(-65, 35), [before, after, target])
