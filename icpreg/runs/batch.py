"""Many pairs into one table of results."""

import csv
import logging
import os
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from dataclasses import dataclass, fields
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from icpreg.errors import FileError, InputError
from icpreg.io.checksums import checksum, with_parts
from icpreg.io.documents.json_text import plain
from icpreg.io.documents.pair_lists import Pair, locate, read_pairs
from icpreg.io.documents.transform_files import read_transform
from icpreg.io.files import atomic_write, check_writable, remove_outputs
from icpreg.io.ownership import Results, adopt, check_replaceable, protecting
from icpreg.io.text.cells import csv_cell, csv_value
from icpreg.registration.automatic import register
from icpreg.registration.options import STARTS, RegisterOptions
from icpreg.runs.pair import read_pair, split_options
from icpreg.runs.reading import Columns
from icpreg.workers.dispatch import Workers
from icpreg.workers.earlier_results import (
    changed_options,
    in_the_way,
    refuse_changed,
    stored_options,
)
from icpreg.workers.journal import Entry, Journal, is_by_this_release, journal_of
from icpreg.workers.locks import locked
from icpreg.workers.tasks import Failure, Progress

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class PairResult:
    """One row of the table. A pair that could not be registered has the status "failed"."""

    name: str
    source: str
    target: str
    ok: bool
    status: str
    message: str
    overlap: float | None = None
    rmse: float | None = None
    iterations: int | None = None
    scale: float | None = None
    seconds: float | None = None
    T_target_source: list[list[float]] | None = None


@dataclass(frozen=True)
class BatchRun:
    """`kept` counts the pairs that an earlier run had finished."""

    ok: bool
    table: Path
    kept: int
    pairs: list[PairResult]


class _Task(NamedTuple):
    pair: Pair
    listing: Path
    options: dict[str, Any]
    columns: Columns


_FROM_REGISTRATION = [field.name for field in fields(PairResult)[3:]]
_COLUMNS = [field.name for field in fields(PairResult)[:-1]]
_FAILED = {"ok": False, "status": "failed"}
_HEADER = _COLUMNS + [f"T{row}{column}" for row, column in np.ndindex(3, 4)]


def run_batch(
    listing: Path,
    table: Path,
    options: dict[str, Any],
    workers: Workers,
    overwrite: bool,
    progress: Progress,
) -> BatchRun:
    """Register every pair that is not finished yet, or whose files have changed since."""
    options, columns = split_options(options)
    identity = stored_options(RegisterOptions.from_mapping(options))
    tasks = [_Task(pair, listing.absolute(), options, columns) for pair in read_pairs(listing)]
    if table.exists() and table.samefile(listing):
        raise FileError(table, "is the list of pairs; choose another --out")
    if table.exists() and not table.is_file():
        raise FileError(table, "is not a file; --out names the table, such as results.csv")
    own = Results(table.parent, "batch", working=[journal_of(table).name])
    with locked(table.with_name(f".{table.name}.lock"), table), protecting(results=own):
        keys = [_key(task) for task in tasks]
        journal = Journal(journal_of(table))
        # Protected only here, since every task is sent the list of protected files.
        with protecting([listing, *(file for task in tasks for file in _files(task))]):
            _claim(table, journal)
        kept = _still_true(_earlier_entries(table, journal, identity, keys, overwrite), tasks)
        if others := sum(not is_by_this_release(entry) for entry in kept):
            log.warning(
                "%s: another version of icpreg registered %d of its pairs; "
                "--overwrite registers them again",
                table,
                others,
            )
        if overwrite:
            remove_outputs([table])
        journal.restart(identity, kept)
        outcomes = {tuple(entry["key"]): entry["result"] for entry in kept}
        reused = sum(key in outcomes for key in keys)
        waiting = {key: task for key, task in zip(keys, tasks, strict=True) if key not in outcomes}
        order, total = list(waiting), len(outcomes) + len(waiting)
        progress(listing.name, len(outcomes), total)
        with closing(workers.run(_register, list(waiting.values()), progress)) as ended:
            for number, outcome in ended:
                if isinstance(outcome, Failure):  # not recorded, so the next run tries it again
                    outcome = {"result": _FAILED | {"message": outcome.message}}
                else:
                    journal.add({"key": order[number], **outcome})
                outcomes[order[number]] = outcome["result"]
                progress(listing.name, len(outcomes), total)
        results = [
            PairResult(pair.name or str(number), pair.source, pair.target, **outcomes[key])
            for number, ((pair, *_), key) in enumerate(zip(tasks, keys, strict=True), 1)
        ]
        _write_table(table, results)
    return BatchRun(all(result.ok for result in results), table, reused, results)


