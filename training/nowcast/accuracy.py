"""The nowcast's tables, each site by weights that never saw it: python -m training.nowcast.accuracy FOLDER..."""

import argparse
import functools
import zlib
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from heliolog.estimator import Plane, Series, Settings, Site, estimate
from heliolog.estimator.geometry.planes import facing
from heliolog.estimator.geometry.sun import solar_position
from heliolog.estimator.nowcast.features import HORIZONS, is_possible, reference_ghi
from heliolog.estimator.nowcast.model import Nowcaster
from heliolog.estimator.nowcast.network import Weights
from heliolog.estimator.panels.transposition import perez
from heliolog.estimator.separation.disc import Disc

from ..folds import folds
from ..measurements import Measurements, averaged, latitude_tilt
from ..score_nowcast import clear_sky, score
from .examples import Examples, examples, screened
from .train import add_options, minute_files, train

_MONTH_DAYS = 30
_TRACKER = Plane(0, tracking="single-axis", max_angle=55, gcr=0.35)
_MEAN_ROWS = {"ghi": "Mean", "coarse": "From 5-minute rows", "fixed": "Latitude tilt", "tracker": "Tracker"}

Scores = dict[int, dict[str, float]]  # the figures of `score_nowcast.score`, by the horizon in minutes


def nowcasts(series: Series, site: Site, planes: dict[str, Plane], weights: Weights) -> pd.DataFrame:
    """Return the estimates and nowcasts as `heliolog estimate --nowcast` writes them, each plane's under its name."""
    nowcaster = Nowcaster(site, planes, "perez", weights)
    pieces = []
    for batch in estimate(series, site, planes, Settings()):
        nowcast = nowcaster.feed(batch)
        columns = {"ghi": batch.intervals.ghi} | {name: plane.poa_global for name, plane in batch.planes.items()}
        for name, mean_and_band in {"ghi": nowcast.ghi, **nowcast.planes}.items():
            for suffix, by_horizon in zip(("", "_low", "_high"), mean_and_band, strict=True):
                for minutes, values in zip(HORIZONS, by_horizon.T, strict=True):
                    columns[f"{name}_ahead_{minutes}{suffix}"] = values
        pieces.append(pd.DataFrame(columns, pd.to_datetime(batch.intervals.time, unit="s", utc=True)))
    return pd.concat(pieces).round(1).asfreq("5min")


def scores(file: Measurements, weights: Weights) -> dict[str, Scores]:
    """Score the nowcasts of a file's GHI from one-minute and five-minute rows, and of a fixed and a tracking plane.

    The planes are scored against their own later estimates. The result has the keys of `_MEAN_ROWS`.
    """
    site = file.site
    planes = {"fixed": latitude_tilt(site), "tracker": _TRACKER}
    series = screened(file)
    ghi = series.columns["ghi"]
    possible = is_possible(ghi, reference_ghi(solar_position(series.time - 30, site)))
    series = Series(series.time, 60, {"ghi": np.where(possible, ghi, np.nan)})
    table = nowcasts(series, site, planes, weights)
    clear = clear_sky(table.index, site.latitude, site.longitude)
    results = {"ghi": score(table, clear), "coarse": score(nowcasts(averaged(series, 300), site, {}, weights), clear)}
    sun = solar_position(table.index.as_unit("s").asi8 - 150, site)
    split = Disc(site).split(clear.to_numpy(), sun)
    for name, plane in planes.items():
        clear_poa = perez(clear.to_numpy(), split.dni, split.dhi, sun, facing(plane, sun), plane.albedo)
        results[name] = score(table, pd.Series(clear_poa, table.index), name)
    return results


def _weights_without(
    fold: list[Measurements],
    files: list[Measurements],
    examples_of: Callable[[Measurements], Examples],
    options: argparse.Namespace,
) -> Weights:
    """Return weights trained on the files outside a fold. With `--keep`, they are saved there or read from there."""
    training_files = [file for file in files if file not in fold]
    checksum = zlib.crc32(repr(([file.name for file in training_files], options.steps)).encode())
    path = options.keep / f"without-{fold[0].name}-{checksum:08x}.npz" if options.keep else None
    if path and path.exists():
        return dict(np.load(path))
    weights = train({file: examples_of(file) for file in training_files}, options.steps)
    if path:
        options.keep.mkdir(parents=True, exist_ok=True)
        np.savez(path, **weights)
    return weights


def _is_long(file: Measurements) -> bool:
    """Return whether a file has GHI on clearly more than a month of days."""
    times = file.series.time[np.isfinite(file.series.columns["ghi"])]
    return len(np.unique(times // 86400)) > 1.1 * _MONTH_DAYS


def _print_table(title: str, files: list[Measurements], results: dict[Measurements, dict[str, Scores]]) -> None:
    """Print a Markdown table with a row for each file's GHI, and then the files' mean for each sort of nowcast."""
    headings = " | ".join(f"{minutes} min" for minutes in HORIZONS)
    print(f"\n| {title} | {headings} |\n|---|---|---|---|---|")
    if not files:
        return
    for file in files:
        print(_table_row(file.name, [results[file]["ghi"]]))
    for key, label in _MEAN_ROWS.items():
        print(_table_row(label, [results[file][key] for file in files]))


def _table_row(label: str, results: list[Scores]) -> str:
    """Return a Markdown row with the results' mean ratio at each horizon, and the range of their bands' coverage."""
    cells = []
    for minutes in HORIZONS:
        ratios = [result[minutes]["ratio"] for result in results]
        coverages = [result[minutes]["band_coverage_pct"] for result in results]
        lowest = f"{min(coverages):.0f}"
        highest = f"{max(coverages):.0f}"
        spread = lowest if lowest == highest else f"{lowest}-{highest}"
        cells.append(f"{np.mean(ratios):.3f} ({spread})")
    return f"| {label} | {' | '.join(cells)} |"


def main() -> None:
    """Score each fold with weights trained without it, and print the Markdown tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    add_options(parser)
    parser.add_argument(
        "--keep", type=Path, metavar="FOLDER", help="keep each fold's weights here, and use those there"
    )
    options = parser.parse_args()
    files = minute_files(options.folders)
    examples_of = functools.cache(examples)
    results = {}
    for fold in folds(files):
        weights = _weights_without(fold, files, examples_of, options)
        results |= {file: scores(file, weights) for file in fold}

    print("RMSE over smart persistence's, and in brackets the band's coverage, %")
    _print_table("Over a month", [file for file in files if _is_long(file)], results)
    _print_table("A month or less", [file for file in files if not _is_long(file)], results)


if __name__ == "__main__":
    main()
