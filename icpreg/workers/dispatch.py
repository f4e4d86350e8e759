"""Independent tasks in this process, on local worker processes, or on a Dask cluster."""

from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from icpreg.errors import InputError, check_whole
from icpreg.io.ownership import protected_inputs, protecting
from icpreg.jit.threads import thread_count
from icpreg.workers.tasks import Failure, Job, Progress, attempt


@dataclass(frozen=True)
class Workers:
    """Where tasks run.

    Attributes:
        jobs: local processes, which share `threads` between them.
        scheduler: the address of a Dask scheduler, whose tasks get `threads` each, or one.
    """

    jobs: int = 1
    scheduler: str | None = None
    threads: int | None = None

    def __post_init__(self) -> None:
        thread_count(self.threads)
        check_whole("jobs", self.jobs, 1)
        if self.jobs > 1 and self.scheduler:
            raise InputError("give jobs or a scheduler, not both: a cluster has its own workers")

    def run(
        self, job: Job, tasks: Sequence[Any], progress: Progress
    ) -> Generator[tuple[int, Any | Failure], None, None]:
        """Yield each task's number and outcome as it ends. Closing this stops the rest.

        A task whose worker dies starts again on another, so it must be safe to repeat. No task
        may replace an input that the caller protects, wherever it runs.
        """
        protected_job = partial(_run_protected, protected_inputs(), job)
        with closing(self._outcomes(protected_job, tasks, progress)) as outcomes:
            for number, outcome in outcomes:
                if isinstance(outcome, Failure) and outcome.ends_run:
                    raise outcome.ends_run
                yield number, outcome

    def _outcomes(
        self, job: Job, tasks: Sequence[Any], progress: Progress
    ) -> Generator[tuple[int, Any | Failure], None, None]:
        jobs = min(self.jobs, len(tasks))
        if self.scheduler and tasks:
            from icpreg.workers.cluster import run_on_cluster

            yield from run_on_cluster(job, tasks, progress, self.scheduler, self.threads or 1)
        elif jobs > 1:
            from icpreg.workers.processes import run_in_processes

            threads = max(1, thread_count(self.threads) // jobs)
            yield from run_in_processes(job, tasks, progress, jobs, threads)
        else:
            for number, task in enumerate(tasks):
                yield number, attempt(job, task, thread_count(self.threads), progress)


def _run_protected(
    inputs: list[Path], job: Job, task: Any, threads: int, progress: Progress
) -> Any:
    with protecting(inputs):
        return job(task, threads, progress)
