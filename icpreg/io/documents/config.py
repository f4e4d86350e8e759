"""Options in TOML files: a `version`, then a `[register]` and an `[odometry]` table."""

import json
import sys
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from icpreg.errors import FileError, unknown_name
from icpreg.io.documents.json_text import plain
from icpreg.io.files import FilePath, atomic_write

CONFIG_VERSION = 1
_SECTIONS = ("register", "odometry")


def presets() -> dict[str, Path]:
    from importlib.resources import files

    folder = Path(str(files("icpreg_presets")))
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def read_config(
    file_or_preset: FilePath, section: str, known_keys: Collection[str]
) -> dict[str, Any]:
    """The options in one table. Keys above the first table count too."""
    path = locate_config(file_or_preset)
    content = _normalised(_read_toml(path), path)
    version = content.pop("version", CONFIG_VERSION)
    if str(version) != str(CONFIG_VERSION):
        raise FileError(
            path, f"has version {version!r}; this icpreg reads version {CONFIG_VERSION}"
        )
    tables = {name: content.pop(name) for name in list(content) if isinstance(content[name], dict)}
    for name in tables.keys() - set(_SECTIONS):
        raise FileError(path, str(unknown_name("table", name, _SECTIONS)))
    if tables and section not in tables and not content:
        raise FileError(path, f"has no [{section}] table")
    options = content | _normalised(tables.get(section, {}), path)
    for key in options:
        if key not in known_keys:
            raise FileError(path, str(unknown_name("option", key, known_keys)))
    init = options.get("init")
    if isinstance(init, str) and (Path(init).suffix or (path.parent / init).is_file()):
        options["init"] = str(path.parent / init)
    return options


def write_config(path: FilePath, section: str, options: Mapping[str, Any]) -> None:
    """TOML has no null, so an option left to the data is a comment."""
    lines = [f"version = {CONFIG_VERSION}", "", f"[{section}]"]
    for key, value in options.items():
        text = json.dumps(plain(value), ensure_ascii=False)
        lines.append(f"# {key}: automatic" if value is None else f"{key} = {text}")
    with atomic_write(path) as draft:
        draft.write_text("\n".join(lines) + "\n", encoding="utf-8")


def config_gives(path: Path, section: str, options: Mapping[str, Any]) -> bool:
    """Whether a file sets just these options, so that writing them to it would gain nothing."""
    wanted = {key: plain(value) for key, value in options.items() if value is not None}
    try:
        return read_config(path, section, options) == wanted
    except FileError:
        return False


def locate_config(file_or_preset: FilePath) -> Path:
    given = Path(file_or_preset)
    if given.is_file() or given.suffix or len(given.parts) > 1:
        return given
    known = presets()
    if given.name not in known:
        raise FileError(given, f"no such file, and {unknown_name('preset', given.name, known)}")
    return known[given.name]


def _read_toml(path: Path) -> dict[str, Any]:
    """The parsers are imported here, because most runs have no config."""
    from icpreg.io.text.reading import read_text

    if sys.version_info >= (3, 11):
        import tomllib
    else:
        import tomli as tomllib

    text = read_text(path).replace("\xa0", " ")  # a no-break space, pasted from a web page
    if not text.strip():
        raise FileError(path, "is empty")
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise FileError(path, f"is not TOML: {error}") from error


def _normalised(table: dict[str, Any], path: Path) -> dict[str, Any]:
    """Keys may be spelt as flags are, or in capitals."""
    spelt = {key.lower().replace("-", "_"): value for key, value in table.items()}
    if len(spelt) < len(table):
        raise FileError(path, "gives one option twice, in two spellings")
    return spelt
