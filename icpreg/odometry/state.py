"""An `Odometry`'s memory as named arrays. Stored states must open in every later release."""

import json
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from icpreg.errors import InputError
from icpreg.odometry.clock import Clock
from icpreg.odometry.mapper import Mapper
from icpreg.odometry.maps.local_map import LocalMap
from icpreg.odometry.options import OdometryOptions
from icpreg.odometry.preparer import Preparer
from icpreg.odometry.recovery import Tracks
from icpreg.odometry.scan import ThinnedScan
from icpreg.odometry.steady_motion import SteadyMotion
from icpreg.odometry.track import Track

STATE_VERSION = 2
RESTARTS = "tracks.restarts"

Arrays = Mapping[str, np.ndarray]
# From each stored key to the attribute that it holds, and its shape; None is any length.
# The keys are the format, so they stay as they are when an attribute is renamed.
Schema = dict[str, tuple[str, tuple[int | None, ...]]]

_CLOCK: Schema = {
    "clock.last_timestamp": ("last_timestamp", ()),
    "clock.last_middle": ("last_middle", ()),
    "clock.recent_steps": ("recent_steps", (None,)),
    "clock.lag": ("lag", ()),
}
_TRACKS: Schema = {RESTARTS: ("restarts", ()), "tracks.restarted_at": ("restarted_at", (3,))}

# Each track stores the rest, with its role's prefix before the keys.
_PREFIXES = {"current": "", "standby": "standby.", "former": "former."}
_MAP_PREFIXES = ("map.", "coarse.")
_TRACK: Schema = {
    "track.quality": ("quality", ()),
    "track.fits": ("fits", ()),
    "track.lost": ("lost", ()),
}
_MOTION: Schema = {
    "motion.pose": ("pose", (4, 4)),
    "motion.velocity": ("velocity", (6,)),
    "motion.fitted": ("fitted", (4, 4)),
    "motion.coasted": ("coasted", ()),
    "motion.last_step": ("last_step", ()),
    "motion.errors": ("errors", (2, 6)),
    "motion.errors_seen": ("errors_seen", (2,)),
    "motion.doubt": ("velocity_covariance", (6, 6)),
}
_SCALE: Schema = {"mapper.voxel": ("voxel", ()), "mapper.level": ("is_2d", ())}
_PREPARER: Schema = _SCALE | {
    "mapper.spacing": ("spacing", ()),
    "mapper.widening": ("widening", ()),
    "mapper.crowding": ("mismatch", ()),
    "mapper.scans": ("scans", ()),
}
_MAPPER: Schema = _SCALE | {
    "mapper.last_pose": ("last_pose", (4, 4)),
    "mapper.fresh": ("fresh", ()),
}
_LAST: Schema = {"last.points": ("points", (None, 3)), "last.phases": ("phases", (None,))}


def to_arrays(options: OdometryOptions, clock: Clock, tracks: Tracks) -> dict[str, np.ndarray]:
    text = json.dumps(asdict(replace(options, threads=None)), default=lambda x: x.item())
    arrays = {"version": np.array(STATE_VERSION), "options": np.array(text)}
    arrays |= _stored(clock, _CLOCK) | _stored(tracks, _TRACKS)
    for role, prefix in _PREFIXES.items():
        if (track := getattr(tracks, role)) is not None:
            arrays |= {prefix + key: value for key, value in _track_arrays(track).items()}
    return arrays


def from_arrays(arrays: Arrays, threads: int | None) -> tuple[OdometryOptions, Clock, Tracks]:
    try:
        if (version := int(arrays["version"])) > STATE_VERSION:
            raise ValueError(f"it has version {version}, from a newer icpreg")
        options = OdometryOptions(**json.loads(str(arrays["options"])) | {"threads": threads})
        arrays = _from_version_1(arrays) if version == 1 else arrays
        tracks: dict[str, Any] = {
            role: _track(_under(prefix, arrays), options)
            for role, prefix in _PREFIXES.items()
            if not prefix or f"{prefix}track.fits" in arrays
        }
        clock = Clock(**_restored(arrays, _CLOCK))
        return options, clock, Tracks(**tracks, **_restored(arrays, _TRACKS))
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"the odometry state cannot be used: {error}") from error


def _track_arrays(track: Track) -> dict[str, np.ndarray]:
    arrays = _stored(track, _TRACK) | _stored(track.predictor, _MOTION)
    arrays |= _stored(track.preparer, _PREPARER)
    arrays |= _stored(track.mapper, _MAPPER) | _stored(track.mapper.last, _LAST)
    for prefix, local_map in zip(_MAP_PREFIXES, track.mapper.maps, strict=False):
        arrays |= {prefix + key: value for key, value in local_map.state().items()}
    return arrays


def _track(arrays: Arrays, options: OdometryOptions) -> Track:
    last = ThinnedScan(**_restored(arrays, _LAST))
    if last.phases is not None and len(last.phases) != len(last.points):
        raise ValueError("its last scan is malformed")
    stored_maps = (_under(prefix, arrays) for prefix in _MAP_PREFIXES)
    maps = [LocalMap.from_state(each) for each in stored_maps if each]
    mapper = Mapper(options, maps, last, **_restored(arrays, _MAPPER))
    if len(maps) == 1:
        mapper.add_coarse_map()
    return Track(
        Preparer(options, **_restored(arrays, _PREPARER)),
        mapper,
        SteadyMotion(**_restored(arrays, _MOTION)),
        **_restored(arrays, _TRACK),
    )


def _stored(owner: object, schema: Schema) -> dict[str, np.ndarray]:
    values = {key: getattr(owner, attribute) for key, (attribute, _) in schema.items()}
    return {key: np.array(value) for key, value in values.items() if value is not None}


def _restored(arrays: Arrays, schema: Schema) -> dict[str, Any]:
    """An attribute whose key an earlier version lacks keeps its default."""
    attributes = {}
    for key in schema.keys() & arrays.keys():
        (attribute, shape), value = schema[key], np.array(arrays[key])
        fits = all(wanted in (None, size) for wanted, size in zip(shape, value.shape, strict=False))
        if not (fits and value.ndim == len(shape) and value.dtype.kind in "biuf"):
            raise ValueError(f"its {key} is malformed")
        attributes[attribute] = value if shape else value.item()
    return attributes


def _under(prefix: str, arrays: Arrays) -> Arrays:
    return {key.removeprefix(prefix): arrays[key] for key in arrays if key.startswith(prefix)}


def _from_version_1(old: Arrays) -> dict[str, np.ndarray]:
    """That had one map, with no weights. How well scans fit is learnt again."""
    arrays = {key: old[key] for key in old}
    arrays["track.lost"] = arrays.pop("mapper.lost")
    arrays["mapper.spacing"] = arrays["mapper.voxel"]
    arrays["motion.fitted"] = arrays["motion.pose"]
    heights = arrays["last.points"][:, 2]
    arrays["mapper.level"] = np.array(len(heights) > 0 and not heights.any())
    arrays["mapper.crowding"] = np.array(0.0)  # it was a ratio of counts
    about_to_restart = "map.side" not in arrays and len(heights) > 0
    arrays[RESTARTS] = np.array(arrays.get(RESTARTS, 0) + about_to_restart)
    if "map.side" in arrays:
        arrays["map.weights"] = np.ones(arrays["map.flatness"].shape, np.float32)
        arrays["map.level"] = arrays["mapper.level"]
    return arrays
