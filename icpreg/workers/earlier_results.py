"""Whether a job may go on from the results that an earlier one left."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from icpreg.errors import FileError
from icpreg.io.documents.json_text import to_json
from icpreg.io.files import FilePath
from icpreg.io.ownership import is_sealed, seal, vouch_for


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


def not_ours(folder: FilePath) -> FileError:
    """The error for a folder of other people's files, which not even --overwrite replaces."""
    cause = "holds files that this version of icpreg did not make"
    return FileError(folder, f"{cause}; move them, or give another --out")


def vouch_for_run(identity: Path, logs: Sequence[str], results: Sequence[str], last: str) -> None:
    """Count a run's files as icpreg's, given that the file `identity` beside them is.

    Its `logs` have no seal as long as they grow, which is until the file `last` is written.
    """
    growing = [] if identity.with_name(last).exists() else logs
    vouch_for(map(identity.with_name, [identity.name, *growing]))
    vouch_for(map(identity.with_name, results), unless_sealed=identity)
    if growing and not is_sealed(identity):
        # Continuing may seal `identity`, and unsealed results would then count as changed.
        for path in map(identity.with_name, results):
            if not path.is_symlink():
                seal(path)


def in_the_way(output: FilePath, what: str) -> FileError:
    """The error for earlier results that only --overwrite replaces."""
    return FileError(output, f"holds {what}; give --overwrite to replace them, or another --out")
