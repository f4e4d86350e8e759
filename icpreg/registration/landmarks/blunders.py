"""Which pairs are blunders: a forward search (Atkinson and Riani 2000).

A blunder drags a fit to all the pairs towards itself, and two can hide each other. So the search
starts from the half that agrees best, and admits the rest for as long as they agree with those.
"""

import math
from dataclasses import replace
from itertools import combinations

import numpy as np

from icpreg.registration import limits
from icpreg.registration.landmarks.pairs import PairFit, Pairs


def agreeing_rows(pairs: Pairs, seed: int) -> np.ndarray:
    """The rows that are not blunders. They are more than half of all."""
    kept = np.zeros(len(pairs), bool)
    kept[_core(pairs, seed)] = True
    while not kept.all():
        rows, outside = np.flatnonzero(kept), np.flatnonzero(~kept)
        fit = pairs.fit(rows)
        costs = pairs.costs(fit)[outside] / (pairs.dimensions * fit.variance)
        if (costs <= limits.BLUNDER**2).any():
            kept[outside[costs <= limits.BLUNDER**2]] = True
            continue
        # A sound pair far from the others has a large residual, but costs a new fit little.
        nearest = outside[np.argsort(costs)[: limits.FEW_PAIRS]]
        rises = np.array([pairs.fit(np.append(rows, row)).cost - fit.cost for row in nearest])
        if rises.min() > _largest_rise(pairs, fit, len(rows)):
            break
        kept[nearest[rises.argmin()]] = True
    return np.flatnonzero(kept)


def other_suspects(pairs: Pairs, rows: np.ndarray) -> list[int]:
    """The kept rows that could be the blunder just as well as one that was left out."""
    blunders = np.setdiff1d(np.arange(len(pairs)), rows)
    if len(pairs) > limits.FEW_PAIRS:
        return []
    fit = pairs.fit(rows)
    return [
        int(row)
        for row in rows
        if any(
            fit.log_odds_over(pairs.fit(np.where(rows == row, blunder, rows))) < limits.CLEAR_CHOICE
            for blunder in blunders
        )
    ]


def _core(pairs: Pairs, seed: int) -> np.ndarray:
    """Just over half of the rows, with the least cost: least trimmed squares (Rousseeuw 1984)."""
    count, size = len(pairs), max(len(pairs) // 2 + 1, 3)
    if size >= count:
        return np.arange(count)
    rng = np.random.default_rng(seed)
    if count > limits.SCORED_PAIRS:
        rows = rng.choice(count, limits.SCORED_PAIRS, replace=False)
        some = pairs.subset(rows)
        return np.argsort(pairs.costs(some.fit(_core(some, seed))))[:size]
    if math.comb(count, size) <= 2 * limits.MOST_CHOICES:
        cores = [np.array(rows) for rows in combinations(range(count), size)]
    else:
        cores = [rng.choice(count, 3, replace=False) for _ in range(limits.MOST_CHOICES)]
        for _ in range(2):
            cores = [np.argsort(pairs.costs(pairs.fit(rows)))[:size] for rows in cores]
    return min(cores, key=lambda rows: pairs.fit(rows).cost)


def _largest_rise(pairs: Pairs, fit: PairFit, kept: int) -> float:
    """The most that a sound pair adds to a fit's cost, by Fisher's F test."""
    choices = (
        math.comb(len(pairs), kept) if len(pairs) < limits.MOST_CHOICES else limits.MOST_CHOICES
    )
    return _rise_at(pairs, fit, limits.FALSE_ALARM / min(choices, limits.MOST_CHOICES))


def f_ratio(added: float, redundancy: float, chance: float) -> float:
    """The ratio of two variances that noise alone exceeds with this chance."""
    from scipy.special import fdtri  # slow to import, and `register` never needs it

    return float(fdtri(added, redundancy, 1 - chance))


def _rise_at(pairs: Pairs, fit: PairFit, chance: float) -> float:
    ratio = max(f_ratio(pairs.dimensions, fit.redundancy, chance), limits.BLUNDER**2)
    return float(ratio * pairs.dimensions * fit.variance)


def failed_checks(control: Pairs, source: np.ndarray, target: np.ndarray) -> list[int]:
    """The check points that would be blunders among the control points.

    They state no accuracy, so each is given that of the least accurate control point.
    """
    count, weight = len(control), control.weights.min()
    rows = np.arange(count)
    fit = control.fit(rows)
    squared = (fit.residuals(source, target)[:, : control.dimensions] ** 2).sum(axis=1)
    if not fit.redundancy:  # the noise is unknown
        spread = np.vstack([control.target, target]).var(axis=0).sum()
        return np.flatnonzero(squared > limits.WORST_FIT**2 * spread).tolist()
    largest = _rise_at(control, fit, limits.FALSE_ALARM / max(len(source), 1))

    def rise(row: int) -> float:
        more = replace(
            control,
            source=np.vstack([control.source, source[row]]),
            target=np.vstack([control.target, target[row]]),
            weights=np.append(control.weights, weight),
        )
        return more.fit(np.arange(count + 1)).cost - fit.cost

    # A new fit can only lower a pair's cost, and among many pairs it hardly does.
    suspects = np.flatnonzero(weight * squared > largest).tolist()
    return [row for row in suspects if count > limits.SCORED_PAIRS or rise(row) > largest]
