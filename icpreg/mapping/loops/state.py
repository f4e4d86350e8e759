"""What `Slam` adds to the odometry's state. Stored states must open in every later release."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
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

_SUBMAP = [each.name for each in fields(Submap)]


def to_arrays(front: FrontEnd, graph: Graph) -> dict[str, np.ndarray]:
    values: dict[str, Any] = {
        "version": VERSION,
        "poses": front.poses,
        "doubts": front.doubts,
        "last_placed": front.last_placed,
        "travelled": front.stretch.travelled,
        "level": front.stretch.level,
        "placed": graph.poses,
        "overlaps": graph.overlaps,
    }
    values |= _columns("stretch", front.stretch.scans, KeyScan._fields)
    values |= _columns("submaps", graph.submaps, _SUBMAP)
    values |= _columns("loops", graph.loops, Link._fields)
    return {f"slam.{name}": np.asarray(value) for name, value in values.items()}


def from_arrays(arrays: Arrays) -> tuple[FrontEnd, Graph]:
    own = {key[5:]: np.array(arrays[key]) for key in arrays if key.startswith("slam.")}
    try:
        if not own:
            raise ValueError("it is that of an Odometry, which keeps no past scans")
        if own["version"] > VERSION:
            raise ValueError(f"it has version {own['version']}, from a newer icpreg")
        scans = [KeyScan(*row) for row in _rows(own, "stretch", KeyScan._fields)]
        stretch = Stretch(scans, float(own["travelled"]), bool(own["level"]))
        poses, doubts = list(own["poses"].reshape(-1, 4, 4)), own["doubts"].tolist()
        graph = Graph(
            tuple(Submap(*row) for row in _rows(own, "submaps", _SUBMAP)),
            own["placed"].reshape(-1, 4, 4),
            tuple(Link(*row) for row in _rows(own, "loops", Link._fields)),
            tuple(own["overlaps"].tolist()),
        )
        counts = len(poses), len(graph.poses), len(graph.loops)
        if counts != (len(doubts), len(graph.submaps), len(graph.overlaps)):
            raise ValueError("its parts differ in length")
        return FrontEnd(poses, doubts, stretch, int(own["last_placed"])), graph
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"the state of the Slam cannot be used: {error}") from error


def _columns(table: str, rows: Sequence[Any], names: Sequence[str]) -> dict[str, Any]:
    """An array for each attribute. Clouds differ in size, so they are joined end to end."""
    columns: dict[str, Any] = {name: [getattr(row, name) for row in rows] for name in names}
    if (clouds := columns.get("points")) is not None:
        columns["sizes"] = np.array([len(cloud) for cloud in clouds], np.int64)
        columns["points"] = np.vstack([np.empty((0, 3), np.float32), *clouds])
    return {f"{table}.{name}": column for name, column in columns.items()}


def _rows(arrays: Arrays, table: str, names: Sequence[str]) -> list[tuple[Any, ...]]:
    def column(name: str) -> list[Any]:
        values = arrays[f"{table}.{name}"]
        if name != "points":
            return values.tolist() if values.ndim == 1 else list(values)
        sizes = arrays[f"{table}.sizes"]
        if values.shape != (sizes.sum(), 3):
            raise ValueError(f"the points of its {table} are cut off")
        return np.split(values, sizes.cumsum())[:-1]

    return list(zip(*map(column, names), strict=True))
