"""Train the nowcast from folders of measurements: python -m training.nowcast.train FOLDER..."""

import argparse
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from heliolog.estimator.nowcast.network import SHIPPED, Weights

from ..measurements import Measurements, read_folder
from ..options import add_steps, parse_with_output
from .examples import Examples, examples
from .fit import STEPS, fit


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the folders and `--steps`, which both of the nowcast's commands take."""
    parser.add_argument("folders", type=Path, nargs="+", help="each holds sites.csv and the files that it lists")
    add_steps(parser, STEPS)


def minute_files(folders: Iterable[Path]) -> list[Measurements]:
    """Read the folders' files that have a row a minute, or exit if there are none.

    Only those show the five minutes that are forecast.
    """
    files = [file for folder in folders for file in read_folder(folder) if file.series.seconds == 60]
    if not files:
        raise SystemExit("nothing to train on; add a file with a row a minute")
    return files


def train(files: Mapping[Measurements, Examples], steps: int) -> Weights:
    """Train the network on each file's examples, and return its weights. The files of one site count as one place."""
    places: dict[object, list[Examples]] = {}
    for file, file_examples in files.items():
        places.setdefault(file.site, []).append(file_examples)
    return fit([Examples.concatenate(parts) for parts in places.values()], steps).weights()


def main() -> None:
    """Train the nowcast on the folders that the command line names, and write its weights."""
    parser = argparse.ArgumentParser(description=__doc__)
    add_options(parser)
    options = parse_with_output(parser, SHIPPED)
    weights = train({file: examples(file) for file in minute_files(options.folders)}, options.steps)
    with options.output.open("wb") as file:
        np.savez(file, **weights)
    print(f"wrote {options.output} ({options.output.stat().st_size:,} bytes)")


if __name__ == "__main__":
    main()
