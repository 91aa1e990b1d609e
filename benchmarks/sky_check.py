"""The figures of docs/accuracy.md on the check of a file's level: what it says of real weather, and of wrong units.

python benchmarks/sky_check.py FOLDER

FOLDER has files of measurements and a sites.csv with file, latitude and longitude. Every run of so many days is
checked as hourly means, as it is and in three wrong units. Exits 1 if more than a day of real weather is doubted.
"""

import csv
import sys
from collections import Counter
from pathlib import Path

import numpy as np

from heliolog.drivers.files import FileOptions, read_series
from heliolog.drivers.files.sky.level import level_doubt
from heliolog.estimator import Series, Site
from heliolog.estimator.series import to_intervals

SCALES = {"As measured": 1, "J/cm2 (36 %)": 0.36, "Langleys (8.6 %)": 0.086, "kJ/m2 (360 %)": 3.6}
DAYS = (1, 3, 7, 14, 30, 90, 330)


def main() -> None:
    folder, runs, doubted = Path(sys.argv[1]), Counter[int](), Counter[tuple[int, str]]()
    with (folder / "sites.csv").open() as file:
        rows = list(csv.DictReader(file))
    for row in rows:
        site = Site(float(row["latitude"]), float(row["longitude"]))
        hours = to_intervals(read_series([folder / row["file"]], FileOptions(site, wanted=["ghi"]))[0], 3600, site)
        known = np.isfinite(hours.ghi)
        time, ghi, day = hours.time[known], hours.ghi[known], hours.sun.day[known]
        for days in DAYS:
            for first in range(day[0], day[-1] - days + 2, max(days // 7, 1)):
                part = slice(*np.searchsorted(day, [first, first + days]))
                if len(time[part]) >= 8 * days:
                    runs[days] += 1
                    for name, scale in SCALES.items():
                        series = Series(time[part], 3600, {"ghi": scale * ghi[part]})
                        doubted[days, name] += level_doubt(series, site) is not None
    print(f"| Days | Runs | {' | '.join(SCALES)} |\n{'|---' * (len(SCALES) + 2)}|")
    for days, count in sorted(runs.items()):
        wrong = (f"{100 * doubted[days, name] / count:.0f} %" for name in list(SCALES)[1:])
        print(f"| {days} | {count:,} | {doubted[days, 'As measured']} | {' | '.join(wrong)} |")
    sys.exit(any(doubted[days, "As measured"] for days in DAYS[1:]))


if __name__ == "__main__":
    main()
