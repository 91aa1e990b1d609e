"""Many stations drain a backlog into one Mosquitto at once, and a subscriber checks every `seq`.

Each station is the daemon's own store and MQTT output. Its backlog is an hour of the demo station's records and
estimates, repeated. Needs `mosquitto` and `mosquitto_sub`. Exits 1 if anything is missing or out of order.
"""

import argparse
import getpass
import itertools
import os
import resource
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import msgspec
from msgspec.structs import replace

from heliolog.cli.commands.demo import STATION_FILE
from heliolog.cli.demo.broker import free_port
from heliolog.cli.demo.sky import CloudySky
from heliolog.config import StationFile
from heliolog.config.mqtt import Mqtt
from heliolog.config.station import Storage
from heliolog.daemon import validation
from heliolog.daemon.archive.store import Store
from heliolog.daemon.catalogue import catalogue_with
from heliolog.daemon.context import Context
from heliolog.daemon.messages import Entry, Estimate, Record
from heliolog.daemon.outputs.mqtt import MqttOutput
from heliolog.daemon.runtime import logs
from heliolog.daemon.runtime.clock import Clock
from heliolog.daemon.runtime.description import Description
from heliolog.daemon.runtime.health import Health
from heliolog.daemon.runtime.latest import Latest
from heliolog.daemon.runtime.simulated_clock import SimulatedClock
from heliolog.daemon.runtime.supervisor import Heartbeat
from heliolog.daemon.station import Daemon
from heliolog.drivers.simulated.station import SimulatedStation

NOON = 1_780_336_800  # 2026-06-01T18:00:00Z
PATIENCE_SECONDS = 60  # without any progress


class Message(msgspec.Struct):
    seq: int


def program(name: str) -> str:
    return shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin") or sys.exit(f"{name} is not installed")


def until(done: Callable[[], bool], progress: Callable[[], object] = lambda: None) -> None:
    """Wait for `done`, or until `progress` has stood still too long."""
    seen, since = progress(), time.monotonic()
    while not done() and time.monotonic() - since < PATIENCE_SECONDS:
        time.sleep(0.1)
        if (now := progress()) != seen:
            seen, since = now, time.monotonic()


def one_hour(config: StationFile, folder: Path) -> list[Entry]:
    """What the real daemon stores in an hour."""
    config = replace(config, storage=Storage(folder / "hour.db"), mqtt=None)
    clock, stop = SimulatedClock(NOON, seconds=3600), threading.Event()
    channels = validation.channel_names(config)
    with SimulatedStation(config, CloudySky(config, channels, clock)) as simulated:
        station = Daemon(STATION_FILE, simulated.config, clock)
        thread = threading.Thread(target=station.run, args=[stop])
        thread.start()
        until(clock.at_rest, clock.monotonic)
        entries = [entry for kind in (Record, Estimate) for entry in station.context.store.after(kind, 0, 3600)]
        stop.set()
        thread.join()
    return [replace(entry, seq=0, store_id="") for entry in entries]


def station_with(backlog: list[Entry], name: str, config: StationFile, folder: Path) -> Context:
    health, clock = Health(), Clock()
    store = Store(folder / f"{name}.db", clock, health)
    store.open()
    for number, entry in enumerate(backlog, 1):
        store.hold(entry)
        if number % 2000 == 0 or number == len(backlog):
            store.commit()
    config = replace(config, station=replace(config.station, id=name))
    return Context(
        STATION_FILE, config, {}, clock, store, Latest(), health, Description(config, {}), catalogue_with(config)
    )


@contextmanager
def started(*command: object, output: Path) -> Iterator[subprocess.Popen[bytes]]:
    with output.open("wb") as file, subprocess.Popen(list(map(str, command)), stdout=file, stderr=file) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def broker_and_subscriber(folder: Path, port: int, queue: int) -> Iterator[int]:
    """Yields the broker's process id. The subscriber writes to `received`."""
    settings, log = folder / "mosquitto.conf", folder / "mosquitto.log"
    settings.write_text(
        f"user {getpass.getuser()}\nlistener {port} 127.0.0.1\nallow_anonymous true\n"
        f"set_tcp_nodelay true\nmax_queued_messages {queue}\nlog_type subscribe\nlog_type error\n"
    )

    def listening() -> bool:
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    topics = ["-t", "heliolog/+/record", "-t", "heliolog/+/estimate"]
    subscriber = [program("mosquitto_sub"), "-h", "127.0.0.1", "-p", port, "-i", "archive", "-c", "-q", 1, "-v"]
    with started(program("mosquitto"), "-c", settings, output=log) as broker:
        until(listening)
        with started(*subscriber, *topics, output=folder / "received"):
            until(lambda: topics[-1] in log.read_text())
            yield broker.pid


