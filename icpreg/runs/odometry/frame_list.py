"""frames.csv, which has the verdict on each frame, in this and in earlier versions."""

import csv
import io
from pathlib import Path
from typing import NamedTuple

from icpreg.io.documents.trajectories import FRAME_LIST
from icpreg.io.files import atomic_write

_NEW_MAP_IN_VERSION_1 = "Earlier scans were of no use; the map starts here, at a predicted pose."

Row = dict[str, str]


class Frame(NamedTuple):
    """One row of frames.csv."""

    frame: int
    timestamp: float
    ok: bool
    status: str
    overlap: float
    rmse: float
    iterations: int
    deskewed: bool
    message: str
    map_restarts: int
    checksum: int  # of the scan; empty in the rows that versions 1 and 2 wrote


def read_frames(folder: Path, size: int | None = None) -> list[Row]:
    """All the rows, or those in the first `size` bytes."""
    text = (folder / FRAME_LIST).read_bytes()[:size].decode("utf-8")
    rows = list(csv.DictReader(io.StringIO(text, newline="")))
    return rows if not rows or "map_restarts" in rows[0] else _from_version_1(rows)


def upgrade_frame_list(folder: Path, size: int) -> list[Row]:
    """Keep the first `size` bytes of a list, and give them the columns of this version."""
    rows = read_frames(folder, size)
    with (
        atomic_write(folder / FRAME_LIST) as draft,
        draft.open("w", encoding="utf-8", newline="") as file,
    ):
        writer = csv.DictWriter(file, Frame._fields, lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    return rows


def _from_version_1(rows: list[Row]) -> list[Row]:
    """That had no count of restarts, and marked each new map by a fixed text."""
    restarts, had_map = 0, False
    for row in rows:
        starts_map = row["message"] == _NEW_MAP_IN_VERSION_1
        restarts += starts_map and had_map
        had_map = had_map or starts_map or row["ok"] == "true"
        row["map_restarts"] = str(restarts)
    return rows
