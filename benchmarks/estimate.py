"""The speed figures of docs/performance.md: `heliolog estimate` against a pvlib script, and at one year and ten.

python benchmarks/estimate.py [--runs N] [--file MEASURED.csv --site LATITUDE LONGITUDE ELEVATION]

Each run is a whole process. Exits 1 if heliolog takes over 0.35 of pvlib's CPU time or half of its memory, or
outgrows its input.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

SITE = (31.07, -103.66, 815.0)


class Cost(NamedTuple):
    wall: float
    cpu: float
    mebibytes: float


def write_years(path: str, years: int) -> None:
    """One-minute GHI, DNI, DHI and weather under a made-up sky with passing clouds."""
    import numpy as np

    from heliolog.estimator import Site
    from heliolog.estimator.geometry.sun import solar_position

    chance, minutes = np.random.default_rng(1), 365 * 1440
    with open(path, "w", encoding="ascii") as file:
        file.write("time,ghi,dni,dhi,temp_air,relative_humidity,pressure\n")
        for year in range(years):
            seconds = 1_420_070_400 + 60 * np.arange(year * minutes + 1, (year + 1) * minutes + 1)
            up = solar_position(seconds - 30, Site(*SITE)).cos_zenith
            clear = np.clip(0.7 + 6 * np.convolve(chance.normal(size=minutes), np.ones(90) / 90, "same"), 0, 1)
            dni, dhi = 950 * up**0.3 * clear, up * (300 - 200 * clear)
            means = (dni * up + dhi, dni, dhi, 15 + 10 * up, 50 - 20 * up, 920 + 0 * up)
            columns = [(each + chance.normal(0, 0.5, minutes)).tolist() for each in means]
            stamps = np.datetime_as_string(seconds.astype("datetime64[s]")).tolist()
            file.writelines(map(("%sZ" + ",%.1f" * 6 + "\n").__mod__, zip(stamps, *columns, strict=True)))


def made_up(folder: Path, years: int) -> Path:
    """Written by another process, because a child's peak memory starts from its parent's."""
    path = folder / f"{years}.csv"
    subprocess.run([sys.executable, __file__, "--write", str(path), str(years)], check=True)
    return path


def run(command: Sequence[object]) -> Cost:
    start = time.perf_counter()
    with subprocess.Popen(list(map(str, command)), stderr=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(map(str, command))}")
    return Cost(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def medians(runs: int, commands: dict[str, Sequence[object]]) -> list[Cost]:
    """The commands take turns, so that a change in the machine's load falls on all alike."""
    rounds = [[run(command) for command in commands.values()] for _ in range(runs)]
    costs = [Cost(*map(statistics.median, zip(*each, strict=True))) for each in zip(*rounds, strict=True)]
    for name, cost in zip(commands, costs, strict=True):
        print(f"| {name} | {cost.wall:.2f} s | {cost.cpu:.2f} s | {cost.mebibytes:.0f} MiB |")
    return costs


def ratio(name: str, cost: Cost, base: Cost) -> Cost:
    found = Cost(*(ours / theirs for ours, theirs in zip(cost, base, strict=True)))
    print(f"| {name} | {found.wall:.2f} | {found.cpu:.2f} | {found.mebibytes:.2f} |")
    return found


def ours(source: Path, target: Path, site: Sequence[float]) -> list[object]:
    place = [f"--{name}={value}" for name, value in zip(("latitude", "longitude", "elevation"), site, strict=True)]
    return [Path(sys.executable).with_name("heliolog"), "estimate", source, *place, "--azimuth=180", "-o", target]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--file", type=Path, help="compare on this file, with columns time and ghi, and stop there")
    parser.add_argument("--site", type=float, nargs=3, default=SITE)
    parser.add_argument("--write", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.write:
        return write_years(options.write[0], int(options.write[1]))

    # As pip does when it installs, and as it has done for pvlib.
    packages = [Path(__file__).parents[1] / name for name in ("cli", "config", "daemon", "drivers", "estimator")]
    subprocess.run([sys.executable, "-m", "compileall", "-q", *packages], check=True)
    with tempfile.TemporaryDirectory() as name:
        folder, site = Path(name), options.site
        year, target = options.file or made_up(folder, 1), folder / "out.csv"
        script = [sys.executable, Path(__file__).with_name("estimate_pvlib.py"), year, target, *site, abs(site[0])]
        print("| Run | Wall | CPU | Peak memory |\n|---|---|---|---|")
        one, pvlib = medians(options.runs, {"heliolog, 1 year": ours(year, target, site), "pvlib, 1 year": script})
        share = ratio("heliolog / pvlib", one, pvlib)
        met = share.cpu <= 0.35 and share.mebibytes <= 0.5
        if not options.file:
            (ten,) = medians(min(options.runs, 3), {"heliolog, 10 years": ours(made_up(folder, 10), target, SITE)})
            growth = ratio("10 years / 1 year", ten, one)
            met &= max(growth.cpu, growth.mebibytes) <= 11
    sys.exit(not met)


if __name__ == "__main__":
    main()
