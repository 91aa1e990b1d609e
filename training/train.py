"""Train the `learned` model from a folder of measurements: python -m training.train FOLDER"""

import argparse
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from heliolog.estimator.separation.learned.network import SHIPPED

from .ensemble import Ensemble
from .measurements import read_folder
from .options import add_steps, parse_with_output

STEPS = 2500


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the arguments that every command which trains `learned` takes."""
    parser.add_argument("folder", type=Path, help="holds sites.csv and the files that it lists")
    parser.add_argument("--within", type=Path, help="holds files of the same names, with each minute's extremes")
    add_steps(parser, STEPS)
    parser.add_argument("--keep", type=Path, help="keep every network in this folder, and reuse those in it")


@contextmanager
def ensemble_of(options: argparse.Namespace) -> Iterator[Ensemble]:
    """Read the measurements and yield an ensemble for them, kept in `--keep` or else in a temporary folder."""
    if options.within and not options.within.is_dir():
        raise SystemExit(f"{options.within} is not a folder")
    files = read_folder(options.folder, options.within)
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        yield Ensemble(files, folder, options.steps)


def main() -> None:
    """Train `learned` on the folder that the command line names, and write the weights to ship."""
    parser = argparse.ArgumentParser(description=__doc__)
    add_options(parser)
    options = parse_with_output(parser, SHIPPED)
    with ensemble_of(options) as ensemble:
        shutil.copyfile(ensemble.weights(), options.output)
    print(f"wrote {options.output} ({options.output.stat().st_size:,} bytes)")


if __name__ == "__main__":
    main()
