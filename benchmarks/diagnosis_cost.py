"""What the daemon's nightly diagnosis costs, on a store that holds a file's readings.

python benchmarks/diagnosis_cost.py FILE LATITUDE LONGITUDE

FILE has ghi, dni and dhi. The job runs in a process of its own.
"""

import gc
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

from heliolog.daemon.runtime.lean import lean_daemon, lean_libraries

STATION = """
[station]
id = "bench"
latitude = {}
longitude = {}
elevation = 100

[[bus]]
name = "logger"
url = "/dev/simulated"

[[device]]
name = "logger"
bus = "logger"
profile = "rsr-modbus"
positions = {{ ghi = 1, dhi = 2, dni = 3 }}
"""


def resident() -> dict[str, float]:
    lines = (line.split() for line in Path("/proc/self/status").read_text().splitlines())
    return {words[0][:-1]: int(words[1]) / 1024 for words in lines if words[0] in ("RssAnon:", "RssFile:")}


def measure(path: Path) -> None:
    lean_libraries()
    lean_daemon()
    import numpy as np

    import heliolog.daemon.station  # noqa: F401  # all that a running daemon has loaded anyway
    from heliolog.daemon import validation
    from heliolog.daemon.archive.archive import Archive
    from heliolog.daemon.archive.store import Store
    from heliolog.daemon.jobs.diagnosis.worker import diagnose_stored_days
    from heliolog.daemon.runtime.clock import Clock
    from heliolog.daemon.runtime.health import Health
    from heliolog.daemon.settings import planes_of, settings_of, site_of
    from heliolog.estimator import Series
    from heliolog.estimator.pipeline import estimate

    config = validation.load(path)
    store = Store(config.storage.path, Clock(), Health())
    store.open()
    minutes = 60 * np.arange(1, 1441)  # a daemon has been estimating, with much of the same code in numpy
    day = Series(1_781_000_040 + minutes, 60, {"ghi": 500 + 100 * np.sin(minutes)})
    list(estimate(day, site_of(config), planes_of(config), settings_of(config)))
    before = resident()

    for name in ("first run", "nightly run"):
        began = time.process_time()
        days = diagnose_stored_days(Archive(store, config), store, int(time.time()), lambda: None).days
        print(f"{name}: {days} days in {time.process_time() - began:.1f} CPU-s")
    gc.collect()
    print("resident, MiB:", ", ".join(f"{name} {size - before[name]:+.1f}" for name, size in resident().items()))
    tracemalloc.start()
    diagnose_stored_days(Archive(store, config), store, int(time.time()), lambda: None)
    print(f"most allocated at once: {tracemalloc.get_traced_memory()[1] / 2**20:.2f} MiB")
    ((size,),) = store.query("SELECT avg(length(body)) FROM document WHERE kind = 'diagnosis_day'")
    print(f"a day's digest: {size / 1000:.1f} kB")
    store.close()


def main(file: str, latitude: str, longitude: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "station.toml"
        path.write_text(STATION.format(latitude, longitude))
        command = [sys.executable, "-m", "heliolog.daemon", "import", file, "--config", path]
        subprocess.run(command, check=True, capture_output=True)
        sources = [Path(__file__).parents[1] / name for name in ("daemon", "estimator")]
        subprocess.run([sys.executable, "-m", "compileall", "-q", *sources], check=True)  # as installing does
        subprocess.run([sys.executable, __file__, path], check=True)


if __name__ == "__main__":
    if len(sys.argv) not in (2, 4):
        sys.exit(__doc__)
    measure(Path(sys.argv[1])) if len(sys.argv) == 2 else main(*sys.argv[1:])
