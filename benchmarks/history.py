"""What it costs to import one-minute rows, to correct them, and to read their summaries.

python benchmarks/history.py [--channels 16] [--days 365]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from heliolog.cli.csv_writer import csv_rows, number_cells, time_cells
from heliolog.config import load
from heliolog.config.times import local_midnight
from heliolog.daemon.archive.archive import Archive
from heliolog.daemon.archive.store import open_reader
from heliolog.daemon.settings import site_of
from heliolog.estimator.geometry.sun import solar_position

FIRST, START = date(2023, 1, 1), 1672552800  # midnight at the site
STATION = """
[station]
id = "benchmark"
latitude = 31.07
longitude = -103.66
elevation = 815
timezone = "America/Chicago"
[[array]]
name = "main"
tilt = 31
[[bus]]
name = "unused"
url = "/dev/unused"
[[device]]
name = "logger"
bus = "unused"
profile = "modbus"
address = 1
"""


def prepare(folder: Path, channels: int, days: int) -> None:
    """A station file, and a logger's file of broken cloud and noise, which compresses as badly as any."""
    names = ["ghi", *(f"sensor_{number:03}x" for number in range(1, channels))]
    register = '[[device.register]]\nname = "{1}"\nfunction = 4\naddress = {0}\ntype = "int16"\n'
    (folder / "station.toml").write_text(STATION + "".join(register.format(*each) for each in enumerate(names)))
    site, chance = site_of(load(folder / "station.toml")), np.random.default_rng(1)
    with (folder / "logged.csv").open("w") as file:
        print("time", *names, sep=",", file=file)
        for day in range(days):
            ends = START + 86400 * day + 60 * np.arange(1, 1441)
            clear = 1050 * np.maximum(solar_position(ends - 30.0, site).cos_zenith, 0) ** 1.15
            ghi = clear * np.clip(
                np.repeat(chance.normal(0.95, 0.3, 96), 15) + chance.normal(0, 0.01, 1440), 0.15, 1.02
            )
            others = chance.normal(20, 5, (channels - 1, 1440))
            file.write(csv_rows([time_cells(ends), number_cells(ghi), *(number_cells(each, 2) for each in others)]))


def run(folder: Path, *arguments: object) -> None:
    """A command, as a process of its own."""
    command = [sys.executable, "-m", "heliolog.daemon", *map(str, arguments), "--config", "station.toml"]
    child = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = status
    if status:
        sys.exit(f"{arguments[0]} failed")
    seconds, mebibytes = usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024
    print(f"{' '.join(command[3:-2]):<44.44} {seconds:6.1f} s CPU {mebibytes:5.0f} MiB")


def read(folder: Path, days: int) -> None:
    """The summaries of the last year."""
    config, last = load(folder / "station.toml"), FIRST + timedelta(days - 1)
    first = last - timedelta(364)
    start, end = (local_midnight(day, config.station.zone) for day in (first, last + timedelta(1)))
    questions = {
        "daily": lambda archive: archive.daily(first, last),
        "hourly": lambda archive: archive.aggregate(range(start, end + 1, 3600), ["ghi"]),
    }
    for what, ask in questions.items():
        began = time.process_time()
        with open_reader(config.storage.path) as store:
            channels = ask(Archive(store, config)).channels
        print(f"{f'a year, {what}, of {len(channels)} channels':<44} {time.process_time() - began:6.2f} s CPU")


def main() -> None:
    """Print the figures."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channels", type=int, default=16)
    parser.add_argument("--days", type=int, default=365)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        prepare(folder := Path(name), given.channels, given.days)
        print(f"{given.days} days of {given.channels} channels: {(folder / 'logged.csv').stat().st_size / 1e6:.0f} MB")
        run(folder, "import", "logged.csv")
        print(f"the store takes {(folder / 'station.db').stat().st_size / 1e6:.0f} MB")
        read(folder, given.days)
        month = ("--start", "2023-02-01", "--end", "2023-03-01")
        run(folder, "correct", "--channel", "ghi", "--factor", 1.02, *month, "--reason", "benchmark")
        run(folder, "export", "--format", "sam", "-o", "sam.csv")
        run(folder, "backup", "backup")
        run(folder, "restore", "backup")


if __name__ == "__main__":
    main()
