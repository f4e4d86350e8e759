"""Tasks on an existing Dask cluster, whose workers see the same files under the same paths."""

import logging
import uuid
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from icpreg.errors import IcpregError, InputError, import_extra
from icpreg.workers.tasks import Failure, Job, Report, attempt, throttled

_CONNECT_TIMEOUT = 10  # seconds

log = logging.getLogger(__name__)


def run_on_cluster(
    job: Job, tasks: Sequence[Any], report: Report, address: str, threads: int
) -> Iterator[tuple[int, Any]]:
    distributed = import_extra("distributed", "cluster", "Running on a Dask cluster")
    try:
        client = distributed.Client(address, timeout=_CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from error
    with client:
        if not client.nthreads():
            log.warning("The cluster at %s has no workers yet. Waiting for one.", address)
        topic = f"icpreg-{uuid.uuid4().hex}"
        client.subscribe_topic(topic, lambda event: report(*event[1]))
        # Wrapped, because Dask looks inside tuples and dataclasses for work of its own.
        calls = [partial(_run, job, task, threads, topic) for task in tasks]
        futures = client.map(_call, calls, key=[f"{topic}-{n}" for n in range(len(calls))])
        numbers = {future.key: number for number, future in enumerate(futures)}
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:
                outcome = Failure(f"the cluster could not run it: {type(error).__name__}: {error}")
            yield numbers[future.key], outcome


def _call(function: partial[Any]) -> Any:
    return function()


def _run(job: Job, task: Any, threads: int, topic: str) -> Any:
    from distributed import get_worker

    worker = get_worker()
    state = worker.state.tasks[worker.get_current_task()]

    def report(name: str, done: int, total: int) -> None:
        # Dask cannot stop a running task, and one left behind would keep its folder locked.
        if state.state == "cancelled":
            raise IcpregError("cancelled")
        worker.log_event(topic, (name, done, total))

    return attempt(job, task, threads, throttled(report))