def drain(stations: list[Context]) -> None:
    """Start every output at the same moment, and stop them when the broker has accepted everything."""
    gate, heartbeat = threading.Event(), Heartbeat()

    def work(output: MqttOutput) -> None:
        gate.wait()
        output.run(heartbeat)

    def left() -> int:
        return sum(sum(each.store.backlog()["mqtt"].values()) for each in stations)

    threads = [threading.Thread(target=work, args=[MqttOutput(each)], daemon=True) for each in stations]
    for thread in threads:
        thread.start()
    gate.set()
    until(lambda: not left(), left)
    heartbeat.stop.set()
    for thread in threads:
        thread.join()


def audit(lines: Iterable[bytes], expected: dict[str, int]) -> Counter[str]:
    """Count what a subscriber saw. `expected` is the last `seq` of each topic."""
    seen: dict[str, set[int]] = {topic: set() for topic in expected}
    highest = dict.fromkeys(expected, 0)
    counts: Counter[str] = Counter()
    for line in lines:
        name, _, body = line.partition(b" ")
        topic, seq = name.decode(), msgspec.json.decode(body, type=Message).seq
        counts["repeated"] += seq in seen[topic]
        counts["out of order"] += seq not in seen[topic] and seq < highest[topic]
        seen[topic].add(seq)
        highest[topic] = max(seq, highest[topic])
    counts["missing"] = sum(len(set(range(1, last + 1)) - seen[topic]) for topic, last in expected.items())
    return counts


def await_lines(path: Path, count: int) -> None:
    with path.open("rb") as file:
        lines = itertools.accumulate(iter(lambda: file.read(1 << 26).count(b"\n"), None))
        until(lambda: next(lines) >= count, file.tell)
        size = -1
        while size != (size := path.stat().st_size):  # repeats may have made up the count early
            time.sleep(0.5)


def broker_cost(pid: int) -> str:
    ticks = sum(map(int, Path(f"/proc/{pid}/stat").read_text().split()[13:15]))
    peak = int(Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0])
    return f"{ticks / os.sysconf('SC_CLK_TCK'):.1f} s of CPU, {peak / 1024:.0f} MiB at its peak"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stations", type=int, default=200)
    parser.add_argument("--hours", type=int, default=24, help="of backlog at each station")
    parser.add_argument("--queue", type=int, default=1_000_000, help="the broker's max_queued_messages")
    options = parser.parse_args()
    if min(options.stations, options.hours, options.queue) < 1:
        parser.error("every number must be 1 or more")
    logs.configure("error")
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="heliolog-fleet-")))
        config = validation.load(STATION_FILE)
        hour = one_hour(config, folder)
        backlog = [replace(entry, time=entry.time + 3600 * n) for n in range(options.hours) for entry in hour]
        port = free_port(0)
        pid = stack.enter_context(broker_and_subscriber(folder, port, options.queue))
        config = replace(config, mqtt=Mqtt("127.0.0.1", port))
        stations = [station_with(backlog, f"station-{n}", config, folder) for n in range(options.stations)]
        expected = {
            f"heliolog/{each.config.station.id}/{stream}": sum(isinstance(entry, kind) for entry in backlog)
            for each in stations
            for stream, kind in (("record", Record), ("estimate", Estimate))
        }
        total, began, cpu = sum(expected.values()), time.monotonic(), time.process_time()
        drain(stations)
        seconds, cpu = time.monotonic() - began, time.process_time() - cpu
        await_lines(folder / "received", total)
        with (folder / "received").open("rb") as lines:
            counts = audit(lines, expected)
            megabytes = lines.tell() / 1e6
        print(f"{options.stations} stations, {options.hours} h each: {total} messages, {megabytes:.0f} MB")
        print(f"drained in {seconds:.1f} s, {total / seconds:.0f} messages a second")
        print(f"stations: {cpu / options.stations:.2f} s of CPU each; broker: {broker_cost(pid)}")
        print(", ".join(f"{counts[name]} {name}" for name in ("missing", "out of order", "repeated")))
    return 1 if counts["missing"] or counts["out of order"] or not total else 0


if __name__ == "__main__":
    sys.exit(main())
