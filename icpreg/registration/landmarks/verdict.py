"""Whether a fit to landmarks can be trusted, and what the user should check if it cannot."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from icpreg.registration import limits
from icpreg.registration.landmarks.blunders import agreeing_rows, f_ratio, other_suspects
from icpreg.registration.landmarks.pairs import Pairs
from icpreg.solvers.rigid import centred
from icpreg.trust.status import Status, Verdict

_MOST_NAMED = 8
_SWAPPED = (
    "Are easting and northing swapped in one file? "
    "--columns and --target-columns choose their order."
)


def judge_landmarks(pairs: Pairs, rows: np.ndarray, names: Sequence[str], seed: int) -> Verdict:
    """Of the fit to `rows`. The first doubt that holds is the one that explains the others."""
    return (
        _mirrored(pairs, rows, seed)
        or _other_scale(pairs, rows, seed)
        or _poor_fit(pairs, rows)
        or _on_a_line(pairs, rows)
        or _unplaced_blunder(pairs, rows, names)
        or _sound(pairs, rows, names)
    )


def judge_checks(verdict: Verdict, failed: Sequence[str], distance: float) -> Verdict:
    """A sound fit is doubtful if check points fail. `distance` is that of the worst."""
    if verdict.status is not Status.OK or not failed:
        return verdict
    which = f"point {failed[0]} is" if len(failed) == 1 else f"points {listed(failed)} are up to"
    return Verdict(
        Status.MISFIT,
        f"Check {which} {distance:.3g} off, which is far more than the other pairs explain. "
        "Measure again, or remove a check point that is known to be wrong.",
    )


def _mirrored(pairs: Pairs, rows: np.ndarray, seed: int) -> Verdict | None:
    """A flat set that is mirrored fits well when turned over, so small residuals prove nothing."""
    mirrored = replace(pairs, source=pairs.source[:, [1, 0, 2]])
    theirs = agreeing_rows(mirrored, seed)
    # Either set of rows may hold what is a blunder to the other fit; a mirror must win on its own.
    rows = theirs if len(theirs) >= len(rows) and _fits(mirrored, theirs) else rows
    if len(theirs) < len(rows) and not _fits(pairs, rows):
        rows = theirs
    fit, image = pairs.fit(rows), mirrored.fit(rows)
    if not _fits(mirrored, rows) or _is_line(mirrored, rows):
        return None
    odds = image.log_odds_over(fit)
    if odds > math.log(limits.CLEAR_ODDS):
        return Verdict(Status.MISFIT, f"One set is a mirror image of the other. {_SWAPPED}")
    turned_over = (
        image.T_target_source[2, 2] > limits.UPRIGHT and fit.T_target_source[2, 2] < limits.TILTED
    )
    if turned_over and odds > -math.log(limits.CLEAR_ODDS):
        return Verdict(
            Status.AMBIGUOUS,
            "The fit turns the points over, and their mirror image would fit as well upright. "
            f"{_SWAPPED} If they really are turned over, add a pair away from their plane.",
        )
    return None


def _other_scale(pairs: Pairs, rows: np.ndarray, seed: int) -> Verdict | None:
    if pairs.with_scale:
        return None
    scaled = replace(pairs, with_scale=True)
    theirs = agreeing_rows(scaled, seed)
    rows = theirs if len(theirs) > len(rows) or not _fits(pairs, rows) else rows
    fit, similar = pairs.fit(rows), scaled.fit(rows)
    if (
        abs(similar.scale - 1) < limits.SCALE_ERROR
        or not _fits(scaled, rows)
        or not similar.redundancy
    ):
        return None
    by_noise = similar.variance * f_ratio(1, similar.redundancy, 1 / limits.CLEAR_ODDS)
    if fit.cost - similar.cost < by_noise:
        return None
    return Verdict(
        Status.UNITS_MISMATCH if abs(math.log(similar.scale)) > math.log(2) else Status.MISFIT,
        f"The target is {similar.scale:.5g} times as large as the source. "
        "Check the units, or give --estimate-scale.",
    )


def _poor_fit(pairs: Pairs, rows: np.ndarray) -> Verdict | None:
    if _fits(pairs, rows) or not _spreads(pairs, pairs.source, rows).any():
        return None
    return Verdict(
        Status.MISFIT,
        "The two sets do not have the same shape. Check that each pair is one and the same "
        "point, and that both files list them in the same order or under the same names.",
    )


def _on_a_line(pairs: Pairs, rows: np.ndarray) -> Verdict | None:
    if not _is_line(pairs, rows):
        return None
    if not pairs.tilts:
        return Verdict(
            Status.UNCONSTRAINED,
            "The points lie on one vertical line, which leaves the turn about it free. "
            "Add a pair away from that line.",
        )
    return Verdict(
        Status.UNCONSTRAINED,
        "The points lie on one line, which leaves the turn about it free. Add a pair away from "
        "that line or, if z points up in both files, give --motion yaw.",
    )


def _unplaced_blunder(pairs: Pairs, rows: np.ndarray, names: Sequence[str]) -> Verdict | None:
    if not (others := other_suspects(pairs, rows)):
        return None
    suspects = sorted([*others, *np.setdiff1d(np.arange(len(pairs)), rows)])
    return Verdict(
        Status.AMBIGUOUS,
        f"There is a blunder among {listed([names[row] for row in suspects])}, but too few pairs "
        "to tell which it is. Check them, or add another pair.",
    )


def _sound(pairs: Pairs, rows: np.ndarray, names: Sequence[str]) -> Verdict:
    blunders = [names[row] for row in np.setdiff1d(np.arange(len(pairs)), rows)]
    rest = f"left out; the other {len(rows):,} agree"
    if len(blunders) == 1:
        remark = f"Pair {blunders[0]} is a blunder and was {rest}."
    elif blunders:
        remark = f"Pairs {listed(blunders)} are blunders and were {rest}."
    elif len(rows) <= (3 if pairs.turns else 2):
        remark = "The pairs fit, but they are too few to expose a blunder; check the residuals."
    else:
        remark = f"All {len(rows):,} pairs agree."
    return Verdict(Status.OK, remark)


def listed(names: Sequence[str]) -> str:
    if len(names) > _MOST_NAMED:
        return f"{', '.join(names[:_MOST_NAMED])} and {len(names) - _MOST_NAMED:,} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def _fits(pairs: Pairs, rows: np.ndarray) -> bool:
    squared = pairs.fit(rows).cost / pairs.weights[rows].sum()
    allowed = limits.WORST_FIT**2 * _spreads(pairs, pairs.target, rows).sum()
    return bool(squared <= allowed + 2 * pairs.rounding**2)


def _is_line(pairs: Pairs, rows: np.ndarray) -> bool:
    """Whether either set lies too near to an axis that the fit could turn about."""
    if not pairs.turns:
        return False
    fit = pairs.fit(rows)
    variance = fit.variance * len(rows) / pairs.weights[rows].sum()
    for points in (fit.scale * pairs.source, pairs.target):
        spreads = _spreads(pairs, points, rows)
        width = spreads[:2].sum()
        if width <= max(limits.NOISES_WIDE**2 * variance, limits.THINNEST**2 * spreads.sum()):
            # Noise alone must not make a line of a round set.
            return bool(width <= 0.1 * spreads.sum())
    return False


def _spreads(pairs: Pairs, points: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The variances along three axes. The last is the axis about which a turn is least sure."""
    weights = pairs.weights[rows] / pairs.weights[rows].sum()
    offsets, _ = centred(points[rows], weights)
    scatter = (offsets.T * weights) @ offsets
    return np.linalg.eigvalsh(scatter).clip(0) if pairs.tilts else scatter.diagonal()
