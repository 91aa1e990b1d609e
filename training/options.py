"""Defines the command-line options that the trainers of `learned` and of the nowcast share."""

import argparse
from pathlib import Path


def add_steps(parser: argparse.ArgumentParser, default: int) -> None:
    """Add the option `--steps`, the number of training steps for one network."""
    parser.add_argument(
        "--steps", type=_parse_count, default=default, help="training steps for a network (%(default)s)"
    )


def parse_with_output(parser: argparse.ArgumentParser, shipped: Path) -> argparse.Namespace:
    """Add `--output`, whose default is the `shipped` weights file, and return the parsed command line.

    An output in a missing folder is refused now, and not after hours of training.
    """
    parser.add_argument("-o", "--output", type=Path, default=shipped, help="default: replace the product's weights")
    options = parser.parse_args()
    if not options.output.parent.is_dir():
        parser.error(f"{options.output.parent} is not a folder; create it first")
    return options


def _parse_count(text: str) -> int:
    """Parse a whole number of 1 or more for argparse."""
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError("use a whole number, 1 or more")
    return int(text)
