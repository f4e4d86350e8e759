"""What `icpreg register` prints: the verdict, the next step, and the figures."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from icpreg_cli import flags, summary
from icpreg_cli.summary import Fact, Next

if TYPE_CHECKING:
    from icpreg.cloud.point_cloud import PointCloud
    from icpreg.runs.pair import PairRun

_GUESS = (
    "give a rough transform with --init FILE. To make one, list three or more points that both "
    "clouds show, and run register on the two lists with --paired --save-transform FILE."
)
# For each status, with the flags that follow the advice in the library's message.
_REMEDIES = {
    "no_matches": "Compare the sizes and places of the clouds with `icpreg info`, "
    "or let --init global search for the pose.",
    "low_overlap": f"If the clouds do overlap, {_GUESS}",
    "ambiguous": f"To choose between the poses, {_GUESS}",
    "unconstrained": "Use the pose only in the other directions (--force writes it), "
    "or try --texture if the clouds have colour or intensity.",
    "not_converged": "Run it again with the default options, or with a larger --max-iterations.",
    "out_of_time": "Run it again with a larger --time-budget, or with none.",
    "units_mismatch": "Run it again with --estimate-scale.",
    "misfit": "Remove that cause, and run it again. To see where the shapes differ, "
    "write the result with --force -o FILE and run `icpreg compare` on it.",
}
_OPTION_NAME = re.compile(
    r"\b(max_distance|max_iterations|voxel_size|estimate_scale|init(?= auto))\b"
)


class Files(NamedTuple):
    """The files that the command names."""

    source: Path
    target: Path
    aligned: Path | None
    transform: Path | None
    plot: Path | None
    report: Path | None


def print_run(run: "PairRun", files: Files) -> None:
    result = run.result
    if result.ok:
        next_step = _after_success(files, result.max_distance)
    else:
        picture = files.report or files.plot
        look = f"Look at {picture}." if picture else "Add --plot result.png to see what was found."
        next_step = Next(f"{_REMEDIES[result.status]} {look}")
    print_verdict(result.ok, result.status, result.message, next_step)
    summary.print_facts(_facts(run, files))


def print_verdict(ok: bool, status: str, message: str, next_step: Next) -> None:
    summary.print_verdict(
        ok, with_flags(message), next_step, None if ok else f"doubtful ({status})"
    )


def with_flags(message: str) -> str:
    """The library's messages name options as Python spells them. Here they become flags."""
    message = _OPTION_NAME.sub(lambda name: flags.spelling(name[0]), message)
    return re.sub(r'\btexture="([^"]*)"', r"--texture \1", message)


def _after_success(files: Files, reach: float) -> Next:
    if files.report:
        return summary.open_report(files.report)
    if files.aligned:
        measure = ["compare", files.aligned, files.target, "--max-distance", f"{reach:.3g}"]
        return Next("Measure the gaps that remain where the two overlap:", measure)
    if files.transform:
        moved = ["transform", files.source, files.transform, "-o", "aligned.ply"]
        return Next("Move the source, or any cloud in its frame:", moved)
    if files.plot:
        return Next(f"Open {files.plot} to see the result, or add -o aligned.ply to save it.")
    return Next("Add -o aligned.ply to save the result, or --plot result.png to see it.")


def _facts(run: "PairRun", files: Files) -> Iterator[Fact]:
    result = run.result
    yield "source", _file_and_size(files.source, run.source, result.source_dropped)
    yield "target", _file_and_size(files.target, run.target, result.target_dropped)
    yield from summary.transform_facts(result.T_target_source, result.scale)
    yield "angle", f"{result.angle_deg:.3f}°"
    yield "centre moved", f"{result.centre_shift:.6g}"
    reach = f" lies within {result.max_distance:.3g} of the target" if result.overlap else ""
    yield "overlap", f"{result.overlap:.1%} of the source{reach}"
    yield "RMSE", "none" if math.isnan(result.rmse) else f"{result.rmse:.4g} between matched points"
    if not math.isnan(result.surface_rmse):
        yield "to surface", f"{result.surface_rmse:.3g} RMS; the noise is {result.noise:.3g}"
    yield "iterations", result.iterations
    handed_over = f", {result.svd_fallbacks} handed to SVD" if result.svd_fallbacks else ""
    yield "solver", f"{result.solver} ({result.solver_steps} steps{handed_over})"
    yield "time", f"{result.seconds:.3f} s"
    yield from summary.written_facts(run.written)


def _file_and_size(path: Path, cloud: "PointCloud", dropped: int) -> str:
    faces = 0 if cloud.faces is None else len(cloud.faces)
    return summary.file_and_size(path, len(cloud), faces, dropped)
