"""The options and helpers of the commands that are used at the instruments: `scan`, `profiles`, `init` and `read`."""

import os
from collections.abc import Sequence
from pathlib import Path

import click

from heliolog.config.errors import UserError
from heliolog.drivers.library import Library

from .common import PATH

baudrate_option = click.option("--baudrate", type=click.IntRange(300, 4_000_000), metavar="B", help="Such as 19200.")
parity_option = click.option("--parity", type=click.Choice("NEO", case_sensitive=False), help="None, even or odd.")
profiles_option = click.option("--profiles", "folder", type=PATH, metavar="FOLDER", help="Your own profile files.")


# The names under /dev that a serial port may have. Those that are likeliest to stay the same come first.
_PORT_PATTERNS = ("serial/by-id/*", "serial/by-path/*", "serial[0-9]", "ttyUSB*", "ttyACM*", "ttyAMA*", "ttySC*")


def library_for(folder: Path | None) -> Library:
    """Return a library of the shipped profiles and those in the folder of `--profiles`, which must exist if given."""
    if folder and not os.path.isdir(folder):
        raise UserError(f"--profiles: {folder} is not a folder; give the one that holds your .toml profile files")
    return Library(folder)


def serial_ports(dev: Path = Path("/dev")) -> list[str]:
    """List each of this computer's serial ports once, by the name that is likeliest to stay the same."""
    names_by_device: dict[Path, str] = {}
    for pattern in _PORT_PATTERNS:
        for path in sorted(dev.glob(pattern)):
            names_by_device.setdefault(path.resolve(), str(path))
    return list(names_by_device.values())


def echo_table(rows: Sequence[Sequence[str]]) -> None:
    """Print rows of text in columns that are aligned to the left."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = [cell.ljust(width) for cell, width in zip(row, widths, strict=True)]
        click.echo("  ".join(cells).rstrip())
