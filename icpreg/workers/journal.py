"""What a batch continues from: a line of JSON for its options, then one for each pair."""

import json
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from icpreg.errors import FileError
from icpreg.io.documents.json_text import to_json
from icpreg.io.files import atomic_write
from icpreg.workers.earlier_results import in_the_way, refuse_changed

_VERSION = 1

Entry = dict[str, Any]


def read_journal(table: Path, options: dict[str, Any]) -> list[Entry]:
    """What an earlier batch with these options finished. Results of any other kind are an error."""
    lines = []
    with suppress(FileNotFoundError), _beside(table).open("rb") as file:
        for line in file:
            with suppress(ValueError):  # a kill can cut the last line short
                lines.append(json.loads(line))
    header, *entries = [line for line in lines if isinstance(line, dict)] or [{}]
    if not entries and not table.exists():
        return []
    if header.get("version") != _VERSION or not isinstance(header.get("options"), dict):
        raise in_the_way(table, "contents that this version of icpreg did not make")
    refuse_changed(table, header["options"], options)
    return entries


def start_journal(
    table: Path, options: dict[str, Any], kept: list[Entry]
) -> Callable[[Entry], None]:
    """Start the journal again with the entries `kept`, and give a function that adds one."""
    path = _beside(table)
    with atomic_write(path) as draft:
        header = {"version": _VERSION, "options": options}
        draft.write_text("".join(to_json(entry) + "\n" for entry in (header, *kept)))

    def add(entry: Entry) -> None:
        try:
            with path.open("a") as file:
                file.write(to_json(entry) + "\n")
        except OSError as error:
            raise FileError(path, f"cannot be written: {error.strerror}") from error

    return add


def _beside(table: Path) -> Path:
    return table.with_name(f"{table.name}.journal")
