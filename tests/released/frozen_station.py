"""A folder with the station that was frozen at 0.2.0, and the ways to drive it from outside.

The product is reached only through its commands, its outputs, its store's file and `tests.support`, so that its
modules can move without a change here.
"""

import contextlib
import json
import shutil
import sqlite3
import urllib.request
from pathlib import Path
from unittest import mock

from click.testing import CliRunner
from structlog.testing import capture_logs

from heliolog.cli import heliolog
from heliolog.drivers.simulated.campbell import CampbellSimulator
from tests.released import sky
from tests.support.station import at, running

RELEASE = Path(__file__).with_name("4461d78")
STATION_FILE = (RELEASE / "station.toml").read_text()


def local(text):
    """Return the seconds since 1970 of a time of 2026 in the station's zone, given like "06-01 19:00"."""
    return at(f"2026-{text}-05:00")


STOPPED = local("06-01 19:35:30")  # the end of the release's last run, in the middle of a record
NEXT_MORNING = local("06-02 09:00")  # what the computer's clock shows to a command, unless it is told otherwise


def edited(text, replacements):
    """Return a station file with some passages replaced, each of which must be in it."""
    for old, new in replacements.items():
        assert old in text
        text = text.replace(old, new)
    return text


def with_timing(text, sample, record, estimate):
    """Return a station file with other intervals, in seconds."""
    replacements = {
        "sample_seconds = 20\n": f"sample_seconds = {sample}\n",
        "record_seconds = 60\n": f"record_seconds = {record}\n",
        "estimate_seconds = 300\n": f"estimate_seconds = {estimate}\n",
    }
    return edited(text, replacements)


def up_to_bus(name):
    """Return the station file without the named bus and all that follows it."""
    return STATION_FILE[: STATION_FILE.index(f'[[bus]]\nname = "{name}"')]


def fetch(port, route):
    """Return the body of a page of the daemon's web server."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"http://127.0.0.1:{port}{route}", timeout=60) as reply:
        return reply.read().decode()


class Station:
    """The station file, the user's profile and the store, in one folder."""

    def __init__(self, folder):
        self.folder = folder
        self.config = folder / "station.toml"
        self.store = folder / "station.db"

    @classmethod
    def without_store(cls, folder):
        """Set up the files that a user would write."""
        shutil.copytree(RELEASE / "profiles", folder / "profiles")
        (folder / "weather").mkdir()
        (folder / "station.toml").write_text(STATION_FILE)
        return cls(folder)

    @classmethod
    def as_released(cls, folder):
        """Set up the station as 0.2.0 left it. Its weather folder is empty."""
        station = cls.without_store(folder)
        shutil.copy(RELEASE / "calibration.json", folder)
        station.load(RELEASE / "store.sql")
        return station

    @classmethod
    def as_upgraded(cls, folder):
        """Set up a smaller station with two arrays, whose store 0.1.0 began and 0.2.0 went on with."""
        station = cls(folder)
        shutil.copy(RELEASE / "upgraded.toml", station.config)
        station.load(RELEASE / "upgraded.sql")
        return station

    def load(self, dump):
        """Make the store from a file of SQL."""
        with contextlib.closing(sqlite3.connect(self.store)) as connection:
            connection.executescript(dump.read_text() + "PRAGMA journal_mode = WAL;")

    def sql(self, statement, *values):
        """Run one statement on the store, and return its rows."""
        with contextlib.closing(sqlite3.connect(self.store, timeout=60)) as connection, connection:
            return connection.execute(statement, values).fetchall()

    def documents(self, kind):
        """Return the store's documents of one kind, decoded, by key."""
        rows = self.sql("SELECT key, body FROM document WHERE kind = ? ORDER BY key", kind)
        return {key: json.loads(body) for key, body in rows}

    def command(self, name, *arguments, now=NEXT_MORNING):
        """Run a command with the computer's clock standing at `now`, and return its standard output.

        It runs in this process, since a new one for each would take most of the tests' time.
        """
        words = [name, "--config", str(self.config), *map(str, arguments)]
        # A daemon that runs in this process would otherwise print its log into the command's output.
        with mock.patch("time.time", return_value=float(now)), capture_logs():
            result = CliRunner().invoke(heliolog, words, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.stdout

    @contextlib.contextmanager
    def running(self, text, start, sensors=sky.readings, logger_memory_seconds=3600):
        """Run the daemon from `start`, with instruments that read `sensors(time)`.

        The logger has kept a row for each minute since `logger_memory_seconds` before the start.
        """
        clock = None  # until the daemon has started
        answer = CampbellSimulator.answer

        def now():
            return clock.now() if clock else start

        def answer_from_memory(logger, request):
            table = logger.tables["Stored"]
            newest = int(table.records[-1].time) if table.records else start // 60 * 60 - logger_memory_seconds
            for time in range(newest + 60, int(now()) + 1, 60):
                table.store(time, {"Battery_Avg": 12.25})
            return answer(logger, request)

        with (
            mock.patch.object(CampbellSimulator, "now", staticmethod(now)),
            mock.patch.object(CampbellSimulator, "answer", answer_from_memory),
            running(self.folder, text, start, truth=lambda: sensors(now())) as daemon,
        ):
            clock = daemon.clock
            yield daemon


def run_until(daemon, time):
    """Let the daemon's clock run to a time, in seconds since 1970."""
    daemon.run(time - daemon.clock.now())
