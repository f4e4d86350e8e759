"""The file from which `batch` and `align` continue: JSON lines for the options and each pair."""

import json
import logging
import zlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from icpreg.io.documents.json_text import to_json
from icpreg.io.files import atomic_write, naming, open_log
from icpreg.workers.cluster import this_release

_VERSION = 2  # which added `check` to each line, and `release` to each entry

Entry = dict[str, Any]

log = logging.getLogger(__name__)


class Journal:
    """`options` is None if the file has none that this version can read."""

    def __init__(self, path: Path) -> None:
        self.path, lines = path, []
        with naming(path), suppress(FileNotFoundError):
            lines = path.read_bytes().split(b"\n")[:-1]  # a kill can cut the last line short
        header, *entries = [_parsed(line) for line in lines] or [{}]
        self.is_old = header.get("version") == 1
        is_ours = self.is_old or (header.get("version") == _VERSION and _is_intact(header))
        options = header.get("options") if is_ours else None
        self.options: dict[str, Any] | None = options if isinstance(options, dict) else None
        entries = [] if self.options is None else entries
        self.entries = [e for e in entries if _is_entry(e) and (self.is_old or _is_intact(e))]
        if len(self.entries) < len(entries):
            log.warning("%s: is partly damaged, so the pairs in that part are done again", path)

    def restart(self, options: dict[str, Any], kept: Iterable[Entry]) -> None:
        self.options, self.entries = options, list(kept)
        with atomic_write(self.path) as draft:
            header = {"version": _VERSION, "options": options}
            draft.write_text("".join(map(_line, [header, *self.entries])))

    def add(self, entry: Entry) -> None:
        self.entries.append(entry | {"release": this_release()})
        with open_log(self.path) as file:
            file.write(_line(self.entries[-1]))


def journal_of(table: Path) -> Path:
    return table.with_name(f"{table.name}.journal")


def is_by_this_release(entry: Entry) -> bool:
    """Whether the same code made an entry. The version's number alone would not show that."""
    return entry.get("release") == this_release()


def _line(entry: Entry) -> str:
    content = json.loads(to_json(entry))
    return json.dumps(content | {"check": _check_of(content)}) + "\n"


def _check_of(entry: Entry) -> int:
    return zlib.crc32(json.dumps({k: v for k, v in entry.items() if k != "check"}).encode())


def _is_intact(line: Entry) -> bool:
    return line.get("check") == _check_of(line)


def _parsed(line: bytes) -> Entry:
    with suppress(ValueError, RecursionError):
        if isinstance(content := json.loads(line), dict):
            return content
    return {}


def _is_entry(line: Entry) -> bool:
    return isinstance(line.get("key"), list) and isinstance(line.get("result"), dict)
