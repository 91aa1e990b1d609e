"""Reading the constants from a calibration file."""

import dataclasses
from pathlib import Path

import msgspec

from heliolog.config.convert import Walk
from heliolog.config.errors import UserError
from heliolog.config.estimation import Reddy
from heliolog.config.text import decode
from heliolog.estimator import Site
from heliolog.estimator.reddy.procedure import Constants

VERSION = 1
_MAX_BYTES = 1 << 20
_FIX = "write one with `heliolog calibrate -o FILE.json`"


class _Version(msgspec.Struct):
    version: int


class _File(msgspec.Struct):
    constants: dict[str, float]
    site: Site | None = None


def read_file(path: Path) -> tuple[Constants, Site | None]:
    """The constants, and the site that they were fitted for if the file says. Raises UserError."""
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise UserError(f"{path} cannot be read: {error.strerror}; check the path") from None
    if len(data) > _MAX_BYTES:
        raise UserError(f"{path} is over 1 MiB, too large for a calibration file; {_FIX}")
    try:
        text = decode(data)
        if (version := msgspec.json.decode(text, type=_Version).version) != VERSION:
            raise UserError(f"{path} has version {version}, and this heliolog reads {VERSION}; upgrade it, or {_FIX}")
        found = msgspec.json.decode(text, type=_File)
    except (msgspec.DecodeError, RecursionError) as error:
        raise UserError(f"{path} is not a calibration file: {error}; {_FIX}") from None
    names = [field.name for field in dataclasses.fields(Constants)]
    if sorted(found.constants) != names:
        raise UserError(f"{path}: constants must have just the keys {', '.join(names)}; {_FIX}")
    walk = Walk(path.parent)
    walk.value(found.constants, Reddy, "constants")
    if walk.problems:
        raise UserError(f"{path}: {walk.problems[0]}")
    return Constants(**found.constants), found.site
