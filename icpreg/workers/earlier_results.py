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


def refuse_changed(output: FilePath, before: Mapping[str, Any], now: Mapping[str, Any]) -> None:
    """Raise if earlier results were made with other options. Options added since do not count."""
    changes = [
        f"{name} was {json.dumps(was)}, is now {json.dumps(now.get(name))}".replace("null", "unset")
        for name, was in before.items()
        if was != now.get(name)
    ]
    if changes:
        raise in_the_way(output, f"results made with other options ({'; '.join(changes)})")


def in_the_way(output: FilePath, what: str) -> FileError:
    return FileError(output, f"holds {what}; give --overwrite to replace them, or another --out")
