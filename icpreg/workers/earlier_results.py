"""Whether a job may go on from the results that an earlier one left."""

import json
from collections.abc import Mapping
from typing import Any

from icpreg.errors import FileError
from icpreg.io.documents.json_text import to_json
from icpreg.io.files import FilePath


def stored_options(options: object) -> dict[str, Any]:
    """Options as a later run compares them. Results do not depend on the number of threads."""
    return {
        name: value for name, value in json.loads(to_json(options)).items() if name != "threads"
    }


def changed_options(before: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    """How the options differ from the earlier ones. An option that is new counts as unset then."""
    return [
        f"{name} was {json.dumps(was)}, is now {json.dumps(now.get(name))}".replace("null", "unset")
        for name, was in (dict.fromkeys(now) | dict(before)).items()
        if was != now.get(name)
    ]


def refuse_changed(output: FilePath, before: Mapping[str, Any], now: Mapping[str, Any]) -> None:
    if changes := changed_options(before, now):
        raise in_the_way(output, f"results made with other options ({'; '.join(changes)})")


def in_the_way(output: FilePath, what: str) -> FileError:
    """The error for earlier results that only --overwrite replaces."""
    return FileError(output, f"holds {what}; give --overwrite to replace them, or another --out")
