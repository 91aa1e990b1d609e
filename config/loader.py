"""Read a station file."""

import tomllib
from pathlib import Path
from typing import Any

from .convert import convert
from .problems import ConfigError, Problem
from .station import StationFile, Storage
from .text import decode

MAX_BYTES = 1 << 20


def read_toml(path: Path) -> dict[str, Any]:
    """Return the parsed contents of a TOML file. Raise ConfigError if it is unreadable, too large or not TOML."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ConfigError(path, [Problem("", f"cannot be read: {error.strerror}; check the path")]) from None
    if len(data) > MAX_BYTES:
        raise ConfigError(path, [Problem("", "is over 1 MiB, too large for a settings file; check the path")])
    try:
        return _parse(decode(data))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        fix = 'each line is [table] or key = value, with text in straight quotes ("...") and a point in decimals'
        if str(error).startswith(("Cannot declare", "Cannot overwrite")):  # as after pasting a table that it has
            fix = "that table or key is in the file already, so change the first one and remove this"
        raise ConfigError(path, [Problem("", f"is not valid TOML: {error}; {fix}")]) from None


def _parse(text: str) -> dict[str, Any]:
    """Parse TOML. If that fails, try again with plain spaces for the no-break ones that a web page leaves."""
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return tomllib.loads(text.replace("\N{NO-BREAK SPACE}", " "))


def load(path: str | Path) -> StationFile:
    """Read and check a station file. Raises ConfigError, which lists the mistakes and their fixes."""
    table = read_toml(Path(path))
    storage = table.setdefault("storage", {})
    if isinstance(storage, dict):
        storage.setdefault("path", str(Storage().path))  # so that the default, too, starts at the file's folder
    return convert(table, StationFile, Path(path))
