"""Sets of real scans with reference poses, as the benchmarks read them.

A set is a folder with `00.ply`, `01.ply` and so on; `poses.txt`, a KITTI line for each scan;
`pairs.tsv`, with a heading and then the source, target and overlap of each pair; and `about.json`,
whose `tolerance` is the RMS error that still counts as right.
"""

import json
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import icpreg

BANDS = {"30% and more": (0.3, 2.0), "10-30%": (0.1, 0.3), "under 10%": (0.0, 0.1)}
WRONG = 2.0  # tolerances beyond which a pose is wrong; the references have errors of their own


@dataclass
class ScanSet:
    name: str
    scans: list[np.ndarray]
    poses: np.ndarray
    pairs: np.ndarray
    tolerance: float
    fields: list[dict[str, np.ndarray]] = field(default_factory=list)  # such as colours

    @classmethod
    def read(cls, folder: Path) -> "ScanSet":
        clouds = [icpreg.read_cloud(file) for file in sorted(folder.glob("[0-9]*.ply"))]
        return cls(
            folder.name,
            [cloud.points for cloud in clouds],
            icpreg.read_trajectory(folder / "poses.txt").poses,
            np.loadtxt(folder / "pairs.tsv", skiprows=1, usecols=(0, 1, 2)),
            json.loads((folder / "about.json").read_text())["tolerance"],
            [cloud.fields for cloud in clouds],
        )

    def draw(self, most: int, seed: int) -> list[tuple[str, int, int]]:
        """Up to `most` pairs from each band of overlap."""
        rng, overlaps = np.random.default_rng(seed), self.pairs[:, 2]
        return [
            (band, int(source), int(target))
            for band, (low, high) in BANDS.items()
            for source, target, _ in rng.permutation(
                self.pairs[(low <= overlaps) & (overlaps < high)]
            )[:most]
        ]

    def reference(self, source: int, target: int) -> np.ndarray:
        """The pair's T_target_source."""
        return np.linalg.solve(self.poses[target], self.poses[source])

    def error(self, source: int, target: int, T_target_source: np.ndarray) -> float:
        """In tolerances: the RMS distance of the source's points from where they belong."""
        off = T_target_source - self.reference(source, target)
        gaps = self.scans[source][::20] @ off[:3, :3].T + off[:3, 3]
        return float(np.sqrt(np.square(gaps).sum(axis=1).mean())) / self.tolerance
