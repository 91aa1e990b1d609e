"""The FILE argument and file options of the offline commands."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click

from heliolog.config import StationFile
from heliolog.estimator import Series

from ..files import read_series
from .options import PATH


@dataclass(frozen=True)
class Inputs:
    """The files that a command was given, and how to read them."""

    paths: tuple[Path, ...]
    timezone: str | None = None
    label: str | None = None
    columns: tuple[str, ...] = ()

    def read(self, station: StationFile) -> Series:
        """The measurements, under the station's channel names: `ghi`, `dhi`, `dni`, `poa_<array>` and the weather."""
        return read_series(self.paths[0])


def file_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command FILE... and the file options, as one argument `inputs`."""

    @click.argument("files", nargs=-1, type=PATH, metavar="FILE...")
    @functools.wraps(command)
    def wrapper(files: tuple[Path, ...], **options: Any) -> None:
        command(inputs=Inputs(files), **options)

    return wrapper
