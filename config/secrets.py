"""A secret that is kept out of the station file. Errors name the key, never the secret."""

import os
from pathlib import Path

from .problems import ConfigError, Problem
from .text import decode

_MAX_SECRET_BYTES = 65535


def read_secret(key: str, file: Path | None, variable: str | None, path: Path) -> str | None:
    """Return a secret from the environment `variable` or else from `file`, or None if neither is given.

    Raise ConfigError if it cannot be read. The error names `<key>_env` or `<key>_file` in the station file at `path`.
    """
    if variable is not None:
        if variable not in os.environ:
            fix = f"set it, or use {key.rpartition('.')[2]}_file"
            raise ConfigError(path, [Problem(f"{key}_env", f"names a variable that is not set; {fix}")])
        return os.environ[variable]
    if file is None:
        return None
    try:
        with file.open("rb") as opened:
            return decode(opened.read(_MAX_SECRET_BYTES)).rstrip("\n")
    except OSError as error:
        raise ConfigError(path, [Problem(f"{key}_file", f"{file} cannot be read: {error.strerror}")]) from None
