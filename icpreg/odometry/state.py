"""An `Odometry`'s memory as named arrays. Stored states must open in every later release."""

import json
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from icpreg.errors import InputError
from icpreg.odometry.carried import Carried
from icpreg.odometry.clock import Clock
from icpreg.odometry.maps.local_map import LocalMap
from icpreg.odometry.maps.mapping import Mapper
from icpreg.odometry.motion import Motion
from icpreg.odometry.options import OdometryOptions
from icpreg.odometry.recovery import Tracks
from icpreg.odometry.scan import Scan
from icpreg.odometry.track import Track

STATE_VERSION = 2
RESTARTS = "tracks.restarts"

_PREFIXES = {"current": "", "standby": "standby.", "former": "former."}
_MAPS = ("map", "coarse")
_TRACK_VALUES = ("quality", "fits", "lost")
_MAPPER_VALUES = (
    *("last_pose", "voxel", "spacing", "widening", "level"),
    *("usual_points", "crowding", "fresh", "scans"),
)

Arrays = Mapping[str, np.ndarray]


def to_arrays(options: OdometryOptions, clock: Clock, tracks: Tracks) -> dict[str, np.ndarray]:
    groups: dict[str, Mapping[str, Any]] = {
        "clock": asdict(clock),
        "tracks": {"restarts": tracks.restarts, "restarted_at": tracks.restarted_at},
    }
    for role, prefix in _PREFIXES.items():
        if (track := getattr(tracks, role)) is not None:
            groups |= {prefix + name: values for name, values in _groups_of(track).items()}
    text = json.dumps(asdict(replace(options, threads=None)), default=lambda x: x.item())
    arrays = {"version": np.array(STATE_VERSION), "options": np.array(text)}
    for group, values in groups.items():
        arrays |= {
            f"{group}.{name}": np.array(value)
            for name, value in values.items()
            if value is not None
        }
    return arrays


def from_arrays(arrays: Arrays, threads: int | None) -> tuple[OdometryOptions, Clock, Tracks]:
    try:
        if (version := int(arrays["version"])) > STATE_VERSION:
            raise ValueError(f"it has version {version}, from a newer icpreg")
        options = OdometryOptions(**json.loads(str(arrays["options"])) | {"threads": threads})
        arrays = _from_version_1(arrays) if version == 1 else arrays
        tracks: dict[str, Any] = {
            role: _track(arrays, prefix, options)
            for role, prefix in _PREFIXES.items()
            if not prefix or f"{prefix}track.fits" in arrays
        }
        return (
            options,
            Clock(**_group(arrays, "clock")),
            Tracks(**tracks, **_group(arrays, "tracks")),
        )
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"the odometry state cannot be used: {error}") from error


def _groups_of(track: Track) -> dict[str, Mapping[str, Any]]:
    mapper = track.mapper
    return {
        "track": {name: getattr(track, name) for name in _TRACK_VALUES},
        "motion": asdict(track.motion),
        "carried": asdict(track.carried),
        "mapper": {name: getattr(mapper, name) for name in _MAPPER_VALUES},
        "last": mapper.last._asdict(),
        **{name: local_map.state() for name, local_map in zip(_MAPS, mapper.maps, strict=False)},
    }


def _track(arrays: Arrays, prefix: str, options: OdometryOptions) -> Track:
    def group(name: str) -> dict[str, Any]:
        return _group(arrays, prefix + name)

    last, carried = (
        Scan(group("last")["points"], group("last").get("phases")),
        Carried(**group("carried")),
    )
    clouds = last.points, carried.points, carried.earlier
    if any(cloud.shape[1:] != (3,) for cloud in clouds) or (
        last.phases is not None and last.phases.shape != (len(last.points),)
    ):
        raise ValueError("its last scan is malformed")
    maps = [LocalMap.from_state(values) for values in map(group, _MAPS) if values]
    mapper = Mapper(options, maps, last, **group("mapper"))
    if len(maps) == 1:
        mapper.add_coarse_map()
    return Track(mapper, Motion(**group("motion")), carried, **group("track"))


def _group(arrays: Arrays, name: str) -> dict[str, Any]:
    found = {
        key.removeprefix(f"{name}."): np.array(arrays[key])
        for key in arrays
        if key.startswith(f"{name}.")
    }
    return {key: value if value.ndim else value.item() for key, value in found.items()}


def _from_version_1(old: Arrays) -> dict[str, np.ndarray]:
    """That had one map, with no weights. How well scans fit is learnt again."""
    arrays = {key: old[key] for key in old}
    arrays["track.lost"] = arrays.pop("mapper.lost")
    arrays["mapper.spacing"], arrays["motion.fitted"] = (
        arrays["mapper.voxel"],
        arrays["motion.pose"],
    )
    arrays["carried.earlier"], arrays["carried.earlier_pose"] = (
        arrays["last.points"],
        arrays["mapper.last_pose"],
    )
    heights = arrays["last.points"][:, 2]
    arrays["mapper.level"] = np.array(len(heights) > 0 and not heights.any())
    arrays["mapper.crowding"] = np.array(0.0)  # it was a ratio of counts
    about_to_restart = "map.side" not in arrays and len(heights) > 0
    arrays[RESTARTS] = np.array(arrays.get(RESTARTS, 0) + about_to_restart)
    if "map.side" in arrays:
        arrays["map.weights"] = np.ones(arrays["map.flatness"].shape, np.float32)
        arrays["map.level"] = arrays["mapper.level"]
    return arrays
