"""An `Odometry`'s memory as named arrays. Stored states must open in every later release."""

import json
from collections.abc import Mapping
from dataclasses import asdict, astuple, replace
from typing import NamedTuple

import numpy as np

from icpreg.errors import InputError
from icpreg.odometry.local_map import LocalMap
from icpreg.odometry.mapping import Mapper
from icpreg.odometry.motion import Clock, Motion
from icpreg.odometry.options import OdometryOptions
from icpreg.odometry.scan import Scan
from icpreg.odometry.tracker import FitHistory

STATE_VERSION = 1

_HISTORY_KEYS = ("squared_error", "weakest", "merit")
_MAPPER_NUMBERS = ("voxel", "usual_points", "crowding", "fresh", "scans", "lost")


class OdometryState(NamedTuple):
    options: OdometryOptions
    clock: Clock
    motion: Motion
    history: FitHistory
    mapper: Mapper


def to_arrays(state: OdometryState) -> dict[str, np.ndarray]:
    mapper = state.mapper
    groups = {
        "clock": asdict(state.clock),
        "motion": asdict(state.motion),
        "experience": dict(zip(_HISTORY_KEYS, astuple(state.history), strict=True)),
        "mapper": {name: getattr(mapper, name) for name in (*_MAPPER_NUMBERS, "last_pose")},
        "last": mapper.last._asdict(),
        "map": {} if mapper.map is None else mapper.map.state(),
    }
    options = json.dumps(asdict(replace(state.options, threads=None)), default=lambda x: x.item())
    arrays = {"version": np.array(STATE_VERSION), "options": np.array(options)}
    for group, values in groups.items():
        arrays |= {
            f"{group}.{name}": np.array(value)
            for name, value in values.items()
            if value is not None
        }
    return arrays


def from_arrays(arrays: Mapping[str, np.ndarray], threads: int | None) -> OdometryState:
    def group(name: str) -> dict:
        found = {
            key.partition(".")[2]: np.array(arrays[key])
            for key in arrays
            if key.startswith(f"{name}.")
        }
        return {key: value if value.ndim else value.item() for key, value in found.items()}

    try:
        if (version := int(arrays["version"])) > STATE_VERSION:
            raise ValueError(f"it has version {version}, from a newer icpreg")
        options = OdometryOptions(**json.loads(str(arrays["options"])) | {"threads": threads})
        last = Scan(group("last")["points"], group("last").get("phases"))
        if last.points.shape[1:] != (3,) or (
            last.phases is not None and last.phases.shape != (len(last.points),)
        ):
            raise ValueError("its last scan is malformed")
        local_map = LocalMap.from_state(group("map")) if "map.side" in arrays else None
        mapper = Mapper(options, local_map, last, **group("mapper"))
        return OdometryState(
            options,
            Clock(**group("clock")),
            Motion(**group("motion")),
            FitHistory(*(group("experience")[key] for key in _HISTORY_KEYS)),
            mapper,
        )
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"the odometry state cannot be used: {error}") from error
