"""Measure what corrections of other years add to a three-day export and to the daemon's first estimate.

    python benchmarks/corrections.py [--corrections 10000] [--release PYTHON]

The station has 40 days of imported one-minute rows, which fill the models' memory. Each correction scales one hour of
an earlier year. With `--release`, the interpreter of an installed 0.2.0, that release makes a store too. This version
is measured on a new copy of each store, so no newer daemon has opened the release's before.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import rig

from heliolog.cli.csv_writer import csv_rows, number_cells, time_cells
from heliolog.config import load
from heliolog.config.times import DAY, HOUR
from heliolog.daemon.messages import iso
from heliolog.daemon.settings import site_of
from heliolog.estimator.geometry.sun import solar_position

IMPORTED_DAYS = 40
EXPORTED_DAYS = 3
FIRST_CORRECTED = 1_262_304_000  # the start of 2010
CORRECTION_SPACING = 8 * HOUR  # so 10,000 of them span nine years
PATIENCE_SECONDS = 600
TIMING = "[timing]\nrecord_seconds = 1\nestimate_seconds = 2"

# Either version runs this. It stores each correction as `heliolog correct` does, without starting Python each time.
APPEND_CORRECTIONS = """
import pathlib, sys, time
from heliolog.daemon.messages import Correction
try:
    from heliolog.daemon.archive.store.amending import append, open_writer
except ImportError:
    from heliolog.daemon.store.amending import append, open_writer
with open_writer(pathlib.Path(sys.argv[1])) as store:
    for start in range(*map(int, sys.argv[2:])):
        span = {"start": start, "end": start + 3600}
        append(store, Correction(time=int(time.time()), channel="ghi", factor=1.02, reason="benchmark", **span))
"""


class Cost(NamedTuple):
    """What a process has used."""

    cpu_seconds: float
    peak_mebibytes: float

    def __str__(self) -> str:
        return f"{self.cpu_seconds:7.2f} s {self.peak_mebibytes:4.0f} MiB"


def command_line(python: str, station: Path, *arguments: object) -> list[str]:
    """Return the command line that runs one of heliolog's commands on a station."""
    return [python, "-P", "-m", "heliolog.daemon", *map(str, arguments), "--config", str(station)]


def run(python: str, station: Path, *arguments: object) -> Cost:
    """Run a command to its end, and return its cost. Exit if it fails."""
    command = command_line(python, station, *arguments)
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        messages = process.stderr.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{arguments[0]} failed: {messages}")
    return Cost(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def import_sunshine(python: str, station: Path, end: int) -> None:
    """Make a new store, with one-minute GHI under broken cloud until `end`."""
    ends = np.arange(end - IMPORTED_DAYS * DAY, end, 60) + 60
    cos_zenith = solar_position(ends - 30.0, site_of(load(station))).cos_zenith
    clear_share = np.random.default_rng(1).uniform(0.5, 1, len(ends))
    ghi = 1050 * np.maximum(cos_zenith, 0) ** 1.15 * clear_share
    logged = station.with_name("logged.csv")
    logged.write_text("time,ghi\n" + csv_rows([time_cells(ends), number_cells(ghi)]))
    run(python, station, "import", logged)


def add_corrections(python: str, station: Path, count: int) -> None:
    """Add corrections of earlier years. The last is made by the command, which brings the summaries up to date."""
    last_start = FIRST_CORRECTED + (count - 1) * CORRECTION_SPACING
    arguments = [station.with_suffix(".db"), FIRST_CORRECTED, last_start, CORRECTION_SPACING]
    subprocess.run([python, "-P", "-c", APPEND_CORRECTIONS, *map(str, arguments)], check=True)
    span = ["--start", iso(last_start), "--end", iso(last_start + HOUR)]
    run(python, station, "correct", "--channel", "ghi", "--factor", 1.02, *span, "--reason", "benchmark")


def first_estimate_cost(station: Path, broker_port: int) -> Cost:
    """Start the daemon, and return what it has used by the time that a subscriber hears its first estimate."""
    started_at = time.time()
    with (
        rig.subscribed(broker_port, "heliolog/+/estimate") as heard,
        rig.child(*command_line(sys.executable, station, "run")) as daemon,
    ):
        # An earlier daemon's estimate may have been retained by the broker.
        while not any(message["time"] > iso(started_at) for _, _, message in heard):
            if daemon.poll() is not None or time.time() > started_at + PATIENCE_SECONDS:
                sys.exit("the daemon published no estimate")
            time.sleep(0.02)
        return Cost(rig.cpu_seconds(daemon.pid), rig.mebibytes(daemon.pid, "VmHWM"))


def measure(title: str, original: Path, end: int, broker_port: int) -> None:
    """Print the costs of the exports and of the first estimate, on a copy of a station's folder."""
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(original.parent, folder, dirs_exist_ok=True)
        station = Path(folder, original.name)
        span = ["--start", iso(end - EXPORTED_DAYS * DAY), "--end", iso(end)]
        records = run(sys.executable, station, "export", *span)
        estimates = run(sys.executable, station, "export", "--estimates", *span)
        first_estimate = first_estimate_cost(station, broker_port)
    print(f"{title:48}{records}{estimates}{first_estimate}", flush=True)


def main() -> None:
    """Print the figures."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--corrections", type=int, default=10_000)
    parser.add_argument("--release", metavar="PYTHON", help="the interpreter of an environment that has 0.2.0")
    options = parser.parse_args()
    makers = {"this version": sys.executable}
    if options.release:
        makers["0.2.0"] = options.release
    end = int(time.time()) // HOUR * HOUR

    print(f"{'Corrections':48}{'export':>18}{'--estimates':>18}{'first estimate':>18}")
    with tempfile.TemporaryDirectory() as top, rig.modbus_devices() as device_port, rig.mosquitto(Path(top)) as port:
        for maker, python in makers.items():
            folder = Path(tempfile.mkdtemp(dir=top))
            station = rig.station_file(folder, "station", (device_port, port), devices=1, more=TIMING)
            import_sunshine(python, station, end)
            measure(f"none, in a store of {maker}", station, end, port)
            add_corrections(python, station, options.corrections)
            measure(f"{options.corrections}, in a store of {maker}", station, end, port)


if __name__ == "__main__":
    main()
