"""Runs the daemon and kills it with SIGKILL, over and over: `python -m tests.support.crashes FOLDER PORT COUNT`.

Each life is forked from this process, which has the imports done. It notes every record that it has closed.
"""

import os
import random
import select
import signal
import sys
import time
from importlib import import_module
from pathlib import Path

import msgspec

from heliolog.config.errors import UserError
from heliolog.daemon import station
from heliolog.daemon.archive.store import open_reader
from heliolog.daemon.messages import Record

from .station import BASIC, at, mqtt, running


def live(folder, port, start, signal_fd):
    closed = os.open(folder / "closed", os.O_WRONLY | os.O_APPEND | os.O_CREAT)
    with running(folder, BASIC + mqtt(port), start) as daemon:

        def note():
            os.write(closed, b"\n" + msgspec.json.encode(daemon.latest.record.value))
            os.write(signal_fd, b".")

        daemon.latest.record.listen(note)
        daemon.run(7200)
        time.sleep(60)


def next_start(folder):
    try:
        with open_reader(folder / "station.db") as reader:
            return reader.newest(Record).time
    except (UserError, AttributeError):
        return at("2026-06-01T12:00:00Z")


def main(folder, port, count):
    for module in (station.OUTPUTS["mqtt"],):
        import_module(module, "heliolog.daemon")
    chance = random.Random(2010)
    for _ in range(count):
        start = next_start(folder) + chance.choice([0, 20, 40, 200])
        progress, signal_fd = os.pipe()
        if (child := os.fork()) == 0:
            try:
                live(folder, port, start, signal_fd)
            finally:
                os._exit(1)
        if chance.random() < 0.7:  # the others die while starting up
            select.select([progress], [], [], 60)
        time.sleep(chance.uniform(0, 0.05))
        os.kill(child, signal.SIGKILL)
        assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGKILL, "the daemon died by itself"
        os.close(progress)
        os.close(signal_fd)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]))
