"""`icpreg evaluate`."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from icpreg import FileError, InputError
from icpreg_cli import long_runs, terminal
from icpreg_cli.long_runs import figure

if TYPE_CHECKING:
    from icpreg.evaluation.drift import Drift
    from icpreg.evaluation.scores import Scores

EXAMPLES = (
    "Examples:\n\n"
    "icpreg evaluate results/00/poses_kitti.txt kitti/dataset/poses/00.txt --plot 00.png\n\n"
    "icpreg evaluate estimate_tum.txt groundtruth.txt --align similarity\n\n"
    "icpreg evaluate results kitti/dataset/poses"
)


def command(
    estimate: Annotated[
        Path,
        Argument(metavar="ESTIMATE", help="A KITTI, TUM, EuRoC or ROS CSV pose file, or a folder."),
    ],
    truth: Annotated[
        Path, Argument(metavar="TRUTH", help="The true poses of the same sensor, likewise.")
    ],
    align: Annotated[
        str, Option(metavar="NAME", help="Before the ATE: none, origin, rigid or similarity.")
    ] = "rigid",
    delta: Annotated[int, Option(help="The RPE compares motions over this many poses.")] = 1,
    max_time_gap: Annotated[
        float, Option(help="Seconds by which paired poses with times may differ.")
    ] = 0.02,
    start: Annotated[
        int | None, Option(min=0, help="The truth's frame at which the estimate starts.")
    ] = None,
    stride: Annotated[
        int | None, Option(min=1, help="The estimate has every nth frame of the truth.")
    ] = None,
    fit_body_frame: Annotated[
        bool,
        Option(
            "--fit-body-frame",
            help="The truth follows another sensor: fit the fixed transform between the two.",
        ),
    ] = False,
    plot: Annotated[
        Path | None, Option(metavar="PNG", help="Draw both paths and the error.")
    ] = None,
    as_json: terminal.JsonFlag = False,
) -> None:
    """Score a trajectory: KITTI drift, absolute error (ATE) and relative error (RPE)."""
    from icpreg.runs.evaluate import evaluate_files, pose_files

    evaluate = partial(
        evaluate_files,
        align=align,
        delta=delta,
        max_time_gap=max_time_gap,
        start=start,
        stride=stride,
        fit_body_frame=fit_body_frame,
    )
    if estimate.is_dir() and truth.is_dir():
        if plot:
            raise InputError("--plot draws one trajectory: give two files, not folders")
        _evaluate_folders(evaluate, estimate, truth, as_json)
        return
    if estimate.is_dir() and len(files := pose_files(estimate)) == 1:
        (estimate,) = files.values()
    scores = evaluate(estimate, truth, plot=plot)
    if as_json:
        terminal.print_json(scores)
    else:
        _print_scores(scores)


def _evaluate_folders(
    evaluate: Callable[[Path, Path], "Scores"], estimate: Path, truth: Path, as_json: bool
) -> None:
    from icpreg.evaluation.scores import overall_drift
    from icpreg.runs.evaluate import pose_files

    estimates, truths = pose_files(estimate), pose_files(truth)
    if not estimates.keys() & truths.keys():
        raise FileError(truth, f"has poses for none of the sequences {', '.join(estimates)}")
    scores, errors = {}, {}
    for name, file in estimates.items():
        if name not in truths:
            terminal.say(f"warning: {truth}: has no poses for {name}, left out", style="yellow")
            continue
        try:
            scores[name] = evaluate(file, truths[name])
        except FileError as error:
            errors[name] = str(error)
            terminal.say(f"error: {error}", style="red")
    if not scores:
        raise typer.Exit(terminal.BAD_INPUT)
    overall = overall_drift(scores.values())
    if as_json:
        terminal.print_json({**vars(overall), "sequences": scores, "errors": errors})
    else:
        header = ["sequence", "poses", "path m", "drift %", "deg/100m", "ATE m", "RPE m", "RPE deg"]
        long_runs.print_table(header, [_row(name, each) for name, each in scores.items()])
        long_runs.print_line()
        for name, each in scores.items():
            if each.message:
                long_runs.print_line(f"{name}: {each.message}")
        if overall.segments:
            long_runs.print_overall(overall)
        _print_lengths(overall.drift_by_length)
    raise typer.Exit(terminal.DOUBTFUL if errors else 0)


def _row(name: str, scores: "Scores") -> list[object]:
    errors = [scores.translation_drift_percent, scores.rotation_drift_deg_per_100m]
    errors += [scores.ate_rmse_m, scores.rpe_translation_m, scores.rpe_rotation_deg]
    return [name, scores.poses, figure(scores.length_m, 1), *(figure(e, 4) for e in errors)]


def _print_scores(scores: "Scores") -> None:
    from icpreg.evaluation.scores import body_frame_text

    drift = long_runs.drift(scores.translation_drift_percent, scores.rotation_drift_deg_per_100m)
    scale = f", scale {scores.scale:.6g}" if scores.align == "similarity" else ""
    absolute = f"{scores.ate_rmse_m:.4f} m RMS, {scores.ate_max_m:.4f} m at most"
    relative = f"{figure(scores.rpe_translation_m, 4)} m, {figure(scores.rpe_rotation_deg, 4)} deg"
    facts = [
        ("compared", f"{scores.poses} poses over {scores.length_m:.1f} m"),
        ("drift", f"{drift} over {scores.segments} segments" if scores.segments else "-"),
        ("ATE", f"{absolute} (alignment: {scores.align}{scale})"),
        ("", f"{scores.ate_mean_m:.4f} m mean, {scores.ate_median_m:.4f} m median"),
        ("RPE", f"{relative} RMS (delta: {scores.delta})"),
    ]
    if scores.body_frame_fitted and scores.T_truth_estimate:
        facts.append(("body frames", f"{body_frame_text(scores.T_truth_estimate)} (fitted)"))
    terminal.print_facts(facts + ([("note", scores.message)] if scores.message else []))
    _print_lengths(scores.drift_by_length)


def _print_lengths(drifts: "Sequence[Drift]") -> None:
    rows = [
        (
            f"{drift.length_m} m",
            drift.segments,
            figure(drift.translation_drift_percent, 4),
            figure(drift.rotation_drift_deg_per_100m, 4),
        )
        for drift in drifts
    ]
    if rows:
        long_runs.print_line()
        long_runs.print_table(["length", "segments", "drift %", "deg/100m"], rows)
