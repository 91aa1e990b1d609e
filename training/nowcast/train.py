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
    """The arguments of both commands that train."""
    parser.add_argument("folders", type=Path, nargs="+", help="each holds sites.csv and the files that it lists")
    add_steps(parser, STEPS)


def minute_files(folders: Iterable[Path]) -> list[Measurements]:
    """Those with a row a minute, which alone show the five minutes that are forecast."""
    if not (found := [file for folder in folders for file in read_folder(folder) if file.series.seconds == 60]):
        raise SystemExit("nothing to train on; add a file with a row a minute")
    return found


def train(files: Mapping[Measurements, Examples], steps: int) -> Weights:
    """The files of one site count as one."""
    places: dict[object, list[Examples]] = {}
    for file, found in files.items():
        places.setdefault(file.site, []).append(found)
    return fit([Examples.joined(each) for each in places.values()], steps).weights()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_options(parser)
    options = parse_with_output(parser, SHIPPED)
    weights = train({file: examples(file) for file in minute_files(options.folders)}, options.steps)
    with options.output.open("wb") as file:
        np.savez(file, **weights)
    print(f"wrote {options.output} ({options.output.stat().st_size:,} bytes)")


if __name__ == "__main__":
    main()
