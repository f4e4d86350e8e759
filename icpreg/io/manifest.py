"""The file that lists what icpreg wrote in a folder, with a checksum for each output."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from icpreg.errors import FileError
from icpreg.io.checksums import checksum
from icpreg.io.drafts import briefly_locked, draft_in

VERSION = 1
VISIBLE, HIDDEN = "icpreg-manifest.json", ".icpreg-manifest.json"

# `by` is the command whose result the file is, or "" if the user named it. `sha256` covers the
# whole file, or only its `first_bytes` if it still grows. While a file is being replaced,
# `previous` holds its old entry.
Entry = dict[str, Any]


def entry_for(file: Path, by: str, first_bytes: int | None = None) -> Entry:
    entry = {"by": by, "sha256": checksum(file, first_bytes)}
    return entry if first_bytes is None else entry | {"first_bytes": first_bytes}


def matching(entry: Entry | None, file: Path) -> Entry | None:
    """The entry, or its previous one, if that describes the file as it is now."""
    if not (entry and file.is_file()):
        return None
    for each in (entry, entry.get("previous", {})):
        with suppress(OSError, TypeError, KeyError):
            if each["sha256"] == checksum(file, each.get("first_bytes")):
                return {key: value for key, value in each.items() if key != "previous"}
    return None


def read_manifest(path: Path) -> dict[str, Entry]:
    """Entries by each file's path from the manifest's folder. A damaged manifest lists nothing."""
    with suppress(OSError, ValueError, RecursionError, TypeError, KeyError, AttributeError):
        content = json.loads(path.read_bytes() if path.is_file() else b"")
        if content["version"] > VERSION:
            raise FileError(path, "was written by a newer icpreg; upgrade, or use another folder")
        return {name: each for name, each in content["files"].items() if isinstance(each, dict)}
    return {}


@contextmanager
def listing(path: Path, new: Mapping[str, Entry]) -> Iterator[None]:
    """List the files that the block puts in place. A kill leaves the old or the new ones listed."""
    with briefly_locked(path.with_name(".icpreg-manifest.lock")):
        before = read_manifest(path)
        entries = {name: each for name, each in before.items() if (path.parent / name).exists()}
        during = {
            name: entry | {"previous": old}
            for name, entry in new.items()
            if (old := matching(before.get(name), path.parent / name)) and old != entry
        }
        entries |= new
        if entries | during != before:
            _write(path, entries | during)
        yield
        if during:
            _write(path, entries)


def _write(path: Path, entries: Mapping[str, Entry]) -> None:
    lines = (f"  {json.dumps(name)}: {json.dumps(entries[name])}" for name in sorted(entries))
    text = f'{{"version": {VERSION}, "files": {{\n' + ",\n".join(lines) + "\n}}\n"
    try:
        with draft_in(path.parent, path.suffix) as draft:
            with draft.open("wb") as file:
                file.write(text.encode())
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
    except OSError as error:
        error.filename = os.fspath(path)
        raise
