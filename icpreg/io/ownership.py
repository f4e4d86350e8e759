"""Which files a command may replace or remove. This is the one place that decides.

1. An input is never replaced.
2. A file that the user names is replaced if it is an unchanged output, or with `overwrite`.
3. In a folder of results, a command replaces or removes only its own unchanged results.

An output is unchanged if it has the checksum that a manifest lists for it.
"""

import logging
import os
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from icpreg.errors import FileError
from icpreg.io.checksums import with_parts
from icpreg.io.manifest import HIDDEN, VISIBLE, entry_for, listing, matching, read_manifest
from icpreg.io.seals import is_sealed

FilePath = str | PathLike[str]

log = logging.getLogger(__name__)


class Results(NamedTuple):
    """A folder in which `command` chooses the names.

    Attributes:
        working: the names of journals and checkpoints. They are the command's whatever they hold,
            since it notices damage to them and must then be able to start again.
        named: the outputs that the user named, which may lie in this folder too.
    """

    folder: Path
    command: str
    working: Collection[str] = ()
    named: Collection[Path | None] = ()
    manifest: str = VISIBLE


class _Rules(NamedTuple):
    inputs: dict[object, Path]  # by `_identity`
    overwrite: bool = False
    results: Results | None = None


class _Place(NamedTuple):
    """Where a file is listed. `by` is "" for a file that the user named."""

    manifest: Path
    name: str
    by: str = ""
    is_working: bool = False


_current: ContextVar[_Rules | None] = ContextVar("rules", default=None)


@contextmanager
def protecting(
    inputs: Iterable[FilePath] = (), *, overwrite: bool = False, results: Results | None = None
) -> Iterator[None]:
    """Apply the rules within this block, in addition to what an enclosing block says.

    Outside any, as when a program calls `write_cloud`, a file is replaced as the caller asks.
    """
    outer = _rules()
    rules = _Rules(dict(outer.inputs), overwrite or outer.overwrite, results or outer.results)
    token = _current.set(rules)
    try:
        protect(inputs)
        yield
    finally:
        _current.reset(token)


def is_protecting() -> bool:
    return _current.get() is not None


def protect(inputs: Iterable[FilePath]) -> None:
    """Add to the inputs of the enclosing `protecting` block, if there is one."""
    parts = (part for path in inputs for part in with_parts(Path(path)))
    _rules().inputs.update({_identity(part): part.absolute() for part in parts})


def protected_inputs() -> list[Path]:
    """The inputs so far, for a worker that has to spare them too."""
    return list(_rules().inputs.values())


def check_replaceable(*paths: FilePath) -> None:
    """Raise if writing to one of the paths, or removing it, would break a rule."""
    rules, at_risk = _rules(), []
    for file in map(Path, paths) if is_protecting() else ():
        if _identity(file) in rules.inputs:
            raise FileError(
                file, "is already an input of this run; choose another name for the output"
            )
        if file.name in (VISIBLE, HIDDEN):
            raise FileError(file, "is the name of icpreg's list of outputs; choose another name")
        if file.is_file() and file.stat().st_size and (_place(file).by or not rules.overwrite):
            at_risk.append(file)
    for file in sorted(set(at_risk) - set(own_outputs(at_risk))):
        remedy = "move or delete it" if _place(file).by else "give --overwrite to replace it"
        raise FileError(
            file,
            "is in the way, and icpreg did not write it or it has been changed since; "
            f"{remedy}, or choose another name for the output",
        )


def check_distinct(outputs: Iterable[Path]) -> None:
    """Raise if one output would replace another."""
    seen = set()
    for path in outputs:
        if _identity(path) in seen:
            raise FileError(path, "is already an output of this run; choose another name")
        seen.add(_identity(path))


def own_outputs(paths: Iterable[Path]) -> list[Path]:
    """Those that are unchanged outputs and, among a command's results, are that command's."""
    read = cache(read_manifest)

    def is_own(path: Path) -> bool:
        if (place := _place(path)).by:
            entry = matching(read(place.manifest).get(place.name), path)
            return entry is not None and entry.get("by") == place.by
        real = path.resolve()
        entries = (
            matching(read(folder / manifest).get(real.relative_to(folder).as_posix()), real)
            for folder in real.parents[:2]  # a run's results may be in a subfolder
            for manifest in (HIDDEN, VISIBLE)
        )
        return is_sealed(real) or any(each and "first_bytes" not in each for each in entries)

    return list(filter(is_own, paths))


@contextmanager
def replacing(drafts: Mapping[Path, Path], sizes: Mapping[Path, int] = {}) -> Iterator[None]:
    """List the outputs that the block makes from these drafts. They belong to one manifest.

    `sizes` marks those that will grow, and says how many of their bytes are to stay.
    """
    with ExitStack() as stack:
        if drafts and is_protecting():
            entries = {}
            for path, draft in drafts.items():
                place = _place(path)
                size = 0 if place.is_working else sizes.get(path)
                entries[place.name] = entry_for(draft, place.by, size)
            try:
                stack.enter_context(listing(place.manifest, entries))
            except (OSError, FileError) as error:
                if place.by:
                    raise
                # In a shared folder such as /tmp, the manifest may be another user's.
                log.warning("%s: replacing it will need --overwrite (%s)", path, error)
        yield


def forget(removed: Iterable[Path]) -> None:
    """Take files that are gone off their manifests."""
    for manifest in filter(Path.exists, {_place(path).manifest for path in removed}):
        with listing(manifest, {}):
            pass


def adopt(paths: Iterable[Path], record: Path | None = None, known: Collection[Path] = ()) -> None:
    """List the outputs of a release that kept no manifest.

    Those with its seal count, and so do those `known` by their content. `record` is the file in
    which that release described its run. If that has no seal either, as in a copy or in release
    0.1, then the paths count by their names alone, but only the first time.
    """
    by_name = False
    if record and not is_sealed(record):
        by_name = (place := _place(record)).name not in read_manifest(place.manifest)
    files = (path for path in [*paths, *known] if path.is_file() and not path.is_symlink())
    with replacing({file: file for file in files if by_name or file in known or is_sealed(file)}):
        pass


def _rules() -> _Rules:
    return _current.get() or _Rules({})


def _place(path: Path) -> _Place:
    run, file = _rules().results, path.absolute()
    if run and file.is_relative_to(folder := run.folder.absolute()):
        name = file.relative_to(folder).as_posix()
        if not any(named and named.absolute() == file for named in run.named):
            return _Place(folder / run.manifest, name, run.command, name in run.working)
    real = path.resolve()
    return _Place(real.with_name(HIDDEN), real.name)


def _identity(path: Path) -> object:
    """The same for every name of one file: through links, `..` or another letter case."""
    with suppress(OSError, ValueError):
        status = path.stat()
        if status.st_ino:
            return status.st_dev, status.st_ino
    return os.path.realpath(os.fspath(path).replace("\0", ""))
