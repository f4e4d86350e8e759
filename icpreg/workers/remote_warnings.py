"""The warnings that a task logs on a cluster's worker, carried back with its outcome."""

import logging
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

_THIS_PROCESS = uuid.uuid4().hex


class Logged(NamedTuple):
    process: str
    logger: str
    level: int
    text: str


_collector: ContextVar[logging.Handler | None] = ContextVar("collector", default=None)


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.warnings: list[Logged] = []

    def emit(self, record: logging.LogRecord) -> None:
        # A worker runs several tasks at once. The record of a thread that one of them started,
        # such as a reader's, shows no task, and goes with the first that sees it.
        if _collector.get() in (self, None) and not hasattr(record, "collected"):
            record.collected = True
            text = record.getMessage()
            self.warnings.append(Logged(_THIS_PROCESS, record.name, record.levelno, text))


@contextmanager
def collected_warnings() -> Iterator[list[Logged]]:
    logger, collector = logging.getLogger("icpreg"), _Collector()
    token = _collector.set(collector)
    logger.addHandler(collector)
    try:
        yield collector.warnings
    finally:
        logger.removeHandler(collector)
        _collector.reset(token)


def replay(warnings: Iterable[Logged]) -> None:
    """Log them here, unless the worker is a thread of this process and so has done that."""
    for warning in warnings:
        if warning.process != _THIS_PROCESS:
            logging.getLogger(warning.logger).log(warning.level, "%s", warning.text)
