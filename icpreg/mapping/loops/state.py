"""What `Slam` adds to the odometry's state. Stored states must open in every later release."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from icpreg.errors import InputError
from icpreg.graph.links import Link
from icpreg.mapping.loops.front_end import FrontEnd
from icpreg.mapping.loops.submap_graph import Graph
from icpreg.mapping.loops.submaps import KeyScan, Stretch, Submap

VERSION = 1
# The points of all submaps, in order. They only ever grow at the end.
SUBMAP_POINTS, SUBMAP_SIZES = "slam.submaps.points", "slam.submaps.sizes"

Arrays = Mapping[str, np.ndarray]

# For each table: from the stored name of a column to the attribute that it holds. The names are the
# format, so they stay as they are when an attribute is renamed.
Columns = dict[str, str]
_STRETCH: Columns = {
    "number": "number",
    "pose": "pose",
    "points": "points",
    "voxel": "voxel",
    "doubt": "doubt",
}
_SUBMAPS: Columns = _STRETCH | {"path": "path", "radius": "radius", "level": "is_2d"}
_LOOPS: Columns = {
    "source": "source",
    "target": "target",
    "T_target_source": "T_target_source",
    "covariance": "covariance",
    "centre": "centre",
    "trusted": "trusted",
}


def to_arrays(front: FrontEnd, graph: Graph) -> dict[str, np.ndarray]:
    values: dict[str, Any] = {
        "version": VERSION,
        "poses": front.poses,
        "doubts": front.doubts,
        "last_placed": front.last_placed,
        "travelled": front.stretch.travelled,
        "level": front.stretch.is_2d,
        "placed": graph.poses,
        "overlaps": graph.overlaps,
    }
    values |= _columns("stretch", front.stretch.scans, _STRETCH)
    values |= _columns("submaps", graph.submaps, _SUBMAPS)
    values |= _columns("loops", graph.loops, _LOOPS)
    return {f"slam.{name}": np.asarray(value) for name, value in values.items()}


def from_arrays(arrays: Arrays) -> tuple[FrontEnd, Graph]:
    own = {key[5:]: np.array(arrays[key]) for key in arrays if key.startswith("slam.")}
    try:
        if not own:
            raise ValueError("it is that of an Odometry, which keeps no past scans")
        if own["version"] > VERSION:
            raise ValueError(f"it has version {own['version']}, from a newer icpreg")
        scans = [KeyScan(**row) for row in _rows(own, "stretch", _STRETCH)]
        stretch = Stretch(scans, float(own["travelled"]), bool(own["level"]))
        poses, doubts = list(own["poses"].reshape(-1, 4, 4)), own["doubts"].tolist()
        graph = Graph(
            tuple(Submap(**row) for row in _rows(own, "submaps", _SUBMAPS)),
            own["placed"].reshape(-1, 4, 4),
            tuple(Link(**row) for row in _rows(own, "loops", _LOOPS)),
            tuple(own["overlaps"].tolist()),
        )
        counts = len(poses), len(graph.poses), len(graph.loops)
        if counts != (len(doubts), len(graph.submaps), len(graph.overlaps)):
            raise ValueError("its parts differ in length")
        return FrontEnd(poses, doubts, stretch, int(own["last_placed"])), graph
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"the state of the Slam cannot be used: {error}") from error


def _columns(table: str, rows: Sequence[Any], names: Columns) -> dict[str, Any]:
    """An array for each attribute. Clouds differ in size, so they are joined end to end."""
    columns: dict[str, Any] = {name: [getattr(row, names[name]) for row in rows] for name in names}
    if (clouds := columns.get("points")) is not None:
        columns["sizes"] = np.array([len(cloud) for cloud in clouds], np.int64)
        columns["points"] = np.vstack([np.empty((0, 3), np.float32), *clouds])
    return {f"{table}.{name}": column for name, column in columns.items()}


def _rows(arrays: Arrays, table: str, names: Columns) -> list[dict[str, Any]]:
    def column(name: str) -> list[Any]:
        values = arrays[f"{table}.{name}"]
        if name != "points":
            return values.tolist() if values.ndim == 1 else list(values)
        sizes = arrays[f"{table}.sizes"]
        if values.shape != (sizes.sum(), 3):
            raise ValueError(f"the points of its {table} are cut off")
        return np.split(values, sizes.cumsum())[:-1]

    rows = zip(*map(column, names), strict=True)
    return [dict(zip(names.values(), row, strict=True)) for row in rows]
