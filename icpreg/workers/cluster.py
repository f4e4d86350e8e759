"""Tasks on an existing Dask cluster, whose workers see the same files under the same paths.

A scheduler unpickles whatever it is sent. So it gets only bytes, and two functions that pickle
with their code, and needs no icpreg. Those functions also work on a worker with any other icpreg.
"""

import logging
import pickle
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from icpreg.errors import ClusterError, IcpregError, InputError, import_extra
from icpreg.workers.remote_warnings import collected_warnings, replay
from icpreg.workers.tasks import Failure, Job, Progress, attempt, throttled

log = logging.getLogger(__name__)

_CONNECT_TIMEOUT = 10  # seconds
_POLL_EVERY = 0.02  # seconds between looks at the tasks
# Seconds between pings of the scheduler, and how long a busy one may take to answer.
_PING_EVERY, _PING_TIMEOUT = 2.0, 45.0


def run_on_cluster(
    job: Job, tasks: Sequence[Any], progress: Progress, address: str, threads: int
) -> Iterator[tuple[int, Any]]:
    distributed = import_extra("distributed", "cluster", "Running on a Dask cluster")
    release, start = _portable_functions()
    ours, topic = release(), f"icpreg-{uuid.uuid4().hex}"
    calls = [pickle.dumps(partial(_run, job, task, threads, topic)) for task in tasks]
    with _connected(distributed, address) as client:
        with _as_lost_scheduler(address):
            releases = client.run(release, on_error="ignore")
            names = client.run(lambda dask_worker: str(dask_worker.name), on_error="ignore")
        _refuse_other_versions(
            ours, {_label(names.get(at, at), at): it for at, it in releases.items()}
        )
        if not releases:
            log.warning("The cluster at %s has no workers yet. Waiting for one.", address)
        with _as_lost_scheduler(address):
            client.subscribe_topic(topic, lambda event: progress(*event[1]))
            keys = [f"{topic}-{number}" for number in range(len(calls))]
            futures = client.map(start, calls, key=keys, wanted=ours)
        numbers = {key: number for number, key in enumerate(keys)}
        ended = distributed.as_completed(futures, loop=client.loop)
        for future in _while_connected(ended, client, address):
            try:
                worker, theirs, answer = future.result(_PING_TIMEOUT)
            except Exception as error:
                _ping(client, address)
                cause = f"the cluster could not run it: {type(error).__name__}: {error}"
                yield numbers[future.key], Failure(cause)
                continue
            _refuse_other_versions(ours, {_label(*worker): theirs})  # it may have joined later
            outcome, warnings = pickle.loads(answer)
            replay(warnings)
            yield numbers[future.key], outcome


def _portable_functions() -> tuple[Callable[[], str], Callable[..., Any]]:
    """Local functions, which are pickled with their code. They may use no name of this module."""

    def release() -> str:
        """The version and a digest of the code, since code also changes between versions."""
        import hashlib
        from importlib import import_module
        from pathlib import Path

        try:
            icpreg: Any = import_module("icpreg")  # whichever this worker has
        except Exception as error:
            return f"no icpreg ({error})"
        known = vars(icpreg)
        if "_source_digest" not in known:
            folder = Path(icpreg.__file__).parent
            files = sorted(folder.rglob("*.py"), key=lambda file: file.parts)
            code = b"".join(file.read_bytes() for file in files).replace(b"\r", b"")
            known["_source_digest"] = hashlib.sha256(code).hexdigest()[:8]
        return f"icpreg {known.get('__version__')} (code {known['_source_digest']})"

    def start(call: bytes, wanted: str) -> tuple[tuple[str, str], str, bytes | None]:
        import pickle

        from distributed import get_worker

        worker, found = get_worker(), release()
        answer = pickle.dumps(pickle.loads(call)()) if found == wanted else None
        return (str(worker.name), worker.address), found, answer

    return release, start


this_release = _portable_functions()[0]


def _label(name: str, address: str) -> str:
    return address if name == address else f"{name} at {address}"


def _refuse_other_versions(ours: str, releases: dict[str, str]) -> None:
    others = [f"worker {name} has {theirs}" for name, theirs in releases.items() if theirs != ours]
    if others:
        more = f"; so do {len(others) - 3} more" if others[3:] else ""
        raise ClusterError(
            f"{'; '.join(others[:3])}{more}, but this is {ours}. "
            "Install the same version on every worker, and restart them"
        )


@contextmanager
def _connected(distributed: Any, address: str) -> Iterator[Any]:
    try:
        client = distributed.Client(address, timeout=_CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from error
    try:
        yield client
    finally:
        with suppress(Exception):  # its scheduler may be gone
            client.close(timeout=_CONNECT_TIMEOUT)


@contextmanager
def _as_lost_scheduler(address: str) -> Iterator[None]:
    """Report any error in the block as the loss of the scheduler."""
    try:
        yield
    except Exception as error:  # Dask has many kinds for a connection that is closed
        raise ClusterError(f"the Dask scheduler at {address} was lost; start it again") from error


def _ping(client: Any, address: str) -> None:
    with _as_lost_scheduler(address):
        if client.status != "running":
            raise ConnectionError(client.status)
        client.sync(client.scheduler.echo, data=None, callback_timeout=_PING_TIMEOUT)


def _while_connected(ended: Any, client: Any, address: str) -> Iterator[Any]:
    """The futures as they end. Dask alone would wait for ever on a scheduler that hangs."""
    asked = time.monotonic()
    while not ended.is_empty():
        if ended.has_ready():
            yield next(ended)
        elif client.status != "running" or time.monotonic() - asked > _PING_EVERY:
            _ping(client, address)
            asked = time.monotonic()
        else:
            time.sleep(_POLL_EVERY)


def _run(job: Job, task: Any, threads: int, topic: str) -> tuple[Any, list[Any]]:
    from distributed import get_worker

    worker = get_worker()
    state = worker.state.tasks[worker.get_current_task()]

    def progress(name: str, done: int, total: int) -> None:
        # Dask cannot stop a running task, and one left behind would keep its folder locked.
        if state.state == "cancelled" or worker.status.name in ("closing", "closed"):
            raise IcpregError("cancelled")
        worker.log_event(topic, (name, done, total))

    with collected_warnings() as warnings:
        return attempt(job, task, threads, throttled(progress)), warnings
