"""`icpreg evaluate`."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from icpreg import FileError, InputError
from icpreg.io.ownership import protecting
from icpreg_cli import flags, summary, terminal
from icpreg_cli.flags import INPUT, METHOD, OUTPUT, argument, flag, switch
from icpreg_cli.odometry_summary import drift_text, overall_drift_facts
from icpreg_cli.summary import Next, figure

if TYPE_CHECKING:
    from icpreg.evaluation.drift import Drift
    from icpreg.evaluation.scores import Scores

EXAMPLES = """
icpreg evaluate results/00/poses_kitti.txt kitti/poses/00.txt --plot 00.png
icpreg evaluate estimate_tum.txt groundtruth.txt --align similarity
icpreg evaluate results kitti/poses
"""


def command(
    estimate: Annotated[
        Path,
        argument("ESTIMATE", "A KITTI, TUM, EuRoC or ROS CSV file of poses, or a folder of them."),
    ],
    truth: Annotated[
        Path, argument("TRUTH", "The true poses of the same sensor, in any of those forms.")
    ],
    plot: Annotated[
        Path | None,
        flag(
            OUTPUT,
            "FILE.png",
            "Draw both paths and the error in a picture.",
            flags.NOT_WRITTEN,
            ["--plot", *flags.OUT],
        ),
    ] = None,
    overwrite: flags.OverwriteNamed = False,
    as_json: flags.Json = False,
    align: Annotated[
        str,
        flag(
            METHOD,
            "NAME",
            "How to lay the estimate onto the truth for the absolute error: not at all (none), by "
            "the first pose (origin), by the best fit (rigid), or with a scale too (similarity).",
            "rigid",
            choices=("none", "origin", "rigid", "similarity"),
        ),
    ] = "rigid",
    delta: Annotated[
        int, flag(METHOD, "N", "Measure the relative error over motions of this many poses.", 1)
    ] = 1,
    fit_body_frame: Annotated[
        bool,
        switch(
            METHOD,
            "--fit-body-frame",
            "If the truth follows another sensor, fit the fixed transform between the two.",
        ),
    ] = False,
    max_time_gap: Annotated[
        float,
        flag(INPUT, "SECONDS", "Pair two poses only if their times differ by no more.", 0.02),
    ] = 0.02,
    start: Annotated[
        int | None,
        flag(
            INPUT,
            "N",
            "The frame of the truth at which the estimate starts.",
            "0, or found from the times",
            least=0,
        ),
    ] = None,
    stride: Annotated[
        int | None,
        flag(
            INPUT,
            "N",
            "The estimate has a pose for every Nth frame of the truth.",
            "1, or found from the times",
            least=1,
        ),
    ] = None,
) -> None:
    """Score an estimated trajectory against the true one.

    It gives the drift as KITTI measures it, the absolute trajectory error (ATE) and the relative
    pose error (RPE).
    """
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
    with protecting(overwrite=overwrite):
        scores = evaluate(estimate, truth, plot=plot)
    if as_json:
        summary.print_json(scores)
    else:
        _print_scores(scores, plot)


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
            terminal.warn(f"{truth}: has no poses for {name}, left out")
            continue
        try:
            scores[name] = evaluate(file, truths[name])
        except FileError as error:
            errors[name] = str(error)
            terminal.say_error(str(error))
    if not scores:
        raise typer.Exit(terminal.BAD_INPUT)
    overall = overall_drift(scores.values())
    if as_json:
        summary.print_json({**vars(overall), "sequences": scores, "errors": errors})
    else:
        _print_folders_verdict(len(scores), len(errors))
        header = ["sequence", "poses", "path m", "drift %", "deg/100m", "ATE m", "RPE m", "RPE deg"]
        summary.print_table(header, [_row(name, each) for name, each in scores.items()])
        print()
        for name, each in scores.items():
            if each.message:
                summary.print_text(f"{name}: {each.message}")
        if overall.segments:
            summary.print_facts(overall_drift_facts(overall))
        _print_lengths(overall.drift_by_length)
    raise typer.Exit(terminal.DOUBTFUL if errors else 0)


def _print_folders_verdict(scored: int, failed: int) -> None:
    message = f"Scored {summary.count_of(scored, 'sequence')}."
    if failed:
        advice = Next("Mend the files that the errors name, and run it again.")
        summary.print_verdict(
            False, f"{message} {failed} could not be scored.", advice, "incomplete"
        )
    else:
        summary.print_done(message, Next("To draw one, give its two files and --plot path.png."))


def _row(name: str, scores: "Scores") -> list[object]:
    errors = [scores.translation_drift_percent, scores.rotation_drift_deg_per_100m]
    errors += [scores.ate_rmse_m, scores.rpe_translation_m, scores.rpe_rotation_deg]
    return [name, scores.poses, figure(scores.length_m, 1), *(figure(e, 4) for e in errors)]


def _print_scores(scores: "Scores", plot: Path | None) -> None:
    from icpreg.evaluation.scores import body_frame_text

    drift = drift_text(scores.translation_drift_percent, scores.rotation_drift_deg_per_100m)
    scale = f", scale {scores.scale:.6g}" if scores.align == "similarity" else ""
    absolute = f"{scores.ate_rmse_m:.4f} m RMS, {scores.ate_max_m:.4f} m at most"
    relative = f"{figure(scores.rpe_translation_m, 4)} m, {figure(scores.rpe_rotation_deg, 4)} deg"
    drifts = f", and drifts by {scores.translation_drift_percent:.3g}%" if scores.segments else ""
    look = f"{f'Open {plot}' if plot else 'Add --plot path.png'} to see where the error grows."
    summary.print_done(
        f"The estimate lies {scores.ate_rmse_m:.3g} m (RMS) from the truth{drifts}.",
        Next(f"Read the note below. {look}" if scores.message else look),
    )
    facts: list[summary.Fact] = [
        ("compared", f"{scores.poses} poses over {scores.length_m:.1f} m"),
        ("drift", f"{drift} over {scores.segments} segments" if scores.segments else "-"),
        ("ATE", f"{absolute} (alignment: {scores.align}{scale})"),
        ("", f"{scores.ate_mean_m:.4f} m mean, {scores.ate_median_m:.4f} m median"),
        ("RPE", f"{relative} RMS (delta: {scores.delta})"),
    ]
    if scores.body_frame_fitted and scores.T_truth_estimate:
        facts.append(("body frames", f"{body_frame_text(scores.T_truth_estimate)} (fitted)"))
    if scores.message:
        facts.append(("note", scores.message))
    summary.print_facts([*facts, *summary.written_facts([plot])])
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
        print()
        summary.print_table(["length", "segments", "drift %", "deg/100m"], rows)
