"""Which pairs are blunders: a forward search (Atkinson and Riani 2000).

A blunder drags a fit to all the pairs towards itself, and two can hide each other. So the search
starts from the half that agrees best, and admits the rest for as long as they agree with those.
"""

import math
from itertools import combinations

import numpy as np
from scipy.special import fdtri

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
    chance = limits.FALSE_ALARM / min(choices, limits.MOST_CHOICES)
    ratio = max(fdtri(pairs.dimensions, fit.redundancy, 1 - chance), limits.BLUNDER**2)
    return float(ratio * pairs.dimensions * fit.variance)
