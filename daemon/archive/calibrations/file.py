"""Reading the constants from a calibration file, which `heliolog calibrate -o` writes and a user may edit."""

import dataclasses
from pathlib import Path

import msgspec

from heliolog.config.convert import Walk
from heliolog.config.errors import UserError
from heliolog.config.estimation import Reddy
from heliolog.config.text import decode
from heliolog.estimator import Site
from heliolog.estimator.reddy.procedure import Constants

from ..documents.calibration import FILE_VERSION

_MAX_BYTES = 1 << 20
_FIX = "write one with `heliolog calibrate -o FILE.json`"


class _Header(msgspec.Struct):
    """The part of the file that is read first, to decide whether the rest can be."""

    version: int


class _Contents(msgspec.Struct):
    """The part of the file that is used. The rest of it only explains the calibration."""

    constants: dict[str, float]
    site: Site | None = None


def read_file(path: Path) -> tuple[Constants, Site | None]:
    """Return a file's constants, and the site that they were fitted for if it says. Raise UserError if it is bad."""
    contents = _parse(path, _read_bytes(path))
    _check_constants(path, contents.constants)
    return Constants(**contents.constants), contents.site


def _read_bytes(path: Path) -> bytes:
    """Return the file's bytes, refusing a file that is far too large to be a calibration."""
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise UserError(f"{path} cannot be read: {error.strerror}; check the path") from None
    if len(data) > _MAX_BYTES:
        raise UserError(f"{path} is over 1 MiB, too large for a calibration file; {_FIX}")
    return data


def _parse(path: Path, data: bytes) -> _Contents:
    """Decode the file's JSON, refusing any version but this release's."""
    try:
        text = decode(data)
        version = msgspec.json.decode(text, type=_Header).version
        if version != FILE_VERSION:
            problem = f"{path} has version {version}, and this heliolog reads {FILE_VERSION}"
            raise UserError(f"{problem}; upgrade it, or {_FIX}")
        return msgspec.json.decode(text, type=_Contents)
    except (msgspec.DecodeError, RecursionError) as error:
        raise UserError(f"{path} is not a calibration file: {error}; {_FIX}") from None


def _check_constants(path: Path, constants: dict[str, float]) -> None:
    """Raise UserError unless every constant is there, and within the range that a station file allows."""
    names = [field.name for field in dataclasses.fields(Constants)]
    if sorted(constants) != names:
        raise UserError(f"{path}: constants must have just the keys {', '.join(names)}; {_FIX}")
    walk = Walk(path.parent)
    walk.value(constants, Reddy, "constants")
    if walk.problems:
        raise UserError(f"{path}: {walk.problems[0]}")
