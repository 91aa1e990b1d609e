"""The options that the training of both models has."""

import argparse
from pathlib import Path


def add_steps(parser: argparse.ArgumentParser, default: int) -> None:
    """`--steps`."""
    parser.add_argument("--steps", type=_positive, default=default, help="training steps for a network (%(default)s)")


def parse_with_output(parser: argparse.ArgumentParser, shipped: Path) -> argparse.Namespace:
    """Add `--output` and parse. A missing folder is refused now, and not after hours of training."""
    parser.add_argument("-o", "--output", type=Path, default=shipped, help="default: replace the product's weights")
    options = parser.parse_args()
    if not options.output.parent.is_dir():
        parser.error(f"{options.output.parent} is not a folder; create it first")
    return options


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError("use a whole number, 1 or more")
    return int(text)
