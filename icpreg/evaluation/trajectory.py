"""A sequence of poses, and how two of them are paired up."""

from dataclasses import dataclass

import numpy as np

from icpreg.errors import InputError

MAX_TIME_GAP = 0.02  # seconds, as in the TUM RGB-D benchmark's tools


@dataclass(eq=False)
class Trajectory:
    """Poses, with what says when each was taken.

    Attributes:
        poses: (n, 4, 4) `T_world_sensor`; (n, 3, 4) is accepted.
        timestamps: (n,) seconds, if known.
        frames: (n,) scan numbers, if the poses are not simply those of scans 0, 1, 2, ...
    """

    poses: np.ndarray
    timestamps: np.ndarray | None = None
    frames: np.ndarray | None = None

    def __post_init__(self) -> None:
        try:
            given = np.asarray(self.poses, np.float64)
        except (TypeError, ValueError) as error:
            raise InputError("poses must be an (n, 4, 4) array of numbers") from error
        if given.shape[1:] not in ((4, 4), (3, 4)):
            raise InputError(f"poses must have the shape (n, 4, 4), not {given.shape}")
        if not np.isfinite(given).all():
            raise InputError("poses hold NaN or infinity")
        self.poses = np.tile(np.eye(4), (len(given), 1, 1))
        self.poses[:, :3] = given[:, :3]
        if (np.linalg.det(self.poses) < 0.5).any():
            raise InputError("poses must be rigid transforms")
        for name, dtype in (("timestamps", np.float64), ("frames", np.int64)):
            if getattr(self, name) is not None:
                values = np.asarray(getattr(self, name), dtype)
                if values.shape != (len(self),) or not np.isfinite(values).all():
                    raise InputError(f"{name} must hold one number for each of {len(self)} poses")
                setattr(self, name, values)

    def __len__(self) -> int:
        return len(self.poses)


def paired_indices(
    ours: Trajectory, true: Trajectory, max_time_gap: float = MAX_TIME_GAP
) -> tuple[np.ndarray, np.ndarray]:
    """The poses that the two share: by time if both have times, else by scan number."""
    if min(len(ours), len(true)) < 2:
        raise InputError(f"scores need two poses or more; these hold {len(ours)} and {len(true)}")
    if ours.timestamps is not None and true.timestamps is not None:
        clocks, gap, unit = (ours.timestamps, true.timestamps), max_time_gap, "s"
    elif ours.frames is None and true.frames is None and len(ours) != len(true):
        raise InputError(
            f"the estimate has {len(ours)} poses and the truth {len(true)}, with no times to pair "
            "them by: say which scans the estimate covers (--start and --stride; in Python, frames)"
        )
    elif true.frames is None and _scan_numbers(ours).max() >= len(true):
        raise InputError(
            f"the estimate reaches scan {_scan_numbers(ours).max()}, but the truth has only "
            f"{len(true)} poses; to pair them line by line, give --start 0"
        )
    else:
        clocks, gap, unit = (_scan_numbers(ours), _scan_numbers(true)), 0, "in scan number"
    mine, theirs = _nearest_pairs(*clocks, gap)
    if len(mine) < 2:
        spans = [f"{clock.min():.12g} to {clock.max():.12g}" for clock in clocks]
        raise InputError(
            f"fewer than two poses lie within {gap:g} {unit} of a true pose: the estimate spans "
            f"{spans[0]} and the truth {spans[1]}"
        )
    return mine, theirs


def path_lengths(poses: np.ndarray) -> np.ndarray:
    """The distance travelled up to each pose."""
    steps = np.linalg.norm(np.diff(poses[:, :3, 3], axis=0), axis=1)
    return np.concatenate([[0.0], np.cumsum(steps)])


def _scan_numbers(trajectory: Trajectory) -> np.ndarray:
    return np.arange(len(trajectory)) if trajectory.frames is None else trajectory.frames


def _nearest_pairs(a: np.ndarray, b: np.ndarray, gap: float) -> tuple[np.ndarray, np.ndarray]:
    """Indices, in order of time, of the entries that are each other's nearest and close enough."""
    to_b, to_a = _nearest(a, b), _nearest(b, a)
    kept = np.flatnonzero((to_a[to_b] == np.arange(len(a))) & (np.abs(b[to_b] - a) <= gap))
    kept = kept[np.argsort(a[kept], kind="stable")]
    return kept, to_b[kept]


def _nearest(queries: np.ndarray, values: np.ndarray) -> np.ndarray:
    order = np.argsort(values, kind="stable")
    ascending = values[order]
    return order[np.searchsorted((ascending[:-1] + ascending[1:]) / 2, queries)]
