"""The share of measured daylight that the quality checks call invalid: `python benchmarks/quality.py FOLDER`.

FOLDER has a `sites.csv` and the files that it lists. Each file is checked as it is, in whole watts, and as hourly means
in whole watts, since coarse and rounded rows are the likeliest to be called stuck wrongly.
"""

import csv
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

from heliolog.estimator import Site
from heliolog.estimator.catalogue import Catalogue, define_channel
from heliolog.estimator.geometry.sun import solar_position
from heliolog.estimator.quality.checker import INVALID_FLAGS, ChannelReadings, QualityChecker, valid_rows


def describe(table: pd.DataFrame, seconds: int, site: Site) -> str:
    """Check a table of radiometers, and return the time that it took and each channel's invalid share of daylight."""
    times = table.index.as_unit("s").astype("int64").to_numpy()
    channels = {name: ChannelReadings.of_means(table[name].to_numpy()) for name in table}
    started = time.process_time()
    flags = QualityChecker(Catalogue(), site).check(times, seconds, channels)
    parts = [f"{len(times)} rows in {time.process_time() - started:.2f} s"]
    daylight = solar_position(times - seconds / 2, site).zenith < 90
    for name, readings in channels.items():
        present = daylight & ~np.isnan(readings.mean)
        invalid = present & ~valid_rows(readings.mean, flags[name])
        if invalid.any():
            counts = {flag: (rows & invalid).sum() for flag, rows in flags[name].items() if flag in INVALID_FLAGS}
            causes = ", ".join(f"{flag} {count}" for flag, count in counts.items() if count)
            parts.append(f"{name} {100 * invalid.sum() / present.sum():.2f} % ({causes})")
    return "; ".join(parts)


def main(folder: Path) -> None:
    """Print three lines for each file."""
    with (folder / "sites.csv").open() as file:
        rows = list(csv.DictReader(file))
    for row in rows:
        site = Site(float(row["latitude"]), float(row["longitude"]), float(row["elevation_m"]))
        seconds = 60 * int(row["step_min"])
        table = pd.read_csv(folder / row["file"])
        table.index = pd.to_datetime(table.pop("time"), utc=True)
        table = table[[name for name in table if define_channel(name, "").component]]
        hourly = table.resample("1h", closed="right", label="right").mean().round()
        print(row["file"])
        print("  as it is:", describe(table, seconds, site))
        print("  whole watts:", describe(table.round(), seconds, site))
        print("  hourly:", describe(hourly, 3600, site), flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
