"""What clients of the status page cost the daemon, in real time: none, one browser, and a crowd.

python benchmarks/status_page.py
"""

import argparse
import contextlib
import http.client
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import rig

from heliolog.cli.demo.broker import free_port
from heliolog.daemon.archive.store.reader import open_reader
from heliolog.daemon.messages import Record

PATHS = ("/", "/status.json", "/healthz", "/metrics")
WARM_UP = 15


def ask(port: int, paths: tuple[str, ...], pause: float, stop: threading.Event, sizes: list[int]) -> None:
    """Ask over and over, on one connection for as long as the daemon keeps it."""
    while not stop.is_set():
        connection = http.client.HTTPConnection("127.0.0.1", port, timeout=10)
        with contextlib.closing(connection), contextlib.suppress(OSError, http.client.HTTPException):
            while not stop.wait(pause):
                connection.request("GET", paths[len(sizes) % len(paths)], headers={"Accept-Encoding": "gzip"})
                sizes.append(len(connection.getresponse().read()))


def dawdle(port: int, stop: threading.Event) -> None:
    """Hold 100 connections, renewed every 5 s: half never finish a request, and half never read a reply."""
    while not stop.is_set():
        with contextlib.ExitStack() as stack, contextlib.suppress(OSError):
            for number in range(100):
                client = stack.enter_context(socket.create_connection(("127.0.0.1", port), timeout=5))
                client.sendall(b"GET / HTTP/1.1\r\n\r\n" * 200 if number % 2 else b"GET / HT")
            stop.wait(5)


@contextlib.contextmanager
def clients(port: int, load: str) -> Iterator[list[int]]:
    """Yields a growing list of the sizes of the answers that were read."""
    stop, sizes = threading.Event(), []
    work = {
        "none": [],
        "one browser": [(ask, port, ("/status.json",), 3, stop, sizes)],
        "crowd": [*[(ask, port, PATHS, 0, stop, sizes)] * 20, (dawdle, port, stop)],
    }
    threads = [threading.Thread(target=target, args=arguments) for target, *arguments in work[load]]
    for thread in threads:
        thread.start()
    try:
        yield sizes
    finally:
        stop.set()
        for thread in threads:
            thread.join()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seconds", type=int, default=60, help="of each load")
    seconds = parser.parse_args().seconds
    with contextlib.ExitStack() as stack:
        folder, port = Path(stack.enter_context(tempfile.TemporaryDirectory())), free_port()
        ports = stack.enter_context(rig.modbus_devices()), stack.enter_context(rig.mosquitto(folder))
        more = f"[timing]\nrecord_seconds = 10\nestimate_seconds = 10\n[web]\nport = {port}"
        path = rig.station_file(folder, "page", ports, devices=8, more=more)
        pid = stack.enter_context(rig.child(sys.executable, "-m", "heliolog.daemon", "run", "--config", path)).pid
        time.sleep(WARM_UP)
        print(f"{'clients':12}{'answers':>9}{'% of a core':>13}{'peak MiB':>10}  samples")
        for load in ("none", "one browser", "crowd"):
            with clients(port, load) as sizes:
                start, before = time.time(), rig.cpu_seconds(pid)
                time.sleep(seconds)
                cpu = 100 * (rig.cpu_seconds(pid) - before) / seconds
            with open_reader(folder / "page.db") as store:
                records = list(store.between(Record, start, start + seconds))
            counts = [channel.count for record in records for channel in record.channels.values()]
            memory = rig.mebibytes(pid, "VmHWM")
            print(f"{load:12}{len(sizes):9}{cpu:13.2f}{memory:10.1f}  {sum(counts)} of {10 * len(counts)}")


if __name__ == "__main__":
    main()
