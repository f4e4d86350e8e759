"""The file from which `batch` and `align` continue: JSON lines for the options and each pair."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from icpreg.io.documents.json_text import to_json
from icpreg.io.files import atomic_write, naming, open_log
from icpreg.io.ownership import seal, vouch_for

_VERSION = 1

Entry = dict[str, Any]


class Journal:
    """The journal beside a table. `options` is None if it has none that this version can read."""

    def __init__(self, table: Path) -> None:
        self.path = table.with_name(f"{table.name}.journal")
        lines = []
        with naming(self.path), suppress(FileNotFoundError), self.path.open("rb") as file:
            for line in file:
                with suppress(ValueError, RecursionError):  # a kill can cut the last line short
                    lines.append(json.loads(line))
        header, *entries = [line for line in lines if isinstance(line, dict)] or [{}]
        is_ours = header.get("version") == _VERSION and isinstance(header.get("options"), dict)
        self.options: dict[str, Any] | None = header["options"] if is_ours else None
        self.entries: list[Entry] = list(filter(_is_entry, entries)) if is_ours else []
        if is_ours:
            vouch_for([self.path])

    def restart(self, options: dict[str, Any], kept: list[Entry]) -> None:
        with atomic_write(self.path) as draft:
            header = {"version": _VERSION, "options": options}
            draft.write_text("".join(to_json(entry) + "\n" for entry in (header, *kept)))

    def add(self, entry: Entry) -> None:
        with open_log(self.path) as file:
            file.write(to_json(entry) + "\n")
        seal(self.path)


def _is_entry(line: Entry) -> bool:
    return isinstance(line.get("key"), list) and isinstance(line.get("result"), dict)