def _register(task: _Task, threads: int, _: Progress) -> Entry:
    pair, folder, files = task.pair, task.listing.parent, _checksums(task, checksum)
    options: dict[str, Any] = {**task.options, "threads": threads}
    if not pair.source or not pair.target:
        raise FileError(task.listing, f"line {pair.line} needs both a source and a target")
    if pair.init:
        is_word = pair.init.lower() in STARTS
        options["init"] = (
            pair.init.lower() if is_word else read_transform(locate(pair.init, folder))
        )
    source, target = read_pair(
        locate(pair.source, folder), locate(pair.target, folder), task.columns
    )
    try:
        result = register(source, target, **options)
    except InputError as error:
        raise FileError(task.listing, f"line {pair.line}: {error}") from error
    row = {name: plain(getattr(result, name)) for name in _FROM_REGISTRATION}
    return {"files": files, "result": row}


def _files(task: _Task) -> list[Path]:
    cells = (task.pair.source, task.pair.target, task.pair.init)
    return [locate(cell, task.listing.parent) for cell in cells if cell]


def _key(task: _Task, stamps: Iterable[str] = ()) -> tuple[str, ...]:
    """The row's cells, and any choice of columns, since that too decides what is read."""
    cells = (task.pair.source, task.pair.target, task.pair.init)
    return (*cells, *stamps, *([ascii(tuple(task.columns))] if any(task.columns) else []))


def _key_in_version_1(task: _Task) -> tuple[str, ...]:
    """That knew a file by its size and modification time."""
    states = (file.stat() for file in _files(task) if os.path.isfile(file))  # noqa: PTH113 (never raises)
    return _key(task, (f"{each.st_size} {each.st_mtime_ns}" for each in states))


def _checksums(task: _Task, of_file: Callable[[Path], str]) -> list[str]:
    found = []
    for part in (part for file in _files(task) for part in with_parts(file)):
        with suppress(OSError, ValueError):
            found += [of_file(part)] if part.is_file() else []
    return found


def _still_true(entries: list[Entry], tasks: list[_Task]) -> list[Entry]:
    """The entries whose files hold what they held then."""
    by_key, of_file, kept = {tuple(entry["key"]): entry for entry in entries}, cache(checksum), {}
    for task in tasks if entries else ():
        if entry := by_key.get(_key(task)) or by_key.get(_key_in_version_1(task)):
            files = _checksums(task, of_file)
            if entry.get("files", files) == files:
                kept[_key(task)] = entry | {"key": _key(task), "files": files}
    return list(kept.values())


def _claim(table: Path, journal: Journal) -> None:
    """Raise unless the table and its journal are icpreg's to replace."""
    if journal.options is not None:
        is_old = journal.is_old and _has_header(table)
        adopt([table] if is_old else [], journal.path, known=[journal.path])
    check_writable(table)
    check_replaceable(journal.path)


def _has_header(table: Path) -> bool:
    with suppress(OSError), table.open("rb") as file:
        return file.readline(1000).rstrip() == ",".join(_HEADER).encode()
    return False


def _earlier_entries(
    table: Path,
    journal: Journal,
    options: dict[str, Any],
    keys: list[tuple[str, ...]],
    overwrite: bool,
) -> list[Entry]:
    """The finished pairs to go on from. Raises if some would be lost without `overwrite`."""
    before, listed = journal.options or {}, {key[:2] for key in keys}
    has_table = table.exists() and table.stat().st_size > 0
    if overwrite:
        # It replaces a finished table, but goes on with the same job if that was stopped.
        if has_table or changed_options(before, options):
            return []
    elif journal.entries or has_table:
        if journal.options is None:
            raise in_the_way(table, "results without a journal to go on from")
        refuse_changed(table, before, options)
        for entry in journal.entries:
            if (names := tuple(entry["key"][:2])) not in listed:
                raise in_the_way(table, f"results for pairs not in this list ({', '.join(names)})")
    return journal.entries


def _write_table(table: Path, results: list[PairResult]) -> None:
    with (
        atomic_write(table) as draft,
        draft.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(_HEADER)
        for result in results:
            cells = [getattr(result, column) for column in _COLUMNS]
            matrix = result.T_target_source or [[np.nan] * 4] * 3
            cells += [value for row in matrix[:3] for value in row]
            writer.writerow(csv_cell(c) if isinstance(c, str) else csv_value(c) for c in cells)
