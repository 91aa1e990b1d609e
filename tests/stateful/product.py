"""The real station, worked as a user works it: the daemon on a simulated clock, the commands and the status page."""

import contextlib
import csv
import io
import json
import math
import socket
import urllib.request
from unittest import mock

from click.testing import CliRunner

from heliolog.cli import heliolog
from tests.support.needs import wait_for
from tests.support.station import running

from .model import MEASURED_CHANNELS
from .weather import LATITUDE, LONGITUDE, QUARTER, SAMPLE

RATED_KW = 10

STATION_FILE = """
[station]
id = "test"
latitude = {latitude}
longitude = {longitude}
elevation = 815
timezone = "America/Chicago"

[storage]
path = "station.db"
keep_days = {settings.keep_days}

[timing]
sample_seconds = {sample_seconds}
record_seconds = {settings.record_seconds}
estimate_seconds = {estimate_seconds}

[estimator]
{ghi_channels}

[calibration]
enabled = false

[web]
port = {port}

[[bus]]
name = "rs485"
url = "/dev/simulated"
timeout = 30

[[device]]
name = "pyranometers"
bus = "rs485"
profile = "modbus"
address = 1
gain = {{ ghi = {settings.gain} }}
register = [
    {{ name = "ghi", function = 4, address = 0, type = "float32", unit = "W/m2" }},
    {{ name = "ghi_2", function = 4, address = 2, type = "float32", unit = "W/m2" }},
]

[[device]]
name = "mast"
bus = "rs485"
profile = "modbus"
address = 2
kinds = {{ rain = "counter" }}
register = [
    {{ name = "temp_air", function = 4, address = 0, type = "float32", unit = "degC" }},
    {{ name = "rain", function = 4, address = 2, type = "float32", unit = "mm" }},
]

[[array]]
name = "flat"
tilt = 0

[[array]]
name = "main"
tilt = {settings.tilt}
rated_kw = {rated_kw}
"""


class CommandError(Exception):
    """A command ended with another status than 0."""


class Product:
    """One station in a folder. `instruments` gives the readings at a time, and leaves out a channel that has none."""

    def __init__(self, folder, now, instruments):
        self.folder = folder
        self.now = now
        self._instruments = instruments
        self._card = folder / "card"
        self._card.mkdir()
        self._daemon = None
        self._port = None
        self._gain = 1
        self._running = contextlib.ExitStack()

    def start(self, settings):
        """Write the station file and start the daemon, which takes a sample at once."""
        self._port = _free_port()
        self._gain = settings.gain
        ghi_channels = ""
        if settings.ghi_channels:
            ghi_channels = f"ghi_channels = {json.dumps(settings.ghi_channels)}"
        text = STATION_FILE.format(
            settings=settings,
            ghi_channels=ghi_channels,
            port=self._port,
            latitude=LATITUDE,
            longitude=LONGITUDE,
            sample_seconds=SAMPLE,
            estimate_seconds=QUARTER,
            rated_kw=RATED_KW,
        )
        self._daemon = self._running.enter_context(running(self._card, text, self.now, self._truth))

    def stop(self):
        """Stop the daemon cleanly, if it runs."""
        self._running.close()
        self._daemon = None

    def run(self, seconds):
        """Let the daemon record for a while."""
        self._daemon.run(seconds)
        self.now += seconds

    def step_clock(self, seconds):
        """Step the running daemon's clock."""
        self._daemon.clock.step(seconds)
        self.now += seconds

    def erase_card(self):
        """Delete the station file, the store and all that lies beside them."""
        for path in self._card.iterdir():
            path.unlink()

    def _truth(self):
        """Return what the daemon is to read now."""
        now = self.now
        if self._daemon:
            now = round(self._daemon.clock.now())
        readings = dict.fromkeys(MEASURED_CHANNELS, math.nan) | self._instruments(now)
        readings["ghi"] *= self._gain  # the simulator divides by the gain, so that the daemon reads what it is given
        return readings

    def command(self, *arguments):
        """Run a command at the station's own time of day, and return what it printed."""
        arguments = [str(argument) for argument in arguments]
        with mock.patch("time.time", lambda: float(self.now)):
            result = CliRunner().invoke(
                heliolog, [*arguments, "--config", str(self._card / "station.toml")], catch_exceptions=False
            )
        if result.exit_code != 0:
            raise CommandError(f"`heliolog {' '.join(arguments)}` exited {result.exit_code}: {result.output[-500:]}")
        return result.stdout

    def table(self, *arguments):
        """Run a command that writes CSV, and return its rows."""
        return list(csv.DictReader(io.StringIO(self.text(*arguments))))

    def text(self, *arguments):
        """Run a command with `--output` a CSV file, and return that file's text."""
        path = self.folder / "output.csv"
        path.unlink(missing_ok=True)
        self.command(*arguments, "--output", path)
        return path.read_text()

    def page(self, path):
        """Fetch JSON from the status page."""
        wait_for(self._is_listening, "the status page")
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"http://127.0.0.1:{self._port}{path}", timeout=120) as response:
            return json.load(response)

    def _is_listening(self):
        """Tell whether the status page takes connections yet."""
        with socket.socket() as client:
            return client.connect_ex(("127.0.0.1", self._port)) == 0


def _free_port():
    """Return a loopback port that nothing listens on."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
