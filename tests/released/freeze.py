"""Write the fixtures in `4461d78/` with the code of that release. They are never made again with later code.

To add a golden, add its command to `views.py` and run this in a scratch checkout of the release:

    git worktree add --detach ../released 4461d78
    cp -r tests/released ../released/tests/
    (cd ../released && make .venv/.dev && .venv/bin/python -m tests.released.freeze)
    cp -r ../released/tests/released/4461d78 tests/released/

With `--stores` it first makes the stores and the backup anew, which changes their ids and so the goldens too.
The station file, `upgraded.toml` and the profile are its inputs.
"""

import contextlib
import gzip
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from pathlib import Path

import click

from heliolog.cli import heliolog
from tests.released import scenario, views
from tests.released.frozen_station import RELEASE, Station
from tests.released.surface import surface
from tests.support.needs import ROOT
from tests.support.station import running

FIRST_RELEASE = "1d2cb63"
RUN_FIRST_RELEASE = """
import pathlib, sys
from tests.support.station import running
folder = pathlib.Path(sys.argv[1])
with running(folder, (folder / "station.toml").read_text(), "2026-06-01T16:00:00Z") as daemon:
    daemon.run(900)
"""


@click.command()
@click.option("--stores", is_flag=True, help="Make the stores and the backup anew.")
def freeze(stores):
    """Write the goldens and the list of names."""
    changes = ["git", "diff", "--quiet", RELEASE.name, "--", ".", ":!tests/released"]
    if subprocess.run(changes, cwd=ROOT, check=False).returncode:
        raise click.ClickException(f"this checkout is not the release {RELEASE.name}")
    with tempfile.TemporaryDirectory() as scratch:

        def new_folder():
            return Path(tempfile.mkdtemp(dir=scratch))

        if stores:
            write_store_and_backup(new_folder())
            write_upgraded_store(new_folder())
        write_goldens(Station.as_released(new_folder()), Station.as_upgraded(new_folder()))
        names = sorted(surface(heliolog, new_folder()))
        (RELEASE / "offered.txt").write_text("\n".join(names) + "\n")


def write_store_and_backup(folder):
    """Play the scenario, and keep what it leaves."""
    station = Station.without_store(folder)
    scenario.play(station)
    station.sql("VACUUM")  # the ballast's pages would be in the backup
    dump(station, RELEASE / "store.sql")
    shutil.copy(folder / "calibration.json", RELEASE)
    station.command("backup", folder / "backup")
    (RELEASE / "backup.gz").write_bytes(gzip.compress((folder / "backup").read_bytes(), mtime=0))


def write_upgraded_store(folder):
    """Run 0.1.0, out of the repository's history, for a quarter of an hour, and then 0.2.0 for another."""
    package = folder / "source/heliolog"  # under this name, its folders are the packages that it installs as
    package.mkdir(parents=True)
    archive = subprocess.run(["git", "archive", FIRST_RELEASE], cwd=ROOT, check=True, capture_output=True).stdout
    subprocess.run(["tar", "x"], cwd=package, input=archive, check=True)
    station = Station(folder)
    shutil.copy(RELEASE / "upgraded.toml", station.config)
    command = [sys.executable, "-c", RUN_FIRST_RELEASE, folder]
    subprocess.run(command, cwd=package, env={"PYTHONPATH": str(package.parent)}, check=True)
    assert station.sql("PRAGMA user_version") == [(1,)]
    with running(folder, station.config.read_text(), "2026-06-01T16:15:00Z") as daemon:
        daemon.run(900)
    dump(station, RELEASE / "upgraded.sql")


def dump(station, target):
    """Write a store as SQL."""
    lines = []
    for pragma in ("application_id", "user_version"):
        [(value,)] = station.sql(f"PRAGMA {pragma}")
        lines.append(f"PRAGMA {pragma} = {value};")
    with contextlib.closing(sqlite3.connect(station.store)) as connection:
        lines.extend(connection.iterdump())
    target.write_text("\n".join(lines) + "\n")


def write_goldens(released, upgraded):
    """Write every view of the two stations."""
    texts = {}
    for station, commands in ((released, views.COMMANDS), (upgraded, views.UPGRADED_COMMANDS)):
        for name, line in commands.items():
            texts[name] = views.command_view(station, name, line)
    texts.update(views.resume(released).views())
    views.GOLDEN.mkdir(exist_ok=True)
    for name, text in texts.items():
        (views.GOLDEN / name).write_text(text)


if __name__ == "__main__":
    freeze()
