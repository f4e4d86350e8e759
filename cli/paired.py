"""`icpreg register --paired`: what it refuses and what it prints."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from icpreg import InputError
from icpreg_cli import facts

if TYPE_CHECKING:
    from icpreg.runs.landmarks import PairedResult, PairedRun

_MOST_LISTED = 100  # pairs; --json has them all


def refuse_unused(flags: Iterable[str]) -> None:
    from icpreg.registration.landmarks.fit import OPTIONS
    from icpreg.runs.pair import COLUMN_KEYS

    for flag in flags:
        if flag not in (*OPTIONS, *COLUMN_KEYS):
            raise InputError(
                f"--{flag.replace('_', '-')} is for registering scans, and has no use with --paired"
            )


def summary(run: "PairedRun", source: Path, target: Path) -> Iterator[facts.Fact]:
    result = run.result
    yield "source", facts.counted(source, len(run.source))
    yield "target", facts.counted(target, len(run.target))
    used = sum(pair.used for pair in result.pairs)
    yield "pairs", f"{len(result.pairs):,}, matched by {result.matched_by}; {used:,} used"
    yield from facts.transform(result.T_target_source, result.scale)
    yield "angle", f"{result.angle_deg:.3f}°"
    for place, line in enumerate(_residual_table(result)):
        yield "" if place else "residuals", line
    yield "RMSE", f"{result.rmse:.4g}"
    yield from (("wrote", path) for path in run.written)
    yield "status", f"{result.status}. {result.message}"


def _residual_table(result: "PairedResult") -> list[str]:
    import numpy as np

    pairs, blunders = result.pairs, set(result.blunders)
    if len(pairs) > _MOST_LISTED:
        pairs = sorted(pairs, key=lambda pair: -np.nan_to_num(pair.distance))[:_MOST_LISTED]
    decimals = int(np.clip(2 - np.floor(np.log10(result.rmse or 1e-9)), 0, 6))
    weighted = len({pair.weight for pair in result.pairs}) > 1
    cells = [["pair", "x", "y", "z", "distance", *["weight"] * weighted]]
    remarks = [""]
    for pair in pairs:
        lengths = np.round([*pair.residual, pair.distance], decimals) + 0.0
        numbers = [f"{length:.{decimals}f}" for length in lengths]
        cells.append([pair.name, *numbers, *[f"{pair.weight:.3g}"] * weighted])
        remarks.append("  blunder" if pair.name in blunders else "" if pair.used else "  not used")
    lines = [row + remark for row, remark in zip(facts.aligned_rows(cells), remarks, strict=True)]
    more = len(result.pairs) - len(pairs)
    return lines + [f"and {more:,} smaller ones, which --json lists"] * bool(more)
