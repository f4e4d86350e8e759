"""The options in a config file, checked so that an error can name the file."""

from collections.abc import Callable, Collection
from dataclasses import fields
from typing import Any

from icpreg.errors import FileError, InputError
from icpreg.io.documents.config import locate_config, read_config
from icpreg.io.ownership import protect
from icpreg.registration.options import RegisterOptions
from icpreg.runs.pair import COLUMN_KEYS, split_options

REGISTER_KEYS = [field.name for field in fields(RegisterOptions)]


def register_config(config: str | None) -> dict[str, Any]:
    return checked_config(config, "register", [*REGISTER_KEYS, *COLUMN_KEYS], split_options)


def checked_config(
    config: str | None,
    section: str,
    keys: Collection[str],
    check: Callable[[dict[str, Any]], object],
) -> dict[str, Any]:
    if not config:
        return {}
    protect([locate_config(config)])
    options = read_config(config, section, keys)
    try:
        check(options)
    except InputError as error:
        raise FileError(config, str(error)) from error
    return options
