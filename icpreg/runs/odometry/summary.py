"""What an odometry run reports about one sequence, and when it is to be trusted."""

import math
from collections import Counter
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Any

from icpreg.evaluation.scores import Scores
from icpreg.markup import notebook_table

NO_SCAN = ("missing", "unreadable", "empty")  # statuses of frames whose pose is only predicted
# The odometry recovers from a lone doubtful fit. More than these mean that it lost its way.
_MOST_DOUBTFUL = 0.02
_MOST_IN_A_ROW = 2
_MOST_NAMED = 5  # bad scans that get a warning each; frames.csv has them all


@dataclass(frozen=True)
class SequenceResult:
    """One sequence of a run. docs/run-odometry.md explains its attributes, under metrics.json."""

    name: str
    ok: bool
    status: str
    message: str
    folder: Path
    frames: int = 0
    bad_scans: int = 0
    doubtful_frames: int = 0
    pose_frame: str | None = None
    elevation_corrected: bool = False
    deskewed: bool = False
    length_m: float = math.nan
    seconds: float = math.nan
    scans_per_second: float = math.nan
    resumed_at: int = 0
    scores: Scores | None = None
    warnings: list[str] = field(default_factory=list)
    map_restarts: int = 0
    loops: int | None = None  # None where none were sought

    def _repr_html_(self) -> str:
        rows = [("message", self.message)] * bool(self.message) + main_figures(self)
        return notebook_table(f"{self.name}: {self.status}", rows)


def main_figures(result: SequenceResult) -> list[tuple[str, Any]]:
    """For a table. The errors are there only if there is a true path."""
    figures: list[tuple[str, Any]] = [
        ("frames", result.frames),
        ("doubtful frames", result.doubtful_frames),
        ("missing or unusable scans", result.bad_scans),
        ("path (m)", result.length_m),
        ("scans per second", result.scans_per_second),
        ("deskewed", result.deskewed),
    ]
    if result.loops is not None:
        figures.append(("loops closed", result.loops))
    if result.scores:
        figures += [
            ("drift (%)", result.scores.translation_drift_percent),
            ("drift (° per 100 m)", result.scores.rotation_drift_deg_per_100m),
            ("RMS position error (m)", result.scores.ate_rmse_m),
        ]
    return figures


def count_faults(rows: list[dict[str, str]]) -> tuple[int, int]:
    """The frames without a usable scan, and the other frames that are not ok."""
    bad = sum(row["status"] in NO_SCAN for row in rows)
    return bad, sum(row["ok"] != "true" for row in rows) - bad


def doubts(rows: list[dict[str, str]]) -> list[str]:
    """Why the frames in frames.csv are not to be trusted as a whole; nothing if they are."""
    bad, doubtful = count_faults(rows)
    fitted = [row for row in rows if row["status"] not in NO_SCAN]
    streaks = [list(group) for ok, group in groupby(fitted, lambda row: row["ok"]) if ok != "true"]
    longest = max(streaks, key=len, default=[])
    reasons = [f"{bad} of {len(rows)} scans missing or unusable"] if bad else []
    if len(longest) > _MOST_IN_A_ROW:
        frame, status = longest[0]["frame"], longest[0]["status"]
        reasons.append(f"{len(longest)} doubtful frames in a row from frame {frame} ({status})")
    elif doubtful > _MOST_DOUBTFUL * len(rows):
        reasons.append(f"{doubtful} of {len(rows)} frames doubtful")
    if restarted := [row["frame"] for row in rows if int(row.get("map_restarts", 0))]:
        reasons.append(
            f"the map was lost, so from frame {restarted[0]} the world's frame is a guess"
        )
    return reasons


def scan_warnings(rows: list[dict[str, str]], listing: Path) -> list[str]:
    messages = [row["message"] for row in rows if row["status"] in (*NO_SCAN, "partial")]
    if (more := len(messages) - _MOST_NAMED) > 0:
        messages = [*messages[:_MOST_NAMED], f"{listing}: marks {more} more such frames"]
    remarks = Counter(row["message"] for row in rows if row["ok"] == "true" and row["message"])
    messages += [f"{listing}: marks {count} frames. {remark}" for remark, count in remarks.items()]
    return messages
