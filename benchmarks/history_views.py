"""What the page's views of the past and `heliolog report` cost, on three years of 16 channels and of 80.

The daemon has every output and job on.

python benchmarks/history_views.py [--keep FOLDER]
"""

import argparse
import contextlib
import http.client
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import rig

from heliolog.cli.demo.broker import free_port
from heliolog.cli.demo.past import simulated
from heliolog.config import load
from heliolog.daemon.archive.importing import Importer
from heliolog.daemon.archive.store import Store
from heliolog.daemon.archive.store.amending import open_writer
from heliolog.daemon.archive.store.revisions import revision_of
from heliolog.daemon.archive.summaries.updating import summarise
from heliolog.daemon.catalogue import catalogue_of, recorded_channels
from heliolog.daemon.messages import Alarm, Event, Record, Summary
from heliolog.daemon.runtime.clock import Clock
from heliolog.daemon.runtime.health import Health
from heliolog.estimator import Series

DAY, YEARS, STEP, REPEATS = 86400, 3, 900, 5


def fill(path: Path) -> None:
    """The views read summaries, whose size does not depend on the step of the rows that they were made from."""
    config, random = load(path), np.random.default_rng(1)
    channels, end = catalogue_of(config), int(time.time()) // 3600 * 3600
    with open_writer(config.storage.path, create=True) as writer:
        for start in range(end - YEARS * 365 * DAY, end, 73 * DAY):
            sky = simulated(config, channels, start, start + 73 * DAY, STEP)
            others = {name: random.normal(600, 50, len(sky.time)) for name in channels}
            Importer(config, channels).add(writer, Series(sky.time, STEP, others | dict(sky.columns)))
        summarise(writer, config, channels)
    with contextlib.closing(Store(config.storage.path, Clock(), Health())) as store:
        store.open(revision_of(config, recorded_channels(channels), end))
        for day in range(end - YEARS * 365 * DAY, end, DAY):  # a busy station: an alarm and a cleaning each day
            store.hold(Event(time=day, kind="cleaning", text="Wiped the domes."))
            for state in ("raised", "cleared"):
                store.hold(Alarm(time=day, id="mqtt", kind="mqtt", state=state, severity="fault", message="no reply"))
        for minute in range(end - 3540, end + 1, 60):
            summaries = dict.fromkeys(channels, Summary(600.0, 500.0, 700.0, 50.0, 60))
            store.hold(Record(time=minute, seconds=60, flags=(), channels=summaries, ghi_source="ghi"))
        store.commit()


def get(port: int, target: str) -> int:
    """The size of the answer as it is sent."""
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=120)) as connection:
        connection.request("GET", target, headers={"Accept-Encoding": "gzip"})
        response = connection.getresponse()
        assert response.status == 200, (target, response.status)
        return len(response.read())


def settle(pid: int) -> None:
    """Wait for the daemon's work at its start to end."""
    used = -1.0
    while -used + (used := rig.cpu_seconds(pid)) > 0.1:
        time.sleep(3)


def memory(pid: int) -> str:
    """Resident now, and at the most so far."""
    time.sleep(0.3)  # a view gives its memory back after its answer
    return f"{rig.mebibytes(pid):7.1f}{rig.mebibytes(pid, 'VmHWM'):7.1f}"


def views(path: Path, port: int, year: int) -> None:
    """Processor time is the daemon's whole, so it includes polling."""
    past = [f"day={year}-06-15", "day", f"month={year}-06", f"year={year}", f"year={year}&show=c0_2", "year"]
    with rig.child(sys.executable, "-m", "heliolog.daemon", "run", "--config", path) as daemon:
        settle(daemon.pid)
        print(f"  {'before any view':55}{memory(daemon.pid)}")
        for target in ["/", *(f"/history?{each}" for each in past), f"/history.csv?year={year}"]:
            used, waited = [], []
            for _ in range(REPEATS):
                time.sleep(0.6 + 2 * sum(used[-1:]))  # past the cache, and within the share of a core that views get
                cpu, wall = rig.cpu_seconds(daemon.pid), time.monotonic()
                size = get(port, target)
                used.append(rig.cpu_seconds(daemon.pid) - cpu)
                waited.append(time.monotonic() - wall)
            times = f"{statistics.median(used):8.3f}{statistics.median(waited):8.3f}"
            print(f"  {target:32}{times}{size / 1000:7.0f}{memory(daemon.pid)}", flush=True)


def report(path: Path, year: int) -> None:
    """The whole command, from the start of Python."""
    output = path.with_suffix(".html")
    command = [sys.executable, "-m", "heliolog.daemon", "report", "--config", path, "--year", str(year), "-o", output]
    before, wall = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]), time.monotonic()
    subprocess.run(command, check=True)
    used, waited = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, time.monotonic() - wall
    print(f"  {'heliolog report --year':32}{used:8.3f}{waited:8.3f}{output.stat().st_size / 1000:7.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--keep", type=Path, help="keep the stores in this folder, and use them again")
    parser.add_argument("--channels", type=int, nargs="+", default=[16, 80], help="multiples of 8")
    options, year = parser.parse_args(), datetime.now(UTC).year - 1
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        ports = stack.enter_context(rig.modbus_devices()), stack.enter_context(rig.mosquitto(folder))
        for count in options.channels:
            name, port = f"views{count}", free_port()
            path = rig.station_file(folder, name, ports, count // 8, registers=8, more=rig.every_output(folder, port))
            store, kept = path.with_suffix(".db"), (options.keep or folder) / f"{name}.kept"
            if not kept.exists():
                fill(path)
                shutil.copy(store, kept)
                shutil.copy(path, kept.with_suffix(".site"))
            else:  # the rig's station moves with the time of day, and the store's must not
                shutil.copy(kept, store)
                site = kept.with_suffix(".site").read_text().partition("[storage]")[0]
                path.write_text(site + "".join(path.read_text().partition("[storage]")[1:]))
            print(f"{f'{count} channels':34}{'CPU s':>8}{'wall s':>8}{'kB':>7}{'MiB':>7}{'peak':>7}", flush=True)
            views(path, port, year)
            report(path, year)


if __name__ == "__main__":
    main()
