"""Score each site with weights that never saw it, and print the tables: python -m training.accuracy FOLDER"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from heliolog.estimator.separation.learned.network import load

from .folds import NEIGHBOUR_KM
from .picture import draw
from .scoring import TESTS, Trial
from .tables import report
from .train import add_options, ensemble_of


def main(arguments: Sequence[str] | None = None) -> None:
    """Score each fold with weights trained without it, and print the Markdown tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    add_options(parser)
    parser.add_argument("--picture", type=Path, help="also draw a day of the first one-minute file, as this PNG")
    parser.add_argument("--only", choices=TESTS, action="append", help="run just this test; repeatable")
    options = parser.parse_args(arguments)
    rows = []
    picture = options.picture
    with ensemble_of(options) as ensemble:
        if len(ensemble.folds) < 2:
            raise SystemExit(f"leaving sites out needs two with one-minute ghi and dni, over {NEIGHBOUR_KM} km apart")
        for number, fold in enumerate(ensemble.folds):
            print("scoring", ", ".join(ensemble.places([number])), file=sys.stderr)
            for file in fold:
                trial = Trial(file, load(ensemble.weights(number)))
                rows += trial.rows(options.only or TESTS)
                if picture and file.has_minute_dni:
                    draw(trial, picture)
                    picture = None
    print(report(rows))


if __name__ == "__main__":
    main()
