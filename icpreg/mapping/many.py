"""`register_many`: search likely pairs, join groups, and refine all poses together."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from icpreg.cloud.arrays import CloudLike
from icpreg.errors import InputError
from icpreg.geometry.transforms import as_rigid
from icpreg.jit.threads import thread_count
from icpreg.mapping.alignment import Alignment
from icpreg.mapping.assembly import Placed, assemble
from icpreg.mapping.groups import Groups
from icpreg.mapping.likeness import likeness
from icpreg.mapping.pairs import PairPose, Request, search_pair
from icpreg.mapping.rough import RoughPoses, placing_poses
from icpreg.mapping.scans import Scale, SetScan, first_copies, odd_sizes
from icpreg.mapping.schedule import rounds
from icpreg.mapping.together import refine_together
from icpreg.mapping.views import Views
from icpreg.registration.interface import RegisterOptions
from icpreg.trust.limits import MOST_MISFIT

log = logging.getLogger(__name__)


class Job(NamedTuple):
    """What a search needs to know. Row k of the views is scan `numbers[k]` of those given."""

    views: Views
    numbers: list[int]
    scale: Scale


Search = Callable[[Job, list[Request]], Iterator[tuple[Request, list[PairPose]]]]
Progress = Callable[[str, int, int], None]


def register_many(
    clouds: Iterable[CloudLike],
    *,
    init: ArrayLike | None = None,
    voxel_size: float | None = None,
    seed: int = 0,
    threads: int | None = None,
) -> Alignment:
    """Put scans that come in any order into one frame, and say which could not be joined.

    A cloud may be anything that `register` takes, and is never changed. No option is needed.

    Args:
        init: (n, 4, 4), a rough T_world_scan for each scan. A scan that fits nowhere keeps it.
            One that clearly fits elsewhere is joined there, and the result is then not ok.
        voxel_size, seed, threads: as for `register`.

    >>> result = icpreg.register_many([first, second, third])
    >>> result.ok, result.poses[2]
    """
    options = RegisterOptions(voxel_size=voxel_size, seed=seed, threads=threads)
    if not isinstance(clouds, Iterable) or isinstance(clouds, str):
        raise InputError(f"clouds must be a list of clouds, not {type(clouds).__name__}")
    workers = thread_count(threads)
    scans = [SetScan.of(cloud, f"scan {number}", workers) for number, cloud in enumerate(clouds)]
    check_count(len(scans))
    guesses = None if init is None else checked_poses(init, scans)
    return align_scans(scans, guesses, options, search_here, lambda *_: None)


def check_count(scans: int) -> None:
    if scans < 2:
        raise InputError(f"at least two scans are needed to align them, not {scans}")


def checked_poses(init: ArrayLike, scans: Sequence[SetScan | None]) -> np.ndarray:
    try:
        poses = np.asarray(init, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError("init must hold a 4x4 matrix of numbers for each scan") from error
    if poses.ndim != 3:
        raise InputError(f"init must have the shape ({len(scans)}, 4, 4), not {poses.shape}")
    if len(poses) != len(scans):
        raise InputError(f"init has {len(poses)} poses for {len(scans)} scans; give one for each")
    pivots = (scan.cloud.origin if scan else np.zeros(3) for scan in scans)
    return np.array([as_rigid(poses[k], f"init[{k}]", pivot) for k, pivot in enumerate(pivots)])


def align_scans(
    scans: Sequence[SetScan | None],
    init: np.ndarray | None,
    options: RegisterOptions,
    search: Search,
    progress: Progress,
    names: Sequence[str] | None = None,
) -> Alignment:
    """The work of `register_many` and `icpreg align`.

    A scan that is None could not be read, and stays alone. A pose of `init` that is NaN is unknown.
    """
    names = names or [f"scan {number}" for number in range(len(scans))]
    usable = {number: scan for number, scan in enumerate(scans) if scan}
    copies = first_copies(usable)
    for copy, first in copies.items():
        log.warning("%s is the same scan as %s, and gets its pose", names[copy], names[first])
    odd = odd_sizes({number: scan for number, scan in usable.items() if number not in copies})
    numbers = [number for number in usable if number not in copies and number not in odd]
    # In the order of their content, so that the order of the files changes nothing.
    numbers.sort(key=lambda number: usable[number].digest)
    job = _prepared([usable[number] for number in numbers], numbers, options, progress)

    init = placing_poses(init, len(scans))
    groups = Groups(job.views, RoughPoses(job.views, init[numbers]))
    alike = likeness(job.views.pyramids, thread_count(options.threads))
    for step, (requests, patient) in enumerate(rounds(groups, alike), 1):
        for done, (request, proposals) in enumerate(search(job, requests), 1):
            groups.propose(request.source, request.target, proposals)
            progress(f"Searching pairs, round {step}", done, len(requests))
        groups.grow(patient)
    poses, links = refine_together(job.views, groups.poses, list(groups.links.values()), progress)
    bent = {
        *groups.out_of_place(poses),
        *(each.link[:2] for each in links if each.strain > MOST_MISFIT),
    }
    placed = Placed(numbers, poses, groups.labels, links, groups.disputed, bent)
    return assemble(job.views, placed, init, names, copies, odd)


def search_here(job: Job, requests: list[Request]) -> Iterator[tuple[Request, list[PairPose]]]:
    for request in requests:
        source, target = (job.views.pyramids[row] for row in request[:2])
        yield request, search_pair(request, source, target, job.views.options)


def _prepared(
    scans: list[SetScan], numbers: list[int], options: RegisterOptions, progress: Progress
) -> Job:
    scale, pyramids = Scale.of(scans, options.voxel_size), []
    for scan in scans:
        pyramids.append(scale.pyramid(scan, thread_count(options.threads)))
        pyramids[-1].sight()
        progress("Preparing scans", len(pyramids), len(scans))
    return Job(Views(pyramids, options), numbers, scale)
