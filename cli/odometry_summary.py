"""What `icpreg odometry` prints: the verdict, a row for each sequence, and remarks."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from icpreg_cli import summary
from icpreg_cli.summary import Fact, Next, count_of, figure

if TYPE_CHECKING:
    from icpreg.evaluation.scores import OverallDrift
    from icpreg.runs.odometry.data_set import OdometryRun
    from icpreg.runs.odometry.summary import SequenceResult

_COLUMNS = ("sequence", "status", "frames", "not ok", "scans/s", "path m")
_SCORE_COLUMNS = ("drift %", "deg/100m", "ATE m")


def print_run(run: "OdometryRun", out: Path, report: Path | None) -> None:
    summary.print_verdict(run.ok, _message(run), _next_step(run, out, report))
    header = [*_COLUMNS, *(_SCORE_COLUMNS if any(each.scores for each in run.sequences) else ())]
    summary.print_table(header, [_row(each)[: len(header)] for each in run.sequences], left=2)
    print()

    names_by_remark: dict[str, list[str]] = {}
    for result in run.sequences:
        for remark in filter(None, _remarks(result)):
            names_by_remark.setdefault(remark, []).append(result.name)
    for remark, names in names_by_remark.items():
        summary.print_text(f"{', '.join(names)}: {remark}")
    scored = sum(bool(each.scores and each.scores.segments) for each in run.sequences)
    facts = overall_drift_facts(run.overall) if scored > 1 else []
    summary.print_facts([*facts, ("results in", out), *summary.written_facts([report])])


def overall_drift_facts(overall: "OverallDrift") -> list[Fact]:
    pooled = overall.translation_drift_percent, overall.rotation_drift_deg_per_100m
    mean = overall.mean_translation_drift_percent, overall.mean_rotation_drift_deg_per_100m
    return [
        ("drift, segments pooled", drift_text(*pooled)),
        ("drift, mean of sequences", drift_text(*mean)),
    ]


def drift_text(percent: float, degrees: float) -> str:
    return f"{percent:.4f} %, {degrees:.4f} deg/100 m"


def _message(run: "OdometryRun") -> str:
    troubled = [each for each in run.sequences if not each.ok]
    if not troubled:
        scans = count_of(sum(each.frames for each in run.sequences), "scan")
        length = sum(each.length_m for each in run.sequences)
        return f"The sensor was followed through {scans}, over {length:,.1f} m."
    if len(run.sequences) == 1:
        return "The path may be wrong, for the reason below the table."
    names = ", ".join(each.name for each in troubled)
    return f"Not ok: {len(troubled)} of {len(run.sequences)} sequences ({names})."


def _next_step(run: "OdometryRun", out: Path, report: Path | None) -> Next:
    doubtful = [each for each in run.sequences if each.status == "doubtful"]
    if doubtful:
        folder = _as_typed(doubtful[0].folder, out)
        picture, listing = report or folder / "trajectory.png", folder / "frames.csv"
        return Next(f"See the doubtful frames in {picture}, and the reason for each in {listing}.")
    if not run.ok:
        return Next("Mend what the errors name. The same command then runs what is missing.")
    if report:
        return summary.open_report(report)
    picture = _as_typed(run.sequences[0].folder, out) / "trajectory.png"
    return Next(f"Open {picture} to see the path.")


def _as_typed(folder: Path, out: Path) -> Path:
    return out / folder.relative_to(out.absolute())


def _row(result: "SequenceResult") -> list[object]:
    if result.status == "failed":
        return [result.name, result.status, *"-" * (len(_COLUMNS) + len(_SCORE_COLUMNS) - 2)]
    scores = result.scores
    return [
        result.name,
        result.status,
        result.frames,
        result.bad_scans + result.doubtful_frames,
        figure(result.scans_per_second, 1),
        figure(result.length_m, 1),
        figure(scores.translation_drift_percent if scores else None, 3),
        figure(scores.rotation_drift_deg_per_100m if scores else None, 3),
        figure(scores.ate_rmse_m if scores else None, 3),
    ]


def _remarks(result: "SequenceResult") -> Iterator[str]:
    if result.status == "failed":
        return  # its error is on stderr
    yield result.message
    if result.scores:
        yield result.scores.message
    if result.elevation_corrected:
        yield "the elevation error of KITTI's sensor was corrected"
    if result.deskewed:
        yield "the motion during each sweep was undone (deskewed)"
    if result.loops is not None:
        yield f"loops closed: {result.loops or 'none, so the poses are those of odometry'}"
    if result.resumed_at == result.frames > 0:
        yield "finished earlier and kept; --overwrite runs it again"
    elif result.resumed_at:
        yield f"continued after {result.resumed_at} frames"
