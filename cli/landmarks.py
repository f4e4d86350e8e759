"""`icpreg register --paired`: what it refuses and what it prints."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from icpreg import InputError
from icpreg_cli import flags, pair_summary, summary
from icpreg_cli.pair_summary import Files
from icpreg_cli.summary import Fact, Next

if TYPE_CHECKING:
    from icpreg.runs.pair_results import LandmarkResult, LandmarkRun

_MOST_LISTED = 100  # pairs; --json has them all


def refuse_unused(options: Iterable[str]) -> None:
    from icpreg.registration.landmarks.fit import OPTIONS
    from icpreg.runs.pair import COLUMN_KEYS

    for option in options:
        if option not in (*OPTIONS, *COLUMN_KEYS):
            raise InputError(
                f"{flags.spelling(option)} is for registering scans, and has no use with --paired"
            )


def print_run(run: "LandmarkRun", files: Files) -> None:
    result = run.result
    pair_summary.print_verdict(result.ok, result.status, result.message, _next_step(result, files))
    summary.print_facts(_facts(run, files))
    print()
    _print_residuals(result)


def _next_step(result: "LandmarkResult", files: Files) -> Next:
    if not result.ok:
        return Next("Check the residuals below, and correct or add landmarks.")
    if files.report:
        return summary.open_report(files.report)
    if files.transform:
        return Next(
            f"Register the scans themselves with --init {files.transform}, "
            "or move a cloud with `icpreg transform`."
        )
    return Next("Add --save-transform T.txt to keep the transform.")


def _facts(run: "LandmarkRun", files: Files) -> Iterator[Fact]:
    result = run.result
    yield "source", summary.file_and_size(files.source, len(run.source))
    yield "target", summary.file_and_size(files.target, len(run.target))
    used = sum(pair.used for pair in result.pairs)
    yield "pairs", f"{len(result.pairs):,}, matched by {result.matched_by}; {used:,} used"
    yield from summary.transform_facts(result.T_target_source, result.scale)
    yield "angle", f"{result.angle_deg:.3f}°"
    yield "RMSE", f"{result.rmse:.4g}"
    yield from summary.written_facts(run.written)


def _print_residuals(result: "LandmarkResult") -> None:
    import numpy as np

    pairs, blunders = result.pairs, set(result.blunders)
    if len(pairs) > _MOST_LISTED:
        pairs = sorted(pairs, key=lambda pair: -np.nan_to_num(pair.distance))[:_MOST_LISTED]
    decimals = int(np.clip(2 - np.floor(np.log10(result.rmse or 1e-9)), 0, 6))
    weighted = len({pair.weight for pair in result.pairs}) > 1
    rows = []
    for pair in pairs:
        lengths = np.round([*pair.residual, pair.distance], decimals) + 0.0
        numbers = [f"{length:.{decimals}f}" for length in lengths]
        unused = "not used" if pair.weight else "check point"
        remark = "blunder" if pair.name in blunders else "" if pair.used else unused
        rows.append([pair.name, *numbers, *[f"{pair.weight:.3g}"] * weighted, remark])
    summary.print_table(
        ["pair", "residual x", "y", "z", "distance", *["weight"] * weighted, ""], rows
    )
    if more := len(result.pairs) - len(pairs):
        summary.print_text(f"and {more:,} smaller ones, which --json lists")
