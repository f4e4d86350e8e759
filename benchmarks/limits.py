"""Derive the verdict's limits from real scans: `limits.py SET... [--confirm SET...]`.

The score's weights are a logistic regression over the leading poses of each search, of which at
most one is right. The other limits are set beside what right and wrong poses measure. Sets after
`--confirm` take no part in that, and only show how the limits hold. See scan_sets.py for a set.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scan_sets import WRONG, ScanSet
from scipy.optimize import minimize
from timing import print_table

import icpreg
from icpreg.registration.clouds import Cloud, shared_voxel
from icpreg.registration.limits import COARSE_POINTS
from icpreg.registration.options import RegisterOptions
from icpreg.registration.pair import Pair
from icpreg.registration.pipeline import search as search_pair
from icpreg.registration.problem import Problem
from icpreg.registration.pyramid import Pyramid
from icpreg.trust import limits
from icpreg.trust.score import score_terms

SEED = 11
LEADERS = 3  # of each search, that get a close look and enter the fit


class Search(NamedTuple):
    terms: np.ndarray  # a row for each pose
    errors: np.ndarray


def search(scans: ScanSet, source: int, target: int) -> Search:
    clouds = [Cloud(scans.scans[number], "scan").without_clutter(1) for number in (source, target)]
    voxel, options = shared_voxel(*clouds, COARSE_POINTS), RegisterOptions(init="global", threads=1)
    pair = Problem(*clouds, options)
    ranking = search_pair(Pair(pair, *(Pyramid(cloud, voxel, 1) for cloud in clouds)))
    terms, errors = [], []
    for each, _, votes in (ranking.best, *ranking.rivals)[:LEADERS]:
        pose = each.look_closely().pose
        found = score_terms(each.evidence, each.seen_through, each.looseness, votes)
        terms.append(list(found.values()))
        errors.append(scans.error(source, target, pair.in_given_frames(pose)[0]))
    return Search(np.array(terms), np.array(errors))


def fit_weights(searches: list[Search]) -> np.ndarray:
    """Each search is a choice between its poses and chance, whose score is 0."""

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        total, gradient = 0.0, np.zeros(len(weights))
        for terms, errors in searches:
            right = terms[errors < 1][:1]
            choices = np.vstack([right, terms[errors > WRONG]])
            spread = np.logaddexp.reduce([0, *(choices @ weights)])
            total += spread - (right @ weights).sum()
            gradient += np.exp(choices @ weights - spread) @ choices - right.sum(axis=0)
        return total, gradient

    return minimize(loss, np.zeros(searches[0].terms.shape[1]), jac=True).x


def outcomes(searches: list[Search], weights: np.ndarray) -> np.ndarray:
    """The lead and the error of each search's best pose."""
    rows = []
    for terms, errors in searches:
        best = (scores := terms @ weights).argmax()
        rows.append(
            (scores[best] - np.logaddexp.reduce([0, *np.delete(scores, best)]), errors[best])
        )
    return np.array(rows).T


def print_leads(groups: dict[str, list[Search]], weights: np.ndarray) -> None:
    found = [outcomes(searches, weights) for searches in groups.values()]

    def cell(least: float, leads: np.ndarray, errors: np.ndarray) -> str:
        return f"{np.sum(errors[leads >= least] > WRONG)} of {np.sum(leads >= least)}"

    print_table(
        ["Least lead", *(f"Wrong among those ok, {name}" for name in groups)],
        ([least, *(cell(least, *each) for each in found)] for least in np.arange(0, 3.1, 0.25)),
    )


def print_right_poses(sets: list[ScanSet], most: int) -> None:
    """What right poses measure. Each limit must lie above nearly all of them."""
    rows = []
    for scans in sets:
        for band, source, target in scans.draw(most, SEED):
            if band != "under 10%":
                result = icpreg.register(scans.scans[source], scans.scans[target])
                if scans.error(source, target, result.T_target_source) < 1:
                    trust, voxel = result.trust, result.max_distance / 1.5
                    rows.append((trust.seen_through, trust.misfit, trust.uncertainty / voxel))
    names = "MOST_SEEN_THROUGH", "MOST_MISFIT", "MOST_UNCERTAINTY"
    print_table(
        ["Limit", "In use", f"Median of {len(rows)} right poses", "95th percentile", "Beyond it"],
        (
            [name, limit, *np.percentile(values, (50, 95)).round(3), np.sum(values > limit)]
            for name, values in zip(names, np.array(rows).T, strict=True)
            for limit in [getattr(limits, name)]
        ),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="+", type=Path)
    parser.add_argument("--confirm", nargs="*", type=Path, default=[])
    parser.add_argument("--pairs", type=int, default=120, help="from each set and band of overlap")
    given = parser.parse_args()
    sets = {"setting": given.sets} | ({"confirming": given.confirm} if given.confirm else {})
    read = {name: [ScanSet.read(folder) for folder in folders] for name, folders in sets.items()}
    groups = {
        name: [search(each, *pair[1:]) for each in group for pair in each.draw(given.pairs, SEED)]
        for name, group in read.items()
    }
    weights = fit_weights(groups["setting"])
    in_use = limits.SCORE_WEIGHTS
    print_table(
        ["Term", "In use", "Derived"], zip(in_use, in_use.values(), weights.round(2), strict=True)
    )
    print_leads(groups, np.array(list(in_use.values())))
    print_right_poses([each for group in read.values() for each in group], given.pairs // 8)


if __name__ == "__main__":
    main()
