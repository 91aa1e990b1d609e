"""How soon a store of format 1 and of a gigabyte records again: `python benchmarks/upgrade.py`."""

import contextlib
import sqlite3
import sys
import tempfile
import time
from pathlib import Path

import rig

from heliolog.daemon.archive.store.schema import APPLICATION_ID, MIGRATIONS

ROWS = 1_200_000  # over two years of minutes


def fill(path: Path) -> None:
    names = ["ghi", *(f"c0_{number}" for number in range(2, 21))]
    channels = ",".join(f'"{name}":[512.345,498.1,523.4,3.123,60,[]]' for name in names)
    body = f'{{"time":%d,"seconds":60,"flags":[],"channels":{{{channels}}},"ghi_source":"ghi"}}'
    first = int(time.time()) // 60 * 60 - 60 * ROWS
    with contextlib.closing(sqlite3.connect(path)) as connection, connection:
        connection.executescript(f"{MIGRATIONS[0]} PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = 1;")
        connection.execute("INSERT INTO about VALUES ('old')")
        times = range(first, first + 60 * ROWS, 60)
        connection.executemany("INSERT INTO record (time, body) VALUES (?, ?)", ((end, body % end) for end in times))
        connection.execute("INSERT INTO cursor VALUES ('mqtt', 'record', ?)", (ROWS,))


def main() -> None:
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=".")))
        ports = stack.enter_context(rig.modbus_devices()), stack.enter_context(rig.mosquitto(folder))
        heard = stack.enter_context(rig.subscribed(ports[1], "heliolog/old/record"))
        path = rig.station_file(folder, "old", ports, 1, more="[timing]\nrecord_seconds = 1")
        fill(folder / "old.db")
        start = time.time()
        daemon = stack.enter_context(rig.child(sys.executable, "-m", "heliolog.daemon", "run", "--config", path))
        time.sleep(10)
        stop = time.time()
        daemon.terminate()
        daemon.wait()
        size = (folder / "old.db").stat().st_size / 1e9
        first, stopping = heard[0][0] - start, time.time() - stop
        print(f"{size:.1f} GB: the first record {first:.1f} s after the launch; a stop took {stopping:.1f} s")


if __name__ == "__main__":
    main()
