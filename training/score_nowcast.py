"""Score a nowcast against what was then measured, beside smart persistence.

    python -m training.score_nowcast ESTIMATES.csv --latitude 47.8 --longitude 124.5

ESTIMATES is the output of `heliolog estimate --nowcast` at five minutes. Its own `ghi` is the truth.
Smart persistence keeps the last interval's clear-sky index (Haurwitz). Scored are pairs of intervals
that both have GHI and a zenith under 80 degrees. A missing nowcast counts as 0.
"""

import argparse
import json

import numpy as np
import pandas as pd
import pvlib

MINUTES = (5, 15, 30, 60)


def clear_sky(time: pd.DatetimeIndex, latitude: float, longitude: float) -> pd.Series:
    """Return Haurwitz's clear-sky GHI in the five minutes up to each time, or NaN from a zenith of 80 degrees."""
    zenith = pvlib.solarposition.ephemeris(time - pd.Timedelta("150s"), latitude, longitude).zenith.set_axis(time)
    return pvlib.clearsky.haurwitz(zenith).ghi.where(zenith < 80)


def score(table: pd.DataFrame, clear: pd.Series, name: str = "ghi") -> dict[int, dict[str, float]]:
    """Return the nowcast's RMSE beside smart persistence's, and its band's coverage, by the horizon in minutes.

    `table` has a row every five minutes, and `clear` is the clear sky's value of its column `name`.
    """
    result = {}
    for minutes in MINUTES:
        rows_ahead = minutes // 5
        truth = table[name].shift(-rows_ahead)
        persistence = table[name] / clear * clear.shift(-rows_ahead)
        scored = truth.notna() & persistence.notna()
        ours, low, high = (table[f"{name}_ahead_{minutes}{suffix}"].fillna(0) for suffix in ("", "_low", "_high"))
        rmse = _rmse((ours - truth)[scored])
        persistence_rmse = _rmse((persistence - truth)[scored])
        result[minutes] = {
            "rmse": round(rmse, 1),
            "persistence_rmse": round(persistence_rmse, 1),
            "ratio": round(rmse / persistence_rmse, 3),
            "band_coverage_pct": round(100 * float(truth.between(low, high)[scored].mean()), 1),
        }
    return result


def _rmse(error: pd.Series) -> float:
    """Return the root mean square of some errors."""
    return float(np.sqrt((error**2).mean()))


def main() -> None:
    """Score the file that the command line names, and print the result as JSON."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("estimates")
    for name in ("latitude", "longitude"):
        parser.add_argument(f"--{name}", type=float, required=True)
    site = parser.parse_args()
    table = pd.read_csv(site.estimates)
    if "ghi_ahead_5" not in table:
        parser.error(f"{site.estimates} has no ghi_ahead_5; write it with `heliolog estimate --nowcast`")
    table = table.set_index(pd.DatetimeIndex(pd.to_datetime(table.pop("time"), utc=True))).asfreq("5min")
    print(json.dumps(score(table, clear_sky(table.index, site.latitude, site.longitude))))


if __name__ == "__main__":
    main()
