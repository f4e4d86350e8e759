"""What a run of `icpreg register` ends with, for two scans and for two lists of landmarks."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from icpreg.cloud.point_cloud import PointCloud
from icpreg.registration.landmarks.fit import LandmarkFit
from icpreg.registration.result import Registration


class PairRun(NamedTuple):
    source: PointCloud
    target: PointCloud
    result: Registration
    written: list[Path]


@dataclass(frozen=True, eq=False)
class LandmarkResult(LandmarkFit):
    """`matched_by` is "name" or "row", and `unmatched` lists the names that only one file has."""

    matched_by: str
    unmatched: list[str]


class LandmarkRun(NamedTuple):
    source: PointCloud
    target: PointCloud
    result: LandmarkResult
    written: list[Path]
