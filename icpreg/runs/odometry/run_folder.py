"""One sequence's output folder: its files, and whether the results in it can be kept."""

import json
from pathlib import Path
from typing import Any

from icpreg.errors import FileError
from icpreg.io.documents.config import config_gives, write_config
from icpreg.io.documents.json_text import to_json
from icpreg.io.documents.trajectories import FRAME_LIST, KITTI_POSES, TUM_POSES
from icpreg.io.drafts import remove_abandoned
from icpreg.io.files import atomic_write, remove_outputs
from icpreg.io.ownership import Results, adopt, check_replaceable, own_outputs
from icpreg.workers.earlier_results import changed_options, in_the_way, refuse_changed

VERSION = 3  # of the folder's layout, with frames.csv, metrics.json and the checkpoint
METRICS, PLOT, MAP, LOCK = "metrics.json", "trajectory.png", "map.ply", ".lock"
_IDENTITY, _CONFIG, CHECKPOINT = "run.json", "config.toml", "checkpoint.npz"
LOGS = (KITTI_POSES, TUM_POSES, FRAME_LIST)
_RESULTS = (METRICS, CHECKPOINT, *LOGS, PLOT, MAP, _CONFIG)
# What a run with loops has besides. Its submaps' points are a log, kept out of the checkpoint.
PLAIN_KITTI, PLAIN_TUM = "odometry_kitti.txt", "odometry_tum.txt"
LOOPS, GRAPH, SUBMAPS = "loops.csv", "graph.g2o", "checkpoint_submaps.bin"
_LOOP_RESULTS = (PLAIN_KITTI, PLAIN_TUM, LOOPS, GRAPH, SUBMAPS)


def results_in(folder: Path) -> Results:
    return Results(folder, "odometry", working=(CHECKPOINT, SUBMAPS))


def claim(folder: Path, options: dict[str, Any], scans: str, overwrite: bool) -> None:
    """Make the folder this run's, keeping what an earlier run of the same job left in it."""
    earlier = _earlier_run(folder)
    if earlier and earlier["version"] < VERSION:
        _adopt(folder, earlier["options"])
    results, has_ended = _results(folder, options), (folder / METRICS).exists()
    before, same_input = earlier.get("options", {}), earlier.get("input") == scans
    if same_input:
        before["prior"] = options["prior"]  # its poses are part of the input, wherever it now lies
    if not overwrite and any(map(Path.exists, results)):
        if not earlier:
            cause = "holds files that this version of icpreg did not make"
            raise FileError(folder, f"{cause}; move them, or give another --out")
        refuse_changed(folder, before, options)
        if not same_input:
            raise in_the_way(folder, "results for other scans, times, calibration, truth or prior")
    is_same = same_input and not changed_options(before, options)
    if not is_same or (has_ended and (overwrite or finished_in(folder) is None)):
        start_again(folder, options, scans)
    else:
        spared = (_CONFIG, MAP, PLOT) if has_ended else (_CONFIG, MAP)
        check_replaceable(folder / _IDENTITY, *(p for p in results if p.name not in spared))
        if earlier["version"] < VERSION and not has_ended:
            write_json(folder / _IDENTITY, {"options": options, "input": scans})
        _write_config(folder, options)
    remove_abandoned(folder)


def start_again(folder: Path, options: dict[str, Any], scans: str) -> None:
    kept = _CONFIG if config_gives(folder / _CONFIG, "odometry", options) else None
    remove_outputs([*(p for p in _results(folder, options) if p.name != kept), folder / _IDENTITY])
    write_json(folder / _IDENTITY, {"options": options, "input": scans})
    _write_config(folder, options)


def finished_in(folder: Path) -> float | None:
    """The seconds that a finished run took; None if the run is not finished."""
    metrics = _read_json(folder / METRICS)
    files = [folder / name for name in LOGS]
    if metrics.get("loops") is not None:
        files += [folder / name for name in _LOOP_RESULTS if name not in (GRAPH, SUBMAPS)]
    whole = all(file.is_file() and file.stat().st_size for file in files)
    return metrics["seconds"] if whole and isinstance(metrics.get("seconds"), float) else None


def finish(folder: Path, metrics: dict[str, Any]) -> None:
    write_json(folder / METRICS, metrics)
    remove_outputs(own_outputs([folder / CHECKPOINT, folder / SUBMAPS]))


def claim_map(folder: Path, voxel: float | None, warnings: list[str]) -> bool:
    """Whether a map with this voxel size has yet to be written. If so, any other one is removed."""
    path, identity = folder / MAP, _read_json(folder / _IDENTITY)
    is_same, is_old = identity.get("map") == {"voxel": voxel}, identity.pop("version") < VERSION
    if path.is_file() and path.stat().st_size and (is_same or is_old):
        if not own_outputs([path]):
            warnings.append(f"{path}: may not be this run's map; delete it to have it made again")
            return False
        if is_same:
            return False
    remove_outputs([path])
    write_json(folder / _IDENTITY, identity | {"map": {"voxel": voxel}})
    return True


def write_json(path: Path, content: dict[str, Any]) -> None:
    with atomic_write(path) as draft:
        draft.write_text(to_json({"version": VERSION, **content}, indent=2) + "\n")


def _results(folder: Path, options: dict[str, Any]) -> list[Path]:
    """The files of a run with these options, and any that an earlier one with loops has left."""
    of_loops = [folder / name for name in _LOOP_RESULTS]
    paths = [folder / name for name in _RESULTS]
    return paths + (of_loops if "loops" in options else own_outputs(of_loops))


def _earlier_run(folder: Path) -> dict[str, Any]:
    """What run.json says; nothing if it is not one that this version can read."""
    run = _read_json(folder / _IDENTITY)
    is_readable = run.get("version") in range(1, VERSION + 1) and "input" in run
    return run if is_readable and isinstance(run.get("options"), dict) else {}


def _adopt(folder: Path, options: dict[str, Any]) -> None:
    """A name counts only for the files that such a run must have written, so never for a map."""
    record, results = folder / _IDENTITY, _results(folder, options)
    if (folder / METRICS).exists():
        adopt([path for path in results if path.name != MAP], record, known=[record])
    else:
        growing = [path for path in results if path.name in (*LOGS, CHECKPOINT, SUBMAPS)]
        adopt([folder / _CONFIG], record, known=[record, *growing])
    adopt(results)


def _write_config(folder: Path, options: dict[str, Any]) -> None:
    if not (folder / _CONFIG).exists():
        write_config(folder / _CONFIG, "odometry", options)


def _read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return content if isinstance(content, dict) else {}
