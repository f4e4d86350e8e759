"""How often `register` is right on real scans, and how often wrong but ok: `trust.py SET...`.

With `--protocol`, it runs the official 3DMatch and 3DLoMatch pairs of the sets that list them in
`protocol.tsv`. See scan_sets.py for what a set holds.
"""

import argparse
import csv
from collections import defaultdict
from pathlib import Path

import numpy as np
from scan_sets import BANDS, WRONG, ScanSet
from scipy.spatial.transform import Rotation
from timing import print_table

import icpreg

SEED = 2024  # not that of limits.py
PROTOCOL_RMSE = 0.2  # metres


def moved(points: np.ndarray, rng: np.random.Generator | None) -> tuple[np.ndarray, np.ndarray]:
    """The points in a random pose, so that their origin says nothing; and that pose."""
    pose = np.eye(4)
    if rng:
        pose[:3, :3] = Rotation.random(random_state=rng).as_matrix()
        pose[:3, 3] = rng.normal(size=3) * np.ptp(points)
    return points @ pose[:3, :3].T + pose[:3, 3], pose


def drawn_pairs(sets: list[ScanSet], most: int, rng: np.random.Generator | None) -> None:
    rows = defaultdict(list)
    for scans in sets:
        for band, source, target in scans.draw(most, SEED):
            (first, away), (second, back) = (moved(scans.scans[k], rng) for k in (source, target))
            result = icpreg.register(first, second, threads=1)
            error = scans.error(
                source, target, np.linalg.solve(back, result.T_target_source @ away)
            )
            for name in scans.name, "all":
                rows[name].append((list(BANDS).index(band), error, result.ok))

    def cells(band: np.ndarray, error: np.ndarray, ok: np.ndarray) -> list[str]:
        right, ok = error < 1, ok > 0
        found = [
            f"{(right & own).sum()} / {(right & ok & own).sum()} of {own.sum()}"
            for own in (band == 0, band == 1)
        ]
        return [*found, str((band == 2).sum()), f"{(ok & (error > WRONG)).sum()} of {ok.sum()}"]

    print_table(
        [
            "Set",
            "Overlap 30% and more: right / and ok",
            "10-30%",
            "Pairs under 10%",
            "Wrong among those ok",
        ],
        (
            [name, *cells(*np.transpose(rows[name]))]
            for name in [*(each.name for each in sets), "all"]
        ),
    )


def official_pairs(folders: list[Path]) -> None:
    """As in the benchmark's own script: neighbours in time are left out, and scenes count alike."""
    outcomes = defaultdict(lambda: defaultdict(list))
    for folder in folders:
        scans = ScanSet.read(folder).scans
        with (folder / "protocol.tsv").open() as file:
            for row in csv.DictReader(file, delimiter="\t"):
                source, target = int(row["source"]), int(row["target"])
                if abs(source - target) > 1:
                    result = icpreg.register(scans[source], scans[target], threads=1)
                    right = protocol_error(row, result.T_target_source) <= PROTOCOL_RMSE
                    outcomes[row["benchmark"]][folder.name].append((right, right and result.ok))
    print_table(
        ["Benchmark", "Scenes", "Pairs", "Recall", "Right and ok"],
        (
            [
                name,
                len(scenes),
                sum(map(len, scenes.values())),
                *(f"{share:.1%}" for share in shares),
            ]
            for name, scenes in outcomes.items()
            for shares in [np.mean([np.mean(each, axis=0) for each in scenes.values()], axis=0)]
        ),
    )


def protocol_error(row: dict[str, str], T_target_source: np.ndarray) -> float:
    """The RMS error of the true correspondences, from their information matrix."""
    truth = np.vstack([np.array(row["T_target_source"].split(), float).reshape(3, 4), (0, 0, 0, 1)])
    information = np.array(row["information"].split(), float).reshape(6, 6)
    off = np.linalg.solve(truth, T_target_source)
    error = np.r_[off[:3, 3], Rotation.from_matrix(off[:3, :3]).as_quat(canonical=True)[:3]]
    return float(np.sqrt(abs(error @ information @ error) / information[0, 0]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="+", type=Path)
    parser.add_argument("--pairs", type=int, default=45, help="from each set and band of overlap")
    parser.add_argument("--moved", action="store_true", help="put each cloud in a random pose")
    parser.add_argument("--protocol", action="store_true")
    given = parser.parse_args()
    if given.protocol:
        official_pairs([folder for folder in given.sets if (folder / "protocol.tsv").exists()])
    else:
        rng = np.random.default_rng(SEED) if given.moved else None
        drawn_pairs([ScanSet.read(folder) for folder in given.sets], given.pairs, rng)


if __name__ == "__main__":
    main()
