"""The search of pairs for `icpreg align`: on any workers, and remembered in a journal."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from icpreg.errors import FileError
from icpreg.io.documents.json_text import to_json
from icpreg.mapping.many import Job, search_here
from icpreg.mapping.pairs import PairPose, Request, search_pair
from icpreg.mapping.scans import Scale, SetScan
from icpreg.registration.options import RegisterOptions
from icpreg.registration.pyramid import Pyramid
from icpreg.runs.align.sources import Source
from icpreg.workers.dispatch import Workers
from icpreg.workers.journal import Journal
from icpreg.workers.tasks import Failure, Progress, ignore_progress

_PAIRS_PER_TASK = 16  # about a second of work
_HELD_SCANS = 128  # that a worker keeps prepared

log = logging.getLogger(__name__)

_Found = Iterator[tuple[Request, list[PairPose]]]


class _Task(NamedTuple):
    requests: list[Request]
    scans: dict[int, tuple[Source, str]]  # with the digest that each must have
    scale: Scale
    options: RegisterOptions


class JournalledSearch:
    """A pair's key holds all that its result depends on, so an entry never goes out of date."""

    def __init__(
        self,
        sources: Sequence[Source],
        scans: Sequence[SetScan | None],
        journal: Journal,
        workers: Workers,
    ) -> None:
        self._sources, self._journal, self._workers = sources, journal, workers
        self._digests = [scan.digest if scan else "" for scan in scans]
        self._known = {to_json(entry["key"]): entry["result"] for entry in journal.entries}
        self.kept = 0

    def __call__(self, job: Job, requests: list[Request]) -> _Found:
        waiting = []
        for request in requests:
            known = _decoded(request, self._known.get(to_json(self._key(job, request))))
            if known is None:
                waiting.append(request)
            else:
                self.kept += 1
                yield request, known
        is_local = self._workers.jobs == 1 and not self._workers.scheduler
        for request, proposals in (search_here if is_local else self._on_workers)(job, waiting):
            rows = [[*each.pose[:3].ravel().tolist(), each.score] for each in proposals]
            self._journal.add({"key": self._key(job, request), "result": {"proposals": rows}})
            yield request, proposals

    def _key(self, job: Job, request: Request) -> list[Any]:
        digests = [self._digests[job.numbers[row]] for row in request[:2]]
        guess = None if request.guess is None else request.guess[:3].ravel().tolist()
        return [*digests, *job.scale, job.views.options.seed, int(request.effort), guess]

    def _on_workers(self, job: Job, requests: list[Request]) -> _Found:
        tasks = []
        for start in range(0, len(requests), _PAIRS_PER_TASK):
            part = requests[start : start + _PAIRS_PER_TASK]
            numbers = {row: job.numbers[row] for request in part for row in request[:2]}
            scans = {r: (self._sources[n].absolute(), self._digests[n]) for r, n in numbers.items()}
            tasks.append(_Task(part, scans, job.scale, job.views.options))
        with closing(self._workers.run(_search, tasks, ignore_progress)) as ended:
            for number, outcome in ended:
                if isinstance(outcome, Failure):
                    log.warning(
                        "A worker failed, so its pairs are searched here: %s", outcome.message
                    )
                    yield from search_here(job, tasks[number].requests)
                else:
                    yield from zip(tasks[number].requests, outcome, strict=True)


def _decoded(request: Request, result: dict[str, Any] | None) -> list[PairPose] | None:
    """None if there is no entry, or a damaged one."""
    with suppress(TypeError, ValueError, KeyError):
        rows = np.array((result or {})["proposals"], np.float64).reshape(-1, 13)
        if np.isfinite(rows).all():
            poses = (np.vstack([row[:12].reshape(3, 4), (0, 0, 0, 1)]) for row in rows)
            scores = rows[:, 12].tolist()
            return [PairPose(*request[:2], *each) for each in zip(poses, scores, strict=True)]
    return None


def _search(task: _Task, threads: int, _: Progress) -> list[list[PairPose]]:
    options, found = replace(task.options, threads=threads), []
    for request in task.requests:
        source, target = (_pyramid(*task.scans[row], task.scale, threads) for row in request[:2])
        found.append(search_pair(request, source, target, options))
    return found


@lru_cache(_HELD_SCANS)
def _pyramid(source: Source, digest: str, scale: Scale, threads: int) -> Pyramid:
    scan = source.scan_of(source.read(), threads)
    if scan.digest != digest:
        raise FileError(source.name, "is not the same file that the run began with")
    return scale.pyramid(scan, threads)
